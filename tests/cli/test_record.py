import json
import resource
import signal
import time
from datetime import datetime

import numpy as np
import pytest
import sigmf
from click.testing import CliRunner

from coopsense.cli.record import command
from coopsense.common.errors import CoopsenseError
from coopsense.node.sigmf_writer import Piece, SigmfWriter
from coopsense.node.sources.base import SourceInfo
from coopsense.node.sources.files.open import open_file
from coopsense.node.sources.files.options import FileOptions
from support.processes import free_port, refusal, wait_for
from support.radios import StandIn, emulated


def record(*words):
    result = CliRunner().invoke(command, [*map(str, words), "--json"], catch_exceptions=False)
    return json.loads(result.stdout)


def validated(name):
    recording = sigmf.fromfile(f"{name}.sigmf-meta")
    recording.validate()
    return recording


def time_of(capture):
    return datetime.fromisoformat(capture["core:datetime"]).timestamp()


@pytest.fixture
def noise(tmp_path):
    path = tmp_path / "noise_433.92M_250k.cs16"
    np.random.default_rng(0).integers(-999, 999, 2 * 10_001).astype("<i2").tofile(path)
    return path


def test_a_dongle_for_a_count_at_which_rtl_sdr_would_never_stop(tmp_path, monkeypatch):
    StandIn(tmp_path, monkeypatch)
    started = time.time()
    flags = ["--source", "rtlsdr", "--rate", "1.024M", "--center", "868M", "--duration", "128ms"]
    assert record(tmp_path / "r", *flags)["samples"] == 131_072
    recording = validated(tmp_path / "r")
    assert recording.sample_count == 131_072
    assert recording.get_global_field("core:datatype") == "cu8"
    assert recording.get_global_field("core:sample_rate") == 1_024_000
    assert "gain 29.7 dB" in recording.get_global_field("core:hw")
    assert recording.get_captures()[0]["core:frequency"] == 868e6
    assert started < time_of(recording.get_captures()[0]) < time.time()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_gap_is_a_new_capture_and_any_ending_leaves_it_valid(tmp_path, processes, ending):
    meta, data = tmp_path / "r.sigmf-meta", tmp_path / "r.sigmf-data"
    with emulated() as (control, (source,)):
        recorder = processes.start("record", meta, "--source", source)
        wait_for(lambda: data.exists() and data.stat().st_size)
        control.lose(50_000)

        def captures():
            return json.loads(meta.read_text())["captures"]

        wait_for(
            lambda: (
                captures()[-1]["core:global_index"] - captures()[-1]["core:sample_start"] > 40_000
            )
        )
        wait_for(lambda: data.stat().st_size > 2 * captures()[-1]["core:sample_start"])
        assert recorder.stop(ending) == (0 if ending == signal.SIGINT else -ending)
    first, *_, last = validated(tmp_path / "r").get_captures()
    assert time_of(last) - time_of(first) == pytest.approx(
        last["core:global_index"] / 250e3, abs=0.05
    )
    said = []
    (again,) = open_file(str(meta), FileOptions(), said.append)
    assert again.info.start_time == pytest.approx(time_of(first), abs=1e-5)
    assert "gap" in said[0]


def test_a_file_is_copied_to_its_last_sample(tmp_path, noise):
    saved = record(tmp_path / "copy.v2", "--source", noise)
    assert (saved["samples"], saved["gaps"]) == (10_001, 0)
    assert (tmp_path / "copy.v2.sigmf-data").read_bytes() == noise.read_bytes()
    assert validated(tmp_path / "copy.v2").get_global_field("core:datatype") == "ci16_le"


def test_the_simulation(tmp_path):
    record(tmp_path / "r", "--source", "sim", "--duration", "150ms")
    recording = validated(tmp_path / "r")
    assert recording.sample_count == 37_500
    assert recording.get_global_field("core:datatype") == "cf32_le"


@pytest.mark.parametrize("suffix", ["meta", "data"])
def test_nothing_is_overwritten(tmp_path, suffix):
    (old := tmp_path / f"r.sigmf-{suffix}").write_text("precious")
    with pytest.raises(CoopsenseError, match="exists already"):
        record(tmp_path / "r", "--source", "sim")
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "precious"


def test_a_radio_that_never_starts_leaves_no_files(tmp_path):
    with pytest.raises(CoopsenseError, match="cannot reach"):
        record(tmp_path / "r", "--source", f"rtl_tcp://127.0.0.1:{free_port()}")
    assert not list(tmp_path.iterdir())


def test_a_full_disk_keeps_the_whole_samples_before_it(tmp_path, noise):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_002, 20_002))

    error = refusal("record", tmp_path / "r", "--source", noise, preexec_fn=limit)
    assert "r.sigmf-meta" in error
    assert validated(tmp_path / "r").sample_count == 5000


def test_a_capture_without_samples_is_left_out(tmp_path):
    writer = SigmfWriter(tmp_path / "r", SourceInfo("radio"))
    writer.write(Piece(np.arange(8, dtype=np.uint8), None, 0))
    writer.write(Piece(np.empty(0, np.uint8), None, 5))
    writer.close()
    assert len(validated(tmp_path / "r").get_captures()) == 1
