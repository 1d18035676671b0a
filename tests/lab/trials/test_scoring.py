"""Events and locations against the truth, from stored data to the report's files."""

import csv
from contextlib import closing

import pytest

from coopsense.common.epochs import iso_time
from coopsense.common.events import Event, Location
from coopsense.common.places.local_map import LocalMap
from coopsense.lab.emulator.terrain import Route
from coopsense.lab.regions import holds
from coopsense.lab.trials.journal import Announced, Journal, Scene, Signal
from coopsense.lab.trials.report import write_report
from coopsense.lab.trials.wording import summary_lines
from support.trials import records

HOME = (40.76, -111.84)
QUIET, LOUD = [{"a": 0.0}] * 10, [{"a": 30.0}] * 10


def place(east_m, north_m=0):
    return tuple(LocalMap(HOME).to_degrees((east_m, north_m)).tolist())


def square(east_m, half_m):
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
    return [place(east_m + x * half_m, y * half_m)[::-1] for x, y in corners]


def location(time_s, east_m):
    region = {"type": "Polygon", "coordinates": [square(east_m, 50)]}
    return Location(iso_time(time_s), *place(east_m), region, 1e4, ["a"], [])


def event(emission, first, last, center_hz, found=None):
    times = (None, None, None, None, last + 1 - first)
    made = Event(None, first, last, *times, {}, "ended", [], center_hz, 10e3, ["a"], emission)
    made.location = found
    return Announced(last + 1, made)


def report(folder, scene, *events):
    """Bursts last from 1010 to 1020, and from 1030 to 1040."""
    *made, end = records([(None, QUIET), (0, LOUD), (None, QUIET), (0, LOUD), (None, QUIET)])
    with closing(Journal(folder)) as journal:
        for record in (*made, scene, *events, end):
            journal.add(record)
    return write_report(folder, folder)


def test_each_event_goes_to_its_signal_or_is_stray(tmp_path):
    signals = [Signal(1e6, 12e3), Signal(1.04e6, 6e3), Signal(1.08e6, 0, switched=False)]
    summary = report(
        tmp_path,
        Scene(signals),
        event(1, 990, 995, 5e6),  # before the trial
        event(2, 1010, 1012, 1.005e6),
        event(2, 1010, 1019, 1.001e6),  # announced again
        event(3, 1010, 1019, 1.04e6),
        event(4, 1012, 1018, 1.06e6),  # a mirror image
        event(5, 1024, 1025, 1e6),  # in a silence
        event(6, 1024, 1025, 1.08e6),
        event(7, 1030, 1033, 1.001e6),
        event(8, 1036, 1039, 1.003e6),
    )
    assert [
        (each.bursts, each.events, each.bursts_with_event, each.bursts_with_one_event)
        for each in summary.signals
    ] == [(2, 3, 2, 1), (2, 1, 1, 1), (None, 1, 0, 0)]
    assert (summary.signals[0].center_hz, summary.stray_events) == (1.001e6, 2)
    assert "1 MHz: 3 events for 2 bursts, at 1.001 MHz" in "".join(summary_lines(summary))


def test_a_location_is_held_against_where_the_transmitter_was_at_its_time(tmp_path):
    route = Route((HOME, place(5000)), 1)
    summary = report(
        tmp_path,
        Scene([Signal(route=route)], {"<b>": place(0, 300)}),
        event(1, 1010, 1019, None, location(1015, 1045)),
        event(2, 1030, 1039, None, location(1039, 1109)),
    )
    (signal,) = summary.signals
    assert (signal.located, signal.in_region) == (2, 1)
    assert signal.error_m == pytest.approx(50, abs=0.2)
    rows = list(csv.DictReader((tmp_path / "events.csv").read_text().splitlines()))
    assert [float(row["error_m"]) for row in rows] == pytest.approx([30, 70], abs=0.2)
    page = (tmp_path / "report.html").read_text()
    assert "held the truth in 1 of 2 events" in page
    assert ">&lt;b&gt;</text>" in page


def test_a_region_may_have_holes_and_several_parts():
    polygons = [[square(0, 100), square(0, 20)], [square(500, 50)]]
    region = {"type": "MultiPolygon", "coordinates": polygons}
    inside = [holds(region, place(east_m, 5)) for east_m in (-200, -50, 0, 50, 200, 500, 600)]
    assert inside == [False, True, False, True, False, True, False]
