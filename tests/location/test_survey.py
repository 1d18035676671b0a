"""Tracks, what a survey learns from one, its file, and receivers that change afterwards."""

import json
from dataclasses import replace

import numpy as np
import pytest

from coopsense.common.errors import CoopsenseError
from coopsense.fusion.location.finder import Finder
from coopsense.fusion.location.fix import find_fix
from coopsense.fusion.location.hearing import Heard
from coopsense.node.sources.files.options import FileOptions
from coopsense.offline.location.learning.site import learn_site
from coopsense.offline.location.readings import PowerTable
from coopsense.offline.location.survey_file import check_survey_path, read_survey, write_survey
from coopsense.offline.location.table_fixes import TableFixes
from coopsense.offline.location.track_file import read_track
from support.places import CHART, START, Site, anywhere, scattered, stamp, walk


@pytest.fixture(scope="module")
def surveyed():
    site, track = Site(scattered(10), gains_db=5), walk(400, step_m=40)
    table = PowerTable(
        site.names, site.positions, 4.0 * np.arange(400), site.power_db(site.snr_db(track, 6))
    )
    floors_db = dict(zip(site.names, table.floors.floor_db[0].tolist(), strict=True))
    return site, learn_site(table.readings(), CHART.to_degrees(track), floors_db)


@pytest.fixture
def site(surveyed):
    surveyed[0].rng = np.random.default_rng(1)
    return surveyed[0]


@pytest.fixture
def survey(surveyed):
    return surveyed[1]


def test_a_survey_learns_the_site_and_halves_the_error(site, survey):
    assert survey.exponent == pytest.approx(site.exponent, abs=0.5)
    gains_db = [own.gain_db for own in survey.receivers.values()]
    assert np.corrcoef(gains_db, site.gain_db)[0, 1] > 0.85
    points = anywhere(20, site.rng, 0, 420)
    levels = [site.levels(snr_db) for snr_db in site.snr_db(points, 15)]
    errors_m = [
        np.hypot(*(CHART.to_metres([find_fix(each, given).position for each in levels]) - points).T)
        for given in (survey, None)
    ]
    assert np.median(errors_m[0]) < np.median(errors_m[1]) / 2


@pytest.mark.parametrize(("signal_db", "all_db"), [(30, 0), (-30, 0), (0, 30), (0, 0)])
def test_only_a_changed_receiver_is_named_in_a_table(site, survey, signal_db, all_db):
    points = anywhere(14, site.rng, 0, 420)
    snr_db = np.vstack([site.snr_db(points, 15), np.full((5, 10), -99)])
    odd = np.arange(10) == 2
    power_db = site.power_db(snr_db + signal_db * odd) + all_db * odd
    table = PowerTable(site.names, site.positions, 4.0 * np.arange(19), power_db, survey)
    fixes = TableFixes(table, survey, 0)
    flags = fixes.fix(0).location(None).flags
    change_db = signal_db + all_db
    assert fixes.changed[0] == pytest.approx({"rx2": change_db} if change_db else {}, abs=12)
    assert ("changed_receiver" in flags) == bool(change_db)


def test_live_a_changed_receiver_is_named_once_and_discounted(site, survey):
    said = []
    finder, points = Finder(survey=survey, say=said.append), anywhere(16, site.rng, 0, 420)
    found = [
        finder.fix(Heard(dict(zip(site.names, snr_db.tolist(), strict=True)), {}, None)).position
        for snr_db in site.snr_db(points, 25) + 30 * (np.arange(10) == 4)
    ]
    assert [text.split()[:2] for text in said] == [["rx4", "hears"]]
    assert np.median(np.hypot(*(CHART.to_metres(found) - points).T)[6:]) < 60


def test_a_receiver_that_was_moved_loses_its_map(site, survey):
    levels = site.levels(site.snr_db((0, 0))[0])
    positions = levels.positions.copy()
    positions[1] = CHART.to_degrees(site.points[1] + (200, 0))
    moved = find_fix(replace(levels, positions=positions), survey)
    stranger = replace(levels, positions=positions, names=["rx0", "new", *site.names[2:]])
    assert moved.best == pytest.approx(find_fix(stranger, survey).best)
    assert "changed_receiver" in moved.location(None).flags


