"""From a table's uncalibrated readings to levels: floors, pooling, gains and names."""

import numpy as np
import pytest

from coopsense.common.places.names import match_names
from coopsense.offline.location.floors import find_floors, split_days
from coopsense.offline.location.learning.own_law import with_own_law
from coopsense.offline.location.pooling import pool_rows
from coopsense.offline.location.readings import PowerTable
from support.places import Site, anywhere, scattered, walk


@pytest.fixture
def site():
    return Site(scattered(10))


def table_of(site, snr_db):
    times_s = 4.0 * np.arange(len(snr_db))
    return PowerTable(site.names, site.positions, times_s, site.power_db(snr_db))


def test_floors_are_found_though_the_transmitter_never_pauses(site):
    table = table_of(site, site.snr_db(walk(300), 0))
    assert table.floors.floor_db[0] == pytest.approx(site.floor_db, abs=2)
    assert table.on.mean() > 0.95


def test_silent_rows_hold_no_signal_and_give_the_floor(site):
    snr_db = site.snr_db([(100, 100)] * 100, 20)
    snr_db[:30] = -99
    table = table_of(site, snr_db)
    assert table.on.tolist() == [False] * 30 + [True] * 70
    assert table.floors.floor_db[0] == pytest.approx(site.floor_db, abs=1.2)
    assert not table.floors.doubt_db.any()


def test_a_burst_that_two_receivers_hear_leaves_the_other_rows_silent(site):
    snr_db = np.full((40, 10), -99.0)
    snr_db[20, :2] = 12
    assert np.flatnonzero(table_of(site, snr_db).on).tolist() == [20]


def test_noise_alone_is_no_signal_however_the_floors_differ(site):
    assert not table_of(site, np.full((200, 10), -99.0)).on.any()


def test_each_day_has_its_own_floor(site):
    power_db = site.power_db(site.snr_db(walk(400), 0))
    power_db[200:, 3] += 12
    days = split_days(4.0 * np.arange(400) + 50_000 * (np.arange(400) >= 200))
    floor_db = find_floors(power_db, days, np.full(10, np.nan)).floor_db
    assert floor_db[:, 3] == pytest.approx(site.floor_db[3] + np.array([0, 12]), abs=3)


def test_a_single_row_borrows_the_floors_of_a_survey(site):
    power_db = site.power_db(site.snr_db((0, 0), 15))
    floors = find_floors(power_db, np.zeros(1, int), site.floor_db)
    assert floors.floor_db[0] == pytest.approx(site.floor_db, abs=1)
    assert not floors.shift_db.any()


def test_a_receiver_that_always_hears_has_not_changed_its_floor(site):
    snr_db = site.snr_db(walk(300), 0)
    snr_db[:, 0] += 25
    floors = find_floors(site.power_db(snr_db), np.zeros(300, int), site.floor_db)
    assert floors.floor_db[0] == pytest.approx(site.floor_db, abs=2)
    assert not floors.shift_db.any()


def test_pooling_evens_out_fading_but_keeps_a_jump():
    rng, level_db = np.random.default_rng(0), np.repeat([[30.0, 0, 15], [0, 30, 15]], 50, axis=0)
    faded = level_db + rng.normal(0, 3, level_db.shape)
    error_db = pool_rows(4.0 * np.arange(100), faded, np.ones(100, bool), 10) - level_db
    assert error_db.std() < 2
    assert np.abs(error_db[48:52]).max() < 5


def test_rows_of_unrelated_transmitters_are_not_pooled(site):
    over_db = site.snr_db(anywhere(100, site.rng))
    assert (pool_rows(np.arange(100.0), over_db, np.ones(100, bool), 10) == over_db).all()


def test_unequal_antennas_show_in_a_table_with_many_places():
    site = Site(scattered(10), gains_db=8, shadow_db=3)
    readings = table_of(site, site.snr_db(anywhere(45, site.rng), 6)).readings()
    gain_db = (readings.snr_db - with_own_law(readings)[0].snr_db)[0]
    assert np.corrcoef(gain_db, site.gain_db)[0, 1] > 0.8
    assert with_own_law(readings.only(np.zeros(12, int)))[1] is None


@pytest.mark.parametrize(
    "node",
    ["Roof", "roof (dBm)", "roof_db", "a.csv:roof", "roof.csv:power", "roof.sigmf-meta",
     "roof_433.92M_250k.cu8", "data/roof/g001.cu8"],
)  # fmt: skip
def test_a_file_or_column_finds_its_site(node):
    assert match_names([node, "yard"], ["roof", "yard", "roo"]) == {node: "roof", "yard": "yard"}


def test_a_name_is_not_guessed_where_it_might_be_another_receiver():
    assert match_names(["roof-2"], ["roof"]) == {}
    assert match_names(["roof_a.cu8", "roof_b.cu8"], ["roof"]) == {}
    assert match_names(["roof.cu8", "roof_2.cu8"], ["roof"]) == {"roof.cu8": "roof"}
