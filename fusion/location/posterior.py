"""The probability of each place, on a grid whose lines crowd where the probability is.

Levels tell little of the distance of a transmitter outside the network, so the prior matters. It is
even among the receivers, with a thin tail beyond them, which keeps regions tight. Only if the
levels favour a distant transmitter does each doubling of the distance get the same odds, so that
its region is as large as it must be. A survey adds where transmitters have been.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.fusion.location.likelihood import Likelihood

_FIRST_LINES, _LAST_LINES = 21, 35
_EVEN_REACH, _HOME, _REACH = 0.7, 1.3, 12.0  # in radii of the network
_EDGE_STEEPNESS = 12
_FAR_ODDS = 0.05
_ELSEWHERE = 0.3  # the odds of a transmitter that keeps to none of the survey's places
_EVEN_SHARE = 0.1  # of the lines stay where they were, lest a second peak be lost

OnGrid = Callable[[Floats, Floats], Floats]


def _priors(away: Floats) -> Floats:
    """Unscaled densities at a distance in radii: among the receivers, beyond, and at any range."""
    home = 1 / (1 + (away / _HOME) ** _EDGE_STEEPNESS)
    squared = _HOME**2 + away**2
    return np.array([home, (1 - home) / squared**1.5, (1 - home) / squared])


_RINGS = np.linspace(0, _REACH, 300)
_TOTALS = 2 * np.pi * _RINGS[1] * _priors(_RINGS) @ _RINGS


@dataclass(frozen=True)
class Posterior:
    """The arrays have a row for each of `ys` and a column for each of `xs`, in metres."""

    xs: Floats
    ys: Floats
    log_density: Floats  # 0 at the peak
    fit: Likelihood
    far_evidence: float  # the Bayes factor for a transmitter beyond the network
    distant: bool  # that is enough to take the far places in
    sharpness: float  # the power of the density whose mean is the best place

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
        """The mean under a power of the density, which long tails do not drag away.

        Between two peaks it may miss the region of mass `within`; then the higher peak is better.
        """
        weight = self.mass * np.exp((self.sharpness - 1) * self.log_density)
        mean = np.array([weight.sum(axis=0) @ self.xs, weight.sum(axis=1) @ self.ys]) / weight.sum()
        if self.mass_before(mean) < within:
            return np.asarray(mean)
        row, column = divmod(int(self.log_density.argmax()), len(self.xs))
        return np.array([self.xs[column], self.ys[row]])


def posterior(
    fit_on: Callable[[Floats, Floats], Likelihood],
    center: Floats,
    radius_m: float,
    convincing: float,
    visits: OnGrid | None = None,
    peaked: bool = False,
) -> Posterior:
    """For a network of this centre and radius, given the likelihood on any grid.

    `convincing` is the Bayes factor from which the transmitter may be far away.
    `visits` is the density of earlier transmitters' places, per square metre, and may be `peaked`.
    """
    span = np.arcsinh(_REACH / _EVEN_REACH)
    lines = _EVEN_REACH * radius_m * np.sinh(np.linspace(-span, span, _FIRST_LINES))
    sharpness = 4 if peaked else 2  # no transmitter is between the peaks
    xs, ys = center[0] + lines, center[1] + lines
    for stage, count in enumerate((_FIRST_LINES, _LAST_LINES, 0)):
        fit = fit_on(xs, ys)
        away = np.hypot(xs - center[0], ys[:, None] - center[1]) / radius_m
        home, far, anywhere = _priors(away) / _TOTALS[:, None, None] / radius_m**2
        if visits:
            home = (visits(xs, ys) + _ELSEWHERE * home) / (1 + _ELSEWHERE)
        log = (fit.log - fit.log.max()).reshape(home.shape)
        if stage < 2:  # the last grid may have left the far places out
            evidence = np.exp(log) * _areas(xs, ys)
            far_evidence = float((evidence * anywhere).sum() / (evidence * home).sum())
        # The first grid is too coarse to rule them out.
        distant = stage == 0 or far_evidence > convincing
        log += np.log(home + (anywhere if distant else _FAR_ODDS * far))
        found = Posterior(xs, ys, log - log.max(), fit, far_evidence, distant, sharpness)
        if count:
            xs, ys = (_crowded(v, found.mass.sum(axis), count) for axis, v in enumerate((xs, ys)))
    return found


def _areas(xs: Floats, ys: Floats) -> Floats:
    return np.outer(np.gradient(ys), np.gradient(xs))


def _crowded(lines: Floats, mass: Floats, count: int) -> Floats:
    """New lines, as dense as the root of the probability, so that its flanks get some too."""
    share = np.convolve(np.sqrt(mass * np.gradient(lines)), [1, 2, 1], "same")
    share = share / share.sum() + _EVEN_SHARE / len(lines)
    steps = np.append(0, np.cumsum(share[1:] + share[:-1]))
    return np.interp(np.linspace(0, steps[-1], count), steps, lines)
