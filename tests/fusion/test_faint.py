"""What the network finds and no node does, from made-up scores and from samples."""

import numpy as np
import pytest

import coopsense
from coopsense.common.channels import Channel
from coopsense.common.wire.evidence import SCORE_STEPS, Box, CellScores, Detection
from coopsense.common.wire.messages import Plan
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.events.tracker import EventTracker
from coopsense.fusion.lineup import Lineup
from coopsense.fusion.rule import Rule
from coopsense.lab.air.recording import RATE_HZ, Air
from support.bounds import count_bounds
from support.reports import make_report

CELLS, CELL_HZ, LOW_HZ = 64, 2e3, 100e6


def events_of(scores, lows_hz=None, tracker=None, told=lambda node, epoch: {}, **options):
    """`scores` has shape (nodes, epochs, cells). `told` gives a report's other fields."""
    lineup, tracker, events = Lineup(), tracker or EventTracker(EventOptions(**options)), []
    lows_hz = lows_hz or [LOW_HZ] * len(scores)
    plans = [Plan(False, 0.1, band=Channel(hz + 64e3, 128e3)) for hz in lows_hz]
    for node, plan in enumerate(plans):
        lineup.enrol(f"n{node}", plan)
    values = np.rint(scores * SCORE_STEPS).clip(-127, 127).astype(np.int8)
    rule = Rule(corroborate=options.get("corroborate", 1))
    for epoch in range(scores.shape[1]):
        reports = {}
        for node, plan in enumerate(plans):
            row = CellScores(0, 1, lows_hz[node], CELL_HZ, values[node, epoch].tobytes(), 0.08)
            fields = {"detections": (), "scores": (row,), **told(node, epoch)}
            reports[f"n{node}"] = make_report(f"n{node}", epoch, plan=plan, **fields)
        events += tracker.add(*rule.decide([lineup.close(0.1, epoch, reports)]))
    return [event for event in events + tracker.finish() if event.state != "ongoing"]


def noise(seed, nodes, epochs=100):
    """Each node's gain is the mean of its band."""
    scores = np.random.default_rng(seed).standard_normal((nodes, epochs, CELLS))
    return scores - scores.mean(axis=2, keepdims=True)


def test_the_sum_finds_what_no_node_does():
    scores = noise(1, 16)
    scores[:, 40:60, 20:26] += 0.25
    assert [events_of(scores[k : k + 1]) for k in range(4)] == [[]] * 4
    (event,) = events_of(scores)
    assert (event.flags, event.state) == (["faint"], "ended")
    assert (event.start_s, event.end_s) == pytest.approx((4, 6), abs=0.35)
    assert (event.center_hz - LOW_HZ, event.bandwidth_hz) == pytest.approx((46e3, 12e3), abs=2.1e3)


def test_a_signal_that_outlasts_the_longest_tile_is_one_event():
    scores = noise(2, 4, 400)
    scores[:, 50:350, 30] += 0.8
    assert [(e.start_s, e.end_s) for e in events_of(scores)] == [pytest.approx((5, 35), abs=0.6)]


def test_tunings_that_only_overlap_are_added_where_they_do():
    scores = noise(3, 8)
    scores[:4, 40:60, 50:56] += 0.32
    scores[4:, 40:60, 30:36] += 0.32
    (event,) = events_of(scores, [LOW_HZ] * 4 + [LOW_HZ + 40e3] * 4)
    assert event.center_hz == pytest.approx(LOW_HZ + 106e3, abs=2.1e3)
    assert len(event.peak_snr_db) == 8


def test_noise_makes_about_as_many_events_as_are_asked_for():
    # Half of them are the strong signals' to make.
    count = len(events_of(noise(4, 4, 1500), false_events_s=4))
    assert count_bounds(1500, 0.025 / 4)[0] <= count <= count_bounds(1500, 0.025)[1]


def test_one_nodes_spur_is_not_the_networks():
    scores = noise(5, 4)
    scores[2, 30:, 11] += 3
    (event,) = events_of(scores)
    assert (event.heard_by, event.flags) == (["n2"], ["faint", "lone"])
    assert events_of(scores, corroborate=2) == []


@pytest.mark.parametrize("nonsense", [lambda rng: rng.uniform(-8, 8, (100, CELLS)), lambda _: 8])
def test_a_node_that_sends_nonsense_makes_no_event(nonsense):
    scores = noise(6, 4)
    scores[0] = nonsense(np.random.default_rng(7))
    assert events_of(scores) == []


def burst(number, center_hz, score=30.0):
    return Detection(number, -0.5, 0.25, center_hz - 4e3, center_hz + 4e3, 20, 8, score, over=True)


def test_a_strong_signal_is_one_event_with_those_who_hear_it_faintly():
    scores = noise(8, 3)
    scores[1, 40:60, 20:24] += 1

    def told(node, epoch):
        if node or not 40 <= epoch <= 60:
            return {}
        end = min(1, 60 - epoch)
        band = LOW_HZ + 40e3, LOW_HZ + 48e3
        return {"detections": (Detection(1, 40 - epoch, end, *band, 20, 8, 30, over=epoch == 60),)}

    (event,) = events_of(scores, told=told)
    assert (event.start_s, event.end_s, event.heard_by, event.flags) == (4, 6, ["n0", "n1"], [])


