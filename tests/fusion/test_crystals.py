import numpy as np
import pytest

from coopsense.common.channels import Channel
from coopsense.common.results import ClosedEpoch, Timeline
from coopsense.common.wire.evidence import Detection
from coopsense.common.wire.messages import Plan
from coopsense.fusion.events import crystals
from coopsense.fusion.events.crystals import Crystal, Crystals
from coopsense.fusion.events.findings import Finding
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.events.tracker import EventTracker
from coopsense.fusion.outputs.network_advice import NetworkAdvice
from coopsense.fusion.rule import Rule
from coopsense.fusion.status import Snapshot
from support.reports import make_report

PLAN = Plan(True, 0.1, band=Channel(434e6, 250e3))


def hear(measured, errors, times=3, boots=(), **fields):
    """A fast crystal makes a signal seem low."""
    reports = [make_report(n, 0, plan=PLAN, boot=1 + (n in boots), **fields) for n in errors]
    centers = {node: 434e6 / (1 + 1e-6 * ppm) for node, ppm in errors.items()}
    for _ in range(times):
        measured.note_restarts(reports)
        findings = [Finding(0, 1, (hz - 5e3, hz + 5e3), node) for node, hz in centers.items()]
        measured.compare(findings, reports)
    return measured.shown()


def test_the_advice_names_the_total_where_a_node_tells_its_own_correction():
    errors = {"a": -20, "b": 0, "c": 1, "d": 0, "e": 12}
    assert hear(Crystals(), errors, times=2) == {}
    shown = hear(Crystals(), errors, ppm=5)
    assert {node: each.ppm for node, each in shown.items()} == errors
    assert shown["a"].advice.endswith("20 ppm slow against the median node; give it --ppm -15")
    assert shown["c"].advice is None
    assert hear(Crystals(), errors)["e"].advice.endswith("raise its --ppm by 12")


def test_the_others_stay_right_while_a_restarted_node_is_measured_anew():
    measured = Crystals()
    hear(measured, {"a": -20, "b": 0, "c": 25})
    shown = hear(measured, {"a": 0, "b": 0, "c": 25}, times=1, boots="a")
    assert {node: each.ppm for node, each in shown.items()} == {"b": 0, "c": 25}
    assert hear(measured, {"a": 0, "b": 0, "c": 25}, times=2, boots="a")["a"] == (0, None)


def test_scattered_frequencies_give_no_advice():
    measured = Crystals()
    for error in np.random.default_rng(0).normal(8, 30, 21):
        shown = hear(measured, {"a": error, "b": 0, "c": 0}, times=1)
    assert shown["a"].ppm == pytest.approx(8, abs=25)
    assert shown["a"].advice is None


def test_nodes_that_have_gone_make_room(monkeypatch):
    monkeypatch.setattr(crystals, "MOST_NODES", 4)
    measured = Crystals()
    for number in range(10):
        shown = hear(measured, {"a": 0, "b": 0, f"passing-{number}": 9})
    assert set(shown) == {"a", "b", "passing-8", "passing-9"}


def test_the_log_names_a_node_once_until_it_is_measured_anew():
    said, off = [], {"a": Crystal(9, "mend it"), "b": Crystal(0, None)}
    advice = NetworkAdvice(said.append)
    for measured in off, off, {}, off:
        advice.observed(Snapshot(1e9, [], 0, {}, 0, {"search": "full"}, measured))
    assert said == ["a: mend it", "full", "a: mend it"]


def test_an_events_frequency_is_corrected_though_only_a_mistuned_node_hears_it():
    tracker, errors, events = EventTracker(EventOptions()), {"a": -20, "b": 0, "c": 25}, []
    for epoch in range(50):
        reports = {}
        for node, ppm in errors.items():
            hz, heard = 434e6 / (1 + 1e-6 * ppm), epoch % 10 == 0 and (epoch < 40 or node == "c")
            found = Detection(epoch, 0, 0.5, hz - 2e3, hz + 2e3, 20, 5, 30, over=True)
            reports[node] = make_report(node, epoch, plan=PLAN, detections=(found,) * heard)
        events += tracker.add(*Rule().decide([ClosedEpoch(Timeline(PLAN), epoch, reports, [])]))
    assert (events[-1].heard_by, events[-1].center_hz) == (["c"], pytest.approx(434e6, abs=1))
