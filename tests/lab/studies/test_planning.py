from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from coopsense.common.errors import CoopsenseError
from coopsense.common.laws.null_law import threshold
from coopsense.common.laws.scenario import draw_window_power
from coopsense.lab.studies.planning import Goal, make_plan
from coopsense.node.sensing.scoring.gamma import gamma_statistic
from support.bounds import assert_rate

RUNS = 20_000
BASE = Goal(pfa=0.01, pd=0.9, bandwidth_hz=1e6)


def detections(plan):
    """Run the nodes' statistic on the exact model, at the lowest noise that the plan allows."""
    rng = np.random.default_rng(11)
    margin = 10 ** (plan.noise_uncertainty_db / 10)
    theta = np.full((RUNS, plan.nodes), 10 ** (plan.snr_db / 10) * margin)
    if plan.fading == "rayleigh":
        theta *= rng.exponential(size=theta.shape)
    power = draw_window_power(rng, theta, plan.samples, 1)[..., 0] / margin
    sums = gamma_statistic(power / margin, plan.samples).sum(axis=1)
    return (sums > threshold(plan.nodes, plan.pfa)).sum()


@pytest.mark.parametrize(
    "given",
    [
        {"nodes": 5, "time_s": 0.1},
        {"nodes": 4, "time_s": 20e-6, "pfa": 1e-4, "pd": 0.99},
        {"nodes": 3, "snr_db": -15, "fading": "rayleigh"},
        {"time_s": 1e-3, "snr_db": -14},
        {"nodes": 6, "snr_db": -6, "noise_uncertainty_db": 0.5},
        {"time_s": 0.1, "snr_db": -15, "noise_uncertainty_db": 0.1, "fading": "rayleigh"},
        {"nodes": 2, "time_s": 1e-3, "snr_db": -13},
    ],
    ids=str,
)
def test_a_plan_comes_true_in_monte_carlo(given):
    plan = make_plan(replace(BASE, **given))
    assert_rate(detections(plan), RUNS, plan.pd_reached)
    assert plan.reachable == (plan.pd_reached >= plan.pd) == (plan.solved_for != "pd")


def test_one_node_matches_the_gamma_law():
    exact = stats.gamma.isf(0.01, 1000) / stats.gamma.isf(0.9, 1000) - 1
    plan = make_plan(replace(BASE, nodes=1, time_s=1e-3))
    assert plan.snr_db == pytest.approx(10 * np.log10(exact), abs=0.005)


@pytest.mark.parametrize(("unknown", "step"), [("nodes", 1), ("time_s", 1e-6), ("snr_db", 0.002)])
def test_the_answer_is_the_least_that_works(unknown, step):
    goal = replace(BASE, nodes=7, time_s=2e-3, snr_db=-16)
    least = getattr(make_plan(replace(goal, **{unknown: None})), unknown)
    assert make_plan(replace(goal, **{unknown: least})).reachable
    assert not make_plan(replace(goal, **{unknown: least - step})).reachable


@pytest.mark.parametrize("fading", ["none", "rayleigh"])
def test_the_wall_parts_the_reachable_from_the_rest(fading):
    goal = replace(BASE, nodes=3, noise_uncertainty_db=1, fading=fading)
    endless = make_plan(replace(goal, time_s=1e6))
    assert endless.snr_db == pytest.approx(endless.snr_wall_db, abs=0.1)
    assert make_plan(replace(goal, snr_db=endless.snr_wall_db + 0.2)).reachable
    under = make_plan(replace(goal, snr_db=endless.snr_wall_db - 0.2))
    assert (under.reachable, under.time_s, under.pd_reached) == (False, None, None)


def test_no_number_of_nodes_passes_the_wall():
    plan = make_plan(replace(BASE, time_s=1, snr_db=-4, noise_uncertainty_db=1))
    assert (plan.reachable, plan.nodes) == (False, None)
    assert plan.snr_wall_db == pytest.approx(10 * np.log10(10**0.1 - 10**-0.1))


@pytest.mark.parametrize(
    ("given", "cure"),
    [
        ({"nodes": 5}, "give two of"),
        ({"nodes": 5, "time_s": 1, "pd": 90}, "0.9 for 90%"),
        ({"nodes": 5, "time_s": 1, "pd": 0.005}, "above the false-alarm rate"),
        ({"nodes": 5, "time_s": 1, "pfa": 1e-12, "pd": 1e-10}, "from 0.001"),
        ({"nodes": 5, "time_s": 1e-6}, "choose them to make 20"),
        ({"nodes": 5, "time_s": 1, "noise_uncertainty_db": -1}, "counts both ways"),
    ],
)
def test_an_impossible_goal_is_refused(given, cure):
    with pytest.raises(CoopsenseError, match=cure):
        make_plan(replace(BASE, **given))
