import pytest

from coopsense.common.channels import Channel
from coopsense.common.laws.null_law import threshold
from coopsense.common.wire.messages import Plan
from coopsense.fusion.rule import Rule
from support.bounds import assert_rate, count_bounds
from support.reports import close_epoch, null_statistics


def decide(statistics, rule=None, **more):
    [outcome] = (rule or Rule()).decide([close_epoch(0, statistics, **more)])
    return outcome.decisions


def alarms(rule, rows):
    epochs = [close_epoch(epoch, dict(enumerate(row))) for epoch, row in enumerate(rows)]
    return sum(outcome.decisions[0].decision == "present" for outcome in rule.decide(epochs))


def test_the_threshold_fits_the_reports_that_were_summed():
    [decision] = decide({"a": 3.0, "b": 5.0, "c": None}, absent=["d"])
    assert (decision.decision, decision.statistic, decision.nodes) == ("present", 8.0, 2)
    assert decision.threshold == threshold(2, 0.01)
    assert decision.missing == ["c", "d"]


def test_each_channel_has_its_own_nodes_and_decision():
    plan = Plan(False, 0.1, (Channel(1e6, 25e3), Channel(2e6, 25e3)))
    low, high = decide({"a": (9.0, None), "b": (1.0, 1.0)}, plan=plan)
    assert (low.channel, low.decision, low.nodes, low.missing) == ("1M:25k", "present", 2, [])
    assert (high.channel, high.decision, high.nodes, high.missing) == ("2M:25k", "absent", 1, ["a"])


@pytest.mark.parametrize(
    ("statistics", "rule", "reason"),
    [
        ({}, Rule(), "all nodes are silent"),
        ({"a": None}, Rule(), "no node has data"),
        ({"a": 99.0}, Rule(min_nodes=2), "only 1 node of the 2 needed"),
        ({"a": 99.0, "b": 99.0}, Rule(corroborate=3), "only 2 nodes of the 3 needed"),
    ],
)
def test_too_little_data_is_unknown_and_never_absent(statistics, rule, reason):
    [decision] = decide(statistics, rule)
    assert (decision.decision, decision.reason) == ("unknown", reason)
    assert decision.statistic is decision.threshold is decision.p_value is None


def test_the_false_alarm_rate_holds_while_the_number_of_nodes_changes():
    rows = [row[: 1 + k % 8].tolist() for k, row in enumerate(null_statistics(1, (10_000, 8)))]
    assert_rate(alarms(Rule(pfa=0.05), rows), len(rows), 0.05)


def test_fewer_than_k_nodes_cannot_raise_an_alarm_and_k_can():
    quiet = dict.fromkeys("cde", 0.0)
    rule = Rule(corroborate=2)
    assert decide(quiet | {"a": 1e300, "b": 0.0}, rule)[0].decision == "absent"
    assert decide(quiet | {"a": 50.0, "b": 50.0}, rule)[0].decision == "present"


@pytest.mark.parametrize("broken", [0, 1, 2])
def test_corroboration_keeps_the_rate_as_an_upper_bound(broken):
    rows = null_statistics(broken, (5000, 6))
    rows[:, :broken] = 1e9
    count = alarms(Rule(pfa=0.05, corroborate=3), rows.tolist())
    assert count <= count_bounds(len(rows), 0.05)[1]
    if broken == 2:  # the worst case, in which the bound is reached
        assert_rate(count, len(rows), 0.05)
