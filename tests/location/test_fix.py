"""One fix from one set of levels: its region, and its flags."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from coopsense.common.places.local_map import LocalMap, distance_m
from coopsense.fusion.location.fix import find_fix
from support.places import CHART, SQUARE, Site, anywhere, inside, scattered

CALM = {"shadow_db": 2, "fading_db": 1}


def locate(site, point, power_db=12):
    return find_fix(site.levels(site.snr_db(point, power_db)[0])).location(None)


def holds(location, point):
    return inside(location.region, *CHART.to_degrees(point))


def test_regions_hold_the_truth_and_are_far_smaller_than_the_network():
    held, areas = [], []
    for seed in range(60):
        site = Site(scattered(16), seed, exponent=2.5 + seed % 3 * 0.7, shadow_db=7, gains_db=3)
        point = anywhere(1, site.rng)[0]
        location = locate(site, point, 8)
        held.append(holds(location, point))
        areas.append(location.area_m2)
    assert sum(held) >= binom.ppf(0.01, len(held), 0.9)
    assert np.median(areas) < np.pi * 500**2 / 3


def test_a_small_networks_regions_hold_neither_too_seldom_nor_too_often():
    held = 0
    for seed in range(150):
        site = Site(scattered(4), seed)
        point = anywhere(1, site.rng)[0]
        held += holds(locate(site, point), point)
    assert binom.ppf(0.005, 150, 0.9) <= held <= binom.ppf(0.995, 150, 0.9)


@pytest.mark.parametrize("exponent", [2.2, 3])
@pytest.mark.parametrize("point", [(180, 0), (180, 180)])
def test_inside_a_square_is_not_outside(exponent, point):
    location = locate(Site(SQUARE, exponent=exponent, **CALM), point, 25)
    assert "outside" not in location.flags
    assert holds(location, point)
    assert location.area_m2 < 700**2


@pytest.mark.parametrize("scale", [0.005, 40])
def test_a_room_and_a_city_get_the_same_answer_to_scale(scale):
    site = Site(scattered(9))
    levels = site.levels(site.snr_db((200, -100))[0])
    fix = find_fix(levels)
    scaled = find_fix(replace(levels, positions=CHART.to_degrees(scale * site.points)))
    assert scaled.best / scale == pytest.approx(fix.best, abs=1)
    assert scaled.location(None).area_m2 / scale**2 == pytest.approx(
        fix.location(None).area_m2, rel=0.01
    )
    assert scaled.location(None).flags == fix.location(None).flags


def test_the_region_is_geojson_with_the_stated_area_around_the_point():
    location = locate(Site(scattered(12), **CALM), (100, -50))
    (ring,) = location.region["coordinates"]
    x, y = CHART.to_metres(np.array(ring)[:, ::-1]).T
    assert location.region["type"] == "Polygon"
    assert ring[0] == ring[-1]
    assert (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 == pytest.approx(location.area_m2, rel=1e-3)
    assert inside(location.region, location.lat, location.lon)
    assert location.flags == []


def test_the_power_does_not_matter():
    site = Site(scattered(8))
    levels = site.levels(site.snr_db((100, 200), 40)[0])
    louder = replace(levels, snr_db=levels.snr_db + 30)
    assert find_fix(louder).best == pytest.approx(find_fix(levels).best, abs=0.1)


def test_silence_is_evidence():
    site = Site([(-300, 0), (300, 0), (0, 400), (0, -400), (0, 0)])
    for silent, side in ((2, -1), (3, 1)):
        snr_db = np.full(5, 15.0)
        snr_db[silent] = -1
        assert side * CHART.to_metres(find_fix(site.levels(snr_db)).position)[1] > 100


def test_one_hearer_gives_a_large_region_and_says_so():
    site, point = Site(scattered(5), **CALM), scattered(5)[3] + (60, 0)
    weak, strong = locate(site, point, -18), locate(site, point, 30)
    assert weak.heard_by == ["rx3"]
    assert "few_nodes" in weak.flags and "few_nodes" not in strong.flags
    assert holds(weak, point)
    assert weak.area_m2 > 2 * strong.area_m2


def test_a_line_leaves_both_sides_open():
    location = locate(Site(np.linspace((-500, -100), (500, 100), 7), **CALM), (-50, 250), 20)
    assert "in_line" in location.flags
    assert holds(location, (-50, 250)) and holds(location, (50, -250))


def test_a_distant_transmitter_is_flagged_and_held():
    location = locate(Site(scattered(10), **CALM), (2500, 1000), 45)
    assert "outside" in location.flags
    assert holds(location, (2500, 1000))
    assert location.area_m2 > 10 * np.pi * 500**2


def test_two_transmitters_fit_badly():
    site = Site(scattered(20), **CALM)
    both = np.max(site.snr_db(site.points[[15, 19]] + 15, 0), axis=0)
    assert "poor_fit" in find_fix(site.levels(both)).location(None).flags


def test_poor_fit_tells_two_transmitters_or_a_faulty_receiver_from_one_among_shadows():
    raised = np.zeros(3)
    for seed in range(30):
        site = Site(scattered(20), seed)
        one, other = site.snr_db(site.points[[15, 19]] * 0.8)
        cases = one, np.maximum(one, other), one + 40 * (np.arange(20) == seed % 20)
        raised += ["poor_fit" in find_fix(site.levels(db)).location(None).flags for db in cases]
    assert raised[0] <= binom.ppf(0.995, 30, 0.05) < raised[1:].min() / 2


def test_receivers_on_one_mast_claim_nothing():
    location = locate(Site([(0, 0)] * 3, **CALM), (600, 0), 20)
    assert "few_nodes" in location.flags
    assert holds(location, (600, 0))


def test_a_thousand_receivers_are_all_named_and_the_near_ones_used():
    site = Site(scattered(1000, reach_m=5000), **CALM)
    levels = site.levels(site.snr_db((2000, -1000), 20)[0])
    location = find_fix(levels).location(None)
    assert len(location.heard_by) == levels.heard.sum() > 48
    assert distance_m((location.lat, location.lon), CHART.to_degrees((2000, -1000))) < 60


def test_a_region_across_the_date_line_is_cut_there():
    site, there = Site(scattered(8), **CALM), LocalMap((-16.8, 180))
    levels = replace(site.levels(site.snr_db((0, 0))[0]), positions=there.to_degrees(site.points))
    location = find_fix(levels).location(None)
    lons = [np.array(piece[0])[:, 0] for piece in location.region["coordinates"]]
    assert {each[np.abs(each).argmax()] for each in lons} == {-180, 180}
    assert max(map(np.ptp, lons)) < 0.05
    assert distance_m((location.lat, location.lon), there.origin) < 100
