"""A node's spectra, thinned to one coarse peak hold at a time."""

import math

import numpy as np
from numpy.typing import NDArray

from coopsense.common.wire.evidence import Spectrum

HOLD_S = 10
MOST_BINS = 256


def _levels(spectrum: Spectrum, codes: bytes) -> NDArray[np.float64]:
    values = np.frombuffer(codes, np.uint8)
    return np.where(values, spectrum.base_db + values * spectrum.step_db, -np.inf)


def _coarse(levels: NDArray[np.float64]) -> NDArray[np.float64]:
    count = min(len(levels), MOST_BINS)
    return np.maximum.reduceat(levels, np.arange(count) * len(levels) // max(count, 1))


class PeakHold:
    """The highest level of each bin, so that no burst is thinned away, and the newest floor."""

    def __init__(self, spectrum: Spectrum, first_epoch: int, epoch: int) -> None:
        self.first_epoch, self.last_epoch = first_epoch, epoch
        self._newest = spectrum
        self._peaks = _levels(spectrum, spectrum.power)

    def fits(self, other: Spectrum) -> bool:
        own = self._newest
        same_band = (own.low_hz, own.high_hz) == (other.low_hz, other.high_hz)
        return same_band and len(own.power) == len(other.power)

    def add(self, spectrum: Spectrum, epoch: int) -> None:
        self._newest, self.last_epoch = spectrum, epoch
        np.maximum(self._peaks, _levels(spectrum, spectrum.power), out=self._peaks)

    def spectrum(self) -> Spectrum:
        newest = self._newest
        rows = _coarse(self._peaks), _coarse(_levels(newest, newest.floor))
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
