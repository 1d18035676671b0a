"""Locations as the outputs of a decider get them."""

import time
from contextlib import closing

import numpy as np
import pytest

from coopsense.common.channels import Channel
from coopsense.common.epochs import iso_time
from coopsense.common.errors import CoopsenseError
from coopsense.common.places.local_map import distance_m
from coopsense.common.results import ClosedEpoch, Timeline
from coopsense.common.wire.evidence import Box
from coopsense.common.wire.messages import Plan
from coopsense.common.wire.report_log import LogWriter
from coopsense.fusion.decider import Decider
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.location import finder
from coopsense.fusion.location.finder import Finder
from coopsense.fusion.location.locator import Locator
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.rule import Rule
from coopsense.fusion.status import NodeStatus, Snapshot
from coopsense.offline.job import JobOptions
from coopsense.offline.location.learning import validation
from coopsense.offline.location.locating import Locating
from coopsense.offline.location.surveying import make_survey
from support.outputs import record
from support.places import CHART, Site, inside, scattered, walk
from support.reports import make_report

SEARCH = Plan(live=True, epoch_s=0.25, band=Channel(433.9e6, 1e6))
NOW = int(time.time() / SEARCH.epoch_s) - 1000  # a history drops what is old


class Kept(Output):
    def __init__(self):
        self.epochs, self.events = [], []

    def decided(self, outcomes, events):
        self.epochs += [outcome.closed.epoch for outcome in outcomes]
        self.events += events


@pytest.fixture
def site():
    return Site(scattered(9), shadow_db=2, fading_db=1)


def epoch_of(site, epoch, transmitters, positions):
    """Transmitters are points by frequency, and a node finds those over 8 dB."""
    levels = {hz: site.snr_db(point, 18)[0].tolist() for hz, point in transmitters.items()}
    reports = {}
    for at, name in enumerate(site.names):
        heard = [(hz, snr_db[at]) for hz, snr_db in levels.items() if snr_db[at] > 8]
        boxes = tuple(Box(0, 1, hz - 5e3, hz + 5e3, db, 20 + db) for hz, db in heard)
        reports[name] = make_report(
            name, epoch, 900.0 * bool(boxes), SEARCH, boxes=boxes, position=positions.get(name)
        )
    return ClosedEpoch(Timeline(SEARCH), epoch, reports, [])


def run(site, script, locator=None, positions=None, kept=None):
    kept = kept or Kept()
    decider = Decider(Rule(), EventOptions(), [kept], locator=locator)
    for epoch, transmitters in enumerate([{}, *script, *[{}] * 6]):
        told = site.sites if positions is None else positions
        decider.decide([epoch_of(site, epoch, transmitters, told)])
    decider.finish()
    return kept.events


def error_m(event, point):
    return distance_m((event.location.lat, event.location.lon), CHART.to_degrees(point))


def test_two_transmitters_at_once_are_each_placed_by_the_nodes_own_positions(site):
    points = {433.7e6: (-250, 100), 434.1e6: (200, -150)}
    ended = [event for event in run(site, [points] * 5) if event.state == "ended"]
    assert len(ended) == 2
    for event in ended:
        point = points[event.center_hz]
        assert error_m(event, point) < 90
        assert inside(event.location.region, *CHART.to_degrees(point))
        assert event.start <= event.location.time <= event.end
        assert event.location.heard_by == event.heard_by
        assert "moving" not in event.location.flags


def test_a_moving_transmitter_is_followed(site):
    track = np.linspace((-300, 0), (300, 0), 80)
    events = run(site, [{433.8e6: point} for point in track])
    assert [event.state for event in events] == ["ongoing"] * (len(events) - 1) + ["ended"]
    assert 12 <= len(events) <= 22
    assert len({event.emission for event in events}) == 1
    assert np.median([error_m(event, track[event.last_epoch - 1]) for event in events]) < 100
    assert "moving" in events[-1].location.flags


def test_one_that_stands_still_is_seldom_repeated():
    site = Site(scattered(9), fading_db=0)
    assert len(run(site, [{433.8e6: (50, 50)}] * 30)) == 3  # the second has its emitter


