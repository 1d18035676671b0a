"""One emulated RTL-SDR: its settings, and the bytes that it makes of noise and a signal."""

import math

import numpy as np
from numpy.typing import NDArray

from coopsense.lab.air.flaws import Agc, WanderingSpurs, add_clicks, mirrored
from coopsense.lab.air.waveforms import Rails
from coopsense.lab.emulator.antenna import Antenna
from coopsense.lab.emulator.flaws import Flaws
from coopsense.node.sources.radios import rtl
from coopsense.node.sources.radios.rtl import Command

TUNER = rtl.Tuner.R820T
# The noise on each rail, in steps of the converter, at the reference gain and under AGC.
REFERENCE_GAIN_DB = 29.7
NOISE_STEPS = 6.0
_AGC_STEPS = 12.0
_ZERO = 127.5
_LONGEST_BLOCK_S = 0.04
_SPUR_PERIOD = 4096  # divides every block, so a spur's phase runs on from one to the next
_SPURS = 3
# The response is 1 - sin(w / 2)^8 / 2: flat in the middle, and 6 dB down at the edges.
_ROLL_OFF = (np.eye(9)[4] - np.array([1, -8, 28, -56, 70, -56, 28, -8, 1]) / 512).astype(np.float32)


class Dongle:
    """Its settings start as rtl_tcp's do, and outlast a client."""

    def __init__(self, flaws: Flaws, seed: list[int], now_s: float) -> None:
        self.rate_hz = 2_048_000
        self.center_hz = 100_000_000
        self.gain_db = 0.0
        self.agc = True
        self.ppm = 0
        self.gain_step_db = 0.0
        self._flaws = flaws
        self._started_s = now_s
        self._test_mode = False
        self._rng = rng = np.random.Generator(np.random.SFC64(seed))
        self._tail = rng.standard_normal((2, len(_ROLL_OFF) - 1), np.float32)
        real = not flaws.ideal
        self._crystal_ppm = real * flaws.crystal_ppm * rng.uniform(-1, 1)
        self._zero = (_ZERO + real * rng.uniform(-0.6, 0.4, (2, 1))).astype(np.float32)
        self._own_gain_db = real * rng.uniform(-1.5, 1.5)
        self._wander_s, self._wander_phase = flaws.drift_s * rng.uniform(0.7, 1.4), rng.random()
        self._spurs = _draw_spurs(rng)
        self._wandering_spurs = WanderingSpurs(flaws.wandering_spurs, rng)
        self._own_agc = None if flaws.agc_db is None else Agc(flaws.agc_db)

    @property
    def true_rate_hz(self) -> float:
        return self.rate_hz * (1 + (self._crystal_ppm - self.ppm) * 1e-6)

    @property
    def block_samples(self) -> int:
        return 1 << int(math.log2(self.rate_hz * _LONGEST_BLOCK_S))

    def obey(self, code: int, value: int) -> None:
        """Like rtl_tcp, this ignores unknown commands and impossible values without a word."""
        if code == Command.FREQUENCY:
            self.center_hz = value
        elif code == Command.RATE and rtl.is_valid_rate(value):
            self.rate_hz = value
        elif code == Command.MANUAL_GAIN:
            self.agc = not value
        elif code == Command.GAIN:
            self.gain_db, self.agc = rtl.nearest_gain_db(TUNER, rtl.as_signed(value) / 10), False
        elif code == Command.GAIN_INDEX and value < len(rtl.R82XX_GAINS_DB):
            self.gain_db, self.agc = rtl.R82XX_GAINS_DB[value], False
        elif code == Command.PPM and abs(rtl.as_signed(value)) <= 1000:
            self.ppm = rtl.as_signed(value)
        elif code == Command.TEST_MODE:
            self._test_mode = bool(value)

    def block(self, antenna: Antenna, number: int, start_s: float) -> NDArray[np.uint8]:
        """The next `block_samples` as cu8. The noise is drawn afresh, so it never repeats."""
        count, flaws = self.block_samples, self._flaws
        if self._test_mode:
            return np.arange(2 * count).astype(np.uint8)
        rails = self._rng.standard_normal((2, count), np.float32)
        center_hz = self.center_hz * (self.true_rate_hz / self.rate_hz if flaws.mistune else 1)
        signal = antenna.heard(number, count, start_s, self.rate_hz, center_hz)
        if signal is not None:
            rails += signal if flaws.image_db is None else mirrored(signal, flaws.image_db)
        if flaws.clicks_per_s:
            add_clicks(rails, flaws.clicks_per_s, self.rate_hz, self._rng)
        if not flaws.ideal:
            rails = self._roll_off(rails)
            rails.reshape(2, -1, _SPUR_PERIOD)[:] += self._spurs
        self._wandering_spurs.add_to(rails, self.rate_hz)
        if self._own_agc:
            rails *= self._own_agc.gains(rails, self.rate_hz)
        rails *= _AGC_STEPS / rails.std() if self.agc else self._steps(start_s)
        rails += self._zero + 0.5  # the cast below rounds down
        np.clip(rails, 0, 255, out=rails)
        values = np.empty(2 * count, np.uint8)
        values[0::2], values[1::2] = rails
        return values

    def _roll_off(self, rails: Rails) -> Rails:
        joined = np.concatenate([self._tail, rails], axis=1)
        self._tail = joined[:, 1 - len(_ROLL_OFF) :]
        for rail, source in zip(rails, joined, strict=True):
            rail[:] = np.correlate(source, _ROLL_OFF)
        return rails

    def _steps(self, time_s: float) -> float:
        gain_db = self.gain_db - REFERENCE_GAIN_DB + self._own_gain_db + self.gain_step_db
        if not self._flaws.ideal:
            age_s = max(0.0, time_s - self._started_s)
            warming = math.expm1(-age_s / self._flaws.drift_s)
            wander = math.sin(2 * math.pi * (age_s / self._wander_s + self._wander_phase))
            gain_db += self._flaws.drift_db * (warming + wander / 10)
        return NOISE_STEPS * 10 ** (gain_db / 20)


def _draw_spurs(rng: np.random.Generator) -> Rails:
    """One period of a few steady tones, each 20 to 30 dB under the whole band's noise."""
    cycles = np.round(rng.uniform(-0.45, 0.45, (_SPURS, 1)) * _SPUR_PERIOD)
    amplitudes = math.sqrt(2) * 10 ** (rng.uniform(-30, -20, (_SPURS, 1)) / 20)
    turns = cycles * np.arange(_SPUR_PERIOD) / _SPUR_PERIOD + rng.random((_SPURS, 1))
    tones = (amplitudes * np.exp(2j * np.pi * turns)).sum(axis=0)
    return np.stack([tones.real, tones.imag]).astype(np.float32)[:, None]
