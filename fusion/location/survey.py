"""What is known of a site: each receiver's gain, exponent and map of shadows.

The structs are the survey file's JSON; see docs/location.md.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from coopsense.common.arrays import Floats, Ints
from coopsense.common.places.local_map import LocalMap, distance_m
from coopsense.common.wire.evidence import Decibels
from coopsense.common.wire.messages import Position
from coopsense.fusion.location.propagation import (
    ANY_SITE,
    REGION_MASS,
    Expectation,
    Law,
    Singles,
    grid_closeness,
    radius_m,
)

SHADOW_STEP_DB, SPREAD_STEP_DB, VISITS_STEP_DB = 0.25, 0.1, 0.25
MAX_CELLS = 256  # along a side of the maps
_EXPONENT_DOUBT, _SPREAD_DOUBT = 0.25, 0.3
_STRANGER_DB = 1.5 * ANY_SITE.spread_db  # its gain is unknown beside gains that are known
_MOVED = 0.04  # of the network's radius

_Metres = Annotated[float, Meta(ge=-1e6, le=1e6)]
_Length = Annotated[float, Meta(ge=0.01, le=1e6)]
_Exponent = Annotated[float, Meta(ge=-20, le=20)]
_Cells = Annotated[int, Meta(ge=2, le=MAX_CELLS)]


class Receiver(Struct):
    position: Position
    gain_db: Decibels  # at the survey's `pivot_db` of closeness
    steeper: _Exponent  # its exponent less the site's
    floor_db: Decibels | None  # in the units of the table that was surveyed
    shadow: bytes  # signed, in steps of SHADOW_STEP_DB, row by row from the south-west
    spread: bytes  # unsigned, in steps of SPREAD_STEP_DB


class Accuracy(Struct):
    """Of locations for rows that were left out of the learning."""

    rows: int
    median_error_m: float
    p90_error_m: float
    coverage: float
    median_area_m2: float
    unsurveyed_median_error_m: float


class Survey(Struct, dict=True):
    origin: Position  # of the metres below
    corner_m: tuple[_Metres, _Metres]
    cell_m: _Length
    columns: _Cells
    rows: _Cells
    height_m: _Length
    exponent: _Exponent
    pivot_db: Decibels
    receivers: Annotated[dict[str, Receiver], Meta(min_length=1)]
    # What a region must hold of the model's probability to hold the truth 9 times in 10.
    region_mass: Annotated[float, Meta(ge=0.5, lt=1)] = REGION_MASS
    accuracy: Accuracy | None = None
    packets: bool = False  # it was learnt from levels of packets, not from levels over a floor
    loss: Annotated[float, Meta(gt=0, lt=1)] = ANY_SITE.loss
    visits: bytes = b""  # the density of places, in steps of VISITS_STEP_DB under its peak

    def __post_init__(self) -> None:
        for name, own in self.receivers.items():
            if not len(own.shadow) == len(own.spread) == self.rows * self.columns:
                raise ValueError(f"the maps of {name} have the wrong size")
        if len(self.visits) not in (0, self.rows * self.columns):
            raise ValueError("the map of visits has the wrong size")

    @cached_property
    def chart(self) -> LocalMap:
        return LocalMap(self.origin)

    @cached_property
    def sites(self) -> dict[str, Position]:
        return {name: own.position for name, own in self.receivers.items()}

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.receivers)}

    @cached_property
    def _maps(self) -> Singles:
        """By receiver, row, offset or spread, and column. The last receiver is any stranger."""
        maps = np.zeros((len(self.receivers) + 1, 2, self.rows * self.columns), np.float32)
        maps[-1, 1] = _STRANGER_DB
        for both, own in zip(maps, self.receivers.values(), strict=False):
            both[0] = own.gain_db + SHADOW_STEP_DB * np.frombuffer(own.shadow, np.int8)
            both[1] = SPREAD_STEP_DB * np.frombuffer(own.spread, np.uint8).clip(1)
        return maps.reshape(-1, 2, self.rows, self.columns).transpose(0, 2, 1, 3).copy()

    @cached_property
    def _visits(self) -> Floats:
        density = 10 ** (-VISITS_STEP_DB / 10 * np.frombuffer(self.visits, np.uint8))
        return np.asarray(density / density.sum()).reshape(self.rows, self.columns)

    @cached_property
    def radius_m(self) -> float:
        return radius_m(self.chart.to_metres(list(self.sites.values())))

    def visits_on(self, xs: Floats, ys: Floats) -> Floats:
        """Per square metre, averaged around each crossing, so that a coarse grid misses none."""

        def tents(lines: Floats, first_m: float, count: int) -> Floats:
            width_m = np.maximum(np.gradient(lines), self.cell_m)[:, None]
            away_m = np.abs(lines[:, None] - first_m - self.cell_m * np.arange(count))
            return np.asarray(np.maximum(1 - away_m / width_m, 0) / width_m)

        west, south = self.corner_m
        return tents(ys, south, self.rows) @ self._visits @ tents(xs, west, self.columns).T

    def moved(self, names: Sequence[str], positions: Floats) -> dict[str, float]:
        """The receivers that are no longer where they were surveyed, with the metres between."""
        known = [at for at, name in enumerate(names) if name in self.receivers]
        then = np.array([self.receivers[names[at]].position for at in known]).reshape(-1, 2)
        away = distance_m(positions[known], then).tolist()
        limit_m = _MOVED * self.radius_m
        return {names[at]: m for at, m in zip(known, away, strict=True) if m > limit_m}

    def expectation(
        self, names: Sequence[str | None], points: Floats, xs: Floats, ys: Floats
    ) -> Expectation:
        """For receivers at `points`. One that is not known by its name gets the site's law."""
        numbers = np.array([self._numbers.get(name or "", -1) for name in names])
        rows, north = _weights(ys - self.corner_m[1], self.cell_m, self.rows)
        columns, east = _weights(xs - self.corner_m[0], self.cell_m, self.columns)
        strips = self._maps[numbers[:, None], rows]
        strips = (north @ strips.reshape(len(names), len(rows), -1)).reshape(-1, self.columns)
        both = (strips[:, columns] @ east.T).reshape(len(names), len(ys), 2, len(xs))
        offset_db, spread_db = (both[:, :, at].reshape(len(names), -1) for at in (0, 1))
        near = grid_closeness(points, xs, ys, self.height_m)
        steeper = np.array([own.steeper for own in self.receivers.values()] + [0], np.float32)
        offset_db = offset_db + steeper[numbers, None] * (near - self.pivot_db)
        law = Law(self.exponent, _EXPONENT_DOUBT, spread_doubt=_SPREAD_DOUBT, loss=self.loss)
        return Expectation(near, offset_db, spread_db, law)


def _weights(metres: Floats, cell_m: float, count: int) -> tuple[Ints, Singles]:
    """The lines of a map that are needed, and the matrix that interpolates from them.

    Beyond the map, its edge goes on.
    """
    places = np.clip(metres / cell_m, 0, count - 1)
    lines = np.unique([np.floor(places), np.ceil(places)]).astype(np.int64)
    return lines, np.maximum(1 - np.abs(places[:, None] - lines), 0).astype(np.float32)
