"""`coopsense.detect`, held against the command."""

import inspect
import json
import pickle
import subprocess
import sys
from datetime import timedelta

import msgspec
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import coopsense
from coopsense import CoopsenseError
from coopsense.cli import locate
from coopsense.cli.detect import command
from coopsense.offline.location.learning import validation
from coopsense.offline.location.survey_file import read_survey
from support.files import encode, noise, write
from support.places import CHART, START, Site, scattered, stamp, walk
from support.processes import json_lines

TUNED = {"rate": 100e3, "center": "433M", "epoch": "10ms"}


def signal(seed=1):
    """A tone at +25 kHz from 0.3 s to 0.4 s, and a tail that fills no epoch."""
    samples = noise(60_900, seed).astype(np.float32).view(np.complex64)
    samples[30_000:40_000] += 0.25 * 1j ** np.arange(10_000)
    return samples


def levels(seed=1):
    values = np.random.default_rng(seed).normal(-80, 0.1, 200).round(3)
    values[60:70] += 5
    return values


@pytest.fixture(scope="module")
def result():
    return coopsense.detect({"roof": signal(), "<shed>": signal(2)}, **TUNED)


def printed(*arguments):
    """The command's decisions and events, as `found` gives a result's."""
    runs = [
        CliRunner().invoke(command, [*map(str, arguments), "--json", *more], catch_exceptions=False)
        for more in ([], ["--events"])
    ]
    return [json_lines(run.stdout) for run in runs]


def found(result):
    assert result.events
    return [result.to_records("decisions"), result.to_records("events")]


@pytest.mark.parametrize(
    ("datatype", "dtype", "keywords", "flags"),
    [
        ("cu8", "u1", {}, ""),
        ("ci8", "i1", {"channels": 4, "pfa": 1e-4}, "--channels 4 --pfa 1e-4"),
        ("ci16", "<i2", {"channel": {"a": (433.025e6, "10k")}}, "--channel a=433.025M:10k"),
        ("cf32", "<c8", {"calibrate": 20, "hold": timedelta(0)}, "--calibrate 20 --hold 0"),
        ("cf64_be", ">c16", {"no_search": True, "epoch": None}, "--no-search"),
    ],
)
def test_an_array_gives_what_its_file_gives(tmp_path, datatype, dtype, keywords, flags):
    content = encode(signal().view(np.float32).astype(float), datatype)
    path = write(tmp_path / "array", content)
    flags = f"{flags} --rate 100k --center 433M --format {datatype}".split()
    expected = printed(path, *flags, *["--epoch", "10ms"] * ("epoch" not in keywords))
    of_array = coopsense.detect(np.frombuffer(content, dtype), **TUNED | keywords)
    of_path = coopsense.detect(path, format=datatype, **TUNED | keywords)
    assert found(of_array) == found(of_path) == expected
    assert of_array.remarks == of_path.remarks


def test_powers_give_what_their_table_gives(tmp_path):
    frame = pd.DataFrame({"roof": levels(), "shed": levels(2)})
    frame.iloc[5, 0] = np.nan
    frame.to_csv(tmp_path / "a.csv", index=False)
    expected = printed(tmp_path / "a.csv", "--row-interval", "1s")
    assert found(coopsense.detect(frame, row_interval=1)) == expected
    assert found(coopsense.detect(frame.to_dict("list"), row_interval="1s")) == expected
    frame.index = pd.date_range("2026-01-05", periods=200, freq="s", tz="UTC", name="time")
    frame.to_csv(tmp_path / "a.csv")
    started = coopsense.detect(frame.to_dict("list"), row_interval=1, start="2026-01-05T00:00Z")
    assert found(coopsense.detect(frame)) == found(started) == printed(tmp_path / "a.csv")


def test_a_spectrogram_may_have_its_bins_in_any_order():
    power = np.random.default_rng(1).gamma(50, 1, (80, 64))
    power[30:40, 8:12] *= 10
    bins_hz = 100e6 + np.fft.fftfreq(64, 1 / 640e3)
    (event,) = coopsense.detect([*power], frequencies=bins_hz, row_interval=0.5, pfa=1e-5).events
    assert (event.start_s, event.end_s) == (15, 20)
    assert event.center_hz == pytest.approx(100.095e6, abs=5e3)


def test_each_node_may_have_its_own_tuning_and_start():
    shifted = (signal(2) * 1j ** -np.arange(60_900.0))[10_000:]
    (event,) = coopsense.detect(
        {"a": signal(), "b": shifted * np.exp(0.2j * np.pi * np.arange(50_900))},
        **TUNED | {"center": {"a": 433e6, "b": 433.015e6}},
        start={"a": "2026-01-05T10:00:00Z", "b": "2026-01-05T10:00:00.1Z"},
    ).events
    assert (event.heard_by, event.start) == (["a", "b"], "2026-01-05T10:00:00.300Z")