def test_a_detection_counts_by_the_false_events_that_are_asked_for():
    def told(node, epoch):
        return {"detections": (burst(1, LOW_HZ + 50e3, 3.5),)} if epoch == 5 else {}

    assert events_of(np.zeros((1, 30, CELLS)), told=told) == []
    assert len(events_of(np.zeros((1, 30, CELLS)), told=told, false_events_s=60)) == 1


def test_a_released_node_counts_for_a_strong_signal():
    def told(node, epoch):
        if node:
            return {"detections": (burst(1, LOW_HZ + 50e3),)} if epoch == 5 else {}
        boxes = (Box(0.5, 1, LOW_HZ + 46e3, LOW_HZ + 54e3, 15, 30, exact=True),) * (epoch == 4)
        return {"detections": None, "scores": (), "boxes": boxes, "statistic": 900.0 * len(boxes)}

    (event,) = events_of(np.zeros((2, 30, CELLS)), told=told)
    assert (event.heard_by, event.center_hz) == (["n0", "n1"], LOW_HZ + 50e3)


def test_crystals_are_measured_and_corrected():
    tracker, errors_ppm = EventTracker(EventOptions()), [0, 90, -3]

    def told(node, epoch):
        heard_hz = (LOW_HZ + 30e3 + 100 * epoch) * (1 - 1e-6 * errors_ppm[node])
        # The last is heard by the mistuned node alone.
        heard = epoch % 10 == 5 and (node == 1 or epoch < 50)
        return {"detections": (burst(epoch, heard_hz),)} if heard else {}

    events = events_of(np.zeros((3, 70, CELLS)), tracker=tracker, told=told)
    assert list(tracker.crystals.ppm.values()) == pytest.approx(errors_ppm, abs=0.1)
    expected = [LOW_HZ + 30e3 + 100 * epoch for epoch in range(5, 70, 10)]
    assert [event.center_hz for event in events] == pytest.approx(expected, abs=50)


def test_from_samples_and_not_without_scores():
    air = Air(1, 8)
    sent = air.signal(20e3, 12e3, -11.5) * air.on(4, 6)
    nodes = {name: air.noise() + sent for name in "abcd"}
    (event,) = coopsense.detect(nodes, rate=RATE_HZ).events
    assert "faint" in event.flags
    assert (event.start_s, event.end_s, event.center_hz / 1e4) == pytest.approx((4, 6, 2), abs=0.3)
    assert event.snr_db == pytest.approx(-11.5, abs=2.5)
    assert coopsense.detect(nodes, rate=RATE_HZ, no_scores=True).events == []


def test_in_sweeps():
    levels = np.random.default_rng(9).gamma(20, 1 / 20, (6, 120, 64))
    levels[:, 70:90, 30:34] *= 1.1
    keywords = {"frequencies": 88e6 + 1e5 * np.arange(64), "row_interval": 10, "units": "linear"}
    (event,) = coopsense.detect(dict(zip("abcdef", levels, strict=True)), **keywords).events
    assert "faint" in event.flags
    assert (event.start_s, event.end_s) == pytest.approx((700, 900), abs=40)


@pytest.mark.parametrize(
    ("steps_db", "found"), [((0.8, 0, 0), False), ((4, 0, 0), True), ((0.8, 0.8, 0.8), True)]
)
def test_a_step_of_gain_is_no_transmitter_unless_it_is_large_or_shared(steps_db, found):
    air = Air(2, 7)
    nodes = {f"n{k}": air.noise() * 10 ** (db / 20 * air.on(4, 7)) for k, db in enumerate(steps_db)}
    result = coopsense.detect(nodes, rate=RATE_HZ, epoch="100ms")
    assert [(e.start_s, e.end_s) for e in result.events] == [pytest.approx((4, 7), abs=0.1)] * found
    assert result.present[40:].all() if found else result.present.sum() <= count_bounds(70, 0.01)[1]
    assert ("gain_step" in result.decisions[-1].flags) == (not found)


def test_steps_of_gain_at_different_times_do_not_bear_each_other_out():
    air = Air(3, 9)
    nodes = {f"n{k}": air.noise() * 10 ** (0.04 * air.on(3 + 2 * k, 9)) for k in range(3)}
    result = coopsense.detect(nodes, rate=RATE_HZ, epoch="100ms")
    assert result.events == []
    assert result.present.sum() <= count_bounds(90, 0.01)[1]


def test_nodes_that_each_catch_a_scrap_leave_the_times_to_the_sum():
    scores = noise(30, 5)
    scores[:, 40:60, 20:26] += 1.5

    def scrap(node, epoch):
        caught = Detection(1, -3, 1, LOW_HZ + 40e3, LOW_HZ + 52e3, -7, -17, 5, over=True)
        return {"detections": (caught,)} if epoch == 43 + 4 * node else {}

    [event] = events_of(scores, told=scrap)
    assert (event.start_s, event.end_s) == pytest.approx((4, 6), abs=0.11)
