"""Tables of packet levels: telling them from tables of power, locating from them, and surveys."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import coopsense
from coopsense.common.places.local_map import distance_m
from coopsense.offline.location.learning import validation
from coopsense.offline.location.learning.own_law import with_own_law
from coopsense.offline.location.learning.site import learn_site
from coopsense.offline.location.packets import PacketTable, seem_packets
from coopsense.offline.location.readings import PowerTable
from coopsense.offline.location.survey_file import read_survey
from support.places import CHART, START, Site, anywhere, inside, scattered, stamp, walk


@pytest.fixture
def site():
    return Site(scattered(14), shadow_db=4, gains_db=2)


def rssi(site, points, power_db=-2, loss=0.05):
    """In whole dBm, from receivers that decode down to -115."""
    snr_db = site.snr_db(points, power_db)
    decoded = (snr_db > 0) & (site.rng.random(snr_db.shape) > loss)
    return np.where(decoded, (snr_db - 115).round(), np.nan)


def frame(site, level_db):
    times = pd.Index([stamp(START + 60 * row) for row in range(len(level_db))], name="time")
    return pd.DataFrame(level_db, times, site.names)


def table_of(site, level_db):
    return PacketTable(site.names, site.positions, 60.0 * np.arange(len(level_db)), level_db)


def errors_m(found, points):
    return distance_m([(each.lat, each.lon) for each in found], CHART.to_degrees(points))


@pytest.mark.parametrize("power_db", [-10, 0, 40])
def test_packets_are_recognised_with_many_gaps_or_none(site, power_db):
    level_db = rssi(site, anywhere(100, site.rng), power_db, loss=0)
    assert seem_packets(level_db, np.arange(100.0))


@pytest.mark.parametrize("dropped", [0, 0.4])
@pytest.mark.parametrize(("silent", "alike"), [(0, False), (20, True), (200, True)])
def test_power_is_not_taken_for_packets(site, dropped, silent, alike):
    if alike:
        site.floor_db[:] = -95
    snr_db = site.snr_db(walk(200), 0)
    snr_db[:silent] = -99
    power_db = site.power_db(snr_db).round()
    power_db[site.rng.random(power_db.shape) < dropped] = np.nan
    assert not seem_packets(power_db, np.arange(200.0))


def test_every_packet_is_located_however_it_is_logged(site, tmp_path, caplog):
    points = anywhere(30, site.rng, 0, 450)
    table = frame(site, rssi(site, points))
    table.to_csv(tmp_path / "wide.csv")
    found = coopsense.locate(tmp_path / "wide.csv", sites=site.sites)
    assert "levels of packets" in caplog.text
    assert [each.heard_by for each in found] == [
        sorted(row.dropna().index) for _, row in table.iterrows()
    ]
    assert np.median(errors_m(found, points)) < 100
    held = [
        inside(each.region, *at) for each, at in zip(found, CHART.to_degrees(points), strict=True)
    ]
    assert sum(held) >= binom.ppf(0.005, 30, 0.9)

    table.fillna(-200).to_csv(tmp_path / "filled.csv")
    table.stack().dropna().rename_axis(["time", "id"]).rename("rssi").to_csv(tmp_path / "long.csv")
    for name in ("filled.csv", "long.csv"):
        again = coopsense.locate(tmp_path / name, sites=site.sites)
        assert [(e.time, e.heard_by) for e in again] == [(e.time, e.heard_by) for e in found]


def test_the_flag_settles_a_transmitter_that_stands_still(tmp_path, caplog):
    site = Site(scattered(8), shadow_db=2, fading_db=1)
    frame(site, rssi(site, [(150, 100)] * 12, 30, loss=0)).to_csv(path := tmp_path / "still.csv")
    assert coopsense.locate(path, sites=site.sites) == []
    assert "packets" in caplog.text
    found = coopsense.locate(path, sites=site.sites, levels="packets")
    assert len(found) == 12
    assert errors_m(found, (150, 100)).max() < 100


@pytest.mark.parametrize(("exponent", "loss"), [(2, 0.4), (4, 0.1)])
def test_a_table_shows_its_exponent_and_how_many_packets_are_lost(exponent, loss):
    site = Site(scattered(14), exponent=exponent, shadow_db=3)
    level_db = rssi(site, anywhere(150, site.rng), 10, loss)
    law = with_own_law(table_of(site, level_db).readings())[1]
    assert law.exponent == pytest.approx(exponent, rel=0.25)
    assert law.loss == pytest.approx(loss, abs=0.1)


def test_a_distant_transmitters_direction_is_not_taken_for_gains():
    site = Site(scattered(12), shadow_db=3)
    power_db = site.power_db(np.vstack([np.full((20, 12), -99), site.snr_db(walk(80) + 1500, 35)]))
    table = PowerTable(site.names, site.positions, 4.0 * np.arange(100), power_db)
    assert with_own_law(table.readings())[1] is None


def test_a_receiver_that_is_off_for_a_day_is_not_silent(site):
    level_db = rssi(site, anywhere(200, site.rng), 6)
    level_db[100:, 0] = np.nan
    times_s = np.arange(200.0) + 1e5 * (np.arange(200) >= 100)
    readings = PacketTable(site.names, site.positions, times_s, level_db).readings()
    assert [len(readings.levels(row).names) for row in (0, 150)] == [14, 13]


def test_a_track_that_was_walked_once_draws_no_location_toward_it(site):
    track = walk(150)
    readings = table_of(site, rssi(site, track, 6)).readings()
    assert not learn_site(readings, CHART.to_degrees(track), {}).visits


def test_a_survey_knows_the_places_that_devices_keep_to(site, tmp_path, monkeypatch):
    monkeypatch.setattr(validation, "_ROWS_JUDGED", 10)
    stops = anywhere(12, site.rng, 0, 450)
    track = stops[site.rng.integers(0, 12, 200)]
    table = frame(site, rssi(site, track))
    table.to_csv(tmp_path / "levels.csv")
    pd.DataFrame(CHART.to_degrees(track), table.index, ["lat", "lon"]).to_csv(
        tmp_path / "truth.csv"
    )
    out = tmp_path / "site.survey"
    coopsense.survey(
        tmp_path / "levels.csv", truth=tmp_path / "truth.csv", out=out, sites=site.sites
    )
    assert read_survey(out).packets

    frame(site, rssi(site, stops)).to_csv(path := tmp_path / "later.csv")
    assert np.median(errors_m(coopsense.locate(path, survey=out), stops)) < 15
    # One packet is enough, and the receivers that missed it count.
    frame(site, rssi(site, stops[:1])).to_csv(path)
    assert errors_m(coopsense.locate(path, survey=out), stops[0]) < 50
    with pytest.raises(coopsense.CoopsenseError, match="not learnt from"):
        coopsense.locate(path, survey=out, levels="power")
