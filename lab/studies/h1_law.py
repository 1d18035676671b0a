"""The asymptotic law of the fused statistic with a signal on (the paper's eq. chi2trunc).

The statistic is the sum of max(u_n, 0)^2 with u_n ~ N(psi_n, 1). Its distribution function is
found from the characteristic function by a Fourier series with Euler summation, to about 1e-8.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from coopsense.common.arrays import Floats

Complexes = NDArray[np.complexfloating[Any, Any]]

_DAMPING = 23.0  # the series' aliasing error is exp(-23); more would magnify rounding
_EULER_TERMS = 12
_CERTAIN_SIGMAS = 9.0  # a normal tail beyond this is lost in rounding


def noncentrality(theta: Floats, window: int, windows: int) -> Floats:
    """psi = sqrt(L (M + 2)) theta."""
    return math.sqrt(windows * (window + 2)) * theta


def node_characteristic(psi: ArrayLike, omega: ArrayLike) -> Complexes:
    """E exp(j omega max(u, 0)^2) for u ~ N(psi, 1); `omega` may lie in the upper half plane.

    This is one factor of eq. chi2trunc with the standard erf, written so that it cannot overflow.
    """
    psi = np.maximum(psi, -_CERTAIN_SIGMAS)
    s = -1j * np.asarray(omega)
    root = np.sqrt(1 + 2 * s)
    negative_side = np.exp(-psi * psi / 2) * special.erfcx(psi / (math.sqrt(2) * root)) / 2
    both_sides = np.exp(-s * psi * psi / (1 + 2 * s))
    value: Complexes = special.ndtr(-psi) + (both_sides - negative_side) / root
    return value


def invert(characteristic: Callable[[Complexes], Complexes], atom: float, level: float) -> float:
    """P(T <= level) of a T >= 0 that is exactly 0 with probability `atom`.

    The atom never fades from the characteristic function, so it is taken out and added back.
    """
    if level <= 0:
        return atom if level == 0 else 0.0
    # The law of a sum near `level` is about sqrt(level) wide, and the series must resolve that.
    order = np.arange(10 + math.ceil(2 * math.sqrt(level)) + _EULER_TERMS)
    s = (_DAMPING / 2 + 1j * math.pi * order) / level
    terms = (-1.0) ** order * ((characteristic(1j * s) - atom) / s).real
    terms[0] /= 2
    weights = special.binom(_EULER_TERMS, np.arange(_EULER_TERMS + 1)) / 2**_EULER_TERMS
    series = weights @ np.cumsum(terms)[-len(weights) :]
    return float(np.clip(atom + math.exp(_DAMPING / 2) / level * series, 0, 1))


def miss_probability(psi: ArrayLike, level: float) -> float:
    """P(statistic <= level) for `psi` of shape (nodes,), or its mean over shape (runs, nodes).

    The cost lies in the distinct values of `psi`, so callers with many runs round them first.
    """
    rows = np.atleast_2d(np.asarray(psi, dtype=np.float64))
    rows = np.minimum(rows, math.sqrt(max(level, 0)) + _CERTAIN_SIGMAS)
    values, places = np.unique(rows.ravel(), return_inverse=True)
    by_node = places.reshape(rows.shape).T

    def characteristic(omega: Complexes) -> Complexes:
        factors = node_characteristic(values[:, None], omega)
        product = factors[by_node[0]]
        for node in by_node[1:]:
            product *= factors[node]
        mean: Complexes = product.mean(axis=0)
        return mean

    atom = special.ndtr(-values)[by_node].prod(axis=0).mean()
    return invert(characteristic, float(atom), level)
