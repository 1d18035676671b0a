"""Metres east and north of a point: the plane that touches the WGS 84 ellipsoid there.

Distances on it are true to 1 part in 8,000 within 100 km, also at a pole or the date line.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from coopsense.common.arrays import Floats
from coopsense.common.places.position import Position

_RADII_M = np.array([6_378_137.0, 6_378_137.0, 6_356_752.314])


def _upward(positions: ArrayLike) -> Floats:
    lat, lon = np.moveaxis(np.radians(np.asarray(positions, float)), -1, 0)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def _in_space(positions: ArrayLike) -> Floats:
    stretched = _upward(positions) * _RADII_M
    return np.asarray(stretched * _RADII_M / np.linalg.norm(stretched, axis=-1, keepdims=True))


def _degrees(upward: Floats) -> Floats:
    x, y, z = np.moveaxis(upward, -1, 0)
    return np.asarray(np.degrees(np.stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)], -1)))


def distance_m(one: ArrayLike, other: ArrayLike) -> Floats:
    """Between positions, or arrays of them, along the ground."""
    chord = np.linalg.norm(_in_space(one) - _in_space(other), axis=-1)
    return np.asarray(2 * _RADII_M[0] * np.arcsin(np.minimum(chord / (2 * _RADII_M[0]), 1)))


class LocalMap:
    """Both ways take one pair, or an array whose last axis is the pair."""

    def __init__(self, origin: Position) -> None:
        self.origin = origin
        self._center, self._up = _in_space(origin), _upward(origin)
        lon = math.radians(origin[1])
        east = np.array([-math.sin(lon), math.cos(lon), 0])
        self._axes = np.stack([east, np.cross(self._up, east)])

    @classmethod
    def around(cls, positions: Iterable[Position]) -> "LocalMap":
        lat, lon = _degrees(_upward(list(positions)).mean(axis=0))
        return cls((float(lat), float(lon)))

    def to_metres(self, positions: ArrayLike) -> Floats:
        """Latitude and longitude to east and north."""
        return np.asarray((_in_space(positions) - self._center) @ self._axes.T)

    def to_degrees(self, points: ArrayLike) -> Floats:
        """East and north to latitude and longitude."""
        above = (self._center + np.asarray(points, float) @ self._axes) / _RADII_M
        down = -self._up / _RADII_M
        # Drop from the plane to the ellipsoid, which is the unit sphere in these units.
        a, b, c = down @ down, above @ down, (above**2).sum(axis=-1) - 1
        drop = (-b - np.sqrt(np.maximum(b**2 - a * c, 0))) / a
        return _degrees((above + drop[..., None] * down) / _RADII_M)
