import bz2
import gzip
import lzma
import os
import sys
import tarfile
import threading
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from coopsense.node.sources.base import Layout
from coopsense.node.sources.iq.names import read_name
from coopsense.node.sources.iq.stream import BLOCK_BYTES
from support.files import Opened, encode, noise, refused, write

SIGNAL = noise(1000)
CU8 = encode(SIGNAL, "cu8")
EXTENSIONS = {
    "cu8": "cu8 uc8 data complex16u CU8",
    "ci8": "cs8 sc8 c8 complex16s",
    "ci16": "cs16 sc16 c16 complex32s",
    "cu16": "complex32u",
    "ci32": "cs32",
    "cf32": "cf32 fc32 cfile complex",
}


@pytest.mark.parametrize("datatype", EXTENSIONS)
def test_each_tools_extension_gives_the_same_samples(tmp_path, datatype):
    for extension in EXTENSIONS[datatype].split():
        path = write(tmp_path / f"a.{extension}", encode(SIGNAL, datatype))
        assert_array_equal(Opened(path).samples(), SIGNAL)


@pytest.mark.parametrize(
    ("name", "rate_hz", "center_hz"),
    [
        ("g001_433.92M_250k.cu8", 250e3, 433.92e6),
        ("g001_868m_1024K.cu8", 1024e3, 868e6),
        ("g001_433.92M_1M.cu8", None, 1e6),
        ("a_433920kHz_2.4Msps.cs16", 2.4e6, 433.92e6),
        ("a_1.09GHz_250ksps.cs8", 250e3, 1.09e9),
        ("915M_250k/g001_1024k.cu8", 1024e3, 915e6),
        ("gqrx_20260105_100000_144470000_1800000_fc.raw", 1.8e6, 144.47e6),
        ("RTL-SDR-20260105_100000-433_92MHz-1MSps-1MHz.complex16s", 1e6, 433.92e6),
        ("take2.cu8", None, None),
        ("a_433.92M_2M4.cu8", 2.4e6, 433.92e6),
        ("a_2M048_433M92.cu8", 2.048e6, 433.92e6),
        ("a_7M074_62k5.cs16", 62.5e3, 7.074e6),
        ("a_1G09_30M72sps.cs16", 30.72e6, 1.09e9),
        ("a_27M145.cu8", None, 27.145e6),
    ],
)
def test_names(name, rate_hz, center_hz):
    facts = read_name(name)
    assert (facts.rate_hz, facts.center_hz) == (rate_hz, center_hz)


def test_gqrx_is_cf32_in_utc(tmp_path):
    path = tmp_path / "gqrx_20260105_100000_144470000_1800000_fc.raw"
    opened = Opened(write(path, encode(SIGNAL, "cf32")))
    assert opened.info.start_time == datetime(2026, 1, 5, 10, tzinfo=UTC).timestamp()
    assert_array_equal(opened.samples(), SIGNAL)


def test_flags_go_before_a_prefix_and_that_before_the_name(tmp_path):
    path = write(tmp_path / "a_433M_250k.cu8", encode(SIGNAL, "ci16"))
    opened = Opened(f"cs16:1024k:{path}")
    assert (opened.info.rate_hz, opened.info.center_hz) == (1024e3, 433e6)
    assert_array_equal(opened.samples(), SIGNAL)
    opened = Opened(f"cs8:1024k:{path}", format="CS16", rate_hz=5e3, center_hz=0)
    assert (opened.info.rate_hz, opened.info.center_hz) == (5e3, 0)
    assert_array_equal(opened.samples(), SIGNAL)


def test_a_folders_name_is_not_used_silently(tmp_path):
    assert "folder's name" in Opened(write(tmp_path / "100m" / "a_250k.cu8", CU8)).said


@pytest.mark.parametrize("datatype", ["cu8", "cf32"])
def test_an_unknown_extension_goes_by_the_content(tmp_path, datatype):
    opened = Opened(write(tmp_path / "a.bin", encode(SIGNAL, datatype)))
    assert f"looks like {datatype}" in opened.said
    assert_array_equal(opened.samples(), SIGNAL)
    assert f"looks like {datatype}" in Opened(tmp_path / "a.bin", format="cs8").said


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed(tmp_path, pack):
    assert_array_equal(Opened(write(tmp_path / "a.cu8.gz", pack(CU8))).samples(), SIGNAL)


