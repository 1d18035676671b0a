"""The outputs as the `fusion` command wires them."""

import json
import os
import re
import signal

import pytest

from coopsense.cli.options.outputs import read_token
from coopsense.common.errors import CoopsenseError
from coopsense.common.values import parse_size
from support.network import start_fusion, start_sim
from support.outputs import fetch, history
from support.processes import free_port, wait_for
from support.reports import write_recording


def test_what_was_printed_survives_kill_9_with_every_output_on(processes, tmp_path):
    path, dead_broker = tmp_path / "h.db", f"127.0.0.1:{free_port()}"
    outputs = ["--http", "127.0.0.1:0", "--publish", "127.0.0.1:0", "--mqtt", dead_broker]
    environment = os.environ | {"COOPSENSE_TOKEN": "secret", "COOPSENSE_HISTORY": str(path)}
    fusion, address = start_fusion(processes, *outputs, "--nodes", 1, env=environment)
    assert "publishing on tcp://127.0.0.1:" in fusion.errors
    port = int(re.search(r"serving http://127.0.0.1:(\d+)/", fusion.errors)[1])
    start_sim(processes, "roof", address, "--epoch", "20ms")

    def status():
        return json.loads(fetch(port, "/status", Authorization="Bearer secret").text)

    wait_for(lambda: len(fusion.records()) > 20 and status()["nodes"])
    assert fetch(port, "/status").status == 401
    wait_for(lambda: list(status()["problems"]) == ["mqtt"])
    assert history(path, "--json")
    fusion.stop(signal.SIGKILL)
    assert history(path, "--json").startswith(fusion.output)


def test_a_replay_is_stored_whole(processes, tmp_path):
    recording = write_recording(tmp_path / "a_250k.cu8", 1, 200_000, burst=(100_000, 120_000))
    path = tmp_path / "h.db"
    fusion, address = start_fusion(processes, "--history", path, "--per-node")
    processes.start("node", "--source", recording, "--fusion", address, "--window", 20)
    assert fusion.wait(60) == 0
    assert len(fusion.records()) == 1000
    assert history(path, "--json", "--per-node") == fusion.output


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_file_as_editors_save_it(tmp_path, monkeypatch, encoding):
    monkeypatch.setenv("COOPSENSE_TOKEN", "from the environment")
    (tmp_path / "token").write_bytes("sésame\r\n".encode(encoding))
    assert read_token(tmp_path / "token") == "sésame"


@pytest.mark.parametrize("content", [b"", b" \n", b"two\nlines", b"x" * 5000, b"caf\xe9"])
def test_a_bad_token_file_never_means_no_token(tmp_path, content):
    (tmp_path / "token").write_bytes(content)
    with pytest.raises(CoopsenseError, match="no usable token"):
        read_token(tmp_path / "token")


def test_sizes():
    assert [parse_size(text) for text in ("2G", "1.5 mb", "1MiB")] == [2e9, 1.5e6, 2**20]
    for text in ("100", "-1G", "lots", "1e400"):
        with pytest.raises(CoopsenseError, match="not a size"):
            parse_size(text)
