import json
import tarfile
import zipfile
from datetime import UTC, datetime

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_array_equal

from support.files import Opened, core, encode, noise, refused, write, write_sigmf

SIGNAL = noise(1000)
CU8 = encode(SIGNAL, "cu8")
TEN = datetime(2026, 1, 5, 10, tzinfo=UTC).timestamp()
TYPES = ["i8", "u8"] + [
    f"{kind}_{order}"
    for kind in ("f32", "f64", "i32", "i16", "u32", "u16")
    for order in ("le", "be")
]


@pytest.fixture
def base(tmp_path):
    return tmp_path / "a"


def at(seconds):
    return f"2026-01-05T10:00:{seconds:06.3f}Z"


@pytest.mark.parametrize("datatype", [*(f"c{name}" for name in TYPES), "cf32", "cu8_le"])
def test_complex_datatypes(base, datatype):
    path = write_sigmf(base, encode(SIGNAL, datatype), datatype=datatype)
    assert_array_equal(Opened(path).samples(), SIGNAL)


@pytest.mark.parametrize("datatype", [f"r{name}" for name in TYPES])
def test_a_real_tone_keeps_its_power_and_frequency(base, datatype):
    tone = 0.5 * np.cos(2 * np.pi * 0.1 * np.arange(2000))
    opened = Opened(write_sigmf(base, encode(tone, datatype), datatype=datatype))
    samples = opened.samples(100).view(complex)
    peak_hz = np.fft.fftfreq(1000, 1 / opened.info.rate_hz)[np.abs(np.fft.fft(samples)).argmax()]
    assert opened.info.center_hz + peak_hz == pytest.approx(100)
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(0.125, rel=0.02)


@pytest.mark.parametrize("suffix", ["", ".sigmf-meta", ".sigmf-data"])
def test_any_name_of_the_pair(base, suffix):
    write_sigmf(base, CU8, [core(sample_start=0, frequency=433e6, datetime=at(0))])
    info = Opened(f"{base}{suffix}").info
    assert (info.rate_hz, info.center_hz, info.start_time, info.length) == (1000, 433e6, TEN, 1000)


def test_rate_frequency_and_time_may_all_be_absent(base):
    info = Opened(write_sigmf(base, CU8, sample_rate=None)).info
    assert (info.rate_hz, info.center_hz, info.start_time) == (None, None, None)


@pytest.mark.parametrize(
    ("text", "after_s"),
    [
        ("2026-01-05T10:00:00.123456789012Z", 0.123456),
        ("2026-01-05T09:59:60.5Z", 0.5),
        ("2026-01-05T15:30:00+05:30", 0),
        ("2026-01-05T10:00:00+00:00Z", 0),
        ("2026-01-05 10:00:00", 0),
    ],
)
def test_datetime(base, text, after_s):
    path = write_sigmf(base, CU8, [core(sample_start=0, datetime=text)])
    assert Opened(path).info.start_time - TEN == pytest.approx(after_s, abs=1e-6)


@pytest.mark.parametrize("dataset", [None, "other.dat"])
def test_header_bytes_accumulate(base, dataset):
    data = b"abc" + CU8[:1010] + b"defgh" + CU8[1010:] + bytes(40)
    captures = [core(sample_start=505, header_bytes=5), core(sample_start=0, header_bytes=3)]
    path = write_sigmf(base, data, captures, trailing_bytes=40, dataset=dataset)
    assert_array_equal(Opened(path).samples(), SIGNAL)


@pytest.mark.parametrize("first", [0, 7000, 7100])
def test_offset(base, first):
    path = write_sigmf(base, CU8, [core(sample_start=first)], offset=7000)
    assert_array_equal(Opened(path).samples(), SIGNAL)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"global_index": 737}),
        ({"global_index": 9000}, {"global_index": 9737}),
        ({"datetime": at(0)}, {"datetime": at(0.737)}),
        ({"datetime": at(0)}, {"datetime": at(0.75), "global_index": 737}),
    ],
)
def test_lost_samples_are_a_gap_and_shift_nothing(base, first, second):
    captures = [core(sample_start=0, **first), core(sample_start=505, **second)]
    opened = Opened(write_sigmf(base, CU8, captures))
    epochs = opened.epochs()
    assert list(epochs) == [*range(50), *range(74, 123)]
    assert_array_equal(epochs[74], SIGNAL[2 * 508 : 2 * 518])
    assert "lacks 232 samples in 1 gap" in opened.said


@pytest.mark.parametrize("time", [at(0.506), at(0.4), "2026-01-05T09:00:00Z"])
def test_jitter_and_a_clock_set_back_make_no_gap(base, time):
    captures = [core(sample_start=0, datetime=at(0)), core(sample_start=505, datetime=time)]
    assert list(Opened(write_sigmf(base, CU8, captures)).epochs()) == list(range(100))


def test_a_later_captures_time_dates_the_start(base):
    captures = [core(sample_start=0), core(sample_start=500, datetime=at(0.5))]
    assert Opened(write_sigmf(base, CU8, captures)).info.start_time == TEN


