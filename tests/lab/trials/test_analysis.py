import numpy as np
import pytest
from scipy import stats

from coopsense.common.laws.null_law import threshold
from coopsense.lab.trials.analysis import analyse
from coopsense.lab.trials.journal import End, Heard, Switch
from coopsense.lab.trials.truth import NOT_HEARD, label_epochs
from support.bounds import assert_rate
from support.trials import records

QUIET, LOUD, UNKNOWN, LOST = {"a": 0.0, "b": 0.0}, {"a": 30.0, "b": 1.0}, {}, None


def results_of(made, guard_s=None):
    return analyse(label_epochs(made, guard_s))


def warnings_of(made, guard_s=None):
    return " ".join(results_of(made, guard_s).summary.warnings)


def test_unknown_and_unheard_epochs_are_dropouts_and_never_absent():
    silence = [QUIET, UNKNOWN, UNKNOWN, LOUD, LOST]
    results = results_of(records([(None, silence), (0, [LOST, LOUD, UNKNOWN, LOUD, LOST])]))
    summary = results.summary
    assert (summary.pfa_measured, summary.pd_measured) == (0.5, 1)
    counts = summary.epochs
    assert (counts.total, counts.silent, counts.signal, counts.dropouts) == (10, 2, 2, 6)
    assert [(gap.start_s, gap.epochs, gap.reason) for gap in results.dropouts] == [
        (1, 2, "all nodes are silent"),
        (4, 2, NOT_HEARD),
        (7, 1, "all nodes are silent"),
        (9, 1, NOT_HEARD),
    ]
    assert "60% of the epochs are dropouts" in " ".join(summary.warnings)


def test_epochs_next_to_a_switch_are_left_out_and_counted():
    late = [QUIET] * 2 + [LOUD] * 8
    made = records([(None, [QUIET] * 10), (0, late), (None, [LOUD] * 2 + [QUIET] * 8)], 1.5)
    summary = results_of(made).summary
    assert (summary.pfa_measured, summary.pd_measured) == (0, 1)
    assert (summary.epochs.silent, summary.epochs.signal, summary.epochs.left_out) == (12, 6, 12)
    unguarded = results_of(made, guard_s=0).summary
    assert (unguarded.pfa_measured, unguarded.pd_measured) == (0.1, 0.8)


@pytest.mark.parametrize(("done", "signal", "left_out"), [(1012.5, 7, 4), (None, 0, 11)])
def test_nothing_is_scored_while_a_switch_is_slow_or_in_doubt(done, signal, left_out):
    made = records([(None, [QUIET] * 10), (0, [LOUD] * 10)])
    switch = [record for record in made if isinstance(record, Switch)][1]
    switch.began, switch.done = 1009.5, done
    counts = results_of(made).summary.epochs
    assert (counts.silent, counts.signal, counts.left_out) == (9, signal, left_out)


def test_a_burst_that_ran_over_is_scored_only_as_long_as_planned():
    made = records([(0, [LOUD] * 4 + [QUIET] * 6)])
    made[2].hold_s = 4
    assert results_of(made).summary.pd_measured == 1


def test_repeated_decisions_count_once():
    made = records([(None, [LOUD, QUIET])])
    assert results_of(made[:5] + made[3:]).summary.epochs.silent == 2


def test_bursts_that_were_never_found_count_in_the_median_delay():
    bursts = [[LOUD] * 4, [QUIET, QUIET, LOUD, LOUD], [QUIET] * 4]
    stretches = [(1, burst) for burst in bursts] + [(0, bursts[0]), *[(0, bursts[2])] * 2]
    results = results_of(records(stretches))
    assert [burst.delay_s for burst in results.bursts[:3]] == [1, 3, None]
    assert results.bursts[1].heard_after_s == 3.01
    weak, strong = results.summary.levels
    assert (strong.delay_s, strong.bursts_found, strong.bursts) == (3, 2, 3)
    assert (weak.delay_s, weak.longest_delay_s) == (None, 1)


