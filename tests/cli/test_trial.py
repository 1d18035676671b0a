import json
import os
import signal
import subprocess
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

from coopsense.cli.trial import command
from coopsense.common.errors import CoopsenseError
from support.bounds import count_bounds
from support.processes import COOPSENSE, json_lines, run_json, wait_for
from support.trials import OFF, Bench

EMULATED = Path(__file__).parents[2] / "deploy" / "trials" / "emulated.toml"


@pytest.fixture
def bench(tmp_path):
    with Bench(tmp_path) as bench:
        yield bench


def invoke(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_switches_off_and_leaves_a_report(bench, processes, tmp_path, number):
    if signal.getsignal(number) is signal.SIG_IGN:
        pytest.skip("these tests were started with that signal ignored")
    trial = processes.start("trial", bench.plan(), "--out", tmp_path / "out", "--json")
    wait_for(lambda: "0" in bench.states)
    assert trial.stop(number) == 128 + number
    assert bench.states == ["off", "0", "off"]
    assert trial.records()[-1]["state"] == "interrupted"
    assert number.name in (tmp_path / "out" / "report.html").read_text()


def test_more_ctrl_c_does_not_cut_the_switching_off_short(bench, processes, tmp_path):
    wait = "touch busy; until [ -e go ]; do sleep 0.01; done"
    slow = f"if grep -q ' 0' switches; then {wait}; fi; {OFF}"
    trial = processes.start("trial", bench.plan(off=slow), "--out", tmp_path / "out", "--json")
    wait_for(lambda: "0" in bench.states)
    os.killpg(trial.pid, signal.SIGINT)  # the whole group, as a terminal does it
    wait_for((tmp_path / "busy").exists)
    for number in (signal.SIGINT, signal.SIGINT, signal.SIGTERM):
        os.killpg(trial.pid, number)
    (tmp_path / "go").touch()
    assert trial.wait(30) == 130
    assert bench.states == ["off", "0", "off"]
    assert trial.records()[-1]["state"] == "interrupted"


def test_a_killed_trial_switches_off_and_its_data_give_a_report(bench, processes, tmp_path):
    out = tmp_path / "out"
    trial = processes.start("trial", bench.plan(), "--out", out)

    def detected():
        return json_lines(invoke("--report", out, "--json").stdout or "{}")[-1].get("pd_measured")

    wait_for(lambda: "0" in bench.states and detected())
    os.killpg(trial.pid, signal.SIGKILL)
    wait_for(lambda: bench.states == ["off", "0", "off"])
    result = invoke("--report", out, "--out", tmp_path / "again", "--json")
    summary = json.loads(result.stdout)
    assert (summary["state"], summary["pfa_measured"], summary["pd_measured"]) == ("cut", 0, 1)
    assert (tmp_path / "again" / "report.html").exists()


def test_a_closed_output_ends_the_trial_with_the_transmitter_off(bench, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["trial", bench.plan('on = "50ms"\nrepeats = 999'), "--out", tmp_path / "out"]
    result = subprocess.run(
        [*COOPSENSE, *arguments], stdout=writer, stderr=subprocess.PIPE, text=True, timeout=60
    )
    os.close(writer)
    assert result.returncode == 1
    assert "Traceback" not in result.stderr and "Exception" not in result.stderr
    assert bench.states == ["off", "0", "off"]
    assert "its output was closed" in (tmp_path / "out" / "report.html").read_text()


def test_an_off_command_that_stops_working_is_shouted_about(bench, tmp_path):
    result = invoke(bench.plan('on = "50ms"', off="! grep ' 0' switches"), "--out", tmp_path / "o")
    assert isinstance(result.exception, CoopsenseError)
    assert "THE TRANSMITTER MAY STILL BE ON" in result.stderr
    assert "not confirmed to be off" in (tmp_path / "o" / "report.html").read_text()


def test_a_finished_trial_is_kept_and_reported_again(bench, tmp_path):
    plan, out = bench.plan('on = "50ms"'), tmp_path / "out"
    result = invoke(plan, "--out", out, "--json")
    burst, summary = json_lines(result.stdout)
    assert (result.exit_code, burst["type"], summary["too_short"]) == (0, "burst", True)
    assert (summary["pfa_measured"], summary["pd_measured"]) == (0, 1)
    assert "expect a trial too short to tell" in result.stderr
    files = {path: path.read_bytes() for path in out.iterdir()}

    assert "holds a trial already" in str(invoke(plan, "--out", out).exception)
    (out / "report.html").unlink()
    again = invoke("--report", out, "--strict")
    assert again.exit_code == 3
    assert "promised 1%: too short to tell" in again.stdout
    assert {path: path.read_bytes() for path in out.iterdir()} == files
    assert bench.states == ["off", "0", "off"]


def test_a_dry_run_sends_nothing_and_checks_the_programs(bench):
    steps = json_lines(invoke(bench.plan(), "--dry-run", "--json").stdout)
    assert [step["level"] for step in steps] == [None, 0, None]
    assert bench.states == []
    missing = invoke(bench.plan(transmitter='run = ["./tx --on"]'), "--dry-run")
    assert "cannot run './tx --on'" in str(missing.exception)


def test_the_emulated_plan_finds_what_one_node_does_not(tmp_path):
    """The shipped plan, cut to one burst at its claimed level."""
    text = EMULATED.read_text()
    lines = [line for line in text.splitlines() if not line.startswith(("levels", "repeats"))]
    plan = tmp_path / "short.toml"
    level = tomllib.loads(text)["claim"]["level"]
    plan.write_text(
        "\n".join(lines).replace("[schedule]", f"[schedule]\nlevels = {level}\nrepeats = 2")
    )
    summary = run_json("trial", plan, "--out", tmp_path / "out")[-1]
    assert (summary["state"], summary["nodes"], summary["pfa"]) == ("complete", 6, 0.01)
    assert summary["pd_measured"] >= 0.9 > summary["pd_typical_node"]
    silent = summary["epochs"]["silent"]
    assert silent > 100
    assert summary["false_alarms"] <= count_bounds(silent, 0.01)[1]