def test_the_file_keeps_all_and_says_what_it_is(survey, tmp_path):
    write_survey(path := tmp_path / "site.survey", survey)
    check_survey_path(path)
    assert read_survey(path) == survey
    document = json.loads(path.read_text())
    assert (document["format"], document["version"]) == ("coopsense-survey", 2)
    path.write_text(json.dumps(document, sort_keys=True), "utf-16")
    assert read_survey(path) == survey
    for text, complaint in (
        (json.dumps(document | {"version": 3}), "version 3.*upgrade"),
        (json.dumps(document | {"rows": 3}), "damaged .*wrong size"),
        (json.dumps(document)[:5000], "damaged"),
        ("id,lat,lon\n", "not a survey"),
    ):
        path.write_text(text)
        with pytest.raises(CoopsenseError, match=complaint):
            read_survey(path)
    with pytest.raises(CoopsenseError, match="exists and is not a survey"):
        check_survey_path(path)


def track_of(tmp_path, text, said=None, **options):
    (tmp_path / "track").write_text(text)
    say = print if said is None else said.append
    return read_track(tmp_path / "track", CHART.origin, FileOptions(**options), say)


GPX = f"""<?xml version="1.0" encoding="UTF-8"?>
<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">
<metadata><time>2001-01-01T00:00:00Z</time></metadata><wpt lat="48" lon="16"/><trk><trkseg>
<trkpt lat="48.2" lon="16.37"><ele>170</ele><time>{stamp(START)}</time></trkpt>
<trkpt lat="0" lon="0"><time>{stamp(START + 5)}</time></trkpt>
<trkpt lat="48.201" lon="16.372"><time>2025-06-15T17:06:50.000+02:00</time></trkpt>
</trkseg></trk></gpx>"""


@pytest.mark.parametrize(
    "text",
    [
        GPX,
        GPX[:-12],
        f"time,lat,lon\n{stamp(START + 10)},48.201,16.372\n{stamp(START)},48.2,16.37\n",
        f"Longitude;Latitude;Unix time\n16,37;48,2;{START}\n0;0;{START + 5}\n"
        f"16,372;48,201;{START + 10}\n",
        "date,time,lat,lon\n15.06.2025,17:06:40,48°12'N,16°22.2'E\n"
        "15.06.2025,17:06:50,48°12.06'N,16°22.32'E\n",
    ],
)
def test_a_track_is_read_and_interpolated(tmp_path, text):
    track = track_of(tmp_path, text, time_zone="Europe/Vienna")
    assert track.absolute
    assert track.at(np.array([START + 5.0]))[0] == pytest.approx([48.2005, 16.371], abs=1e-6)


def test_a_track_says_nothing_of_its_gaps_or_of_two_transmitters(tmp_path):
    rows = ["0,1,48.2,16.37", "4,2,48.2,16.37", "8,1,48.2,16.37", "12,0,,", "16,1,48.2,16.37"]
    rows += ["116,1,48.2,16.37", "216,1,48.21,16.37"]
    track = track_of(tmp_path, "\n".join(["time,count,lat,lon", *rows]))
    known = np.isfinite(track.at(np.array([-5.0, 0, 2, 4, 8, 12, 60, 160, 216, 300]))[:, 0])
    assert known.tolist() == [0, 1, 0, 0, 1, 0, 1, 0, 1, 0]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (f"time,lat,lon\n{stamp(START)},16.37,48.2\n", "swapped"),
        (f"time,lat,lon\n{stamp(START)},0,0\n", "no point with both"),
        ("name,lat,lon\na,48.2,16.37\n", "no times"),
        ("<kml>\n</kml>", "not plain GPX"),
        (GPX.replace("</trkseg>", "</oops>"), "damaged"),
    ],
)
def test_a_wrong_track_is_refused(tmp_path, text, complaint):
    with pytest.raises(CoopsenseError, match=complaint):
        track_of(tmp_path, text)
