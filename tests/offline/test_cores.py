import gzip
import multiprocessing
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from coopsense.cli.detect import command
from coopsense.offline import cores, opening
from support.files import encode, noise, write

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks workers")


@pytest.fixture
def started(monkeypatch):
    """The workers that were started, where even short recordings get one."""
    lines, start = [], cores.Workers._start
    monkeypatch.setattr(cores, "_LEAST_SAMPLES", 50_000)
    monkeypatch.setattr(cores, "_PARCEL_S", 0)
    monkeypatch.setattr(
        cores.Workers, "_start", lambda *given: lines.append(start(*given)) or lines[-1]
    )
    yield lines
    assert not multiprocessing.active_children()


def recordings(folder, *lengths, spoil=False):
    paths = []
    for seed, length in enumerate(lengths):
        values = noise(length, seed).astype(np.float32)
        values[20_000:30_000] *= 3
        values[-5000] = np.nan if spoil and seed == 1 else 0
        paths.append(str(write(folder / f"{seed}_100k.cf32", values.tobytes())))
    return paths


def run(*arguments):
    result = CliRunner().invoke(command, [*arguments, "--json", "--per-node", "--epoch", "20ms"])
    return result.output, repr(result.exception)


@pytest.mark.parametrize(
    ("flags", "spoil"), [([], False), (["--calibrate", "4"], True), (["--epochs", "3"], False)]
)
def test_workers_give_the_same_results_remarks_and_errors(tmp_path, started, flags, spoil):
    paths = recordings(tmp_path, 61_000, 300_000, 21_000, 75_000, spoil=spoil)
    alone = run(*paths, *flags, "--workers", "1")
    assert not started
    assert run(*paths, *flags, "--workers", "2") == alone
    assert len(started) == 2
    assert '"epoch":2' in alone[0]
    assert ("NaN" in alone[1]) == spoil


def test_compressed_recordings_are_opened_side_by_side_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "_LEAST_PACKED_BYTES", 0)
    paths = [
        str(write(tmp_path / f"{name}.gz", gzip.compress(encode(noise(9000, seed), "cu8"), 1)))
        for seed, name in enumerate(["a", "b", "c"])
    ]
    alone = run(*paths, "--rate", "100k", "--workers", "1")
    assert "c.gz looks like cu8" in alone[0]
    assert run(*paths, "--rate", "100k", "--workers", "2") == alone


def test_one_long_recording_among_short_ones_gets_no_worker(tmp_path, started):
    assert run(*recordings(tmp_path, 60_000, 20_000, 20_000), "--workers", "2")[1] == "None"
    assert not started


def test_a_worker_that_dies_ends_the_run(tmp_path, started, monkeypatch):
    monkeypatch.setattr(cores, "_serve", lambda *_: None)
    assert "--workers 1" in run(*recordings(tmp_path, 60_000, 60_000), "--workers", "2")[1]
