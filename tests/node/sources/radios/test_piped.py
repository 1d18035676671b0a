"""`--live`, with a thread in the place of a radio's program."""

import os
import threading
import time
from contextlib import closing, contextmanager, suppress
from itertools import count, islice

import numpy as np
import pytest

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.base import Layout, Outage, PowerEpochs
from coopsense.node.sources.radios import pipe, piped
from coopsense.node.sources.radios.open import open_radio
from coopsense.node.sources.radios.options import RadioOptions
from support.radios import listening

STAMP = "2026-01-02, 03:04:05"


@pytest.fixture
def program(monkeypatch):
    """Writes its pieces to standard input, `apart_s` apart, and then ends."""
    monkeypatch.setattr(piped, "SURVEY_S", 0.1)
    monkeypatch.setattr(piped.PipedSamples, "warm_up_s", 0)
    reading, writing = os.pipe()
    monkeypatch.setattr(pipe, "_STANDARD_INPUT", reading)

    def start(pieces, apart_s):
        threading.Thread(target=write, args=(writing, pieces, apart_s), daemon=True).start()

    yield start
    os.close(reading)


def write(target, pieces, apart_s):
    with suppress(BrokenPipeError), open(target, "wb", buffering=0) as output:
        began = time.monotonic()
        for number, piece in enumerate(pieces):
            time.sleep(max(0, began + number * apart_s - time.monotonic()))
            output.write(piece)


def samples(dtype, i, q):
    """20 ms at a time, cut inside a sample."""
    block = np.tile(np.array([i, q], dtype), 5000).tobytes()
    yield block[:3]
    while True:
        yield block[3:] + block[:3]


@pytest.mark.parametrize(
    ("wanted", "dtype", "i", "q"), [("cs16", "<i2", 300, -700), (None, "u1", 120, 135)]
)
def test_samples_get_epochs_of_the_present(program, wanted, dtype, i, q):
    program(samples(dtype, i, q), 0.02)
    with listening("-", live=True, rate_hz=250e3, format=wanted) as radio:
        block = radio.data()
    assert 0 <= time.time() - block.first_epoch * 0.1 < 3
    assert block.values.dtype == dtype
    assert np.unique(block.values.reshape(-1, 2), axis=0).tolist() == [[i, q]]


def test_a_named_pipe_outlives_its_writer(tmp_path, hasty):
    os.mkfifo(path := tmp_path / "radio")
    reader = pipe.Pipe(str(path))
    for data in b"IQI", b"iqiq":
        stream = reader.read(2)
        assert next(stream) == b""
        path.write_bytes(data)
        assert next(stream) == data[: len(data) // 2 * 2]
        with pytest.raises(CoopsenseError, match="start it again"):
            next(stream)


def hackrf(loud):
    """Out of order, as hackrf_sweep writes them. The bin at 2407.5 MHz is loud."""
    for low in 2400, 2410, 2405, 2415:
        levels = [loud if (low, k) == (2405, 2) else -70 - k for k in range(5)]
        hz = f"{low}000000, {low + 5}000000, 1000000.00"
        yield f"{STAMP}.5, {hz}, 20, {', '.join(map(str, levels))}\n".encode()


def soapy(loud):
    for low in 2400, 2405:
        levels = [loud if (low, k) == (2405, 2) else -70 - k for k in range(5)]
        hz = f"{low}000000.0, {low + 5}000000.0, 1000000.0"
        yield f"[INFO] tuned\r\n{STAMP}, {hz}, 5000, {', '.join(map(str, levels))}\r\n".encode()


def endless(tool):
    """It is met in the middle of a sweep."""
    return islice((row for _ in count() for row in tool(-30)), 1, None)


@contextmanager
def sweeping(windows=1, **options):
    said = []
    source = open_radio("-", RadioOptions(live=True, **options), said.append)
    with closing(source.blocks(Layout(None, windows, windows * source.row_s))) as blocks:
        yield source, blocks, said


@pytest.mark.parametrize(
    ("tool", "name", "loud_hz", "hop_starts", "looks", "heard", "windows"),
    [
        (hackrf, "hackrf_sweep", 2407.5e6, (0, 5, 10, 15), 1, "0.001 ms", 1),
        (soapy, "soapy_power", 2407e6, (0, 5), 1900, "1 ms", 2),
    ],
)
def test_sweeps_get_epochs_of_the_present(
    program, tool, name, loud_hz, hop_starts, looks, heard, windows
):
    program(endless(tool), 0.005)
    with sweeping(windows, row_s=0.1) as (source, blocks, said):
        block = next(b for b in blocks if isinstance(b, PowerEpochs) and source.pace.coverage)
    assert 0 <= time.time() - (block.first_epoch + 1) * 0.1 * windows < 3
    assert (source.info.hop_starts, block.power.shape[:2]) == (hop_starts, (1, windows))
    assert source.info.bin_centers_hz[block.power[0, 0].argmax()] == loud_hz
    assert block.power.max() == pytest.approx(1e-3)
    assert np.isfinite(block.power).all()
    assert (block.looks.round(6) % looks == 0).all()
    assert f"standard input: {name}, 2.4" in said[1]
    assert f"heard for {heard} in every" in source.pace.coverage


@pytest.mark.parametrize("apart", [False, True])
def test_ranges_that_lie_apart_are_remarked_on(program, apart):
    program((row for row in endless(hackrf) if not (apart and b".5, 2405" in row)), 0.005)
    with sweeping(row_s=0.1) as (_, _, said):
        assert any("lie apart" in remark for remark in said) == apart


def test_a_change_of_frequencies_is_not_mixed_in(program):
    moved = threading.Event()
    rows = (row.replace(b" 24", b" 25") if moved.is_set() else row for row in endless(hackrf))
    program(rows, 0.005)
    with sweeping(row_s=0.1) as (_, blocks, _):
        next(block for block in blocks if isinstance(block, PowerEpochs))
        moved.set()
        next(block for block in blocks if isinstance(block, Outage) and "changed" in block.reason)


@pytest.mark.parametrize(
    ("pieces", "options", "words"),
    [
        ([b"".join(hackrf(0)) * 50], {}, "has ended; .* leave out --live if it was a recording"),
        ([b"time,level\n" * 300, b"1,2\n"], {}, "no line of standard input reads as"),
        ([bytes(20_000)], {"rate_hz": 1e6}, "give --format cs8"),
        ([], {"format": "cs8"}, "give the radio's --rate"),
        ([], {"format": "wav", "rate_hz": 1e6}, "cannot carry wav"),
        ([bytes(100)], {"format": "cs8", "rate_hz": 1e6}, "has ended"),
        (endless(hackrf), {"row_s": 0.002}, "most epochs would get none"),
    ],
)
def test_what_cannot_be_live_is_refused(program, pieces, options, words):
    program(pieces, 0.005)
    with pytest.raises(CoopsenseError, match=words), listening("-", live=True, **options) as radio:
        radio.data()


@pytest.mark.parametrize(
    ("path", "words"),
    [(__file__, "leave out --live to replay it"), (os.devnull, "not a pipe"), ("no", "mkfifo")],
)
def test_only_a_pipe_can_be_live(path, words):
    with pytest.raises(CoopsenseError, match=words):
        open_radio(path, RadioOptions(live=True), print)
