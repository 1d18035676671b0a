import gzip
import tracemalloc
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

import coopsense
from coopsense.node.sources.base import Layout
from support.files import Opened, refused, write

START = datetime(2026, 1, 25, 10)
TEN = START.replace(tzinfo=UTC).timestamp()
LEVELS = np.random.default_rng(1).normal(-40, 3, (12, 4, 8)).round(2)  # sweep, hop, bin


def line(time, low, high, step, samples, levels, clock="%H:%M:%S"):
    cells = [f"{time:%Y-%m-%d, {clock}}", low, high, f"{step:.2f}", samples]
    return ", ".join(map(str, cells + [f"{level:.2f}" for level in levels])) + "\n"


def rtl_row(time, low, high, step, samples, levels):
    levels = list(levels)
    if len(levels) > 2:
        levels[len(levels) // 2] = levels[len(levels) // 2 + 1]
    return line(time, low, high, step, samples, [*levels, levels[-1]])


def rtl_power(seconds=range(0, 120, 10), start=START):
    return [
        rtl_row(start + timedelta(seconds=second), low, low + 2_000_000, 250e3, 1216, levels)
        for second, sweep in zip(seconds, LEVELS, strict=True)
        for low, levels in zip(range(100_000_000, 108_000_000, 2_000_000), sweep, strict=True)
    ]


def soapy_power(levels=LEVELS, hop_s=1.0):
    return [
        line(START + timedelta(seconds=n * hop_s), low, low + 2e6, 250e3, 16000, row)
        for n, row in enumerate(levels.reshape(-1, 8))
        for low in [1e8 + n % 4 * 2e6]
    ]


def hackrf_sweep(sweeps_per_stamp=1):
    lines = []
    for n, sweep in enumerate(LEVELS):
        time = START + timedelta(seconds=0.02 * (n - n % sweeps_per_stamp))
        for hop in (0, 2, 1, 3):
            low = 2_400_000_000 + hop * 5_000_000
            lines.append(line(time, low, low + 5_000_000, 625e3, 32, sweep[hop], "%H:%M:%S.%f"))
    return lines


RTL_LEVELS = np.delete(LEVELS, 4, axis=2).reshape(12, -1)


@pytest.fixture
def read(tmp_path):
    return lambda lines, **options: Opened(write(tmp_path / "a.csv", "".join(lines)), **options)


def test_rtl_power_without_its_repeated_and_its_copied_bin(read):
    opened = read(rtl_power())
    assert_allclose(opened.decibels(), RTL_LEVELS)
    assert list(opened.info.bin_centers_hz[:8] / 1e6 - 100) == [
        0,
        0.25,
        0.5,
        0.75,
        1.25,
        1.5,
        1.75,
        2,
    ]
    assert (opened.info.looks, opened.info.row_s) == (1216, 10)


def test_rtl_power_stamps_the_end_in_local_time(read):
    info = read(rtl_power()).info
    assert (info.start_time, info.local_start) == (None, TEN - 10)
    assert read(rtl_power(), time_zone="Europe/Vienna").info.start_time == TEN - 3610


def rtl_info(read, low, high, step, samples, bins):
    levels = np.random.default_rng(1).normal(-40, 3, (5, bins))
    times = (START + timedelta(seconds=n) for n in range(5))
    return read(rtl_row(t, low, high, step, samples, v) for t, v in zip(times, levels, strict=True))


def test_rtl_power_cropped_is_centred_on_the_hop(read):
    info = rtl_info(read, 100_000_000, 101_992_187, 9765.62, 900, 206).info
    assert len(info.bin_centers_hz) == 205
    assert info.bin_centers_hz[0] == pytest.approx(100_996_093.5 - 103 * 9765.62, abs=0.01)
    assert info.looks == 900


def test_rtl_power_decimates_a_narrow_span(read):
    opened = rtl_info(read, 100_000_000, 100_200_000, 3125, 1974, 64)
    assert opened.info.looks == 1974 / 14
    assert "strong signals too low" in opened.said


def test_rtl_power_counts_buffers_for_wide_bins(read):
    info = rtl_info(read, 100_000_000, 101_000_000, 1e6, 3, 1).info
    assert (list(info.bin_centers_hz), info.looks) == ([100.5e6], 3 * 8192)


def test_soapy_power_is_in_utc_and_stamps_each_hop(read):
    opened = read(soapy_power(), time_zone="+02:00")
    assert_allclose(opened.decibels(), LEVELS.reshape(12, -1))
    assert_allclose(opened.info.bin_centers_hz, 1e8 + 250e3 * np.arange(32), rtol=1e-12)
    assert (opened.info.start_time, opened.info.row_s, opened.info.looks) == (TEN - 1, 4, 3800)


def test_soapy_power_may_be_linear(read):
    assert_allclose(read(soapy_power(-LEVELS)).power(), -LEVELS.reshape(12, -1))
    assert_allclose(read(soapy_power(-LEVELS), units="db").decibels(), -LEVELS.reshape(12, -1))


@pytest.mark.parametrize("sweep_s", [0.25, 0.7, 1.3, 1.9, 2.4])
def test_whole_second_stamps_make_no_gaps(read, sweep_s):
    levels = np.tile(LEVELS, (10, 1, 1))
    opened = read(soapy_power(levels, sweep_s / 4))
    assert opened.info.row_s == pytest.approx(sweep_s, rel=0.02)
    assert_allclose(opened.decibels(), levels.reshape(120, -1))


@pytest.mark.parametrize("sweeps_per_stamp", [1, 3])
def test_hackrf_sweep_is_put_in_frequency_order(read, sweeps_per_stamp):
    opened = read(hackrf_sweep(sweeps_per_stamp))
    assert_allclose(opened.decibels(), LEVELS.reshape(12, -1))
    assert_allclose(opened.info.bin_centers_hz, 2.4e9 + 625e3 * (np.arange(32) + 0.5), rtol=1e-12)
    assert (opened.info.looks, opened.info.row_s, opened.info.start_time) == (1, 0.02, None)


def test_format_names_the_tool(read):
    lines = [text.replace(".0,", ",") for text in soapy_power()]
    assert "--format" in read(lines).said
    assert read(lines, format="soapy_power").info.start_time == TEN - 1


@pytest.mark.parametrize(
    "save",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(", ", ";").replace(".", ",").replace("2026-01-25", "25.01.2026"),
        lambda text: text.replace(", ", "\t").replace("2026-01-25", "1/25/2026"),
        lambda text: text.replace("2026-01-25, ", "2026-01-25T"),
        lambda text: "Roof\n\ndate, time, low, high, step, samples, dB\n" + text.rstrip(),
    ],
)
def test_saved_another_way(tmp_path, save):
    opened = Opened(write(tmp_path / "a", save("".join(rtl_power()))))
    assert_allclose(opened.decibels(), RTL_LEVELS)
    assert opened.info.local_start == TEN - 10


