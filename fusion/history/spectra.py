"""A node's spectra, thinned to one coarse peak hold at a time."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from coopsense.common.wire.evidence import Spectrum

HOLD_S = 10
MOST_BINS = 256
_MOST_WAITING = 64  # spectra are merged many at a time, which costs far less than one by one


def _peaks(spectra: Sequence[Spectrum], codes: bytes) -> NDArray[np.float64]:
    """The highest level of each bin, from the spectra's codes end to end."""
    values = np.frombuffer(codes, np.uint8).reshape(len(spectra), -1)
    base_db, step_db = np.array([(each.base_db, each.step_db) for each in spectra]).T[:, :, None]
    peaks: NDArray[np.float64] = np.where(values, base_db + values * step_db, -np.inf).max(axis=0)
    return peaks


def _coarse(levels: NDArray[np.float64]) -> NDArray[np.float64]:
    count = min(len(levels), MOST_BINS)
    return np.maximum.reduceat(levels, np.arange(count) * len(levels) // max(count, 1))


class PeakHold:
    """The highest level of each bin, so that no burst is thinned away, and the newest floor."""

    def __init__(self, spectrum: Spectrum, epochs: range, epoch: int) -> None:
        self.epochs, self.last_epoch = epochs, epoch  # those that it may cover, and has
        self._newest = spectrum
        self._waiting = [spectrum]
        self._peaks = np.full(len(spectrum.power), -np.inf)

    def fits(self, other: Spectrum) -> bool:
        own = self._newest
        same_band = (own.low_hz, own.high_hz) == (other.low_hz, other.high_hz)
        return same_band and len(own.power) == len(other.power)

    def add(self, spectrum: Spectrum, epoch: int) -> None:
        self._newest, self.last_epoch = spectrum, epoch
        if len(self._waiting) == _MOST_WAITING:
            self._merge()
        self._waiting.append(spectrum)

    def _merge(self) -> None:
        waiting, self._waiting = self._waiting, []
        peaks = _peaks(waiting, b"".join([each.power for each in waiting]))
        np.maximum(self._peaks, peaks, out=self._peaks)

    def spectrum(self) -> Spectrum:
        self._merge()
        newest = self._newest
        rows = _coarse(self._peaks), _coarse(_peaks([newest], newest.floor))
        levels = np.concatenate(rows)
        known = levels[np.isfinite(levels)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
        step_db = min(max(newest.step_db, math.ceil((high - low) / 25.4) / 10), 100.0)
        base_db = max(low - step_db, -1e4)
        power, floor = (
            np.clip(np.round((row - base_db) / step_db), 0, 255).astype(np.uint8).tobytes()
            for row in rows
        )
        return Spectrum(newest.low_hz, newest.high_hz, base_db, step_db, power, floor)
