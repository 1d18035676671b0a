"""The paper's radio scenario (section V): where nodes are and what each one hears.

Powers are in units of the noise power. Only ratios of path losses matter, because the source's
energy is set from the SNR, so the paper's constants K and d0 drop out.
"""

from __future__ import annotations  # so that numpy.random loads only when it is used

import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from coopsense.common.arrays import Floats

Signal = Literal["gaussian", "qam16"]

AREA_SIDE_M = 1600.0
SOURCE_POSITION_M = (0.0, 1000.0)
PATH_LOSS_EXPONENT = 4.0
SHADOWING_DB = 3.0

_QAM16_LEVELS = np.array([-3, -1, 1, 3]) / math.sqrt(10)
# A 16-QAM symbol lies on one of three rings.
_QAM16_RING_POWERS = np.array([0.2, 1.0, 1.8])
_QAM16_RING_SHARES = [0.25, 0.5, 0.25]


def draw_positions(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Node positions in metres, uniform over the square; the last axis is (x, y)."""
    return rng.uniform(-AREA_SIDE_M / 2, AREA_SIDE_M / 2, (*shape, 2))


def path_gain(positions_m: Floats) -> Floats:
    """The power gain from the source to each position, before shadowing and fading."""
    gain: Floats = np.linalg.norm(positions_m - SOURCE_POSITION_M, axis=-1) ** -PATH_LOSS_EXPONENT
    return gain


def draw_channel_variance(rng: np.random.Generator, positions_m: Floats) -> Floats:
    """sigma_n^2 of eq. var_h: path loss with log-normal shadowing."""
    shadowing_db = rng.normal(0, SHADOWING_DB, positions_m.shape[:-1])
    return path_gain(positions_m) * 10 ** (-shadowing_db / 10)


def mean_channel_variance() -> float:
    """sigma^2 averaged over the square and the shadowing: the average of a large network."""
    axis = (np.arange(100) + 0.5) / 100 * AREA_SIDE_M - AREA_SIDE_M / 2
    grid = np.stack(np.meshgrid(axis, axis), axis=-1)
    return float(path_gain(grid).mean()) * math.exp((SHADOWING_DB * math.log(10) / 10) ** 2 / 2)


def draw_theta(rng: np.random.Generator, positions_m: Floats, snr_db: float) -> Floats:
    """Each node's SNR under Rayleigh fading, for positions of shape (runs, nodes, 2).

    The source's energy is scaled in each run, so that the nodes' mean variance gives `snr_db`.
    """
    variance = draw_channel_variance(rng, positions_m)
    mean_snr = 10 ** (snr_db / 10) * variance / variance.mean(axis=-1, keepdims=True)
    theta: Floats = mean_snr * rng.exponential(size=variance.shape)
    return theta


def draw_symbols(
    rng: np.random.Generator, count: int, signal: Signal = "gaussian"
) -> NDArray[np.complex64]:
    """Independent complex samples of unit power. The Gaussian ones also serve as noise."""
    if signal == "qam16":
        rails = rng.choice(_QAM16_LEVELS, 2 * count).astype(np.float32)
    else:
        rails = rng.standard_normal(2 * count, dtype=np.float32) * np.float32(math.sqrt(0.5))
    return rails.view(np.complex64)


def draw_window_power(
    rng: np.random.Generator, theta: Floats, window: int, windows: int, signal: Signal = "gaussian"
) -> Floats:
    """Window powers of shape (runs, nodes, windows) for `theta` of shape (runs, nodes).

    This is the exact model without its IQ samples: given the energy S that the source sent in a
    window, a node's energy is noncentral chi-square with 2M degrees of freedom.
    """
    shape = (len(theta), 1, windows)
    if signal == "qam16":
        source_energy = rng.multinomial(window, _QAM16_RING_SHARES, shape) @ _QAM16_RING_POWERS
    else:
        source_energy = rng.standard_gamma(window, shape)
    energy = rng.noncentral_chisquare(2 * window, 2 * theta[..., None] * source_energy)
    power: Floats = energy / (2 * window)
    return power
