"""One location from one set of levels."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.events import Location
from coopsense.common.places.local_map import LocalMap, distance_m
from coopsense.fusion.location import flags
from coopsense.fusion.location.likelihood import Likelihood, likelihood
from coopsense.fusion.location.posterior import OnGrid, Posterior, posterior
from coopsense.fusion.location.propagation import (
    ANY_PACKET_SITE,
    ANY_SITE,
    REGION_MASS,
    Law,
    Levels,
    radius_m,
    unsurveyed,
)
from coopsense.fusion.location.region import outline
from coopsense.fusion.location.second_source import two_fit_better
from coopsense.fusion.location.survey import Survey

MIN_RECEIVERS = 3
MAX_RECEIVERS, _LOUDEST = 48, 32  # more would cost time, and tell next to nothing
_DISCOUNT_DB = 30.0
_ONE_PLACE_M, _UNKNOWN_RADIUS_M = 0.5, 1000.0
_NEAR = 0.1  # of the network's radius: as good as on a line, or on its edge
# A small network's region rests on priors that are wide enough for any site, and so too wide for
# each. In simulations, this much of the model's probability holds the truth 9 times in 10.
_SMALL_MASS = 0.83
_FEW, _MANY = 8, 16  # receivers
_FAR_PACKETS = 10.0
_OUTLIER = 3.3  # standard deviations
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
        raised = {
            flags.FEW_NODES: places < MIN_RECEIVERS,
            flags.IN_LINE: in_line,
            flags.OUTSIDE: outside,
            flags.MAYBE_FAR: self.found.far_evidence > 1 and not outside,
            flags.POOR_FIT: self._fits_poorly(),
            flags.CHANGED_RECEIVER: self.discounted,
        }
        return [flag for flag, holds in raised.items() if holds]

    def _fits_poorly(self) -> bool:
        """One receiver is far off, or there seems to be a second transmitter."""
        levels, fit, (over_db, spread_db) = self.levels, self.found.fit, self.misfit
        telling = levels.heard | (not levels.packets)  # a packet may just be lost
        if (np.abs(over_db) > _OUTLIER * spread_db)[telling].any():
            return True
        level_db = levels.snr_db - fit.offset_db[:, self.found.log_density.argmax()]
        sound = telling & (spread_db < _DISCOUNT_DB)
        return two_fit_better(
            self.points[sound], level_db[sound], levels.heard[sound], self.best, fit.exponent
        )


def find_fix(
    levels: Levels, site: Survey | Law | None = None, changed: Collection[str] = ()
) -> Fix:
    """At least one receiver must hear it. The `changed` ones count for little."""
    survey = site if isinstance(site, Survey) else None
    law = site if isinstance(site, Law) else ANY_PACKET_SITE if levels.packets else ANY_SITE
    heard_by = sorted(name for name, heard in zip(levels.names, levels.heard, strict=True) if heard)
    levels = _most_telling(levels)
    doubted = np.array([name in changed for name in levels.names])
    weighed = replace(levels, doubt_db=np.hypot(levels.doubt_db, _DISCOUNT_DB * doubted))
    chart = survey.chart if survey else LocalMap.around(levels.positions.tolist())
    points = chart.to_metres(levels.positions)
    moved = survey.moved(levels.names, levels.positions) if survey else {}
    known = [None if name in moved else name for name in levels.names]

    def fit_on(xs: Floats, ys: Floats) -> Likelihood:
        if survey:
            return likelihood(weighed, survey.expectation(known, points, xs, ys))
        return likelihood(weighed, unsurveyed(points, xs, ys, law))

    visits: OnGrid | None = survey.visits_on if survey and survey.visits else None
    peaked = visits is not None
    if law.haunt:
        visits = partial(law.haunt.density_on, chart)
    found = posterior(
        fit_on, points.mean(axis=0), _site_radius_m(points), _convincing(levels), visits, peaked
    )
    mass = survey.region_mass if survey else REGION_MASS
    if not (site or levels.packets or found.distant):
        mass = float(np.interp(len(points), (_FEW, _MANY), (_SMALL_MASS, REGION_MASS)))
    return Fix(levels, heard_by, chart, points, found, mass, bool(doubted.any() or moved))


def _site_radius_m(points: Floats) -> float:
    """A few receivers understate the size of their site, and those on one mast do not tell it."""
    if (radius := radius_m(points)) <= _ONE_PLACE_M:
        return _UNKNOWN_RADIUS_M
    return radius * math.sqrt(max((1 - 1 / _FEW) / (1 - 1 / len(points)), 1))


def _convincing(levels: Levels) -> float:
    """The Bayes factor that puts a transmitter far away.

    Even levels come from between the receivers as well as from afar, and a few receivers see such
    levels often. Those that decode packets mostly serve their own site's transmitters.
    """
    return max((_FEW / len(levels.names)) ** 4, _FAR_PACKETS if levels.packets else 1)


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
        levels.packets,
    )
