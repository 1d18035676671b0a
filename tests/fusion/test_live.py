"""The live fusion center in simulated time."""

import pytest

from coopsense.common.wire.messages import VERSION, Leave, Plan, Refused, Status
from coopsense.fusion import roster
from support.reports import LIVE, make_report
from support.site import START, Site


@pytest.fixture
def site():
    site = Site()
    site.run("ab", 30)
    return site


def test_it_decides_as_soon_as_all_known_nodes_have_reported(site):
    assert site.closed[-1].epoch == site.epoch - 1
    assert all(closed.reports.keys() == {"a", "b"} for closed in site.closed)
    site.assert_each_epoch_once()


def test_a_crashed_node_is_named_and_soon_not_waited_for(site):
    crashed_at = site.epoch
    assert site.run("a", 9).epoch == crashed_at - 1
    last = site.run("a", 15)
    assert (last.epoch, last.absent) == (site.epoch - 1, ["b"])
    assert site.state("b").state == "silent"
    last = site.run("a", 2, lambda epoch: [make_report("b", epoch, boot=2)])
    assert last.reports.keys() == {"a", "b"}
    site.assert_each_epoch_once()


def test_a_node_that_leaves_or_has_an_outage_is_not_waited_for(site):
    site.run("abc", 3)
    site.center.roster.leave(Leave(VERSION, "b", 1, site.epoch), site.now)
    site.center.take_status(Status(VERSION, "c", 1, site.now, LIVE, "unplugged"), site.now)
    assert site.run("a", 1).epoch == site.epoch - 1
    assert (site.state("c").state, site.state("c").reason) == ("no_data", "unplugged")


@pytest.mark.parametrize("node", ["b", "newcomer"])
def test_a_first_rush_of_epochs_that_did_not_wait_for_a_node_is_not_called_late(site, node):
    site.center.take_status(Status(VERSION, "b", 1, site.now, LIVE, "unplugged"), site.now)
    site.run("a", 10)
    for age in (3, 2, 1):  # a radio hands over several epochs at a time
        site.send(make_report(node, site.epoch - age, sent=site.now))
    assert (site.ledger.counts["joining"], site.ledger.counts["late"]) == (3, 0)
    assert site.run(["a", node], 1).reports.keys() == {"a", node}


def test_a_healthy_node_is_joining_until_its_first_report_counts(site):
    def status(name):
        site.center.take_status(Status(VERSION, name, 1, site.now, LIVE), site.now)

    status("c"), status("mute")
    assert site.state("c").state == "joining"
    for age in (30, 2):  # past its deadline, and decided before it came
        site.send(make_report("c", site.epoch - age, sent=site.now))
        assert site.state("c").state == "joining"
    for _ in range(6):
        site.run("abc", 10)
        status("mute")
    assert (site.state("c").state, site.state("mute").state) == ("reporting", "no_data")


def test_a_node_with_long_epochs_is_neither_silent_nor_replaced_between_its_reports():
    site, plan = Site(), Plan(True, 1.0)
    first = int(site.now)
    for epoch in range(first, first + 6):
        sent = epoch + 1 + 0.3 * (epoch % 2)  # so 1.3 s may pass without a word
        site.center.take_report(make_report("a", epoch, plan=plan, sent=sent), sent)
        with pytest.raises(Refused):
            site.center.take_status(
                Status(VERSION, "a", 2, sent, plan), sent + 0.6 + 0.6 * (epoch % 2 == 0)
            )
    site.center.close_epochs(sent + 2.5)
    assert not site.said("silent")
    site.center.close_epochs(sent + 3)
    assert site.said("node a has gone silent")


def test_a_report_that_comes_again_after_its_decision_is_not_excused_as_joining(site):
    site.send(make_report("a", site.epoch - 1, sent=site.now))
    assert (site.ledger.counts["joining"], site.ledger.counts["late"]) == (0, 1)


def test_silence_gives_empty_epochs_and_is_said_once(site):
    last = site.run("", 60)
    assert (last.reports, last.absent) == ({}, ["a", "b"])
    assert site.said("all nodes are silent") == 1
    site.assert_each_epoch_once()


def test_a_silent_node_is_forgotten_in_the_end():
    site = Site(forget_s=5)
    site.run("ab", 10)
    assert site.run("a", 60).absent == []


