"""The calibrated statistic where the noise is white and its power is known."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from coopsense.common.arrays import Floats

_LEAST_TAIL = 1e-250
_FRACTION_TERMS = 12
_MOST_RATIO = 1e200


def gamma_statistic(mean_power_over_noise: ArrayLike, shape: ArrayLike) -> Floats:
    """max(u, 0)^2, u being the exact normal score of an epoch's mean power on noise alone.

    The mean of |y|^2 over `shape` = M L complex samples, over the noise power, is
    Gamma(shape) / shape. NaN stays NaN.
    """
    statistic: Floats = np.square(np.maximum(gamma_score(mean_power_over_noise, shape), 0))
    return statistic


def gamma_score(mean_power_over_noise: ArrayLike, shape: ArrayLike) -> Floats:
    """The u that a standard normal exceeds as often as Gamma(shape) / shape exceeds the ratio."""
    ratio = np.minimum(np.asarray(mean_power_over_noise, dtype=np.float64), _MOST_RATIO)
    ratio, shapes = np.broadcast_arrays(ratio, np.asarray(shape, dtype=np.float64))
    energy = shapes * np.maximum(ratio, 0)
    tail = special.gammaincc(shapes, energy)
    score = np.array(-special.ndtri(tail))
    if np.any(far := tail < _LEAST_TAIL):
        score[far] = -special.ndtri_exp(_log_far_tail(shapes[far], energy[far]))
    scores: Floats = score[()]
    return scores


def _log_far_tail(shape: Floats, energy: Floats) -> Floats:
    """log Q(shape, energy) by Legendre's continued fraction, which is short this far out."""
    rest = np.zeros_like(energy)
    for term in range(_FRACTION_TERMS, 0, -1):
        rest = term * (shape - term) / (energy - shape + 2 * term + 1 + rest)
    log_density = shape * np.log(energy) - energy - special.gammaln(shape)
    log_tail: Floats = log_density - np.log(energy - shape + 1 + rest)
    return log_tail
