import signal
from pathlib import Path

import pytest

from coopsense.lab.demo import Rate, Score
from support.bounds import count_bounds
from support.processes import run_json, wait_for


def children_of(process):
    return Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()


def running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def test_the_demo_scores_its_decisions_against_the_truth():
    *decisions, score = run_json("demo", "--nodes", 3, "--epochs", 150, "--snr", 10)
    assert len(decisions) == 150
    for truth, measured in (("off", "pfa_measured"), ("on", "pd_measured")):
        verdicts = [d["decision"] for d in decisions if d["truth"] == truth and d["nodes"]]
        assert score[measured] == verdicts.count("present") / len(verdicts)
    assert score["pfa_measured"] * score["epochs_off"] <= count_bounds(100, 0.01)[1]
    assert score["pd_interval"][0] > 0.5
    assert score["located"] >= score["in_region"] >= 1
    assert score["best_node"] in ("node-1", "node-2", "node-3")
    assert 0.5 < score["pd_best_node"] <= score["pd_best_node_interval"][1]


def test_the_best_node_is_judged_alone_at_the_same_rate():
    score = Score()
    assert score.best_node() is None
    for a, b in (5.3, 9), (5.5, 0), (6, None), (9, 0):  # one node's threshold is 5.41
        score.add_alone({"a": a, "b": b}, pfa=0.01)
    assert score.best_node() == ("a", Rate(3, 4))


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="this looks for processes in /proc")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_the_demo(processes, number):
    demo = processes.start("demo", "--nodes", 2, "--epochs", 10_000)
    wait_for(lambda: "truth" in demo.output)
    children = children_of(demo)
    assert len(children) == 3
    status = demo.stop(number)
    wait_for(lambda: not any(map(running, children)))
    if number == signal.SIGINT:
        assert status == 0
        assert "false alarms" in demo.output