@pytest.mark.parametrize(
    ("code", "bad"),
    [
        ("late", lambda e: make_report("c", e - 20, sent=(e + 1) * 0.1)),
        ("duplicate", lambda e: make_report("a", e)),
        ("duplicate_id", lambda e: make_report("a", e, 99.0, boot=2)),
        ("plan", lambda e: make_report("c", e // 2, plan=Plan(True, 0.2), seq=e)),
        ("plan", lambda e: make_report("c", e, plan=Plan(False, 0.1))),
        ("clock", lambda e: make_report("c", e + 36_000)),
        ("clock", lambda e: make_report("c", e - 8)),
        ("clock", lambda e: make_report("c", e + 500, sent=(e + 1) * 0.1)),
    ],
)
def test_bad_reports_are_refused_counted_and_explained_once(site, code, bad):
    last = site.run("ab", 50, lambda epoch: [bad(epoch)])
    assert (last.epoch, last.reports.keys()) == (site.epoch - 1, {"a", "b"})
    assert all(report.statistic == (0.0,) for report in last.reports.values())
    # A namesake is at first taken for a restart, and a clock that is behind for a delay.
    waiting = 20 * (code == "clock" and bad(START).epoch < START)
    assert site.ledger.counts["joining"] == waiting
    assert site.ledger.counts[code] + site.ledger.counts["handover"] == 50 - waiting
    assert site.said(f"[{code}]") == 1
    site.assert_each_epoch_once()


def test_a_wrong_clock_is_named_with_its_offset_even_if_it_comes_first():
    site = Site()
    site.run("", 5, lambda epoch: [make_report("fast", epoch + 300)])
    last = site.run("a", 20, lambda epoch: [make_report("fast", epoch + 300)])
    assert last.epoch == site.epoch - 1
    assert site.said("refused node fast: its clock is 29.99 s ahead") == 1
    assert site.state("fast").clock_offset_s == pytest.approx(29.99)


def test_the_plan_of_most_nodes_wins_over_the_first_comers():
    def odd(epoch):
        return [make_report("odd", epoch // 2, plan=Plan(True, 0.2))] if epoch % 2 else []

    site = Site()
    site.run("", 10, odd)
    last = site.run("ab", 40, odd)
    assert (last.timeline.plan, last.reports.keys()) == (LIVE, {"a", "b"})


def test_reports_from_before_a_restart_never_pass_as_current():
    site = Site()
    for stale in range(START - 40, START):
        site.send(make_report("a", stale, 99.0))
    site.run("a", 20)
    assert site.closed[0].epoch == START
    assert all(closed.reports["a"].statistic == (0.0,) for closed in site.closed)


def test_lost_reports_are_counted(site):
    site.run("a", 4)
    site.run("ab", 1)
    assert site.ledger.counts["lost"] == site.state("b").lost == 4


def test_it_waits_for_the_nodes_it_was_told_of_but_not_for_ever():
    site = Site(nodes=2)
    site.run("a", 20)
    site.run("ab", 2)
    assert site.closed[0].reports.keys() == {"a", "b"}
    alone = Site(nodes=2)
    assert alone.run("a", 60).epoch == alone.epoch - 1
    assert alone.said("going on with 1 of the 2") == 1


@pytest.mark.parametrize("step", [-36_000, 36_000])
def test_a_step_of_every_clock_is_followed_and_said(site, step):
    site.run(["a", "b", "dead"], 2)
    site.epoch += step
    before = len(site.closed)
    last = site.run("ab", 60)
    assert (last.epoch, last.reports.keys()) == (site.epoch - 1, {"a", "b"})
    assert len(site.closed) - before <= 60
    assert site.said("[clock_step]") == 1
    assert site.state("dead").state == "silent"


def test_the_number_of_nodes_is_bounded_and_so_is_the_log(site, monkeypatch):
    monkeypatch.setattr(roster, "MAX_NODES", 200)
    site.run([f"n{k}" for k in range(1000)], 1)
    assert len(site.center.roster.nodes) == 200
    assert site.ledger.counts["too_many_nodes"] == 802
    assert len(site.remarks) < 100


def stamped(site, node, behind_s):
    return lambda epoch: [make_report(node, epoch - round(behind_s * 10), sent=site.now - behind_s)]


def test_a_jam_on_the_way_is_not_blamed_on_a_clock_that_was_right(site):
    site.run("a", 15)
    site.run("a", 300, stamped(site, "b", 1.5))
    assert site.ledger.counts == {"late": 300}
    assert site.run("ab", 1).reports.keys() == {"a", "b"}


def test_a_clock_that_is_set_back_is_named_within_seconds(site):
    site.run("a", 45, stamped(site, "b", 1.5))
    assert site.said("refused node b: its clock is 1.50 s behind") == 1


def test_a_backlog_of_our_own_is_not_blamed_on_a_newcomers_clock(site):
    site.center.lag_s = 1.2
    site.run("ab", 100, stamped(site, "c", 1.0))
    assert site.ledger.counts == {"joining": 100}
    site.center.lag_s = 0.0
    site.run("ab", 1, stamped(site, "c", 1.0))
    assert site.said("refused node c: its clock is 1.00 s behind") == 1


def test_the_longest_gone_makes_room_for_a_newcomer(monkeypatch):
    monkeypatch.setattr(roster, "MAX_NODES", 3)
    site = Site()
    site.run("abc", 10)
    site.run("ac", 10)
    site.run("a", 30)
    last = site.run("ad", 2)
    assert (last.reports.keys(), last.absent) == ({"a", "d"}, ["c"])


def test_making_room_costs_no_report_that_still_waits(monkeypatch):
    monkeypatch.setattr(roster, "MAX_NODES", 2)
    site = Site(nodes=3)
    site.run("ab", 1)
    site.run("a", 30)
    site.run("ac", 30)
    assert (site.closed[0].reports.keys(), site.ledger.counts) == ({"a", "b"}, {})
