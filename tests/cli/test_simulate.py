import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from coopsense.cli.simulate import command
from support.processes import json_lines, run, wait_for

PAPER_LABELS = {"LR", "GLRT", "L-MP", "MD", "SD", "SMC", "SSE", "ME", "RD"}
SMALL = ["--runs", "1200", "--pfa", "0.1", "--snr", "-14", "--snr", "-11", "--signal", "qam16"]


def simulate(*flags):
    result = CliRunner().invoke(command, [*flags, "--workers", "1"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_a_line_per_detector_and_snr_whatever_the_workers():
    result = run("simulate", *SMALL, "--json", "--workers", 2)
    assert result.stdout == simulate(*SMALL, "--json")
    assert "Simulating" in result.stderr
    rows = json_lines(result.stdout)
    labels = PAPER_LABELS | {"calibrated", "RD-sum"}
    expected = [(label, snr_db) for label in labels for snr_db in (-14, -11)]
    assert sorted((row["detector"], row["snr_db"]) for row in rows) == sorted(expected)
    assert all(row["pfa"] == 0.1 and row["pmd_low"] <= row["pmd"] < row["pmd_high"] for row in rows)


def test_the_table_shows_both_thresholds():
    text = simulate(*SMALL, "--detector", "L-MP", "--detector", "MD", "--mac-snr", "0")
    first_words = [line.split()[0] for line in text.splitlines() if line]
    assert [first_words.count(label) for label in ("L-MP", "L-MP-MAC", "MD")] == [4, 4, 2]


def test_only_reproduce_needs_matplotlib(tmp_path):
    script = """
import sys
sys.modules["matplotlib"] = None
from coopsense.cli.main import cli, main
cli(["simulate", "--runs", "100", "--pfa", "0.1", "--workers", "1"], standalone_mode=False)
cli(["plan", "--nodes", "2", "--time", "1s"], standalone_mode=False)
main()
"""
    arguments = [sys.executable, "-c", script, "reproduce", "--out", tmp_path / "out"]
    result = subprocess.run(arguments, capture_output=True, text=True, timeout=90)
    assert "GLRT" in result.stdout
    assert "Weakest signal" in result.stdout
    assert result.stderr.splitlines()[-1].startswith("error: reproduce needs matplotlib")
    assert not (tmp_path / "out").exists()


def living_in_group(group):
    """The command line of each process of a group, by its id."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            state, _, its_group = (folder / "stat").read_text().rpartition(")")[2].split()[:3]
            if int(its_group) == group and state != "Z":
                found[int(folder.name)] = (folder / "cmdline").read_text()
        except OSError:
            continue
    return found


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("ending", ["ctrl-c", "parent killed", "worker killed"])
def test_no_worker_is_left_behind(processes, ending):
    process = processes.start("simulate", "--runs", 10**9, "--workers", 2)

    def both_workers():
        workers = [
            pid for pid, line in living_in_group(process.pid).items() if "spawn_main" in line
        ]
        return workers if len(workers) == 2 else None

    workers = wait_for(both_workers)
    if ending == "ctrl-c":
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
        assert process.errors.split() == ["Simulating"]
    elif ending == "parent killed":
        process.kill()
    else:
        os.kill(workers[0], signal.SIGKILL)
        assert process.wait(60) == 1
        assert "error: a worker process was killed" in process.errors
    wait_for(lambda: not living_in_group(process.pid), 60)