@pytest.mark.parametrize("word", ["-inf", "nan", "-nan", "-1.#J", ""])
def test_a_non_number_costs_its_bin(read, word):
    lines, expected = rtl_power(), RTL_LEVELS.copy()
    lines[4] = lines[4].replace(f"{LEVELS[1, 0, 0]:.2f}", word, 1)
    expected[1, 0] = np.nan
    assert_allclose(read(lines).decibels(), expected)


@pytest.mark.parametrize(("word", "strong"), [("nan", True), ("-1.#J", True), ("-inf", False)])
def test_nan_amid_strong_bins_is_an_overflow(read, word, strong):
    levels = [-40, -41, -20, 77, 77, -18, -39, -40, -42, -41, 77, -40, -41, -39, -40, -41, -41]
    row = line(START, 100_000_000, 102_000_000, 125e3, 900, levels).replace("77.00", word)
    found = read([row]).decibels()[0]
    assert_allclose(found[2:6], [-20, -18, -18, -18] if strong else [-20, np.nan, np.nan, -18])
    assert np.isnan(found[10])


def test_a_single_sweep_opens_and_knows_its_hops(read):
    opened = read(hackrf_sweep()[:4])
    assert_allclose(opened.decibels(), LEVELS[:1].reshape(1, -1))
    assert (opened.info.hop_starts, opened.info.local_start) == ((0, 8, 16, 24), TEN)
    assert read(rtl_power()).info.hop_starts == (0, 7, 14, 21)


@pytest.mark.parametrize("cut", [3, 20, 70, 100])
def test_a_cut_last_line_costs_at_most_itself(read, cut):
    found = read("".join(soapy_power())[:-cut]).decibels()
    assert np.isnan(found[-1, -1])
    assert np.isnan(found).sum() == (1 if cut == 3 else 8)
    assert_allclose(found[np.isfinite(found)], LEVELS.reshape(12, -1)[np.isfinite(found)])


def test_lost_rows_and_sweeps_shift_nothing(read):
    lines, expected = rtl_power(), RTL_LEVELS.copy()
    lines[9] = lines[9][:60] + lines.pop(10)  # a crash, and the next run appended
    del lines[19:24], lines[0]
    expected[0, :7] = expected[2, 7:21] = expected[5] = expected[6, :7] = np.nan
    opened = read(lines)
    assert_allclose(opened.decibels(), expected)
    assert "left out 1 row" in opened.said


@pytest.mark.parametrize("zone", [None, "Europe/Vienna"])
def test_the_hour_that_repeats(read, zone):
    seconds = [second - 3600 * (second >= 60) for second in range(0, 120, 10)]
    lines = rtl_power(seconds, datetime(2026, 10, 25, 2, 59))
    assert_allclose(read(lines, time_zone=zone).decibels(), RTL_LEVELS)


def test_runs_that_were_logged_alike_get_one_step(read):
    assert read(rtl_power([0, 9, 19, 29, 39, 50, 59, 69, 79, 89, 99, 109])).info.row_s == 10
    assert read(rtl_power(), row_s=10.1).info.row_s == 10.1


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (rtl_power(range(120, 0, -10)), {}, "backwards"),
        (rtl_power(start=START + timedelta(days=1)) + rtl_power(), {}, "line 49"),
        (rtl_power(), {"columns": ("1",)}, "--channel"),
        (["1.5\n2.5\n"], {"format": "rtl_power"}, "--format table"),
        ([line(START, "9.06E+08", "9.06E+08", 125e2, 9, range(9))] * 9, {}, "spreadsheets"),
    ],
)
def test_bad_input(tmp_path, lines, options, message):
    assert message in refused(write(tmp_path / "a.csv", "".join(lines)), **options)


