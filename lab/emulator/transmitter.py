"""A transmitter that every emulated receiver hears. It is given the time."""

import bisect
import math
from collections import deque
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from coopsense.lab.emulator.terrain import Route

Rails = NDArray[np.float32]  # of shape (2, samples): I, then Q

# Delayed samples are made late, and must still hear what was sent at their time.
_CHANGES_KEPT = 4096


Cycle = tuple[float, float]  # seconds on, then seconds off


def _within(times_s: NDArray[np.float64], cycle_s: Cycle) -> NDArray[np.bool_]:
    # numpy's % is slow for a quotient as large as Unix time gives, so only the first time takes it.
    period_s = sum(cycle_s)
    turns = (times_s - times_s[0] + times_s[0] % period_s) / period_s
    within: NDArray[np.bool_] = turns - np.floor(turns) < cycle_s[0] / period_s
    return within


@dataclass(frozen=True)
class Keying:
    """A cycle is on while Unix time less `phase_s`, modulo (on + off), is under `on`."""

    on: bool = False
    snr_db: float = 0.0
    cycle_s: Cycle | None = None
    phase_s: float = 0.0
    until_s: float = math.inf  # the end of a single burst

    def is_on(self, time_s: float) -> bool:
        return bool(self.amplitudes(np.array([time_s]))[0])

    def amplitudes(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.cycle_s:
            on = _within(times_s - self.phase_s, self.cycle_s)
        else:
            on = (times_s < self.until_s) & self.on
        return np.multiply(on, 10 ** (self.snr_db / 20), dtype=np.float64)


@dataclass(frozen=True)
class TransmitterOptions:
    """No frequency means each receiver's centre, and no width its whole band."""

    keying: Keying = field(default_factory=Keying)
    frequency_hz: float | None = None
    width_hz: float | None = None
    carrier: bool = False
    pulses_s: Cycle | None = None  # chops whatever the keying lets through
    route: Route | None = None


class Transmitter:
    """Sends Gaussian noise, or a bare carrier of the same power."""

    def __init__(self, options: TransmitterOptions, seed: int) -> None:
        self.frequency_hz, self.width_hz = options.frequency_hz, options.width_hz
        self.carrier, self.pulses_s, self.route = options.carrier, options.pulses_s, options.route
        self._seed = seed
        self._since_s = deque([-np.inf], _CHANGES_KEPT)
        self._keyings = deque([options.keying], _CHANGES_KEPT)

    @property
    def keying(self) -> Keying:
        return self._keyings[-1]

    def change(self, now_s: float, keying: Keying) -> None:
        self._since_s.append(max(now_s, self._since_s[-1]))
        self._keyings.append(keying)

    def heard(
        self, block: int, count: int, start_s: float, rate_hz: float, center_hz: float
    ) -> Rails | None:
        """One block's signal, where the noise has variance 1 on each rail. None is silence.

        Receivers that are tuned alike get the same waveform for the same `block`.
        """
        if self.frequency_hz is not None:
            offset_hz = self.frequency_hz - center_hz
        else:  # at the very centre, a carrier would pass for the DC offset
            offset_hz = rate_hz / 10 if self.carrier else 0.0
        width_hz = self.width_hz or rate_hz
        if abs(offset_hz) >= (rate_hz + (0 if self.carrier else width_hz)) / 2:
            return None
        envelope = self._envelope(start_s, count, rate_hz)
        if not envelope.any():
            return None
        if self.carrier:
            amplitude = np.float32(np.sqrt(2 * width_hz / rate_hz))
            return _tone(block, count, round(offset_hz), round(rate_hz)) * (envelope * amplitude)
        band = (offset_hz - width_hz / 2) / rate_hz, (offset_hz + width_hz / 2) / rate_hz
        return _waveform(self._seed, block, count, band) * envelope

    def _envelope(self, start_s: float, count: int, rate_hz: float) -> NDArray[np.float32]:
        """The amplitude of each sample, or just one if it is the same for all."""
        first, last = (
            max(0, bisect.bisect_right(self._since_s, time_s) - 1)
            for time_s in (start_s, start_s + count / rate_hz)
        )
        keying = self._keyings[first]
        ending = start_s < keying.until_s < math.inf
        steady = first == last and not (keying.cycle_s or ending or self.pulses_s)
        times_s = start_s + np.arange(1 if steady else count) / rate_hz
        envelope = keying.amplitudes(times_s)
        for change in range(first + 1, last + 1):
            later = self._keyings[change].amplitudes(times_s)
            envelope = np.where(times_s >= self._since_s[change], later, envelope)
        if self.pulses_s:
            envelope = envelope * _within(times_s, self.pulses_s)
        return envelope.astype(np.float32)


@lru_cache(maxsize=64)
def _tone(block: int, count: int, offset_hz: int, rate_hz: int) -> Rails:
    """Whole numbers keep the phase exact, however many samples have gone since 1970."""
    first = block * count % rate_hz
    angles = np.arange(first, first + count) * offset_hz % rate_hz * (2 * np.pi / rate_hz)
    return np.stack([np.cos(angles), np.sin(angles)]).astype(np.float32)


@lru_cache(maxsize=64)
def _waveform(seed: int, block: int, count: int, band: tuple[float, float]) -> Rails:
    """Frames overlap by half, so that a block's edges do not splatter into other channels."""
    samples = (
        _frame(seed, block, count, band)[count:] + _frame(seed, block + 1, count, band)[:count]
    )
    return np.stack([samples.real, samples.imag])


@lru_cache(maxsize=32)
def _frame(seed: int, block: int, count: int, band: tuple[float, float]) -> NDArray[np.complex64]:
    bins, weights, window = _frame_shape(2 * count, band)
    draws = np.random.default_rng([seed, block]).standard_normal(2 * len(bins), np.float32)
    spectrum = np.zeros(2 * count, np.complex64)
    spectrum[bins] = draws.view(np.complex64) * weights
    return np.asarray(np.fft.ifft(spectrum, norm="ortho") * window, np.complex64)


@lru_cache(maxsize=32)
def _frame_shape(
    size: int, band: tuple[float, float]
) -> tuple[NDArray[np.intp], NDArray[np.float32], NDArray[np.float32]]:
    """The bins in the band, how much of each it covers, and a window whose squares add to 1."""
    centers = np.fft.fftfreq(size) * size
    covered = np.minimum(centers + 0.5, band[1] * size) - np.maximum(centers - 0.5, band[0] * size)
    bins = np.flatnonzero(covered > 0)
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size)
    return bins, np.sqrt(covered[bins]).astype(np.float32), window.astype(np.float32)
