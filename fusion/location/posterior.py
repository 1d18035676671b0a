"""The probability of each place, on a grid whose lines crowd where the probability is.

Levels tell little of the distance of a transmitter outside the network, so the prior matters. It
is a blend of two: even among the receivers, and thinning out far beyond them. The far one has low
odds, which keeps regions tight inside. Once the levels favour it, each doubling of the distance
gets the same odds, so that a distant transmitter's region is as large as it must be.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.fusion.location.likelihood import Likelihood

_FIRST_LINES, _LAST_LINES = 21, 35
_EVEN_REACH, _EDGE, _HOME, _REACH = 0.7, 1.1, 1.4, 12.0  # in radii of the network
_FAR_ODDS = 0.05
# Bayes factors that raise the far prior's odds: with the peak inside, and at the edge or beyond.
_DISTANT_EVIDENCE, _DISTANT_FROM_EDGE = 1.5, 0.5
_EVEN_SHARE = 0.1  # of the lines stay where they were, lest a second peak be lost


def _priors(away: Floats) -> tuple[Floats, Floats]:
    """Densities, unscaled, at a distance in radii: among the receivers, and far from them."""
    home = 1 / (1 + (away / _HOME) ** 8)
    return home, (1 - home) / (_HOME**2 + away**2) ** 1.5


_RINGS = np.linspace(0, _REACH, 300)
_HOME_TOTAL, _FAR_TOTAL = (float(density @ _RINGS) for density in _priors(_RINGS))


@dataclass(frozen=True)
class Posterior:
    """The arrays have a row for each of `ys` and a column for each of `xs`, in metres."""

    xs: Floats
    ys: Floats
    log_density: Floats  # 0 at the peak
    fit: Likelihood
    distant: bool  # the levels speak for a transmitter far outside

    @cached_property
    def mass(self) -> Floats:
        mass = np.exp(self.log_density) * _areas(self.xs, self.ys)
        return np.asarray(mass / mass.sum())

    @cached_property
    def _ranked(self) -> tuple[Floats, Floats]:
        """Falling log densities, and the mass of the places that are denser than each."""
        order = np.argsort(-self.log_density, axis=None)
        mass = self.mass.ravel()[order]
        return self.log_density.ravel()[order], np.cumsum(mass) - mass / 2

    def edge_of(self, mass: float) -> float:
        """The log density at the edge of the smallest region that holds `mass`."""
        logs, masses = self._ranked
        return min(float(np.interp(mass, masses, logs)), float(logs[0]) - 0.5)

    def mass_before(self, point: Floats) -> float:
        """The mass of the smallest region that takes in a point."""
        x, y = point
        if not (self.xs[0] < x < self.xs[-1] and self.ys[0] < y < self.ys[-1]):
            return 1.0
        row = int(np.searchsorted(self.ys, y))
        sides = [np.interp(x, self.xs, logs) for logs in self.log_density[row - 1 : row + 1]]
        logs, masses = self._ranked
        return float(np.interp(-np.interp(y, self.ys[row - 1 : row + 1], sides), -logs, masses))

    def best(self, within: float) -> Floats:
        """The mean under the squared density, which long tails do not drag away.

        Between two peaks it may miss the region of mass `within`; then the higher peak is better.
        """
        weight = self.mass * np.exp(self.log_density)
        mean = np.array([weight.sum(axis=0) @ self.xs, weight.sum(axis=1) @ self.ys]) / weight.sum()
        if self.mass_before(mean) < within:
            return np.asarray(mean)
        row, column = divmod(int(self.log_density.argmax()), len(self.xs))
        return np.array([self.xs[column], self.ys[row]])


def posterior(
    fit_on: Callable[[Floats, Floats], Likelihood], center: Floats, radius_m: float
) -> Posterior:
    """For a network of this centre and radius, given the likelihood on any grid."""
    span = np.arcsinh(_REACH / _EVEN_REACH)
    lines = _EVEN_REACH * radius_m * np.sinh(np.linspace(-span, span, _FIRST_LINES))

    def on(xs: Floats, ys: Floats, last: bool) -> Posterior:
        fit = fit_on(xs, ys)
        away = np.hypot(xs - center[0], ys[:, None] - center[1]) / radius_m
        home, far = _priors(away)
        home, far = home / _HOME_TOTAL, far / _FAR_TOTAL
        log = (fit.log - fit.log.max()).reshape(home.shape)
        evidence = np.exp(log) * _areas(xs, ys)
        at_edge = away.flat[(np.exp(log) * (home + far)).argmax()] > _EDGE
        needed = _DISTANT_FROM_EDGE if at_edge else _DISTANT_EVIDENCE
        distant = (evidence * far).sum() > needed * (evidence * home).sum()
        odds = _FAR_ODDS if last and not distant else away / _EDGE / 2
        log += np.log(home + odds * far)
        return Posterior(xs, ys, log - log.max(), fit, bool(distant))

    found = on(center[0] + lines, center[1] + lines, False)
    for count in (_FIRST_LINES, _LAST_LINES):
        found = on(
            _crowded(found.xs, found.mass.sum(axis=0), count),
            _crowded(found.ys, found.mass.sum(axis=1), count),
            count == _LAST_LINES,
        )
    return found


def _areas(xs: Floats, ys: Floats) -> Floats:
    return np.outer(np.gradient(ys), np.gradient(xs))


def _crowded(lines: Floats, mass: Floats, count: int) -> Floats:
    """New lines, as dense as the root of the probability, so that its flanks get some too."""
    share = np.convolve(np.sqrt(mass * np.gradient(lines)), [1, 2, 1], "same")
    share = share / share.sum() + _EVEN_SHARE / len(lines)
    steps = np.append(0, np.cumsum(share[1:] + share[:-1]))
    return np.interp(np.linspace(0, steps[-1], count), steps, lines)
