"""How well each place explains the levels: a censored regression for every place at once.

The noise is logistic, whose long tails let one odd receiver be outvoted. With z a level's distance
from the law in logistic units, a receiver that hears adds log f(z) = -|z| - 2 log(1 + e^-|z|), and
one that does not adds log F(z) = min(z, 0) - log(1 + e^-|z|), the chance of staying under its
limit. Power and exponent are integrated out by Laplace's method, and the spread by a short sum.
"""

import math
from dataclasses import dataclass

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.fusion.location.propagation import Expectation, Levels, Singles

_LOGISTIC = math.pi / math.sqrt(3)  # the standard deviation of the unit law
_STEPS = 3
# A site's spread may be these multiples of the assumed one.
_SCALES = (0.36, 0.55, 0.85, 1.3, 2.0)
_SILENT_WEIGHT = 0.3  # about what a limit tells of the power, beside a level


@dataclass(frozen=True)
class Likelihood:
    log: Floats  # by place
    expected_db: Singles  # by receiver and place, at the power and exponent that fit best there
    spread_db: Singles


def likelihood(levels: Levels, law: Expectation) -> Likelihood:
    """At least one receiver must hear the transmitter."""
    heard, snr_db = levels.heard.astype(np.float32), levels.snr_db.astype(np.float32)[:, None]
    spread_db = np.sqrt(law.spread_db**2 + levels.doubt_db.astype(np.float32)[:, None] ** 2)
    sharpness = _LOGISTIC / spread_db
    near = law.closeness - law.closeness.mean(axis=0)
    misfit = snr_db - law.offset_db - law.exponent * near
    misfit -= heard @ misfit / heard.sum()
    stiffness, half = law.exponent_doubt**-2, (1 + heard[:, None]) / 2
    steeper = np.zeros(near.shape[1], np.float32)

    for _ in range(_STEPS):
        z = misfit * sharpness
        bend = np.tanh(z / 2)
        pull = half * bend + (half - 1)
        # Newton's weight vanishes in the tails, where it would overshoot without the second term.
        weight = np.maximum(half * (1 - bend**2) / 2, np.abs(pull) / (2 + np.abs(z)))
        a, b, c = _curvature(weight * sharpness**2, near, stiffness)
        pull *= sharpness
        on_power, on_slope = pull.sum(axis=0), (pull * near).sum(axis=0) - steeper * stiffness
        step = (a * on_slope - b * on_power) / (a * c - b * b)
        misfit -= (on_power - b * step) / a + step * near
        steeper += step

    z = misfit * sharpness
    tails = heard @ np.abs(z) + (1 - heard) @ np.maximum(-z, 0)
    size = np.minimum(np.abs(z), 30)  # beyond, e^-size is slow and counts for nothing
    freedom = float(heard.sum()) - 1.5  # the power takes one, and the exponent about half
    by_scale = [
        -tails / scale
        - (1 + heard) @ np.log(1 + np.exp(size * (-1 / scale)))
        - freedom * math.log(scale)
        - (math.log(scale) / law.spread_doubt) ** 2 / 2
        for scale in _SCALES
    ]
    a, b, c = _curvature(np.maximum(heard, _SILENT_WEIGHT)[:, None] * sharpness**2, near, stiffness)
    top = np.max(by_scale, axis=0)
    log = top + np.log(np.exp(by_scale - top).sum(axis=0)) + heard @ np.log(sharpness)
    log -= (stiffness * steeper**2 + np.log(a * c - b * b)) / 2
    return Likelihood(log.astype(float), snr_db - misfit, np.broadcast_to(spread_db, z.shape))


def _curvature(weight: Singles, near: Singles, stiffness: float) -> tuple[Singles, ...]:
    """The matrix [[a, b], [b, c]] of the normal equations for power and exponent."""
    moment = weight * near
    return weight.sum(axis=0), moment.sum(axis=0), (moment * near).sum(axis=0) + stiffness
