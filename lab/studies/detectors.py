"""The detectors of the paper's table III, under its labels, and ours beside them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.laws.lmp import lmp_statistic
from coopsense.lab.studies.glrt import glrt_statistic, log_likelihood_ratio
from coopsense.node.sensing.scoring.gamma import gamma_statistic


@dataclass(frozen=True)
class Observation:
    """A batch of runs, and what several detectors share of it."""

    z: Floats  # normalized energies, shape (runs, nodes, windows)
    window: int
    theta: Floats  # each node's SNR when the source is on, shape (runs, nodes); only LR sees it

    @cached_property
    def eigenvalues(self) -> Floats:
        """Of the mean of z z^T over the windows, less the zeros that L < N forces."""
        nodes, windows = self.z.shape[1:]
        gram = self.z @ self.z.mT if nodes <= windows else self.z.mT @ self.z
        return np.asarray(np.linalg.eigvalsh(gram) / windows, dtype=np.float64)

    @property
    def score(self) -> Floats:
        """The slope of each energy's log likelihood at theta = 0."""
        return self.z * (self.z + math.sqrt(self.window)) - 1


def local_lmp(seen: Observation) -> Floats:
    """What each node would send, of shape (runs, nodes)."""
    return lmp_statistic(seen.z, seen.window)


def _calibrated(seen: Observation) -> Floats:
    power = 1 + seen.z.mean(axis=2) / math.sqrt(seen.window)
    total: Floats = gamma_statistic(power, seen.window * seen.z.shape[2]).sum(axis=1)
    return total


def _subspace_eigenvalue(seen: Observation) -> Floats:
    # As printed, the table takes the log of zero. max(lambda, 1) is the usable form.
    clipped = np.maximum(seen.eigenvalues, 1)
    forced_zeros = seen.z.shape[1] - clipped.shape[1]
    total: Floats = (clipped - np.log(clipped)).sum(axis=1) + forced_zeros
    return total


def _rao_of_sums(seen: Observation) -> Floats:
    """The footnote's Rao test, which squares a node's summed score; the table squares each."""
    information = seen.z.shape[2] * (seen.window + 2)
    total: Floats = np.square(seen.score.sum(axis=2)).sum(axis=1) / information
    return total


DETECTORS: dict[str, Callable[[Observation], Floats]] = {
    "LR": lambda seen: log_likelihood_ratio(seen.z, seen.theta, seen.window),
    "GLRT": lambda seen: glrt_statistic(seen.z, seen.window),
    "L-MP": lambda seen: local_lmp(seen).sum(axis=1),
    "calibrated": _calibrated,
    "MD": lambda seen: seen.z.mean(axis=(1, 2)),
    "SD": lambda seen: np.square(seen.z).mean(axis=(1, 2)),
    "SMC": lambda seen: seen.z.mean(axis=2).max(axis=1),
    "SSE": _subspace_eigenvalue,
    "ME": lambda seen: seen.eigenvalues[:, -1],
    "RD": lambda seen: np.square(seen.score).mean(axis=(1, 2)),
    "RD-sum": _rao_of_sums,
}
GENIE = "LR"
# These follow the paper's asymptotic laws, so their threshold needs no Monte Carlo.
WITH_LAW = ("GLRT", "L-MP", "calibrated")
# These are sums of what each node works out alone, so a channel can do the adding.
LOCAL_SUMS = ("L-MP", "calibrated")
