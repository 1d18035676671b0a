import struct
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from support.files import Opened, chunk, encode, noise, refused, wav, write

SIGNAL = noise(1000)
CS16 = encode(SIGNAL, "ci16")
TEN = datetime(2026, 1, 5, 10, tzinfo=UTC).timestamp()
TAGS = chunk(b"LIST", b"INFO" + bytes(400))


def auxi(hour, center_hz):
    return chunk(b"auxi", struct.pack("<8H16xI128x", 2026, 1, 1, 5, hour, 0, 0, 0, center_hz))


@pytest.mark.parametrize("datatype", ["cu8", "ci16", "ci24", "ci32", "cf32", "cf64"])
@pytest.mark.parametrize("extensible", [False, True])
def test_sample_types(tmp_path, datatype, extensible):
    code, bits = 3 if "f" in datatype else 1, int(datatype[2:])
    more = struct.pack("<HHIH14x", 22, bits, 3, code) * extensible
    content = wav(encode(SIGNAL, datatype), bits, 0xFFFE if extensible else code, more=more)
    assert_array_equal(Opened(write(tmp_path / "a.wav", content)).samples(), SIGNAL)


def test_chunks_around_the_samples_are_not_samples(tmp_path):
    content = wav(CS16, before=chunk(b"JUNK", bytes(5001)), after=TAGS)
    opened = Opened(write(tmp_path / "no extension", content))
    assert_array_equal(opened.samples(), SIGNAL)
    assert not opened.said


@pytest.mark.parametrize("size", [0, 400, 10**6, 2**32 - 1])
def test_a_wrong_size_gives_way_to_the_files(tmp_path, size):
    opened = Opened(write(tmp_path / "a.wav", wav(CS16, size=size)))
    assert_array_equal(opened.samples(), SIGNAL)
    assert "reading what is there" in opened.said


def test_a_size_that_wrapped_at_4_gib(tmp_path):
    path = write(tmp_path / "a.wav", wav(CS16))
    with path.open("r+b") as file:
        file.seek(2**32, 2)
        file.write(TAGS)
    assert Opened(path).info.length == 2**30 + 1000


def test_rf64(tmp_path):
    plain = wav(CS16, size=2**32 - 1, after=TAGS)
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, len(CS16), 1000, 0))
    path = write(tmp_path / "a.wav", b"RF64\xff\xff\xff\xffWAVE" + sizes + plain[12:])
    assert_array_equal(Opened(path).samples(), SIGNAL)


