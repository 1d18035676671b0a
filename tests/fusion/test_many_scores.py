"""The search for faint signals, and the joining of detections, with hundreds of nodes."""

import numpy as np

from coopsense.common.channels import Channel
from coopsense.common.results import ClosedEpoch, Timeline
from coopsense.common.wire.evidence import SCORE_STEPS, CellScores, Detection
from coopsense.common.wire.messages import Plan
from coopsense.fusion.decider import Decider
from coopsense.fusion.events import association, cell_map
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.events.tracker import EventTracker
from coopsense.fusion.rule import Rule
from coopsense.fusion.status import Snapshot
from support.reports import make_report

PLAN = Plan(False, 0.1, band=Channel(434e6, 320e3))


def scored(scores):
    """Closed epochs from z-scores by epoch, node and cell of 5 kHz."""
    for epoch, by_node in enumerate(np.rint(scores * SCORE_STEPS).astype(np.int8)):
        rows = [CellScores(0, 1, PLAN.band.low_hz, 5e3, row.tobytes(), 0.05) for row in by_node]
        reports = [
            make_report(f"n{k}", epoch, plan=PLAN, detections=(), scores=(row,))
            for k, row in enumerate(rows)
        ]
        yield ClosedEpoch(Timeline(PLAN), epoch, {each.id: each for each in reports}, [])


def ended(epochs, **options):
    tracker = EventTracker(EventOptions(**options))
    events = [event for outcome in Rule().decide(list(epochs)) for event in tracker.add(outcome)]
    return [event for event in events + tracker.finish() if event.state != "ongoing"]


def test_a_signal_that_hundreds_of_nodes_barely_hear_is_one_event():
    scores = np.random.default_rng(0).standard_normal((70, 300, 64), np.float32)
    scores -= scores.mean(axis=2, keepdims=True)  # as a node takes out its gain
    scores[20:50, :, 10:15] += 0.2
    (event,) = ended(scored(scores))
    assert (event.first_epoch, event.last_epoch, event.bandwidth_hz) == (20, 49, 25e3)


def test_scores_that_there_is_no_room_for_are_a_problem(monkeypatch):
    monkeypatch.setattr(cell_map, "MOST_VALUES", 5 * 64)
    for nodes, problems in (5, []), (7, ["search"]):
        decider, snapshot = Decider(Rule(), EventOptions(), []), Snapshot(0, [], 0, {}, 0)
        decider.decide(list(scored(np.zeros((2, nodes, 64)))))
        decider.observe(snapshot)
        assert list(snapshot.problems) == problems
    assert "the scores of 2 nodes" in snapshot.problems["search"]
    assert decider.advice() == [snapshot.problems["search"]]


def detected(epoch, nodes, end, over):
    detections = (Detection(0, -epoch, end, 434e6, 434.02e6, 20, 8, 30, over=over),)
    reports = {n: make_report(n, epoch, plan=PLAN, detections=detections) for n in nodes}
    return ClosedEpoch(Timeline(PLAN), epoch, reports, [])


def test_the_work_of_joining_detections_grows_with_the_nodes_and_not_with_their_pairs(monkeypatch):
    fits, fit = [], association._fit
    monkeypatch.setattr(association, "_fit", lambda *pair: fits.append(1) or fit(*pair))
    (event,) = ended([detected(0, [f"n{k}" for k in range(400)], 0.5, over=True)])
    assert len(event.heard_by) == 400
    assert len(fits) < 400 * 20


def test_a_signal_that_is_still_on_outlasts_a_hold_of_zero():
    epochs = [detected(0, "a", 1, over=False), detected(1, "a", 1, over=False)]
    (event,) = ended([*epochs, detected(2, "a", 0.5, over=True)], hold_s=0)
    assert (event.start_s, event.end_s) == (0, 0.25)
