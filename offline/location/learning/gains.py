"""Each receiver's gain and exponent, by expectation and maximisation over the silent readings."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from coopsense.common.arrays import Bools, Floats
from coopsense.fusion.location.propagation import ANY_SITE

_ROUNDS = 25
_GAIN_DOUBT_DB, _STEEPER_DOUBT = 10.0, 0.35
_PRIOR_PLACES = 10  # an assumed spread or loss counts as much as this many places


@dataclass(frozen=True)
class Gains:
    exponent: float
    gain_db: Floats  # by receiver, with a mean of 0
    steeper: Floats
    spread_db: Floats
    loss: float  # 0 unless the levels are of packets
    expected_db: Floats  # by row and receiver


def filled(
    snr_db: Floats, heard: Bools, expected_db: Floats, spread_db: Floats | float, loss: float
) -> tuple[Floats, Floats, Floats]:
    """Each level's mean and variance, and the chance that it was lost.

    A silent one is under its limit, or else a lost packet, which says nothing.
    """
    z = (snr_db - expected_db) / spread_db
    log_under = log_ndtr(z)
    lost = loss / (loss + (1 - loss) * np.exp(log_under) + 1e-300)
    mills = (1 - lost) * np.exp(-(z**2) / 2 - log_under) / np.sqrt(2 * np.pi)
    return (
        np.where(heard, snr_db, expected_db - spread_db * mills),
        np.where(heard, 0, spread_db**2 * np.maximum(1 - z * mills - mills**2, 0)),
        np.where(heard, 0, lost),
    )


def packet_loss(heard: Bools, lost: Floats, weights: Floats) -> float:
    """`lost` is the chance that a silent receiver's packet was strong enough, and was lost."""
    missed = (weights * lost).sum() + _PRIOR_PLACES * ANY_SITE.loss
    return float(missed / ((weights * (heard + lost)).sum() + _PRIOR_PLACES))


def learn_gains(
    snr_db: Floats, heard: Bools, near: Floats, weights: Floats, packets: bool
) -> Gains:
    """`near` is the closeness less its mean. `weights` are 0 where there is no reading.

    Each row has its own power, so that the transmitter may be held in any way, or changed.
    """
    listening = weights > 0
    counts, total = listening.sum(axis=1), weights.sum(axis=0)
    moment, square = (weights * near).sum(axis=0), (weights * near**2).sum(axis=0)
    exponent, spread_db = ANY_SITE.exponent, np.full(len(total), ANY_SITE.spread_db)
    gain_db, steeper = np.zeros((2, len(total)))
    loss = ANY_SITE.loss * packets
    expected_db = np.average(snr_db, weights=weights) + exponent * near
    for _ in range(_ROUNDS):
        level_db, variance, lost = filled(snr_db, heard, expected_db, spread_db, loss)
        if packets:
            strong = ndtr((expected_db - snr_db) / spread_db)
            loss = packet_loss(heard, lost * strong, weights)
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
        common = (
            trust * steeper.mean() + (ANY_SITE.exponent - exponent) / ANY_SITE.exponent_doubt**2
        ) / (trust + ANY_SITE.exponent_doubt**-2)
        exponent, steeper, gain_db = exponent + common, steeper - common, gain_db - gain_db.mean()
        squares = (weights * ((level_db - expected_db) ** 2 + variance)).sum(axis=0)
        spread_db = np.sqrt(
            (squares + _PRIOR_PLACES * ANY_SITE.spread_db**2) / (total + _PRIOR_PLACES)
        )
    return Gains(float(exponent), gain_db, steeper, spread_db, loss, expected_db)
