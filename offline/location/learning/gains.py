"""Each receiver's gain and exponent, by expectation and maximisation over the silent readings."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from coopsense.common.arrays import Bools, Floats
from coopsense.fusion.location.propagation import EXPONENT, EXPONENT_DOUBT, SPREAD_DB

_ROUNDS = 25
_GAIN_DOUBT_DB, _STEEPER_DOUBT = 10.0, 0.35
_PRIOR_PLACES = 10  # the assumed spread counts as much as this many places


@dataclass(frozen=True)
class Gains:
    exponent: float
    gain_db: Floats  # by receiver, with a mean of 0
    steeper: Floats
    spread_db: Floats
    expected_db: Floats  # by row and receiver


def filled(
    snr_db: Floats, heard: Bools, expected_db: Floats, spread_db: Floats | float
) -> tuple[Floats, Floats]:
    """The mean and variance of each level, given that a silent one is under its limit."""
    z = (snr_db - expected_db) / spread_db
    mills = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
    return (
        np.where(heard, snr_db, expected_db - spread_db * mills),
        np.where(heard, 0, spread_db**2 * np.maximum(1 - z * mills - mills**2, 0)),
    )


def learn_gains(snr_db: Floats, heard: Bools, near: Floats, weights: Floats) -> Gains:
    """`near` is the closeness less its mean. `weights` are 0 where there is no reading.

    Each row has its own power, so that the transmitter may be held in any way, or changed.
    """
    listening = weights > 0
    counts, total = listening.sum(axis=1), weights.sum(axis=0)
    moment, square = (weights * near).sum(axis=0), (weights * near**2).sum(axis=0)
    exponent, spread_db = EXPONENT, np.full(len(total), SPREAD_DB)
    gain_db, steeper = np.zeros((2, len(total)))
    expected_db = np.average(snr_db, weights=weights) + exponent * near
    for _ in range(_ROUNDS):
        level_db, variance = filled(snr_db, heard, expected_db, spread_db)
        power_db = (listening * (level_db - gain_db - (exponent + steeper) * near)).sum(1) / counts
        # A row's power is partly the mean of its shadows; it keeps only what exceeds that.
        chance = np.mean(spread_db**2) / counts
        real = max(float(power_db.var() - chance.mean()), 0)
        power_db = power_db.mean() + (power_db - power_db.mean()) * real / (real + chance)

        rest = weights * (level_db - power_db[:, None] - exponent * near)
        a = total + (spread_db / _GAIN_DOUBT_DB) ** 2
        c = square + (spread_db / _STEEPER_DOUBT) ** 2
        on_gain, on_slope = rest.sum(axis=0), (rest * near).sum(axis=0)
        steeper = (a * on_slope - moment * on_gain) / (a * c - moment**2)
        gain_db = (on_gain - moment * steeper) / a
        expected_db = power_db[:, None] + gain_db + (exponent + steeper) * near

        # What the receivers have in common belongs to the site.
        trust = len(total) / _STEEPER_DOUBT**2
        common = (trust * steeper.mean() + (EXPONENT - exponent) / EXPONENT_DOUBT**2) / (
            trust + EXPONENT_DOUBT**-2
        )
        exponent, steeper, gain_db = exponent + common, steeper - common, gain_db - gain_db.mean()
        squares = (weights * ((level_db - expected_db) ** 2 + variance)).sum(axis=0)
        spread_db = np.sqrt((squares + _PRIOR_PLACES * SPREAD_DB**2) / (total + _PRIOR_PLACES))
    return Gains(float(exponent), gain_db, steeper, spread_db, expected_db)
