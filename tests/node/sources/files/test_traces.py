"""Spectrum analysers' traces, in the layout of each maker."""

from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

import coopsense
from support.files import Opened, refused, write

HZ = 470e6 + 125e3 * np.arange(101)
DB = np.random.default_rng(1).normal(-95, 1, (30, len(HZ))).round(2)
TEN = datetime(2026, 1, 25, 10, tzinfo=UTC).timestamp()


def rows(pattern, levels=DB[0], hz=HZ):
    points = enumerate(zip(hz, levels, DB[1], strict=True))
    return "".join(
        pattern.format(n=n, f=f, mhz=f / 1e6, a=a, b=b, w=10 ** (a / 10), v=10 ** (a / 20)) + "\r\n"
        for n, (f, a, b) in points
    )


def commas(text):
    return text.replace(".", ",")


X_SERIES = (
    "AllTrace\nSwept SA\nA.25.08,N9010A\n503 P03 ,01\nNumber of Points,101\nSweep Time,0.03\n"
    "Start Frequency,470000000\nRBW,120000\nTrace Name,Trace1,Trace2,Trace3\n"
    "X Axis Units,Hz\nY Axis Units,dBm\nDATA\n"
)
FIELDFOX = (
    "! FILETYPE CSV\n! TIMESTAMP Sunday, 25 January 2026 10:00:00\n! MODEL N9912A\n"
    "! DATA Freq,SA Clear-Write\n! FREQ UNIT Hz\n! DATA UNIT dBm\nBEGIN\n"
)
ESA = (
    " 01/25/26   10:00:00,C:\\TRACE1.CSV\nTitle:,\nModel:,E4411B\nCenter Frequency:,476250000,Hz\n"
    "Span:,12500000,Hz\n\n\n,Trace1,Trace2\nHz,dBm,dBm\n"
)
SIGLENT = (
    "Number of Points,101\nStart Frequency,470000000\nY Axis Unit,dBm\n"
    f"Trace Name,Trace A\nTrace Data\n{rows('{f:.0f},{a}')}"
    f"Trace Name,Trace B\nTrace Data\n{rows('{f:.0f},{b}')}"
)
LAYOUTS = {
    "Keysight X series": X_SERIES + rows("{f:.0f},{a},{b},-893.01"),
    "Keysight FieldFox": FIELDFOX + rows("{f:.0f},{a}") + "END\n",
    "Keysight ESA": ESA + rows("{f:.0f},{a},{b}"),
    "Siglent": SIGLENT,
    "tinySA": rows("{f:.0f}, {a:.3f}, {b:.3f}"),
    "RF Explorer": rows("{mhz:.3f}\t{a}"),
    "RF Explorer, decimal commas": commas(rows("{mhz:.3f};{a}")),
    "RF Explorer, commas for both": commas(rows("{mhz:.3f},{a}")),
    "units in cells": rows("{f:.0f},Hz,{a},dBm"),
    "units after numbers": rows("{mhz:.3f} MHz,{a} dBm"),
    "an axis for each trace": "A(Hz),A(dBm),B(Hz),B(dBm)\n" + rows("{f:.0f},{a},{f:.0f},{b}"),
    "empty columns": "Freq,,Amp\n" + rows("{f:.0f},,{a}"),
    "SCPI numbers": rows("{f:+.9e},{a:+.9e}"),
    "numbered points": "Point;Frequency [MHz];Level [dBm]\n" + commas(rows("{n};{mhz:.3f};{a}")),
    "a padded title": "Roof survey,\n,\n" + rows("{f:.0f},{a}"),
    "a column of notes": "Freq,Level,Note\n" + rows("{f:.0f},{a},ok"),
    "levels first": "dBm,MHz\n" + rows("{a},{mhz:.3f}"),
    "falling": "freq,level\n" + rows("{f:.0f},{a}", DB[0, ::-1], HZ[::-1]),
    "watts": "Frequency (Hz),Power (W)\n" + rows("{f:.0f},{w:.9e}"),
    "volts": "Y Axis Unit,V\nTrace Data\n" + rows("{f:.0f},{v:.9e}"),
    "rtl_power_fftw": "# frequency [Hz] power spectral density [dB/Hz]\n" + rows("{f:.0f} {a}"),
}


@pytest.fixture
def read(tmp_path):
    return lambda text, **options: Opened(write(tmp_path / "a.csv", text), **options)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_trace_is_one_sweep(read, layout):
    opened = read(LAYOUTS[layout])
    assert_allclose(opened.info.bin_centers_hz, HZ, rtol=1e-12)
    assert_allclose(opened.decibels(), DB[:1])
    assert opened.info.local_start == (TEN if "Fox" in layout or "ESA" in layout else None)


@pytest.mark.parametrize(
    ("layout", "column"),
    [("Keysight X series", "trace2"), ("Siglent", "Trace B"), ("tinySA", "2")],
)
def test_one_of_several_traces_is_picked(read, layout, column):
    assert "of its 2 traces" in read(LAYOUTS[layout]).said
    assert_allclose(read(LAYOUTS[layout], columns=(column,)).decibels(), DB[1:2])


def test_positive_decibels_are_decibels(read):
    text = X_SERIES.replace("dBm", "dBuV") + rows("{f:.0f},{a:.2f}", DB[0] + 107)
    assert_allclose(read(text).decibels(), DB[:1] + 107)