def test_a_cut_costs_only_what_is_cut(tmp_path):
    path = write(tmp_path / "a.cf32", encode(SIGNAL, "cf32")[:-3])
    assert_array_equal(Opened(path).samples(size=1), SIGNAL[:-2])
    opened = Opened(write(tmp_path / "a.cu8.gz", gzip.compress(CU8)[:-100]))
    samples = opened.samples()
    assert_array_equal(samples, SIGNAL[: max(len(samples), 1600)])
    assert opened.said.count("cut off") == 1


def test_samples_that_could_pass_for_text(tmp_path):
    values = np.random.default_rng(1).integers(48, 58, 2000) / 32768
    assert_array_equal(Opened(write(tmp_path / "a.cs16", encode(values, "ci16"))).samples(), values)
    assert Opened(write(tmp_path / "a.cu8", b"\xff\xfe" + CU8)).info.length == 1001


def test_cu8_goes_through_one_reused_buffer(tmp_path):
    source = Opened(write(tmp_path / "a.cu8", CU8 * 4000)).sources[0]
    blocks = [block.values for block in source.blocks(Layout(100, 10, None))]
    assert len(blocks) == 4
    assert all(b.dtype == np.uint8 and b.nbytes <= BLOCK_BYTES for b in blocks)
    assert len({block.ctypes.data for block in blocks}) == 1


def test_a_pipe_that_splits_samples(monkeypatch):
    reader, writer = os.pipe()

    def drip():
        with open(writer, "wb", 0) as pipe:
            for start in range(0, 5 * len(CU8), 333):
                pipe.write((CU8 * 5)[start : start + 333])

    thread = threading.Thread(target=drip)
    thread.start()
    with open(reader) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        assert_array_equal(Opened("-", format="cu8").samples(), np.tile(SIGNAL, 5))
    thread.join()


def test_a_redirected_file_can_be_read_twice(tmp_path, monkeypatch):
    with write(tmp_path / "a", CU8).open() as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        opened = Opened("-", format="cu8")
        assert_array_equal([opened.samples(), opened.samples()], [SIGNAL, SIGNAL])


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("a.cu8", b"", {}, "is empty"),
        ("a.cu8", bytes(1000), {}, "all zeros"),
        ("a.cf32", bytes(8000), {}, "all zeros"),
        ("a.cu8", b"\x7f\x80" * 500, {}, "one value over and over"),
        ("a.cu8", CU8[:10], {}, "shorter than one epoch"),
        ("a.cf32", encode(np.append(SIGNAL, [np.nan] * 20), "cf32"), {}, "1,000 of a.cf32 is NaN"),
        ("a_0k.cu8", CU8, {}, "give --rate"),
        ("a.bin", encode(SIGNAL, "ci8"), {}, "give --format"),
        ("a.cu8", CU8, {"format": "mp3"}, "is not a format"),
        ("a.cu8", CU8, {"time_zone": "Mars"}, "not a time zone"),
        ("a.cu8", b"version https://git-lfs.github.com/spec/v1\nsize 5\n", {}, "Git LFS"),
        ("a.npy", b"\x93NUMPY" + CU8, {}, "NumPy"),
        ("a.cu8.gz", gzip.compress(CU8)[:40] + bytes(999), {}, "cannot be unpacked"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(tmp_path, name, content, options, message):
    assert message in refused(write(tmp_path / name, content), **options)


def test_no_file(tmp_path):
    assert "does not exist" in refused(tmp_path / "a.cu8")
    assert "is a folder" in refused(tmp_path)


@pytest.mark.parametrize(("member", "datatype"), [("tmpfile", "cf32"), ("a.complex16s", "ci8")])
def test_urhs_archive(tmp_path, member, datatype):
    path = tmp_path / "RTL-SDR-20260105_100000-433_92MHz-1MSps-1MHz.coco"
    with tarfile.open(path, "w:bz2") as archive:
        archive.add(write(tmp_path / member, encode(SIGNAL, datatype)), f"tmp/{member}")
    opened = Opened(path)
    assert_array_equal(opened.samples(), SIGNAL)
    assert (opened.info.name, opened.info.rate_hz) == (path.name, 1e6)


def test_samples_beyond_the_last_epoch_are_mentioned(tmp_path):
    opened = Opened(write(tmp_path / "a_1k.cu8", CU8))
    opened.samples(333)
    assert not opened.said
    opened.samples(600)
    assert "40% of its samples" in opened.said
