"""Places, paths and several transmitters, without sockets or a clock."""

import numpy as np
import pytest
from scipy import stats

from coopsense.common.errors import CoopsenseError
from coopsense.common.places.local_map import LocalMap, distance_m
from coopsense.lab.emulator import protocol
from coopsense.lab.emulator.scene import Scene, SceneOptions
from coopsense.lab.emulator.terrain import Path, Propagation, Route, scatter
from coopsense.lab.emulator.transmitter import Keying, TransmitterOptions
from support.bounds import TAIL

HOME = (40.76, -111.84)


def place(east_m, north_m):
    return tuple(LocalMap(HOME).to_degrees((east_m, north_m)).tolist())


def test_a_route_is_gone_round_at_its_speed():
    route = Route((HOME, place(300, 0), place(300, 400)), 10)
    for time_s, point in (0, (0, 0)), (15, (150, 0)), (50, (300, 200)), (95, (150, 200)):
        for lap_s in (0, 120):
            assert distance_m(route.at(lap_s + time_s), place(*point)) < 0.1
    assert Route((HOME, HOME)).at(1.8e9) == HOME


def test_scattered_receivers_fill_their_disc():
    sites = np.array(scatter(HOME, 30, 800))
    assert distance_m(sites, HOME).max() == pytest.approx(800, abs=1)
    assert np.sort(distance_m(sites[:, None], sites))[:, 1].min() > 200


def test_shadowing_has_its_spread_and_belongs_to_the_ground():
    paths = [Path(HOME, 500, Propagation(0, 6), [seed]) for seed in range(400)]
    here, again, near, far = (
        np.array([path.gain_db(place(100 + east_m, 0)) for path in paths])
        for east_m in (0, 0, 10, 300)
    )
    low, high = stats.chi2.ppf([TAIL, 1 - TAIL], 400)
    assert low < np.square(here / 6).sum() < high
    assert (here == again).all()
    assert np.corrcoef(here, near)[0, 1] > 0.95
    assert abs(np.corrcoef(here, far)[0, 1]) < stats.norm.isf(TAIL) / 20


def test_each_receiver_hears_a_moving_transmitter_by_its_distance():
    options = SceneOptions(
        Keying(True, 10),
        carrier=True,
        route=Route((HOME, place(400, 0)), 2),
        receivers=2,
        sites=(place(-500, 0), place(500, 0)),
        propagation=Propagation(3, 0),
    )
    antennas = [receiver.antenna for receiver in Scene(options, 0).receivers]
    for time_s, distances_m in (0, (500, 500)), (125, (750, 250)):
        heard = [np.square(each.heard(0, 4096, time_s, 250e3, 1e8)).mean() for each in antennas]
        assert heard == pytest.approx(10 * (np.array(distances_m) / 500) ** -3, rel=1e-3)


def test_each_transmitter_is_switched_alone_and_sends_its_own_waveform():
    scene = Scene(SceneOptions(also=(TransmitterOptions(),), seed=1), 0)
    scene.obey(protocol.Burst(2, 7, transmitter=1), 10)
    scene.obey(protocol.Power(9, transmitter=1), 11)

    def states(time_s):
        return [(each.on, each.snr_db) for each in scene.transmitter_states(time_s)]

    assert (states(11.9), states(12)) == ([(False, 0), (True, 9)], [(False, 0), (False, 9)])
    scene.obey(protocol.On(9), 11)
    one, other = (each.heard(0, 4096, 11.5, 250e3, 1e8).ravel() for each in scene.transmitters)
    assert abs(np.corrcoef(one, other)[0, 1]) < stats.norm.isf(TAIL) / 90
    with pytest.raises(CoopsenseError, match="no transmitter 2; give 0 to 1"):
        scene.obey(protocol.Off(transmitter=2), 12)
