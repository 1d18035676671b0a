"""One location from one set of levels."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.events import Location
from coopsense.common.places.local_map import LocalMap, distance_m
from coopsense.fusion.location import flags
from coopsense.fusion.location.likelihood import Likelihood, likelihood
from coopsense.fusion.location.posterior import Posterior, posterior
from coopsense.fusion.location.propagation import Levels, radius_m, unsurveyed
from coopsense.fusion.location.region import outline
from coopsense.fusion.location.survey import REGION_MASS, Survey

MIN_RECEIVERS = 3
MAX_RECEIVERS, _LOUDEST = 48, 32  # more would cost time, and tell next to nothing
_DISCOUNT_DB = 30.0
_ONE_PLACE_M, _UNKNOWN_RADIUS_M = 2.0, 1000.0
_NEAR = 0.1  # of the network's radius: as good as on a line, or on its edge
_POOR_FIT_SIGMAS = 1.65  # chance does this once in 20 times
_TURNS = np.linspace(0, 2 * np.pi, 48, endpoint=False)
_COMPASS = np.stack([np.cos(_TURNS), np.sin(_TURNS)])


@dataclass(frozen=True)
class Fix:
    levels: Levels  # those that were used
    heard_by: list[str]
    chart: LocalMap
    points: Floats  # the receivers on the chart
    found: Posterior
    mass: float  # of the region
    discounted: bool

    @cached_property
    def best(self) -> Floats:
        return self.found.best(self.mass)

    @property
    def position(self) -> Floats:
        return self.chart.to_degrees(self.best)

    @cached_property
    def misfit(self) -> tuple[Floats, Floats]:
        """By receiver, its level over what the most probable place gives, and the usual spread.

        Below a silent receiver's limit, all levels are alike.
        """
        peak, fit, levels = self.found.log_density.argmax(), self.found.fit, self.levels
        over_db = levels.snr_db - fit.expected_db[:, peak]
        over_db = np.where(levels.heard, over_db, np.minimum(over_db, 0))
        return over_db, fit.spread_db[:, peak].astype(float)

    def mass_before(self, position: Floats) -> float:
        """The mass of the smallest region that takes in a latitude and longitude."""
        return self.found.mass_before(self.chart.to_metres(position))

    def location(self, time: str | None, more_flags: Collection[str] = ()) -> Location:
        lat, lon = self.position.round(6).tolist()
        region, area_m2 = outline(self.found, self.mass, self.chart)
        raised = sorted({*self._flags(), *more_flags})
        return Location(time, lat, lon, region, float(f"{area_m2:.4g}"), self.heard_by, raised)

    def _flags(self) -> list[str]:
        points, near_m = self.points, _NEAR * radius_m(self.points)
        hearing = points[self.levels.heard]
        apart = np.linalg.norm(hearing[:, None] - hearing, axis=2)
        places = (~np.tril(apart < max(_ONE_PLACE_M, near_m / 5), -1).any(axis=1)).sum()
        in_line = np.linalg.eigvalsh(np.cov(points.T, bias=True))[0] <= max(near_m**2, 1e-6)
        beyond_m = (self.best @ _COMPASS - (points @ _COMPASS).max(axis=0)).max()
        outside = beyond_m > near_m and (self.found.distant or not in_line)
        over_db, spread_db = self.misfit
        freedom = max(int(np.count_nonzero(over_db)) - 2, 1)
        # The cube root of a mean of squares is nearly normal (Wilson and Hilferty).
        variance = 2 / (9 * freedom)
        root = (float(((over_db / spread_db) ** 2).sum()) / freedom) ** (1 / 3)
        sigmas = (root - 1 + variance) / variance**0.5
        raised = {
            flags.FEW_NODES: places < MIN_RECEIVERS,
            flags.IN_LINE: in_line,
            flags.OUTSIDE: outside,
            flags.MAYBE_FAR: self.found.distant and not outside,
            flags.POOR_FIT: sigmas > _POOR_FIT_SIGMAS,
            flags.CHANGED_RECEIVER: self.discounted,
        }
        return [flag for flag, holds in raised.items() if holds]


def find_fix(levels: Levels, survey: Survey | None = None, changed: Collection[str] = ()) -> Fix:
    """At least one receiver must hear it. The `changed` ones count for little."""
    heard_by = sorted(name for name, heard in zip(levels.names, levels.heard, strict=True) if heard)
    levels = _most_telling(levels)
    doubted = np.array([name in changed for name in levels.names])
    weighed = replace(levels, doubt_db=np.hypot(levels.doubt_db, _DISCOUNT_DB * doubted))
    chart = survey.chart if survey else LocalMap.around(levels.positions.tolist())
    points = chart.to_metres(levels.positions)
    moved = survey.moved(levels.names, levels.positions) if survey else {}
    known = [None if name in moved else name for name in levels.names]

    def fit_on(xs: Floats, ys: Floats) -> Likelihood:
        law = survey.expectation(known, points, xs, ys) if survey else unsurveyed(points, xs, ys)
        return likelihood(weighed, law)

    # Receivers on one mast do not say how large their site is.
    radius = radius_m(points) if radius_m(points) > _ONE_PLACE_M else _UNKNOWN_RADIUS_M
    found = posterior(fit_on, points.mean(axis=0), radius)
    mass = survey.region_mass if survey else REGION_MASS
    return Fix(levels, heard_by, chart, points, found, mass, bool(doubted.any() or moved))


def _most_telling(levels: Levels) -> Levels:
    """The loudest receivers, and then the neighbours of the very loudest."""
    if len(levels.names) <= MAX_RECEIVERS:
        return levels
    loudest = np.lexsort((-levels.snr_db, ~levels.heard))[: min(_LOUDEST, levels.heard.sum())]
    away = distance_m(levels.positions, levels.positions[loudest[0]])
    away[loudest] = -1
    kept = np.sort(np.argsort(away)[:MAX_RECEIVERS])
    return Levels(
        [levels.names[at] for at in kept],
        levels.positions[kept],
        levels.snr_db[kept],
        levels.heard[kept],
        levels.doubt_db[kept],
    )
