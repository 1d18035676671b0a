"""How well each place explains the levels: a censored regression for every place at once.

The noise is logistic, whose long tails let one odd receiver be outvoted. With z a level's distance
from the law in logistic units, a receiver that hears adds log f(z) = -|z| - 2 log(1 + e^-|z|), and
one that does not adds log F(z) = min(z, 0) - log(1 + e^-|z|), the chance of staying under its
limit. A packet may also be lost, which makes that chance loss + (1 - loss) F(z). Power and exponent
are integrated out by Laplace's method, and the spread by a short sum.
"""

import math
from dataclasses import dataclass

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.fusion.location.propagation import Expectation, Levels, Singles

LOGISTIC = math.pi / math.sqrt(3)  # the standard deviation of the unit law
_STEPS = 3
# A site's spread may be these multiples of the assumed one.
_SCALES = (0.36, 0.55, 0.85, 1.3, 2.0)
_LEAST_LOSS = 1e-6


@dataclass(frozen=True)
class Likelihood:
    log: Floats  # by place
    expected_db: Singles  # by receiver and place, at the power and exponent that fit best there
    spread_db: Singles
    offset_db: Singles
    exponent: float  # the site's


def likelihood(levels: Levels, model: Expectation) -> Likelihood:
    """At least one receiver must hear the transmitter."""
    law = model.law
    heard, snr_db = levels.heard.astype(np.float32), levels.snr_db.astype(np.float32)[:, None]
    spread_db = np.sqrt(model.spread_db**2 + levels.doubt_db.astype(np.float32)[:, None] ** 2)
    sharpness = LOGISTIC / spread_db
    near = model.closeness - model.closeness.mean(axis=0)
    misfit = snr_db - model.offset_db - law.exponent * near
    misfit -= heard @ misfit / heard.sum()
    stiffness, half = law.exponent_doubt**-2, (1 + heard[:, None]) / 2
    steeper = np.zeros(near.shape[1], np.float32)
    loss = law.loss if levels.packets else _LEAST_LOSS

    for _ in range(_STEPS):
        z = misfit * sharpness
        bend = np.tanh(z / 2)
        pull = half * bend + (half - 1)
        # Newton's weight vanishes in the tails, where it would overshoot without the second term.
        weight = np.maximum(half * (1 - bend**2) / 2, np.abs(pull) / (2 + np.abs(z)))
        if levels.packets:
            too_weak = (1 - loss) * (1 + bend) / 2 + 1e-6
            blame = too_weak / (too_weak + loss * (1 - heard[:, None]))  # or else it was lost
            pull, weight = pull * blame, weight * blame
        a, b, c = _curvature(weight * sharpness**2, near, stiffness)
        pull *= sharpness
        on_power, on_slope = pull.sum(axis=0), (pull * near).sum(axis=0) - steeper * stiffness
        step = (a * on_slope - b * on_power) / (a * c - b * b)
        misfit -= (on_power - b * step) / a + step * near
        steeper += step

    z = misfit * sharpness
    hearing, silent = np.abs(z[levels.heard]), z[~levels.heard]
    freedom = len(hearing) - 1.5  # the power takes one, and the exponent about half
    by_scale = [
        -hearing.sum(axis=0) / scale
        - 2 * np.log(1 + _decay(hearing / scale)).sum(axis=0)
        + np.log(loss + (1 - loss) / (1 + _decay(silent / scale))).sum(axis=0)
        - freedom * math.log(scale)
        - (math.log(scale) / law.spread_doubt) ** 2 / 2
        for scale in _SCALES
    ]
    # A level tells as much wherever it lies; a limit only where the law expects a level near it.
    weight = np.where(levels.heard[:, None], np.float32(1 / 3), weight)
    a, b, c = _curvature(weight * sharpness**2, near, stiffness)
    top = np.max(by_scale, axis=0)
    log = top + np.log(np.exp(by_scale - top).sum(axis=0)) + heard @ np.log(sharpness)
    log -= (stiffness * steeper**2 + np.log(a * c - b * b)) / 2
    log /= 1 + law.correlation * (len(hearing) - 1)  # the design effect
    spread_db, offset_db = (np.broadcast_to(db, z.shape) for db in (spread_db, model.offset_db))
    return Likelihood(log.astype(float), snr_db - misfit, spread_db, offset_db, law.exponent)


def _decay(z: Singles) -> Singles:
    return np.asarray(np.exp(-z.clip(-30, 30)))  # beyond, it is slow and changes nothing


def _curvature(weight: Singles, near: Singles, stiffness: float) -> tuple[Singles, ...]:
    """The matrix [[a, b], [b, c]] of the normal equations for power and exponent."""
    moment = weight * near
    return weight.sum(axis=0), moment.sum(axis=0), (moment * near).sum(axis=0) + stiffness
