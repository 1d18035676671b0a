"""What a cheap receiver adds to the air. Levels are against noise of variance 1 on each rail."""

import math

import numpy as np
from numpy.typing import NDArray

from coopsense.lab.air.waveforms import Rails, as_rails, tone

_CLICK_S = 16e-6
_CLICK_DB = (10, 21)  # over the whole band's noise, as are the spurs
_SPUR_DB = (-25, -8)
_WANDER_DB, _WANDER_HZ, _WANDER_S = 0.7, 100.0, 10.0
_AGC_STEP_S = 0.0005
_AGC_RELEASE_DB_S = 200.0


def mirrored(signal: Rails, image_db: float) -> Rails:
    """x + a conj(x): what unequal gains of I and Q make of a signal."""
    leak = 10 ** (image_db / 20)
    return signal * np.array([[1 + leak], [1 - leak]], np.float32)


def add_clicks(
    rails: Rails, per_s: float, rate_hz: float, rng: np.random.Generator, length_s: float = _CLICK_S
) -> None:
    count, length = rails.shape[1], max(round(length_s * rate_hz), 1)
    for first in rng.integers(count - length, size=rng.poisson(per_s * count / rate_hz)):
        amplitude = 10 ** (rng.uniform(*_CLICK_DB) / 20)
        rails[:, first : first + length] += amplitude * rng.standard_normal((2, length))


class WanderingSpurs:
    """Tones whose level and frequency each follow a first-order Gauss-Markov process."""

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._places = rng.uniform(-0.42, 0.42, count)  # as shares of the sample rate
        self._levels_db = rng.uniform(*_SPUR_DB, count)
        self._turns = rng.random(count)
        self._wander = rng.standard_normal((2, count))

    def add_to(self, rails: Rails, rate_hz: float) -> None:
        count = rails.shape[1]
        kept = math.exp(-count / rate_hz / _WANDER_S)
        fresh = self._rng.standard_normal(self._wander.shape)
        self._wander = kept * self._wander + math.sqrt(1 - kept**2) * fresh
        amplitudes = math.sqrt(2) * 10 ** ((self._levels_db + _WANDER_DB * self._wander[0]) / 20)
        steps = self._places + _WANDER_HZ * self._wander[1] / rate_hz
        for amplitude, step, first in zip(amplitudes.tolist(), steps, self._turns, strict=True):
            rails += amplitude * as_rails(tone(count, step, first))
        self._turns = (self._turns + steps * count) % 1


class Agc:
    """Turns the gain down at once to hold the power at `limit_db` over the noise; up slowly."""

    def __init__(self, limit_db: float) -> None:
        self._limit_db = limit_db
        self._cut_db = 0.0

    def gains(self, rails: Rails, rate_hz: float) -> NDArray[np.float32]:
        """One for each sample, of a block whose length is a power of two."""
        step = 1 << round(math.log2(_AGC_STEP_S * rate_hz))
        needed_db = 10 * np.log10(np.square(rails).reshape(2, -1, step).mean(axis=(0, 2)))
        # cut[k] = max(needed[k], cut[k - 1] - release), as a running maximum.
        released_db = _AGC_RELEASE_DB_S * step / rate_hz * np.arange(1, len(needed_db) + 1)
        highest_db = np.maximum.accumulate(needed_db - self._limit_db + released_db)
        cuts_db = np.maximum(np.maximum(highest_db, self._cut_db) - released_db, 0)
        self._cut_db = float(cuts_db[-1])
        return np.repeat(10 ** (-cuts_db / 20), step).astype(np.float32)