@pytest.mark.parametrize("dated", [True, False])
def test_rf_explorer_has_a_row_for_each_sweep(read, dated):
    text = (
        "RF Explorer CSV data file: RFExplorer PC Client - Format v005\nStart Frequency: 470MHZ\n"
        "Step Frequency: 125KHZ\nTotal data entries: 30\nData points per entry: 101\n"
    )
    if dated:
        text += "Sweep,Date,Time,Milliseconds," + ",".join(f"{f / 1e6:08.3f}" for f in HZ) + "\n"
    for n, levels in enumerate(DB):
        time = f"1/25/2026,10:00:{n // 4:02},.{n % 4 * 250:03}," * dated
        text += f"{n},{time}{','.join(map(str, levels))}\n"
    opened = read(text)
    assert_allclose(opened.info.bin_centers_hz, HZ)
    assert_allclose(opened.decibels(), DB)
    assert (opened.info.local_start, opened.info.row_s) == ((TEN, 0.25) if dated else (None, None))


@pytest.mark.parametrize(
    "times",
    [
        np.arange(101),
        0.25 * np.arange(101),
        1000 * np.arange(101),
        25_000 * np.arange(101),
        TEN + np.arange(101),
        TEN + 300 * np.arange(101),
        TEN + 3600 * np.arange(101),
        1000 * (TEN + np.arange(101)),
        36_000 + np.arange(101),
        120 + 0.5 * np.arange(101),
        512_345 + 1000 * np.arange(101),
    ],
    ids=lambda times: f"{times[0]:g} by {times[1] - times[0]:g}",
)
def test_a_column_of_times_is_no_trace(read, times):
    opened = read(rows("{f:.13g},{a}", hz=times))
    assert opened.info.bin_centers_hz is None
    assert_allclose(opened.decibels()[:, 0], DB[0])


def test_a_trace_of_zero_span_is_a_table(read):
    text = X_SERIES.replace("Units,Hz", "Units,s") + rows("{f:.3f},{a}", hz=np.arange(101) / 1e3)
    assert read(text).info.bin_centers_hz is None


def test_format_settles_a_doubt(read):
    text = rows("{f:.1f},{a}", hz=470 + np.arange(101) / 10)
    assert "--format trace" in read(text).said
    assert read(text, format="trace").info.bin_centers_hz[-1] == 480e6
    assert read(LAYOUTS["SCPI numbers"], format="table").info.bin_centers_hz is None


def test_joined_scans_are_bands(read):
    opened = read("freq,level\n" + rows("{f:.0f},{a}", hz=HZ + 100e6 * (HZ > 475e6)))
    assert [len(source.info.bin_centers_hz) for source in opened.sources] == [41, 60]
    assert_allclose(opened.decibels(), DB[:1])


def test_a_cut_last_line_costs_only_itself(read):
    assert_allclose(read(rows("{f:.0f},{a:.2f}")[:-6]).decibels(), DB[:1, :-1])


@pytest.mark.parametrize(
    ("name", "start", "row_s"),
    [
        ("SA_260125_10{n:02}00.csv", TEN, 60),
        ("RFExplorer_SingleSweepData_2026_01_25_10_00_{n:02}.csv", TEN, 1),
        ("trace{n}.csv", None, None),
    ],
)
def test_a_folder_is_a_series(tmp_path, name, start, row_s):
    for n, levels in enumerate(DB):
        write(tmp_path / name.format(n=n), rows("{f:.0f},{a}", levels))
    write(tmp_path / "screen.bmp", b"BM\0\1\2" * 99)
    write(tmp_path / "notes.txt", "On the roof, 3 m up.\n")
    opened = Opened(tmp_path)
    assert_allclose(opened.decibels(), DB)
    assert (opened.info.local_start, opened.info.row_s) == (start, row_s)
    assert "left out 2 files" in opened.said


def test_a_folder_goes_by_the_times_in_its_traces_and_finds_a_signal(tmp_path):
    for n, levels in enumerate(DB):
        levels = levels + 15 * (10 <= n < 15) * (np.abs(HZ - 475e6) < 300e3)
        heading = FIELDFOX.replace("10:00:00", f"10:{n:02}:00")
        write(tmp_path / f"{7 * n % 30}.csv", heading + rows("{f:.0f},{a:.2f}", levels))
    (event,) = coopsense.detect(tmp_path, time_zone="UTC", pfa=1e-6).events
    assert (event.start, event.duration_s) == ("2026-01-25T10:10:00.000Z", 300)
    assert event.center_hz == pytest.approx(475e6, abs=125e3)


def test_a_folder_of_two_ranges_is_two_bands(tmp_path):
    for n, levels in enumerate(DB[:6]):
        write(tmp_path / f"{n}.csv", rows("{f:.0f},{a}", levels, HZ + 1e8 * (n % 2)))
    assert_allclose(Opened(tmp_path).decibels(), DB[:6].reshape(3, -1))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("freq,level\n" + rows("{f:.0f},-200"), {}, "no measured levels"),
        (SIGLENT, {"columns": ("1", "2")}, "one --column"),
        (SIGLENT, {"columns": ("Trace C",)}, "no trace 'Trace C'"),
        (ESA.replace("01/25", "01/05") + rows("{f:.0f},{a},{b}"), {}, "--date-order"),
        (X_SERIES, {}, "rising frequencies"),
        (rows("{a}"), {"format": "trace"}, "rising frequencies"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_bad_input(tmp_path, text, options, message):
    assert message in refused(write(tmp_path / "a.csv", text), **options)
