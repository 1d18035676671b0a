"""The detection probability of a network that runs the `calibrated` statistic on white noise.

Given the energy that a Gaussian source sent in an epoch, nodes are independent, and the cube root
of each one's energy is all but normal. So each sends max(u, 0)^2 for a normal u, the H1 law gives
the misses, and quadrature averages them over the source's energy and the fading. Unlike the
paper's weak-signal limit, this holds for short epochs and strong signals too.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from coopsense.common.arrays import Floats
from coopsense.common.laws.null_law import threshold
from coopsense.lab.studies.h1_law import Complexes, invert, node_characteristic

Fading = Literal["none", "rayleigh"]

MIN_SAMPLES = 20  # with fewer, an energy's cube root is not normal enough
_SOURCE_POINTS = 12
_LOG_GAINS = np.arange(-18, 3.2, 0.04)


@dataclass(frozen=True)
class Network:
    nodes: int
    samples: int  # complex samples per node and decision: time x bandwidth
    snr_db: float  # at each node, over the nominal noise; with fading, its mean
    pfa: float
    uncertainty_db: float = 0.0  # the true noise is within this of the nominal one
    fading: Fading = "none"


def detection_probability(network: Network) -> float:
    """The worst case: the threshold allows for the highest noise, and the noise is the lowest."""
    points, weights = special.roots_hermitenorm(_SOURCE_POINTS)
    spread = 1 / (9 * network.samples)
    source_powers = (1 - spread + math.sqrt(spread) * points) ** 3
    misses = [_miss_given_source(network, power) for power in source_powers]
    return float(np.clip(1 - np.average(misses, weights=weights), 0, 1))


def snr_wall_db(uncertainty_db: float, nodes: int, pd: float, fading: Fading) -> float | None:
    """The SNR under which endless listening does not reach `pd`; None with no uncertainty.

    The signal has to lift the lowest noise over the highest. With fading one lucky node is enough.
    """
    if uncertainty_db == 0:
        return None
    wall = 2 * math.sinh(uncertainty_db * math.log(10) / 10)
    if fading == "rayleigh":
        wall /= -math.log(-math.expm1(math.log1p(-pd) / nodes))
    return 10 * math.log10(wall)


def _miss_given_source(network: Network, source_power: float) -> float:
    gains, shares = _fading_gains(network.fading)
    mean, deviation = _score_law(network, gains * source_power)
    psi = mean / deviation

    def characteristic(omega: Complexes) -> Complexes:
        node = shares @ node_characteristic(psi[:, None], np.square(deviation)[:, None] * omega)
        total: Complexes = node**network.nodes
        return total

    atom = float(shares @ special.ndtr(-psi)) ** network.nodes
    return invert(characteristic, atom, threshold(network.nodes, network.pfa))


def _fading_gains(fading: Fading) -> tuple[Floats, Floats]:
    """Power gains of mean 1 and their probabilities."""
    if fading == "none":
        return np.ones(1), np.ones(1)
    gains = np.exp(_LOG_GAINS)
    shares = gains * np.exp(-gains)
    return gains, shares / shares.sum()


def _score_law(network: Network, signal_gain: Floats) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of a node's normal score u."""
    margin = 10 ** (network.uncertainty_db / 10)
    theta = 10 ** (network.snr_db / 10) * signal_gain * margin  # over the true noise
    root = np.cbrt((1 + theta) / margin**2)  # of the mean power, over the noise allowed for
    noise_variance = 1 / (9 * network.samples)
    variance = noise_variance * (1 + 2 * theta) / np.square(1 + theta)
    mean = (root * (1 - variance) - (1 - noise_variance)) / math.sqrt(noise_variance)
    return mean, root * np.sqrt(variance / noise_variance)