def test_locate_gives_what_its_command_gives(tmp_path):
    sites = {"a": (40.76, -111.85), "b": (40.76, -111.84), "c": (40.768, -111.845)}
    frame = pd.DataFrame({name: levels(seed) for seed, name in enumerate(sites)})
    frame.to_csv(tmp_path / "a.csv", index=False)
    listed = "id,lat,lon\n" + "".join(f"{name},{y},{x}\n" for name, (y, x) in sites.items())
    flags = [tmp_path / "a.csv", "--sites", write(tmp_path / "sites.csv", listed), "--json"]
    expected = json_lines(CliRunner().invoke(locate.command, list(map(str, flags))).stdout)
    assert len(expected) >= 10
    assert json.loads(msgspec.json.encode(coopsense.locate(frame, sites=sites))) == expected


def test_a_survey_is_saved_for_locate(tmp_path, monkeypatch):
    monkeypatch.setattr(validation, "_ROWS_JUDGED", 5)
    site, track = Site(scattered(4)), walk(60, step_m=45, reach_m=400)
    places = enumerate(CHART.to_degrees(track))
    rows = "".join(f"{stamp(START + 4 * row)},{lat},{lon}\n" for row, (lat, lon) in places)
    accuracy = coopsense.survey(
        site.write_table(tmp_path / "walk.csv", site.snr_db(track, 8)),
        sites=site.write_sites(tmp_path / "sites.csv"),
        truth=write(tmp_path / "truth.csv", f"time,lat,lon\n{rows}"),
        out=tmp_path / "site.survey",
    )
    assert accuracy == read_survey(tmp_path / "site.survey").accuracy
    assert accuracy.rows == 5


def test_every_flag_has_its_keyword():
    flags = {max(p.opts, key=len).lstrip("-").replace("-", "_") for p in command.params}
    printing = {"files", "json", "csv", "events", "decisions", "per_node", "config"}
    for_arrays = {"data", "start", "frequencies"}
    assert flags - printing == set(inspect.signature(coopsense.detect).parameters) - for_arrays


def test_the_arrays_hold_the_decisions(result):
    assert result.channels == ["433M:100k"]
    assert result.statistic[:, 0].tolist() == [each.statistic for each in result.decisions]
    assert (result.present == (result.statistic > result.threshold)).all()
    assert result.offset_s[result.p_value[:, 0] < 1e-9] == pytest.approx(np.arange(30, 40) / 100)
    np.testing.assert_allclose(sum(result.node_statistic.values()), result.statistic)
    assert result.snr_db["roof"][35, 0] == pytest.approx(8, abs=1)
    assert pickle.loads(pickle.dumps(result)).events == result.events


def test_tables(result, monkeypatch):
    assert result.to_pandas().center_hz.tolist() == pytest.approx([433.025e6], abs=1e3)
    assert result.to_pandas("reports").groupby("node").size().tolist() == [61, 61]
    assert "center_hz" in coopsense.detect(signal()[:25_000], **TUNED).to_pandas()
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(CoopsenseError, match="to_records"):
        result.to_pandas()


def test_how_a_result_shows(result):
    assert "\n0.300 s, 433.02" in repr(result)
    assert "note: roof: noise estimated from 61 epochs" in repr(result)
    assert "<td>0.300 s</td><td>433.02" in result._repr_html_()
    assert "<shed>" not in result._repr_html_()
    box = result.plot().axes[1].patches[0].get_bbox()
    assert 0.297 < box.x0 < 0.3 < 0.4 < box.x1 < 0.403  # clear of the signal
    assert box.y0 < 433.025 < box.y1 < box.y0 + 0.005


def test_sessions_far_apart_share_the_picture():
    times = pd.date_range("2026-01-05", periods=100, freq="s")
    series = pd.Series(np.roll(levels(), 100), times.append(times + pd.Timedelta(days=30)))
    figure = coopsense.detect(series, pfa=1e-5).plot()
    assert figure.axes[0].patches[1].get_bbox().intervalx == pytest.approx([161, 171])
    assert figure.axes[2].get_xticklabels()[-1].get_text().startswith("2026-02-04\n00:01:")


SAMPLES = signal()[:5000]