def test_another_tuning_is_a_gap(base):
    tunings = [(0, 1e6), (300, 2e6), (600, 1e6 + 1)]
    path = write_sigmf(base, CU8, [core(sample_start=s, frequency=f) for s, f in tunings])
    opened = Opened(path)
    assert list(opened.epochs()) == [*range(30), *range(60, 100)]
    assert "--center" in opened.said
    assert list(Opened(path, center_hz=2e6).epochs()) == list(range(30, 60))
    assert "1M, 2M" in refused(path, center_hz=3e6)


def test_channels_are_receivers(base):
    both = np.hstack([noise(1000, 2).reshape(-1, 2), SIGNAL.reshape(-1, 2)])
    path = write_sigmf(base, encode(both, "ci16_be"), datatype="ci16_be", num_channels=2)
    assert_array_equal(Opened(path).samples(source=0), noise(1000, 2))
    assert_array_equal(Opened(path, columns=("2",)).samples(), SIGNAL)
    assert "--column" in refused(path, columns=("3",))


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_of_the_sigmf_package(base, suffix):
    recording = sigmf.fromarray(SIGNAL.astype("f4").view("c8"))
    recording.archive(f"{base}{suffix}")
    assert_array_equal(Opened(f"{base}{suffix}").samples(), SIGNAL)


def test_an_archive_or_a_collection_of_two(tmp_path):
    write_sigmf(tmp_path / "in" / "roof", CU8)
    write_sigmf(tmp_path / "in" / "shed", encode(noise(500, 2), "cu8"))
    write(tmp_path / "in" / "._roof.sigmf-meta", b"\0\5")
    with tarfile.open(tmp_path / "both.sigmf", "w") as archive:
        archive.add(tmp_path / "in", "in")
    streams = {"collection": core(streams=[{"name": "roof", "hash": ""}, ["shed", ""]])}
    collection = write(tmp_path / "in" / "both.sigmf-collection", json.dumps(streams))
    for path in (tmp_path / "both.sigmf", collection):
        assert [source.info.length for source in Opened(path).sources] == [1000, 500]
    assert_array_equal(Opened(tmp_path / "both.sigmf", columns=("roof",)).samples(), SIGNAL)


def test_a_cut_archive_gives_what_is_there(base):
    with tarfile.open(f"{base}.sigmf", "w", format=tarfile.USTAR_FORMAT) as archive:
        archive.add(write_sigmf(base, CU8), "a.sigmf-meta")
        archive.add(f"{base}.sigmf-data", "a.sigmf-data")
    path = base.with_suffix(".sigmf")
    write(path, path.read_bytes()[: 3 * 512 + 1001])
    assert_array_equal(Opened(path).samples(), SIGNAL[:1000])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_as_editors_save_it(base, encoding):
    path = write_sigmf(base, CU8, sample_rate="2e3", author="NAME", num_channels=1.0, hw=np.nan)
    write(path, path.read_text().replace("NAME", "café").encode(encoding))
    assert Opened(path).info.rate_hz == 2000


def test_format_overrides_the_datatype_and_does_without_metadata(base):
    path = write_sigmf(base, CU8, datatype="cf32_le junk")
    assert "--format" in refused(path)
    assert_array_equal(Opened(path, format="cu8").samples(), SIGNAL)
    path.unlink()
    assert "no .sigmf-meta" in refused(f"{base}.sigmf-data")
    assert_array_equal(Opened(f"{base}.sigmf-data", format="cu8").samples(), SIGNAL)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"cu8"', '"cu8",', "line 1"),
        ('"global"', '"globe"', "not SigMF"),
        ("1000", '"fast"', "core:sample_rate"),
        ("1000", "-5", "--rate"),
        ("1000", '1000, "core:dataset": "../a.sigmf-data"', "without a folder"),
        ("1000", '1000, "core:num_channels": 1e9', "core:num_channels"),
        ("1000", '1000, "core:trailing_bytes": 5000', "no samples"),
        ("[]", "[5]", "captures"),
        ("[]", '[{"core:sample_start": -1}]', "core:sample_start"),
        ("[]", '[{"core:datetime": "noon"}]', "core:datetime"),
    ],
)
def test_bad_metadata(base, old, new, message):
    path = write_sigmf(base, CU8)
    assert message in refused(write(path, path.read_text().replace(old, new, 1)))


@pytest.mark.parametrize(("only", "message"), [(True, "metadata only"), (None, "a.sigmf-data")])
def test_no_samples(base, only, message):
    path = write_sigmf(base, CU8, metadata_only=only)
    path.with_suffix(".sigmf-data").unlink()
    assert message in refused(path)


def test_a_workbook_is_named_as_one(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "")
    assert "CSV" in refused(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("coordinates", "position"),
    [([-111.8, 40.7, 1400], (40.7, -111.8)), ([40.7, -111.8], None), ("here", None)],
)
def test_geolocation(tmp_path, coordinates, position):
    point, data = {"type": "Point", "coordinates": coordinates}, encode(noise(100), "cu8")
    for path in (
        write_sigmf(tmp_path / "a", data, geolocation=point),
        write_sigmf(tmp_path / "b", data, [core(sample_start=0, geolocation=point)]),
    ):
        opened = Opened(path)
        assert opened.info.position == position
        assert ("core:geolocation" in opened.said) == (position is None)
