"""The law of the fused statistic on noise alone (the paper's eq. CDF_H0).

Each of N nodes sends max(u, 0)^2 with u standard normal. The number n of non-zero terms is
Binomial(N, 1/2) and their sum is chi-square with n degrees of freedom, so

    P(sum > t) = sum over n = 1..N of C(N, n) 2^-N P(chi2_n > t).

Only survival functions are added, which keeps rates like 1e-9 accurate for thousands of nodes.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from numbers import Integral
from typing import overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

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


@lru_cache(maxsize=256)
def _mixture(nodes: int) -> tuple[Floats, Floats]:
    """The degrees of freedom whose weight a float can hold, and those weights."""
    if not isinstance(nodes, Integral) or not 1 <= nodes <= MAX_LAW_NODES:
        raise CoopsenseError(
            f"{nodes} is not a number of nodes; give a whole number from 1 to {MAX_LAW_NODES:,}"
        )
    degrees = np.arange(1.0, nodes + 1)
    log_ways = -math.log(nodes + 1) - special.betaln(degrees + 1, nodes - degrees + 1)
    weights = np.exp(log_ways - nodes * math.log(2))
    return degrees[weights > 0], weights[weights > 0]


@overload
def p_value(statistic: float, nodes: int) -> float: ...
@overload
def p_value(statistic: Sequence[float] | Floats, nodes: int) -> Floats: ...
def p_value(statistic: ArrayLike, nodes: int) -> float | Floats:
    """The probability that noise alone makes `nodes` reports sum to `statistic` or more.

    It is 1 at zero, where the law has an atom of 2^-N. An array gives an array.
    """
    degrees, weights = _mixture(nodes)
    sums = np.asarray(statistic, dtype=np.float64)
    flat = np.maximum(sums.ravel(), 0)
    tail = np.empty_like(flat)
    step = max(1, _TERMS_PER_STEP // len(degrees))
    for start in range(0, len(flat), step):
        part = slice(start, start + step)
        # A row sum, unlike a matrix product, does not depend on how many rows there are.
        tail[part] = (special.chdtrc(degrees, flat[part, None]) * weights).sum(axis=1)
    tail = np.where(flat == 0, 1.0, np.minimum(tail, 1.0))
    return float(tail[0]) if sums.ndim == 0 else tail.reshape(sums.shape)


@lru_cache(maxsize=8192)
def threshold(nodes: int, pfa: float = 0.01) -> float:
    """The level that the sum of `nodes` reports exceeds with probability `pfa` on noise alone.

    It applies to 2 log T. It is 0 where `pfa` is at least 1 - 2^-N, the most the law can give.
    """
    degrees, weights = _mixture(nodes)
    if check_pfa(pfa) >= 1 - 0.5**nodes:
        return 0.0
    # Newton's method on the log of the tail, kept inside a bracket. It needs about five steps,
    # so a change in the number of nodes does not hold up a live decision.
    low, high = 0.0, float(special.chdtri(nodes, pfa))
    level = min(max(nodes / 2 - special.ndtri(pfa) * math.sqrt(1.25 * nodes), high / 1e3), high)
    log_scale = degrees / 2 * math.log(2) + special.gammaln(degrees / 2)
    for _ in range(200):
        tail = p_value(float(level), nodes)
        low, high = (level, high) if tail > pfa else (low, level)
        density = weights @ np.exp((degrees / 2 - 1) * math.log(level) - level / 2 - log_scale)
        step = math.log(tail / pfa) * tail / density if min(tail, density) > 0 else math.inf
        if abs(step) <= 1e-12 * level:
            break
        level = level + step if low < level + step < high else (low + high) / 2
    return float(level)
