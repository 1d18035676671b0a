"""Turning what was measured into scores that are standard normal on noise. It needs no SciPy."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coopsense.common.arrays import Bools, Floats, Ints

_MOST_RATIO = 1e30


def ratio_score(ratio: ArrayLike, looks: ArrayLike) -> Floats:
    """The normal score of a mean of `looks` exponentials of mean 1 (Barndorff-Nielsen's r*)."""
    x = np.clip(np.asarray(ratio, np.float64), 1 / _MOST_RATIO, _MOST_RATIO)
    x = np.where(np.abs(x - 1) < 1e-4, 1 + 1e-4, x)  # 0 / 0 at 1
    root = np.copysign(np.sqrt(2 * (x - 1 - np.log(x))), x - 1)
    score: Floats = root * np.sqrt(looks)
    return score + np.log((x - 1) / root) / score


def ratio_at(score: float, looks: ArrayLike) -> Floats:
    """About the ratio that has this score (Wilson and Hilferty)."""
    ninth = 1 / (9 * np.asarray(looks, np.float64))
    ratio: Floats = np.maximum(1 - ninth + score * np.sqrt(ninth), 0.1) ** 3
    return ratio


def student_score(t: Floats, degrees: Floats) -> Floats:
    """The normal score of Student's t, by Wallace's formula, which cannot underflow."""
    size = np.sqrt(degrees * np.log1p(t * t / degrees))
    score: Floats = np.copysign(size, t) * ((8 * degrees + 1) / (8 * degrees + 3))
    return score


def _log_hazard(score: float) -> float:
    """log(-log Phi(score)). On noise, -log Phi is exponential, so that of the best of n is 1/n."""
    if score > 30:
        return -score * score / 2 - math.log(score * math.sqrt(2 * math.pi))
    tail = math.erfc(abs(score) / math.sqrt(2)) / 2
    return math.log(-math.log1p(-tail) if score > 0 else -math.log(tail))


_SCORES = np.concatenate([np.linspace(-10, 10, 401)[:-1], np.geomspace(10, 1e20, 2000)])
_SURPRISES = -np.array([_log_hazard(score) for score in _SCORES.tolist()])


def best_of(score: ArrayLike, tests: ArrayLike) -> Floats:
    """The score of the best of so many independent tests (Sidak).

    To join tests, give each a share of the false alarms, count it as 1 / share tests, and take
    the greatest.
    """
    surprise = np.interp(np.asarray(score), _SCORES, _SURPRISES) - np.log(tests)
    best: Floats = np.interp(surprise, _SURPRISES, _SCORES)
    return best


def effective_tests(median: float) -> float:
    """The effective number of tests: so many have a best score with this median."""
    return math.exp(_log_hazard(0) - _log_hazard(median))


def quantile(values: NDArray[Any], share: float, axis: int = 0) -> NDArray[Any]:
    """The value with that share of the others below it. NaN is left out."""
    ordered = np.sort(values, axis)
    last = np.maximum(np.sum(ordered == ordered, axis, keepdims=True) - 1, 0)
    rank = np.rint(share * last).astype(int)
    return np.take_along_axis(ordered, rank, axis).squeeze(axis)


def mean_where(values: NDArray[Any], weights: NDArray[Any], axis: int = 0) -> NDArray[Any]:
    """The weighted mean of those that are not NaN, or NaN if nothing counts."""
    weights = weights * (values == values)
    total = np.sum(weights, axis)
    sums = np.sum(np.where(weights > 0, values, 0) * weights, axis)
    mean: NDArray[Any] = sums / np.where(total > 0, total, np.nan)
    return mean


def runs(where: Bools, longest_gap: float = 0) -> Ints:
    """Shape (runs, 2): the first index of each run of True, and the one after its last."""
    padded = np.zeros(len(where) + 2, bool)
    padded[1:-1] = where
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    if longest_gap and len(edges) > 2:
        kept = np.ones(len(edges), bool)
        kept[1:-1:2] = kept[2::2] = edges[2::2] - edges[1:-1:2] > longest_gap
        edges = edges[kept]
    return edges.reshape(-1, 2)


def whole_runs(tops: Bools, bodies: Bools) -> Bools:
    """The runs of `bodies` that hold a top."""
    number = np.cumsum(~bodies)
    held = np.zeros(len(bodies) + 1, bool)
    held[number[tops & bodies]] = True
    whole: Bools = bodies & held[number]
    return whole


@dataclass(frozen=True)
class NoiseLaw:
    """How the mean of a tile of the whitened spectrogram varies on noise. It is a Gamma law.

    The default is that of white noise in independent cells, over a floor that is known exactly.
    """

    cell_looks: float = 1.0
    overlap: float = 1.0  # the window makes neighbouring bins alike, so that many count for less
    learnt_rows: float = math.inf  # behind the floor, whose own error stays in every tile
    drift: float = 0.0  # the standard deviation that no averaging removes
    ripple: float = 0.0  # that which averaging across bins does not remove

    def looks(self, bins: Any, rows: Any) -> Any:
        """The Gamma shape for a tile of that size: the inverse of its variance."""
        white = (self.overlap - (self.overlap - 1) / bins) / (self.cell_looks * bins)
        return 1 / (white / rows + white / self.learnt_rows + self.drift**2 + self.ripple**2 / rows)

    def score(self, excess: float, bins: float, rows: float) -> float:
        """The z-score of a tile whose mean is so much over the floor (Wilson and Hilferty)."""
        ninth = 1 / (9 * self.looks(bins, rows))
        return float((math.cbrt(1 + excess) - 1 + ninth) / math.sqrt(ninth))

    def excess_at(self, score: float, bins: float, rows: float) -> float:
        """The inverse of `score`."""
        ninth = 1 / (9 * self.looks(bins, rows))
        return float((1 - ninth + score * math.sqrt(ninth)) ** 3 - 1)
