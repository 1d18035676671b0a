import pytest

from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.events.tracker import EventTracker
from coopsense.fusion.rule import Rule
from support.reports import close_epoch, null_statistics

# An alarm, one that is nearly beyond doubt, one that is, silence, no data.
STATISTICS = {"x": 8.0, "X": 30.0, "!": 80.0, ".": 0.0, "?": None}


def track(epochs, **options):
    tracker = EventTracker(EventOptions(**options))
    events = [event for outcome in Rule().decide(epochs) for event in tracker.add(outcome)]
    return events + tracker.finish()


def spans(pattern, **options):
    epochs = [close_epoch(k, {"a": STATISTICS[mark]}) for k, mark in enumerate(pattern)]
    events = track(epochs, **options)
    return [(e.first_epoch, e.last_epoch, e.state) for e in events if e.state != "ongoing"]


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("..x.....X.....xx.....", []),
        ("..!.....", [(2, 2, "ended")]),
        ("..xxx.....", [(2, 4, "ended")]),
        ("..XX.....", [(2, 3, "ended")]),
        ("xxxx.xx..xxx...xxx.....", [(0, 17, "ended")]),
        ("xxx....xxx.....", [(0, 2, "ended"), (7, 9, "ended")]),
        ("x...xxx...x.....", [(4, 6, "ended")]),
        ("xxx??xxx.....", [(0, 7, "ended")]),
        ("..xxx", [(2, 4, "cut")]),
        ("xxx??????.", [(0, 2, "cut")]),
    ],
)
def test_one_transmission_is_one_event_and_a_lone_alarm_is_none(pattern, expected):
    assert spans(pattern) == expected


def test_duration_and_hold_can_be_set():
    assert spans("x.x..", min_duration_s=0, hold_s=0) == [(0, 0, "ended"), (2, 2, "ended")]
    assert spans("XXXX.....", min_duration_s=0.5) == []
    assert spans("xxx.......xxx.", hold_s=0.7) == [(0, 12, "ended")]


def test_an_event_is_announced_and_then_ends_with_each_nodes_peak():
    epochs = [
        close_epoch(k, {"a": value, "b": value}, snr_db=(snr_db,))
        for k, (value, snr_db) in enumerate([(0, 30.0), (9, 1.0), (9, 7.0), (9, None), (0, 20.0)])
    ]
    began, ended = track(epochs)
    assert (began.state, ended.state) == ("ongoing", "ended")
    assert (ended.start_s, ended.end_s, ended.duration_s) == (0.1, 0.4, 0.3)
    assert ended.peak_snr_db == {"a": 7.0, "b": 7.0}


def test_noise_makes_no_event():
    # Three alarms in a row have a chance of 1e-6 per epoch, so 0.5% in this run.
    values = null_statistics(3, 5000).tolist()
    assert track([close_epoch(k, {"a": value}) for k, value in enumerate(values)]) == []
