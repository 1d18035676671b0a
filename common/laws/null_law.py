"""The law of the fused statistic on noise alone (the paper's eq. CDF_H0).

Each of N nodes sends max(u, 0)^2 with u standard normal. The number n of non-zero terms is
Binomial(N, 1/2) and their sum is chi-square with n degrees of freedom, so

    P(sum > t) = sum over n = 1..N of C(N, n) 2^-N P(chi2_n > t).

With x = t/2, P(chi2_1 > t) is erfc(sqrt(x)), and the step from k to k + 2 degrees adds
x^(k/2) e^-x / Gamma(k/2 + 1). So only positive terms are added, which keeps rates like 1e-9
accurate for thousands of nodes. It also spares every command the loading of SciPy, which takes
longer than all the rest of its start.
"""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from numbers import Integral
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from coopsense.common.arrays import Floats
from coopsense.common.errors import CoopsenseError

MAX_LAW_NODES = 1_000_000
MIN_PFA = 1e-100
_TERMS_PER_STEP = 1 << 20


def check_pfa(pfa: float) -> float:
    """Return a usable false-alarm probability, or refuse it."""
    if not MIN_PFA <= pfa < 1:
        raise CoopsenseError(
            f"a false-alarm probability of {pfa} is impossible; "
            f"give one from {MIN_PFA:g} to below 1, such as 0.01 for 1%"
        )
    return pfa


class _Mixture(NamedTuple):
    """Entry k belongs to k degrees of freedom, for k = 0..N."""

    halves: Floats  # k / 2
    log_gammas: Floats  # log Gamma(k/2 + 1)
    weights: Floats  # C(N, k) 2^-N
    later: Floats  # the weights of k + 2, k + 4 and so on, added up


@cache
def _log_gammas(count: int) -> Floats:
    """log Gamma(k/2 + 1) for each k below `count`."""
    return np.array([math.lgamma(k / 2 + 1) for k in range(count)])


# Few are kept, since the number of nodes may change with every epoch, and they are quick to make.
@lru_cache(maxsize=16)
def _mixture(nodes: int) -> _Mixture:
    if not isinstance(nodes, Integral) or not 1 <= nodes <= MAX_LAW_NODES:
        raise CoopsenseError(
            f"{nodes} is not a number of nodes; give a whole number from 1 to {MAX_LAW_NODES:,}"
        )
    doubled = _log_gammas(1 << int(2 * nodes).bit_length())[: 2 * nodes + 1]
    log_factorials = doubled[::2]
    weights = np.exp(doubled[-1] - log_factorials - log_factorials[::-1] - nodes * math.log(2))
    later = np.zeros(nodes + 1)
    for parity in (0, 1):
        later[parity:-2:2] = weights[parity + 2 :: 2][::-1].cumsum()[::-1]
    return _Mixture(np.arange(nodes + 1) / 2, doubled[: nodes + 1], weights, later)


def _terms(mixture: _Mixture, half_sums: Floats) -> Floats:
    """x^(k/2) e^-x / Gamma(k/2 + 1), with a row for each x = t/2."""
    x = half_sums[:, None]
    terms: Floats = np.exp(mixture.halves * np.log(x) - x - mixture.log_gammas)
    return terms


@overload
def p_value(statistic: float, nodes: int) -> float: ...
@overload
def p_value(statistic: Sequence[float] | Floats, nodes: int) -> Floats: ...
def p_value(statistic: ArrayLike, nodes: int) -> float | Floats:
    """The probability that noise alone makes `nodes` reports sum to `statistic` or more.

    It is 1 at zero, where the law has an atom of 2^-N. An array gives an array.
    """
    mixture = _mixture(nodes)
    sums = np.asarray(statistic, dtype=np.float64)
    halves = np.clip(sums.ravel() / 2, 1e-300, 1e300)
    tail = np.array(list(map(math.erfc, np.sqrt(halves).tolist()))) / 2  # odd n weigh a half
    step = max(1, _TERMS_PER_STEP // nodes)
    for start in range(0, len(halves), step):
        part = slice(start, start + step)
        # A row sum, unlike a matrix product, does not depend on how many rows there are.
        tail[part] += (_terms(mixture, halves[part]) * mixture.later).sum(axis=1)
    tail = np.where(sums.ravel() <= 0, 1.0, np.minimum(tail, 1.0))
    return float(tail[0]) if sums.ndim == 0 else tail.reshape(sums.shape)


@lru_cache(maxsize=8192)
def threshold(nodes: int, pfa: float = 0.01) -> float:
    """The level that the sum of `nodes` reports exceeds with probability `pfa` on noise alone.

    It applies to 2 log T. It is 0 where `pfa` is at least 1 - 2^-N, the most the law can give.
    """
    mixture = _mixture(nodes)
    if check_pfa(pfa) >= 1 - 0.5**nodes:
        return 0.0
    # Newton's method on the log of the tail, kept inside a bracket. It needs about five steps,
    # so a change in the number of nodes does not hold up a live decision.
    surprise = -math.log(pfa)
    low, high = 0.0, nodes + 2 * math.sqrt(nodes * surprise) + 2 * surprise  # chi2_N's bound
    level = nodes / 2 + math.sqrt(2 * nodes * surprise)
    for _ in range(200):
        tail = p_value(float(level), nodes)
        low, high = (level, high) if tail > pfa else (low, level)
        density = (
            _terms(mixture, np.array([level / 2]))[0] @ (mixture.weights * mixture.halves) / level
        )
        step = math.log(tail / pfa) * tail / density if min(tail, density) > 0 else math.inf
        if abs(step) <= 1e-12 * level:
            break
        level = level + step if low < level + step < high else (low + high) / 2
    return float(level)
