"""Complex baseband waveforms of power 1. Frequencies are in cycles per sample."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from coopsense.common.arrays import Floats

Samples = NDArray[np.complex64]
Rails = NDArray[np.float32]  # of shape (2, samples): I, then Q


def as_rails(samples: Samples) -> Rails:
    """A view, through which the samples can be changed."""
    return samples.view(np.float32).reshape(-1, 2).T


def white(rng: np.random.Generator, count: int) -> Samples:
    return rng.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(0.5**0.5)


def band_noise(rng: np.random.Generator, count: int, low: float, high: float) -> Samples:
    """The part of white noise that lies between two frequencies, so of power `high - low`."""
    bins, weights = _bins_between(count, low, high)
    spectrum = np.zeros(count, np.complex64)
    spectrum[bins] = white(rng, len(bins)) * weights
    return np.asarray(np.fft.ifft(spectrum, norm="ortho"), np.complex64)


@lru_cache(maxsize=16)
def _bins_between(
    count: int, low: float, high: float
) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
    """A bin at an edge counts by the share of it that is covered."""
    centers = np.fft.fftfreq(count) * count
    covered = np.minimum(centers + 0.5, high * count) - np.maximum(centers - 0.5, low * count)
    bins = np.flatnonzero(covered > 0)
    return bins, np.sqrt(covered[bins]).astype(np.float32)


def tone(count: int, frequency: float, turns: float | Floats = 0.0) -> Samples:
    """`turns` is its phase at the start or, with a value for each sample, its modulation."""
    phase = turns + frequency * np.arange(count)
    angles = (2 * np.pi * (phase - np.floor(phase))).astype(np.float32)
    samples = np.empty(count, np.complex64)
    samples.real, samples.imag = np.cos(angles), np.sin(angles)
    return samples


def turns_at(sample: int, offset_hz: int, rate_hz: int) -> float:
    """A tone's phase. Whole numbers keep it exact, however many samples have gone since 1970."""
    return sample * offset_hz % rate_hz / rate_hz


def speech(rng: np.random.Generator, count: int, top: float) -> Floats:
    """Audio from a tenth of `top` up to it, in syllables, limited to +-1 as a transmitter does."""
    voice = band_noise(rng, count, top / 10, top).real
    syllables = np.abs(band_noise(rng, count, -top / 1000, top / 1000))
    audio = voice * syllables
    return np.asarray(np.tanh(audio / audio.std()), np.float64)


def symbols(rng: np.random.Generator, count: int, per_symbol: int) -> Floats:
    """Random data of +-1, smoothed as in GFSK."""
    data = rng.choice([-1.0, 1.0], math.ceil(count / per_symbol)).repeat(per_symbol)[:count]
    pulse = np.hanning(per_symbol + 1)
    return np.asarray(np.convolve(data, pulse / pulse.sum(), "same"), np.float64)