def test_two_positions_give_no_location(site):
    events = run(site, [{433.8e6: (0, 0)}] * 3, positions=dict(list(site.sites.items())[:2]))
    assert [event.location for event in events] == [None, None]


def test_sites_outrank_the_nodes_and_reach_the_status(site):
    locator = Locator(Finder(site.sites))
    wrong = dict(zip(site.names, reversed(site.sites.values()), strict=True))
    assert error_m(run(site, [{433.8e6: (200, 0)}] * 3, locator, wrong)[-1], (200, 0)) < 90
    snapshot = Snapshot(0, [NodeStatus("rx1", "reporting", None, None, None, 0, 0)], 0, {}, 0)
    Decider(Rule(), EventOptions(), [], locator=locator).observe(snapshot)
    assert snapshot.nodes[0].position == site.sites["rx1"]


def test_a_node_with_a_swapped_position_is_named_once_and_left_out(site):
    said = []
    told = site.sites | {"rx2": site.sites["rx2"][::-1]}
    events = run(site, [{433.8e6: (0, 0)}] * 9, Locator(Finder(say=said.append)), told)
    assert len(said) == 1
    assert said[0].startswith("rx2") and "swapped" in said[0]
    assert error_m(events[-1], (0, 0)) < 90


def test_decisions_go_out_before_any_fix_and_fixes_are_rationed(site, monkeypatch):
    kept, fixed_after, real = Kept(), [], finder.find_fix
    monkeypatch.setattr(
        finder, "find_fix", lambda *args: fixed_after.append(kept.epochs[-1]) or real(*args)
    )
    crowd = {433.5e6 + 1e5 * number: (40 * number, 0) for number in range(5)}
    events = run(site, [crowd] * 4, Locator(most_fixes=2), kept=kept)
    assert fixed_after[:5] == [1, 1, 2, 2, 3]
    ended = [event for event in events if event.state == "ended"]
    assert len(ended) == 5
    assert all(event.location for event in ended)


def stored(site, script, kind, folder):
    """As a history or as a log, from nodes that do not tell their positions."""
    epochs = [
        epoch_of(site, NOW + epoch, transmitters, {})
        for epoch, transmitters in enumerate([{}, *script, *[{}] * 6])
    ]
    if kind == "history":
        return [str(record(folder / "site.db", epochs))]
    with closing(LogWriter(folder / "site.log", print)) as log:
        for name in site.names:
            log.write([closed.reports[name] for closed in epochs])
    return [str(folder / "site.log")]


@pytest.mark.parametrize("kind", ["history", "log"])
def test_stored_transmissions_are_located_afterwards(site, kind, tmp_path):
    points = [(-250, 100), (200, -150)]
    script = [{433.8e6: points[0]}] * 4 + [{}] * 6 + [{433.8e6: points[1]}] * 4
    inputs = stored(site, script, kind, tmp_path)
    found = list(Locating(inputs, JobOptions(sites=site.sites), print))
    positions = [(each.lat, each.lon) for each in found]
    assert distance_m(positions, CHART.to_degrees(points)).max() < 90
    with pytest.raises(CoopsenseError, match="give --sites"):
        list(Locating(inputs, JobOptions(), print))


def test_a_survey_is_learnt_from_one_long_transmission(tmp_path, monkeypatch):
    monkeypatch.setattr(validation, "_ROWS_JUDGED", 10)
    site, track = Site(scattered(6), shadow_db=2, gains_db=6), walk(200, step_m=15)
    inputs = stored(site, [{433.8e6: point} for point in track], "log", tmp_path)
    lines = [
        f"{iso_time((NOW + 1.5 + at) * SEARCH.epoch_s)},{lat},{lon}\n"
        for at, (lat, lon) in enumerate(CHART.to_degrees(track))
    ]
    (tmp_path / "truth.csv").write_text("".join(["time,lat,lon\n", *lines]))
    survey = make_survey(inputs, tmp_path / "truth.csv", JobOptions(sites=site.sites), print)
    gains_db = [survey.receivers[name].gain_db for name in site.names]
    assert np.corrcoef(gains_db, site.gain_db)[0, 1] > 0.8