def hops(lows_mhz, start_s, apart_s, levels=LEVELS, span=2e6):
    return [
        line(START + timedelta(seconds=start_s + n * apart_s), low, low + span, span / 8, 99, row)
        for n, sweep in enumerate(levels)
        for low, row in zip(np.multiply(lows_mhz, 1e6), sweep, strict=True)
    ]


@pytest.mark.parametrize(
    ("lows_mhz", "span"),
    [
        ((400, 402, 404, 406), 2e6),
        ((50, 52, 54, 56), 2e6),
        ((108, 110, 112, 114), 2e6),
        ((101, 103, 105, 107), 2e6),
        ((100, 101, 102, 103), 1e6),
    ],
    ids=["above", "below", "adjoining", "overlapping", "finer"],
)
def test_a_range_that_changes_is_another_band(read, lows_mhz, span):
    first = (100, 102, 104, 106)
    lines = hops(first, 0, 4) + hops(lows_mhz, 48, 10, LEVELS[::-1], span) + hops(first, 200, 4)
    opened = read(lines)
    assert "left out" not in opened.said
    for source, lows, width, levels in zip(
        opened.sources, (first, lows_mhz), (2e6, span), ([*LEVELS] * 2, LEVELS[::-1]), strict=True
    ):
        assert_allclose(source.info.bin_centers_hz, lows[0] * 1e6 + width / 8 * np.arange(32))
        found = np.vstack([power for _, power in source.pieces()])
        assert_allclose(10 * np.log10(found), np.reshape(levels, (-1, 32)))
    alone = read(lines, columns=("2",))
    assert (len(alone.sources), alone.info.row_s, alone.info.length) == (1, 10, 12)


def test_two_ranges_in_each_sweep_are_two_bands(read):
    opened = read(hops((100, 102, 400, 402), 0, 4))
    names = [source.info.name for source in opened.sources]
    assert names == ["a.csv:100M-103.75M", "a.csv:400M-403.75M"]
    assert_allclose(opened.decibels(), LEVELS.reshape(12, -1))


def test_no_event_spans_what_was_not_measured(tmp_path):
    levels = np.random.default_rng(2).normal(-40, 0.4, (80, 4, 8))
    levels[20:24, 3, 6:] += 15
    levels[60:64, 0, :2] += 15
    lines = hops((100, 102, 104, 106), 0, 4, levels[:40]) + hops(
        range(400, 408, 2), 200, 9, levels[40:]
    )
    events = coopsense.detect(write(tmp_path / "a.csv", "".join(lines)), pfa=1e-6).events
    assert [(round(e.center_hz / 1e6), e.duration_s) for e in events] == [(108, 16), (400, 36)]
    assert max(event.bandwidth_hz for event in events) < 1.1e6


@pytest.mark.parametrize("channels", [["401M:1M"], ["101M:1M", "401M:1M"]], ids=len)
def test_each_band_senses_the_channels_in_it(tmp_path, channels):
    path = write(tmp_path / "a.csv", "".join(hops((100, 102, 400, 402), 0, 4)))
    result = coopsense.detect(path, channel=channels, ignore="103M:500k")
    assert result.channels == channels
    assert {(each.nodes, len(each.missing)) for each in result.decisions} == {(1, 0)}
    with pytest.raises(coopsense.CoopsenseError, match="200M:1M reaches outside"):
        coopsense.detect(path, channel=[*channels, "200M:1M"])


@pytest.mark.parametrize("stated_span", [2e6, 0.75e6], ids=["as the others", "its own"])
@pytest.mark.parametrize("sweeps", [1, 12])
def test_a_short_last_hop_is_no_damage(read, stated_span, sweeps):
    lines = soapy_power(LEVELS[:sweeps])
    for n in range(3, len(lines), 4):
        time = START + timedelta(seconds=n)
        lines[n] = line(time, 106e6, 106e6 + stated_span, 250e3, 16000, LEVELS[n // 4, 3, :3])
    opened = read(lines)
    assert "left out" not in opened.said
    assert_allclose(opened.info.bin_centers_hz, 1e8 + 250e3 * np.arange(27))
    assert_allclose(opened.decibels(), LEVELS.reshape(12, -1)[:sweeps, :27])


def test_memory_does_not_hold_the_levels(read):
    levels = line(START, 0, 0, 0, 0, np.resize(LEVELS, 1000)).split(", ", 6)[6]
    times = (START + timedelta(seconds=n) for n in range(400))
    source = read(f"{t:%F, %T}, 1.0e8, 1.01e8, 1e3, 9000, {levels}" for t in times).sources[0]
    tracemalloc.start()
    values = sum(block.power.size for block in source.blocks(Layout(None, 10, None)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values == 400_000
    assert peak < 8 * values * 0.6
