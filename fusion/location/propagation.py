"""The law of levels. In dB over its own floor, receiver i hears a transmitter at x with

    snr_i = power + exponent * closeness_i(x) + offset_i(x) + spread_i(x) * noise,

where closeness is -10 log10 of the distance. The power is never known, and the exponent only
roughly. Without a survey the offsets are 0, and the spread stands for shadowing, fading and
unequal antennas together.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coopsense.common.arrays import Bools, Floats

Singles = NDArray[np.float32]  # twice as fast, and levels need no more

EXPONENT, EXPONENT_DOUBT = 3.0, 0.6  # 2 in free space, 4 among buildings
SPREAD_DB, SPREAD_DOUBT = 7.5, 0.5  # the doubt is that of its logarithm
_HEIGHT_M, _HEIGHT_SHARE = 30.0, 0.1


@dataclass(frozen=True)
class Levels:
    """What the listening receivers say of one transmitter at one moment."""

    names: list[str]
    positions: Floats  # a row of latitude and longitude for each
    snr_db: Floats  # for one that does not hear it, the level that it would have heard
    heard: Bools
    doubt_db: Floats  # how far each level may be off, beside what the path does


@dataclass(frozen=True)
class Expectation:
    """The law's terms, with a row for each receiver and a column for each place."""

    closeness: Singles
    offset_db: Singles
    spread_db: Singles
    exponent: float = EXPONENT
    exponent_doubt: float = EXPONENT_DOUBT
    spread_doubt: float = SPREAD_DOUBT


def radius_m(points: Floats) -> float:
    """The root mean square distance of points from their centre."""
    return float(np.sqrt(points.var(axis=0).sum()))


def antenna_height_m(points: Floats) -> float:
    """Levels stop rising this near a receiver: a roof's height, or less in a small network."""
    return float(np.clip(_HEIGHT_SHARE * radius_m(points), 1, _HEIGHT_M))


def closeness(squared_distance: Floats | Singles, height_m: float) -> Singles:
    return np.asarray(-5 * np.log10(squared_distance.astype(np.float32) + height_m**2))


def grid_closeness(points: Floats, xs: Floats, ys: Floats, height_m: float) -> Singles:
    """To each point from the crossings of a grid, which are counted row by row."""
    east = ((xs - points[:, :1]) ** 2).astype(np.float32)
    north = ((ys - points[:, 1:]) ** 2).astype(np.float32)
    return closeness(north[:, :, None] + east[:, None, :], height_m).reshape(len(points), -1)


def unsurveyed(points: Floats, xs: Floats, ys: Floats) -> Expectation:
    column = np.ones((len(points), 1), np.float32)
    near = grid_closeness(points, xs, ys, antenna_height_m(points))
    return Expectation(near, 0 * column, SPREAD_DB * column)
