import io

from coopsense.cli.progress import Progress
from coopsense.common.channels import Channel
from coopsense.common.results import ClosedEpoch, Timeline
from coopsense.common.wire.messages import Plan
from coopsense.fusion.decider import Decider
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.rule import Rule
from coopsense.offline.summary import Summary
from support.reports import close_epoch, make_report, null_statistics


def summary_of(epochs, nodes=1):
    decider = Decider(Rule(), EventOptions(), [summary := Summary(0.01, nodes)])
    decider.decide_all(epochs)
    decider.finish()
    return summary


def test_noise_needs_no_advice():
    values = null_statistics(1, 3000).tolist()
    summary = summary_of(close_epoch(e, {"a": value}) for e, value in enumerate(values))
    assert summary.totals().endswith(" 0 unknown")
    assert summary.advice() == []


def test_many_alarms_without_a_transmission_are_pointed_out():
    summary = summary_of(close_epoch(e, {"a": 8.0 * (e % 10 == 0)}) for e in range(500))
    assert summary.totals().startswith("0 transmissions;")
    assert summary.totals().endswith("not counted: weak or brief activity")
    (advice,) = summary.advice()
    assert advice.startswith("50 decisions outside any transmission are present")


def test_lines_are_listed_once_with_their_frequencies():
    lines = {"a": (433.985e6,), "b": (433.9852e6, 434.1e6)}
    plan = Plan(False, 0.1)
    reports = {node: make_report(node, 0, 0.0, plan, lines_hz=own) for node, own in lines.items()}
    summary = summary_of([ClosedEpoch(Timeline(plan), 0, reports, [])], 2)
    assert summary.totals().endswith("not counted: 2 steady lines")
    assert "at 433.985 MHz and 434.1 MHz; --carriers" in summary.advice()[0]


def test_a_flag_is_told_at_its_node_and_channel():
    plan = Plan(False, 0.1, (Channel(433e6, 25e3), Channel(434e6, 25e3)), ("gate", None))
    reports = {
        node: make_report(node, 0, (0.0, 0.0), plan, flags=("dip",), flag_channels=where)
        for node, where in {"a": {"dip": (0,)}, "b": {"dip": (1,)}, "c": None}.items()
    }
    summary = summary_of([ClosedEpoch(Timeline(plan), 0, reports, [])], 3)
    assert summary.advice()[0].startswith("a on gate, b on 434 MHz (25 kHz) and c: its level fell")
    assert summary.totals().endswith("not counted: a dip")


def test_the_bar_shows_only_on_a_terminal_and_after_a_while():
    for is_terminal in (True, False):
        screen = io.StringIO()
        screen.isatty = lambda answer=is_terminal: answer
        bar = Progress(screen, iter([0, 0.5, 10]).__next__)
        bar.epochs = 100
        for epoch, shown in ((4, False), (24, is_terminal)):
            bar.decided(Rule().decide([close_epoch(epoch, {"a": 0.0})]), [])
            assert screen.getvalue().endswith(" 25%, 30 s left") == shown
        bar.close()
        assert screen.getvalue().endswith(" \r") if is_terminal else not screen.getvalue()