def test_a_node_alone_is_scored_only_where_it_reported():
    results = results_of(records([(0, [LOUD, {"b": 9.0}, {"b": 1.0}, LOUD])]))
    a, b = results.nodes
    assert (a.pd[0].rate, a.missed_epochs, b.pd[0].rate, b.missed_epochs) == (1, 2, 0.25, 0)
    assert (results.summary.pd_typical_node, results.summary.pd_best_node) == (0.625, 1)
    assert "often decided without a." in " ".join(results.summary.warnings)


def test_an_ideal_network_gives_the_rates_that_theory_gives():
    rng, count = np.random.default_rng(6), 4000

    def epochs(shift):
        values = np.maximum(rng.normal(shift, 1, (count, 5)), 0) ** 2
        return [dict(zip("abcde", row, strict=True)) for row in values.tolist()]

    results = results_of(records([(None, epochs(0)), (-3, epochs(1)), (0, epochs(2))]))
    summary = results.summary
    assert_rate(summary.false_alarms, count, 0.01)
    exact = stats.binomtest(summary.false_alarms, count).proportion_ci()
    assert summary.pfa_interval == pytest.approx(tuple(exact))
    assert (summary.pfa_verdict, summary.pd_verdict, summary.warnings) == ("met", "met", [])
    assert (summary.pd_level, summary.pd_measured) == (0, summary.levels[1].pd.rate)
    for node in results.nodes:
        assert_rate(node.pfa.hits, count, 0.01)
        assert_rate(node.pd[1].hits, count, stats.norm.sf(threshold(1, 0.01) ** 0.5 - 2))
    for point in results.calibration:
        assert_rate(point.measured.hits, count, point.pfa)

    curve = results.roc[0]
    at = np.searchsorted(curve.pfa, summary.pfa_measured)
    assert curve.pd[at - 1] <= summary.levels[0].pd.rate <= curve.pd[at + 1]
    # Near 0.2 both the threshold and the count are good to about 0.008.
    at = np.searchsorted(curve.pfa, 0.2)
    alone = stats.norm.sf(stats.norm.isf(curve.pfa[at]) - 1)
    assert curve.pd_typical_node[at] == pytest.approx(alone, abs=4 * 0.008 * 2**0.5)


def test_a_short_trial_says_so_and_what_it_needs():
    summary = results_of(records([(None, [QUIET] * 50), (0, [LOUD] * 10)])).summary
    assert summary.too_short
    alarms, detection = summary.warnings
    assert "50 silent epochs cannot show" in alarms
    assert f"About {summary.silent_epochs_needed:,} are needed" in alarms
    assert "Too short to support detection of 90% at 0 dBm" in detection


def test_bunched_alarms_and_misses_are_pointed_out():
    text = warnings_of(
        records([(None, [QUIET] * 500 + [LOUD] * 5), (0, [QUIET] * 5 + [LOUD] * 99)])
    )
    assert "False alarms come in bunches" in text
    assert "Misses come in bunches" in text


def test_a_guard_that_is_too_short_is_pointed_out():
    made = records([(0, [LOUD] * 5), (None, [LOUD] + [QUIET] * 50)] * 4)
    assert "4 of 4 silences begin with an alarm" in warnings_of(made)
    assert "begin with an alarm" not in warnings_of(made, guard_s=1)


@pytest.mark.parametrize(("lag_s", "words"), [(-3, "clock is behind"), (3, "clock is ahead")])
def test_a_wrong_clock_is_pointed_out(lag_s, words):
    assert words in warnings_of(records([(None, [QUIET] * 9)], lag_s=lag_s))


def test_decisions_on_their_way_at_an_interruption_are_not_dropouts():
    def dropouts(lost):
        made = records([(None, [QUIET] * 5 + [LOST] * lost)])
        made[-1] = End(made[-1].time, "interrupted", "it received SIGINT", True)
        return results_of(made).summary.epochs.dropouts

    assert (dropouts(2), dropouts(30)) == (0, 28)


def test_flags_that_last_come_with_their_advice():
    made = records([(None, [QUIET] * 9)])
    for record in made:
        if isinstance(record, Heard):
            record.reports["b"].flags = ["clipping"]
    assert "at b: its samples clip" in warnings_of(made)
