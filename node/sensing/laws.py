"""The shape of a learnt noise law, and the price of learning it from few epochs."""

import numpy as np

from coopsense.common.arrays import Floats, Ints

_LAGS = 10
_MOST_LOG_RATIO = 200.0


def box_cox(log_ratio: Floats, exponent: Floats) -> Floats:
    """(ratio^exponent - 1) / exponent. With 1/3, a Gamma variable becomes very nearly normal."""
    safe = np.where(np.abs(exponent) < 1e-6, 1e-6, exponent)
    errors: Floats = np.expm1(safe * np.minimum(log_ratio, _MOST_LOG_RATIO)) / safe
    return errors


def normalizing_exponent(looks: Floats, reference_looks: Floats) -> Floats:
    """The Box-Cox exponent that takes the skew from a ratio of two Gamma variables."""
    exponent: Floats = (1 - looks / reference_looks) / (1 + looks / reference_looks) / 3
    return exponent


def student_score(t: Floats, degrees: Floats) -> Floats:
    """The normal score of Student's t, by Wallace's formula, which cannot underflow."""
    size = np.sqrt(degrees * np.log1p(t * t / degrees))
    score: Floats = np.copysign(size, t) * ((8 * degrees + 1) / (8 * degrees + 3))
    return score


def serial_factor(errors: Floats, count: Ints) -> Floats:
    """How many epochs it takes to tell as much about the spread as one independent epoch would.

    By Bartlett's formula it is 1 + 2 sum(rho^2) over all lags. Each column holds `count`
    deviations from their mean, then zeros. What chance alone would give is taken off.
    """
    total = np.maximum((errors**2).sum(axis=0), 1e-300)
    excess = np.zeros(errors.shape[1])
    lags = np.minimum(_LAGS, count // 4)
    for lag in range(1, int(lags.max()) + 1):
        pairs = np.maximum(count - lag, 1)
        rho = (errors[lag:] * errors[:-lag]).sum(axis=0) / total * count / pairs
        excess += np.where(lag <= lags, rho**2 - 1 / pairs, 0)
    chance = np.sqrt(2 * lags) / np.maximum(count, 1)
    factor: Floats = 1 + 2 * np.maximum(excess - chance, 0)
    return factor
