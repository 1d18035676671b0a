"""Where the emulated receivers and transmitters are, and what the ground between them takes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from coopsense.common import values
from coopsense.common.options import Section, option
from coopsense.common.places.local_map import LocalMap, distance_m
from coopsense.common.places.position import Position

PLACES = Section("Places")
RADIUS_M = 500.0
WALKING_M_S = 1.4
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_NEAREST_M = 10.0  # the power law does not hold at the antenna
_SHADOW_M = 50.0  # how far a transmitter moves before its shadowing is another
_SHADOW_WAVES = 64


class Route(Struct, frozen=True):
    """A place, or a closed round through several, which began at the first in 1970."""

    points: Annotated[tuple[Position, ...], Meta(min_length=1)]
    speed_m_s: float = WALKING_M_S

    def at(self, time_s: float) -> Position:
        if len(set(self.points)) == 1:
            return self.points[0]
        ground = LocalMap(self.points[0])
        corners = ground.to_metres([*self.points, self.points[0]])
        passed_m = np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
        gone_m = time_s * self.speed_m_s % passed_m[-1]
        lat, lon = ground.to_degrees([np.interp(gone_m, passed_m, axis) for axis in corners.T])
        return float(lat), float(lon)


def scatter(center: Position, count: int, radius_m: float = RADIUS_M) -> list[Position]:
    """Evenly over a disc, as a sunflower's seeds lie, with one near the middle.

    Levels on a line or a circle could not tell a place from its mirror image.
    """
    number = np.arange(count)
    points = np.sqrt((number + 0.25) / (count - 0.75)) * np.exp(1j * GOLDEN_ANGLE * number)
    degrees = LocalMap(center).to_degrees(radius_m * np.stack([points.real, points.imag], -1))
    return [(round(lat, 6), round(lon, 6)) for lat, lon in degrees.tolist()]


@dataclass(frozen=True)
class Propagation:
    path_loss: float = option(
        "--path-loss",
        values.amount("exponent", 0, 8),
        PLACES,
        "The signal's power falls with this power of the distance.",
        default=3.0,
    )
    shadowing_db: float = option(
        "--shadowing",
        values.amount("dB", 0, 20),
        PLACES,
        "The standard deviation of each path's shadowing.",
        default=4.0,
    )


class Path:
    """From anywhere to one receiver: log-distance loss, and log-normal shadowing.

    The shadowing belongs to the ground: a transmitter that comes back is shadowed as before. It is
    a sum of plane waves, whose correlation over a distance d is exp(-d^2 / 2 _SHADOW_M^2).
    """

    def __init__(
        self, site: Position, reference_m: float, propagation: Propagation, seed: list[int]
    ) -> None:
        self.site = site
        self._ground, self._reference_m = LocalMap(site), reference_m
        self._propagation = propagation
        rng = np.random.default_rng(seed)
        self._waves = rng.standard_normal((_SHADOW_WAVES, 2)) / _SHADOW_M
        self._phases = rng.uniform(0, 2 * np.pi, _SHADOW_WAVES)

    def gain_db(self, source: Position) -> float:
        """Against an unshadowed path of the reference length."""
        point = self._ground.to_metres(source)
        length = max(math.hypot(*point), _NEAREST_M) / self._reference_m
        shadow = np.cos(self._waves @ point + self._phases).sum() * math.sqrt(2 / _SHADOW_WAVES)
        loss_db = 10 * self._propagation.path_loss * math.log10(length)
        return float(self._propagation.shadowing_db * shadow - loss_db)


def reach_m(sites: Sequence[Position]) -> float:
    """The receivers' mean distance from their middle: the path over which an SNR is stated."""
    mean_m = float(distance_m(sites, LocalMap.around(sites).origin).mean())
    return mean_m if mean_m > _NEAREST_M else RADIUS_M
