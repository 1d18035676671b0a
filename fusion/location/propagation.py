"""The log-distance path-loss model. In dB, receiver i hears a transmitter at x with

    snr_i = power + exponent * closeness_i(x) + offset_i(x) + spread_i(x) * noise,

where closeness is -10 log10 of the distance. The power is never known, and the exponent only
roughly. Without a survey the offsets are 0, and the spread stands for shadowing, fading and
unequal antennas together. A level is taken over the receiver's own noise floor, or, if it is that
of a packet, as it was logged. No length is presumed: each is a share of the network's size.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coopsense.common.arrays import Bools, Floats
from coopsense.common.places.local_map import LocalMap
from coopsense.common.places.position import Position

Singles = NDArray[np.float32]  # twice as fast, and levels need no more


REGION_MASS = 0.9
_HEIGHT = 0.1  # of the receivers' spacing
PLACE = 0.15  # of the network's radius; shadows within it are much alike
LEAST_LENGTH_M = 0.01


@dataclass(frozen=True)
class Levels:
    """What the listening receivers say of one transmitter at one moment."""

    names: list[str]
    positions: Floats  # a row of latitude and longitude for each
    snr_db: Floats  # for one that does not hear it, the level that it would have heard
    heard: Bools
    doubt_db: Floats  # how far each level may be off, beside what the path does
    packets: bool = False  # so a receiver may miss what is strong enough


@dataclass(frozen=True)
class Haunt:
    """Where a site's transmitters are found: Student's t about a centre."""

    center: Position
    reach_m: float  # their root mean square distance from it

    def density_on(self, chart: LocalMap, xs: Floats, ys: Floats) -> Floats:
        east, north = chart.to_metres(self.center)
        away = ((xs - east) ** 2 + (ys[:, None] - north) ** 2) / self.reach_m**2
        return np.asarray(self.shape(away) * 1.5 / np.pi / self.reach_m**2)

    @staticmethod
    def shape(squared_reaches: Floats) -> Floats:
        return (1 + squared_reaches / 2) ** -4  # six degrees of freedom


@dataclass(frozen=True)
class Law:
    """What holds for a whole site. A doubt is a standard deviation."""

    exponent: float = 2.8  # 2 in free space or a room, 4 among buildings
    exponent_doubt: float = 0.7
    spread_db: float = 6.5
    spread_doubt: float = 0.5  # of its logarithm
    loss: float = 0.05  # of the packets that are strong enough: collisions, other channels
    correlation: float = 0.0  # between the receivers' errors, which makes many tell less
    haunt: Haunt | None = None


ANY_SITE = Law()
ANY_PACKET_SITE = Law(exponent=2.4, loss=0.1)  # many are indoors


@dataclass(frozen=True)
class Expectation:
    """The model's terms, with a row for each receiver and a column for each place."""

    closeness: Singles
    offset_db: Singles
    spread_db: Singles
    law: Law


def radius_m(points: Floats) -> float:
    """The root mean square distance of points from their centre."""
    return float(np.sqrt(points.var(axis=0).sum()))


def antenna_height_m(points: Floats) -> float:
    """Levels stop rising this near a receiver. Antennas that stand further apart stand higher."""
    spacing_m = radius_m(points) * (2 * np.pi / len(points)) ** 0.5
    return float(max(_HEIGHT * spacing_m, LEAST_LENGTH_M))


def closeness(squared_distance: Floats | Singles, height_m: float) -> Singles:
    return np.asarray(-5 * np.log10(squared_distance.astype(np.float32) + height_m**2))


def grid_closeness(points: Floats, xs: Floats, ys: Floats, height_m: float) -> Singles:
    """To each point from the crossings of a grid, which are counted row by row."""
    east = ((xs - points[:, :1]) ** 2).astype(np.float32)
    north = ((ys - points[:, 1:]) ** 2).astype(np.float32)
    return closeness(north[:, :, None] + east[:, None, :], height_m).reshape(len(points), -1)


def unsurveyed(points: Floats, xs: Floats, ys: Floats, law: Law) -> Expectation:
    column = np.ones((len(points), 1), np.float32)
    near = grid_closeness(points, xs, ys, antenna_height_m(points))
    return Expectation(near, 0 * column, law.spread_db * column, law)
