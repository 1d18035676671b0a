"""The paper's L-MP local statistic. The last axis of every array is an epoch's L windows."""

import math

import numpy as np
from numpy.typing import ArrayLike

from coopsense.common.arrays import Floats
from coopsense.common.errors import CoopsenseError


def normalize_energy(power: ArrayLike, noise_power: ArrayLike, window: float) -> Floats:
    """z = sqrt(M) (power / noise_power - 1), the paper's eq. SUenergy.

    `power` is the mean of |y|^2 over a window of M = `window` complex samples. On noise alone
    z has mean 0 and variance 1.
    """
    noise = np.asarray(noise_power, dtype=np.float64)
    if np.any(noise <= 0):
        raise CoopsenseError("the noise power is not positive; give it as a linear power, not dB")
    return _root(window) * (np.asarray(power, dtype=np.float64) / noise - 1)


def estimate_theta(z: ArrayLike, window: float) -> Floats:
    """The maximum-likelihood SNR of each epoch, linear and never negative (eq. mlelocal).

    It is the larger root of theta^2 + b theta - c, written as 2c / (b + sqrt(b^2 + 4c)),
    because the paper's form loses its digits when M is large.
    """
    z = np.asarray(z, dtype=np.float64)
    scaled_mean = _root(window) * z.mean(axis=-1)
    b = window + 2 + scaled_mean
    c = np.maximum(np.square(z).mean(axis=-1) + scaled_mean - 1, 0)
    root = np.sqrt(b * b + 4 * c)
    # Real energies give b >= 2; Gaussian z can go lower, and there the plain form is the safe one.
    with np.errstate(divide="ignore", invalid="ignore"):
        theta: Floats = np.where(b > 0, 2 * c / (b + root), (root - b) / 2)[()]
    return theta


def lmp_statistic(z: ArrayLike, window: float) -> Floats:
    """2 log T_k of each epoch (twice eq. local): what a node sends with `--statistic lmp`."""
    z = np.asarray(z, dtype=np.float64)
    theta = np.asarray(estimate_theta(z, window))[..., None]
    residual = (z - _root(window) * theta) / (1 + theta)
    terms = np.square(z) - np.square(residual) - 2 * np.log1p(theta)
    statistic: Floats = np.maximum(terms.sum(axis=-1), 0)
    return statistic


def _root(window: float) -> float:
    if not window > 0:
        raise CoopsenseError(f"a window of {window} samples is impossible; give at least 1")
    return math.sqrt(window)
