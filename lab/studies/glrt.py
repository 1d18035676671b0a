"""The paper's GLRT (eqs. glrt_gauss and GMLE), for many runs at once.

`z` has shape (runs, nodes, windows) and `theta` (runs, nodes). The covariance
diag(d) + theta theta^T, with d = 1 + 2 theta, is that of z_l = theta s_l + sqrt(d) noise for a
source level s_l ~ N(sqrt(M), 1) that all nodes share. Fitting s_l gives the likelihood as a sum of
squares, with no matrix inverse and no cancellation at high SNR, and a Hessian that is a diagonal
less a matrix of rank L + 1.
"""

import math
from typing import NamedTuple

import numpy as np

from coopsense.common.arrays import Bools, Floats
from coopsense.common.laws.lmp import estimate_theta

_TOLERANCE = 1e-9  # in 2 log T: a run ends when a Newton step promises less than this
_MAX_STEPS = 200


class _Fit(NamedTuple):
    """The model at one theta."""

    theta: Floats
    cost: Floats  # -2 log likelihood per window, but for a constant
    precision: Floats  # of the source level, given z
    level: Floats  # the likeliest source level of each window
    residual: Floats  # z less the source's part
    residual_power: Floats  # its mean square over the windows

    def rows(self, chosen: Bools) -> "_Fit":
        return self if chosen.all() else _Fit(*(part[chosen] for part in self))


def log_likelihood_ratio(z: Floats, theta: Floats, window: int) -> Floats:
    """2 log of the joint likelihood at `theta` over that of noise alone."""
    noise_cost = np.vecdot(z, z).sum(axis=1)
    ratio: Floats = noise_cost - z.shape[2] * _fit(z, theta, window).cost
    return ratio


def glrt_statistic(z: Floats, window: int) -> Floats:
    """2 log T_G of each run."""
    theta = estimate_joint_theta(z, window)
    ratio = np.maximum(log_likelihood_ratio(z, theta, window), 0)
    # Rounding must not lift the law's atom off zero.
    return np.where(theta.any(axis=1), ratio, 0.0)


def estimate_joint_theta(z: Floats, window: int) -> Floats:
    """The theta >= 0 of greatest joint likelihood, climbed to from the nodes' own estimates.

    These are projected Newton steps. A run whose step fails is damped until one succeeds, and a
    run that has converged leaves the batch.
    """
    fit = _fit(z, estimate_theta(z, window), window)
    best = fit.theta.copy()
    runs = np.arange(len(z))
    damping = np.zeros(len(z))
    for _ in range(_MAX_STEPS):
        step, promise = _newton_step(fit, damping)
        going = np.abs(promise) * z.shape[2] * (1 + damping) > _TOLERANCE
        going &= damping < 1e6  # beyond this, rounding hides any gain
        if not going.any():
            break
        if not going.all():
            runs, z, step, damping = runs[going], z[going], step[going], damping[going]
        last = fit.rows(going)
        fit = _fit(z, np.maximum(last.theta + step, 0), window)
        failed = ~(fit.cost < last.cost)
        for part, last_part in zip(fit, last, strict=True):
            part[failed] = last_part[failed]
        # The flattest direction, the common scale of theta, is `precision` times flatter.
        damping = np.where(failed, np.maximum(8 * damping, 0.25 / fit.precision), damping / 4)
        best[runs] = fit.theta
    return best


def _fit(z: Floats, theta: Floats, window: int) -> _Fit:
    windows, root = z.shape[2], math.sqrt(window)
    variance = 1 + 2 * theta
    weight = theta / variance
    precision = 1 + np.vecdot(weight, theta)
    level = ((weight[:, None, :] @ z)[:, 0] + root) / precision[:, None]
    residual = np.einsum("rn,rl->rnl", theta, level)
    np.subtract(z, residual, out=residual)
    residual_power = np.einsum("rnl,rnl->rn", residual, residual) / windows
    cost = (np.log(variance) + residual_power / variance).sum(axis=1) + np.log(precision)
    cost += np.square(level - root).mean(axis=1)
    return _Fit(theta, cost, precision, level, residual, residual_power)


def _newton_step(fit: _Fit, damping: Floats) -> tuple[Floats, Floats]:
    """The step of the nodes that are not held at zero, and the fall in cost that it promises."""
    runs, nodes, windows = fit.residual.shape
    inverse = 1 / (1 + 2 * fit.theta)
    precision = fit.precision[:, None]
    overlap = (fit.residual @ fit.level[:, :, None])[:, :, 0] / windows
    misfit = overlap + fit.residual_power * inverse
    log_precision_slope = (1 - inverse**2) / (2 * precision)
    gradient = 2 * inverse * (1 - misfit) + log_precision_slope

    level_power = np.square(fit.level).mean(axis=1, keepdims=True)
    diagonal = 2 * inverse * (level_power + inverse * (4 * misfit - 2 + inverse / precision))
    # Windows of a few samples can make it negative, so it is held to an eighth of its usual size.
    diagonal = np.maximum(diagonal, inverse * level_power / 4) * (1 + damping[:, None])
    scale = ((fit.theta > 0) | (gradient < 0)) / np.sqrt(diagonal)

    # The Hessian, scaled to a unit diagonal part, is I - coupling coupling^T.
    share = scale / np.sqrt(2 * windows * precision)
    coupling = np.empty((runs, nodes, windows + 1))
    coupling[:, :, :-1] = np.einsum("rn,rl->rnl", share * (1 - inverse), fit.level) - np.einsum(
        "rn,rnl->rnl", 2 * share * inverse**2, fit.residual
    )
    coupling[:, :, -1] = scale * log_precision_slope
    step = -scale * _solve(coupling, scale * gradient)
    return step, -np.vecdot(step, gradient) / 2


def _solve(coupling: Floats, right: Floats) -> Floats:
    """(I - coupling coupling^T)^-1 right, through the smaller of the two Gram matrices."""
    nodes, rank = coupling.shape[1:]
    column, transposed = right[:, :, None], coupling.mT
    if nodes <= rank:
        solution = np.linalg.solve(np.eye(nodes) - coupling @ transposed, column)
    else:
        inner = np.linalg.solve(np.eye(rank) - transposed @ coupling, transposed @ column)
        solution = column + coupling @ inner
    return np.asarray(solution[:, :, 0], dtype=np.float64)
