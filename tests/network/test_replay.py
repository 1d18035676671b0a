import signal
import subprocess

import pytest

from coopsense.fusion.replay import WINDOW
from support.network import start_fusion
from support.processes import free_port, run_json, wait_for
from support.reports import write_recording

SENSING = ("--window", 32, "--windows", 4, "--calibrate", 100)


@pytest.fixture
def files(tmp_path):
    """Of different lengths, and each longer than the flow control's window."""
    return [
        write_recording(tmp_path / f"n{k}_250k.cu8", k, 128 * WINDOW * (3 + k), (50_000, 60_000))
        for k in range(3)
    ]


def replay(processes, address, path, *flags):
    return processes.start("node", "--fusion", address, "--source", path, *flags)


def test_a_replay_gives_the_decisions_of_detect_whoever_starts_first(processes, files):
    address = f"tcp://127.0.0.1:{free_port()}"
    early = replay(processes, address, files[2], *SENSING)
    wait_for(lambda: "Still trying" in early.errors)
    fusion, _ = start_fusion(processes, "--nodes", 3, bind=address)
    with files[1].open("rb") as samples:
        flags = ("--id", files[1].name, "--format", "cu8", "--rate", "250k", *SENSING)
        piped = processes.start("node", "--fusion", address, "--source", "-", *flags, stdin=samples)
    late = replay(processes, address, files[0], *SENSING)
    assert [process.wait(60) for process in (fusion, early, piped, late)] == [0, 0, 0, 0]
    decisions = fusion.records()
    assert decisions == run_json("detect", *files, *SENSING)
    assert len(decisions) == 5 * WINDOW
    assert {decision["decision"] for decision in decisions[392:467]} == {"present"}


def test_a_node_that_stops_in_mid_replay_fails_it_on_all_sides(processes, files):
    fusion, address = start_fusion(processes, "--nodes", 2)
    steady = replay(processes, address, files[0], *SENSING)
    flags = ("--id", "pipe", "--source", "-", "--format", "cu8", "--rate", "250k", *SENSING)
    piped = processes.start("node", "--fusion", address, *flags, stdin=subprocess.PIPE)
    with piped.stdin:
        piped.stdin.write(files[1].read_bytes()[:100_000])
        piped.stdin.flush()
        wait_for(lambda: "(2 of 2)" in fusion.errors)
        piped.stop(signal.SIGINT)
    assert (fusion.wait(30), steady.wait(30)) == (1, 1)
    assert "node pipe stopped: it was interrupted" in steady.errors