@pytest.mark.parametrize(
    ("data", "keywords", "cause"),
    [
        ([], {}, "no data"),
        (None, {}, "not an array"),
        (np.array(["a"]), {}, "not an array"),
        (SAMPLES[:0], {}, "empty"),
        (np.where(np.arange(5000) == 7, np.nan, SAMPLES), {}, "sample 7 of array is NaN"),
        (np.full(100, np.nan), {}, "all NaN"),
        (np.zeros(5000, complex), {}, "all zeros"),
        (SAMPLES.reshape(5, -1), {}, "list(array)"),
        (np.ones((50, 50)), {}, "frequencies=..."),
        (np.ones((50, 50)), {"frequencies": [1, 2]}, "a column for each frequency"),
        (SAMPLES.real, {}, "both signs"),
        (SAMPLES.astype(np.complex64).view(np.float32), {}, "format='cf32' for I and Q in turn"),
        (np.column_stack([levels(1), levels(2), levels(3)]), {}, "list(array.T)"),
        (np.ones((3, 50)), {"frequencies": [1, 2, 3]}, "as array.T does"),
        (pd.Series(levels(), pd.to_timedelta(-np.arange(200), "s")), {}, "do not rise"),
        (pd.Series(levels(), ["1/5/2026 10:00:00"] * 200), {}, "date_order='dmy'"),
        (levels(), {"units": "linear"}, "units='db'"),
        (levels().astype(np.int8), {}, "if it is dBm"),
        ([SAMPLES, SAMPLES], {}, "array 2 is array 1 again"),
        (iter([SAMPLES]), {}, "Stream"),
        ("absent.cu8", {}, "does not exist"),
        (pd.DataFrame({"t": np.arange(200.0), "roof": levels()}), {}, "'t' holds no powers"),
        (SAMPLES, {"time_zone": "Mars"}, "not a time zone"),
        (SAMPLES, {"sites": {"array": 5}}, "5"),
        (SAMPLES, {"sample_rate": 1}, "no keyword 'sample_rate'"),
        (SAMPLES, {"rate": -1}, "rate: -1 is impossible"),
        (SAMPLES, {"rate": {"roof": 1}}, "no node"),
        (SAMPLES, {"pfa": float("nan")}, "pfa: "),
        (SAMPLES, {"channels": 2.5}, "whole number"),
        (SAMPLES, {"channel": 433e6}, "CENTER:WIDTH"),
        (SAMPLES, {"carriers": "no"}, "True or False"),
        (SAMPLES, {"statistic": "best"}, "'lmp' or 'calibrated'"),
        (SAMPLES, {"format": "cu8"}, "cannot be read as cu8"),
        (SAMPLES, {"start": "noon"}, "start: "),
        (SAMPLES, {"min_nodes": 2}, "min_nodes=..."),
    ],
)
def test_bad_input_names_its_cause(data, keywords, cause):
    with pytest.raises(CoopsenseError) as caught:
        coopsense.detect(data, **keywords)
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("normalize_energy", ([-80.0, -79.0], 1, 50)),
        ("normalize_energy", (SAMPLES, 1, 50)),
        ("normalize_energy", ([1, 2, 3], [1, 2], 50)),
        ("normalize_energy", ([1], np.nan, 50)),
        ("lmp_statistic", ([np.nan], 50)),
        ("lmp_statistic", (1.0, 50)),
        ("estimate_theta", ([1.0], "50")),
        ("threshold", (5, "1%")),
        ("p_value", ("much", 5)),
    ],
)
def test_the_laws_refuse_bad_input(name, arguments):
    with pytest.raises(CoopsenseError):
        getattr(coopsense, name)(*arguments)


def test_the_package_lists_its_names_and_loads_none_of_them():
    assert dir(coopsense) == sorted([*coopsense.__all__, "__version__"])
    assert all(getattr(coopsense, name) for name in dir(coopsense))
    code = "import sys, coopsense; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


TIMES = pd.date_range("2026-01-25 10:00", periods=200, freq="2s")


@pytest.mark.parametrize(
    ("index", "start"),
    [
        (TIMES - TIMES[0], None),
        (TIMES.strftime("%H:%M:%S"), None),
        (TIMES.to_period("2s"), "2026-01-25T10:02:00.000Z"),
        (TIMES.strftime("%m/%d/%Y %H:%M:%S"), "2026-01-25T10:02:00.000Z"),
        (TIMES.strftime("%Y-%m-%dT%H:%M:%S+01:00"), "2026-01-25T09:02:00.000Z"),
        (TIMES.astype(object), "2026-01-25T10:02:00.000Z"),
    ],
    ids=["timedeltas", "times of day", "periods", "text", "text with a zone", "objects"],
)
def test_any_index_of_times_is_read(index, start):
    (event,) = coopsense.detect(pd.Series(levels(), index), time_zone="UTC", pfa=1e-5).events
    assert (event.start, event.start_s, event.duration_s) == (start, 120, 20)


def test_an_index_that_is_not_read_is_said_not_to_be():
    result = coopsense.detect(pd.Series(levels(), np.arange(200) / 2))
    assert any("index is not read" in remark for remark in result.remarks)


def test_the_hint_for_interleaved_floats_works():
    samples = SAMPLES.astype(np.complex64)
    whole = coopsense.detect(samples, rate=1e5).decisions
    for kind, name in (np.float32, "cf32"), (np.float64, "cf64"):
        values = samples.view(np.float32).astype(kind)
        assert coopsense.detect(values, rate=1e5, format=name).decisions == whole
