"""The GNU Radio source, against messages written here and against real GNU Radio."""

import struct
import subprocess
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from coopsense.node.sources.radios.driver import RadioError
from coopsense.node.sources.radios.gnuradio import Unpacker
from coopsense.node.sources.radios.gr_tags import read_header
from coopsense.node.sources.radios.open import open_radio
from coopsense.node.sources.radios.options import RadioOptions
from support.radios import listening

SAMPLES = np.arange(20, dtype="<f4").tobytes()
SYMBOL = "02 0002 6162"
# As GNU Radio 3.10.5 serialises them.
PMTS = [
    *("00", "01", "06", SYMBOL, "03 00000005", "0d 0000010000000000", "04 3ff8000000000000"),
    "05 0000000000000000 3ff0000000000000",
    "0c 00000002 0b 0000000000000001 04 3fe0000000000000",
    "08 00000002 00 00",
    "09 07 020001 62 03 00000002 09 07 020001 61 03 00000001 06",
    "0a 03 00000002 01 00 0001 0002",
    "0a 0a 00000002 01 00 3f80000000000000 4000000000000000",
]


def tagged(offset, values=(), samples=SAMPLES):
    tags = (bytes(8) + bytes.fromhex(f"{SYMBOL} {value} 01") for value in values)
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, len(values)) + b"".join(tags) + samples


@pytest.mark.parametrize("values", [[], *([value] for value in PMTS), PMTS])
def test_tags_are_never_read_as_samples(values):
    assert Unpacker("radio", 8).unpack(tagged(0, values)).data == SAMPLES


def test_samples_that_start_like_a_header_are_samples():
    frame = b"\xf0\x5f\x01" + SAMPLES[3:]
    assert Unpacker("radio", 8).unpack(frame).data == frame


@given(st.integers(0, 3), st.binary(max_size=60))
def test_damaged_tags_raise_nothing(count, rest):
    frame = struct.pack("<HBQQ", 0x5FF0, 1, 0, count) + rest
    header = read_header(frame)
    assert header is None or header[1] <= len(frame)


@pytest.mark.parametrize("items", [10, 2, 20], ids=["samples", "vectors", "interleaved"])
def test_offsets_count_what_was_dropped(items):
    unpacker = Unpacker("radio", 8)
    lost = [unpacker.unpack(tagged(message * items)).lost for message in (5, 6, 7, 10, 11)]
    assert lost == [0, 0, 0, 20, 0]


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        ([tagged(50), tagged(0)], "started again"),
        ([tagged(0), SAMPLES], "turn Pass Tags off"),
        ([tagged(0, ["ff"])], "turn Pass Tags off"),
        ([SAMPLES[:12]], "type complex"),
        ([SAMPLES, tagged(0)], "parts of samples"),
    ],
)
def test_a_stream_that_changes_or_is_not_iq_is_opened_again(frames, words):
    unpacker = Unpacker("radio", 8)
    with pytest.raises(RadioError, match=words):
        list(map(unpacker.unpack, frames))


@pytest.mark.parametrize(("key", "wanted"), [(None, b"ab"), ("a", b"a")])
def test_streams_with_different_keys_never_mix(key, wanted):
    with zmq.Context() as context, context.socket(zmq.XPUB) as sink:
        sink.linger = 0
        spec = f"zmq://127.0.0.1:{sink.bind_to_random_port('tcp://127.0.0.1')}"
        driver = open_radio(spec, RadioOptions(rate_hz=1e3, zmq_key=key), print).driver
        with closing(driver.chunks()) as chunks:
            while not sink.poll(0):
                next(chunks)
            for name in [b"ab", b"a", b"b"] * 2:
                sink.send_multipart([name, name.ljust(8)])
            heard = filter(None, chunks)
            assert [next(heard).data, next(heard).data] == [wanted.ljust(8)] * 2


@pytest.fixture(scope="module")
def flowgraph():
    """The addresses of real sinks, by whether they pass tags and by their key."""
    command = ["/usr/bin/python3", Path(__file__).with_name("flowgraph.py")]
    if not Path(command[0]).exists():
        pytest.skip("the system's Python is absent; install Debian's gnuradio")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
        if not (addresses := run.stdout.readline().split()):
            pytest.skip("GNU Radio is absent; install Debian's gnuradio")
        yield dict(zip(["plain", "key", "tags", "both"], addresses, strict=True))


@pytest.mark.parametrize("sink", ["plain", "key", "tags", "both"])
def test_real_gnu_radio(flowgraph, sink):
    with listening(
        flowgraph[sink], rate_hz=250e3, zmq_key="iq" if sink == "both" else None
    ) as radio:
        block = radio.data()
        assert block.first_epoch * 0.1 <= time.time()
    ramp = block.values[0].view(np.complex64)
    assert (ramp.imag == -1).all()
    assert set(np.diff(ramp.real)) == {1, -999}