@pytest.mark.parametrize(
    ("name", "before", "options", "center_hz", "start_time"),
    [
        ("SDRSharp_20260105_100000Z_433920000Hz_IQ.wav", b"", {}, 433.92e6, TEN),
        ("SDRSharp_20260105_100000Z_433920kHz_IQ.wav", b"", {}, 433.92e6, TEN),
        ("baseband_433920000Hz_11-00-00_05-01-2026.wav", b"", {}, 433.92e6, None),
        ("baseband_868000000Hz_11-00-00_05-01-2026.wav", b"", {"time_zone": "+1"}, 868e6, TEN),
        ("rec0_2026-01-05T10_00_00_000.wav", auxi(11, 144_470_000), {}, 144.47e6, TEN),
        ("renamed.wav", auxi(11, 144_470_000), {}, 144.47e6, None),
        ("renamed.wav", auxi(11, 1000), {"time_zone": "Europe/Vienna"}, 1000, TEN),
        ("a_5800MHz.wav", auxi(11, 5_800_000_000 % 2**32), {}, 5.8e9, None),
        ("a_48k.wav", chunk(b"auxi", '<?xml version="1.0"?>'.encode("utf-16-le")), {}, None, None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_recorders(tmp_path, name, before, options, center_hz, start_time):
    info = Opened(write(tmp_path / name, wav(CS16, before=before)), **options).info
    assert (info.rate_hz, info.center_hz, info.start_time) == (1000, center_hz, start_time)


def test_audio_is_read_as_real_samples(tmp_path):
    mono = Opened(write(tmp_path / "a.wav", wav(CS16, channels=1)))
    dual = Opened(write(tmp_path / "b.wav", wav(encode(SIGNAL.repeat(2), "ci16"))))
    assert (mono.info.rate_hz, mono.info.center_hz, mono.info.length) == (500, 250, 1000)
    assert_array_equal(mono.samples(100), dual.samples(100))
    assert "audio" in dual.said


def test_four_channels_are_two_receivers(tmp_path):
    both = np.hstack([noise(1000, 2).reshape(-1, 2), SIGNAL.reshape(-1, 2)])
    path = write(tmp_path / "a.wav", wav(encode(both, "ci16"), channels=4))
    assert_array_equal(Opened(path).samples(source=1), SIGNAL)
    assert "each pair of its 4 channels" in Opened(path).said


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (wav(CS16)[:30], "cut off"),
        (wav(b""), "no samples"),
        (wav(CS16, code=85), "compressed audio"),
        (wav(CS16, channels=3), "3 channels"),
        (wav(CS16, rate=0), "--rate"),
        (CS16, "--format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(tmp_path, content, message):
    assert message in refused(write(tmp_path / "a.wav", content))


def kiwi(blocks=range(10), first_s=122_418.25, fix=0):
    """Blocks of 0.1 s, of which the first two have stale times. The default is Monday at ten."""
    body = b""
    for n in blocks:
        time_s = {0: 0, 1: 5000.5}.get(n, (first_s + n / 10) % 604_800)
        stamp = struct.pack("<BxII", fix, int(time_s), round(time_s % 1 * 1e9))
        body += chunk(b"kiwi", stamp) + chunk(b"data", CS16[400 * n :][:400])
    return chunk(b"RIFF", wav(b"")[8:-8] + body)


KIWI = "20260105T100002Z_77500_site_iq.wav"


@pytest.mark.parametrize(
    ("name", "content", "start_time"),
    [
        (KIWI, kiwi(), TEN + 0.25),
        (KIWI, kiwi(fix=255), TEN + 2),
        ("20260103T235940Z_77500_iq.wav", kiwi(first_s=604_799.5), TEN - 122_418.5),
        ("renamed.wav", kiwi(), None),
    ],
    ids=["gps", "no fix", "the week ends", "no date"],
)
def test_kiwisdr_is_read_whole_with_its_gps_time(tmp_path, name, content, start_time):
    opened = Opened(write(tmp_path / name, content))
    assert_array_equal(opened.samples(40), SIGNAL)
    assert opened.info.start_time == start_time
    assert opened.info.center_hz == (77_500 if start_time else None)


def test_a_block_that_kiwisdr_lost_is_a_gap(tmp_path):
    opened = Opened(write(tmp_path / KIWI, kiwi([0, 1, 2, 3, 4, 7, 8, 9])))
    epochs = opened.epochs(100)
    assert list(epochs) == [0, 1, 2, 3, 4, 7, 8, 9]
    assert_array_equal(epochs[7], SIGNAL[1400:1600])
    assert "lacks 200 samples in 1 gap" in opened.said


def test_joined_files_are_read_whole_or_refused(tmp_path):
    path = write(tmp_path / "a.wav", wav(CS16[:1000], after=TAGS) + wav(CS16[1000:]))
    assert_array_equal(Opened(path).samples(), SIGNAL)
    assert "different rates" in refused(write(path, wav(CS16) + wav(CS16, rate=2000)))


@pytest.mark.parametrize(
    ("content", "samples", "remark"),
    [
        (kiwi()[:-200], 950, "reading what is there"),
        (kiwi()[:1740] + bytes(8) + kiwi()[1748:], 400, "damaged at byte 1,740"),
    ],
    ids=["cut", "damaged"],
)
def test_what_is_not_read_is_said(tmp_path, content, samples, remark):
    opened = Opened(write(tmp_path / KIWI, content))
    assert_array_equal(opened.samples(), SIGNAL[: 2 * samples])
    assert remark in opened.said
