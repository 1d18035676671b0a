"""The coarse spectrum that a live node sends for the page's waterfall."""

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.wire.evidence import Spectrum
from coopsense.node.sensing.measuring.band import Grid

DEFAULT_BYTES_PER_S = 2000
_BINS, _MOST_BINS = 256, 2048
_OTHER_BYTES = 64  # of the message, beside its two rows of bins
_LEAST_STEP_DB = 0.25


class Spectra:
    """Gathers epochs until the budget allows a message. Peaks are held, so that bursts show."""

    def __init__(self, grid: Grid, epoch_s: float, bytes_per_s: int) -> None:
        each = bytes_per_s * epoch_s
        # A slow scan has room for more bins.
        self._bins = int(min(max((each - _OTHER_BYTES) // 2, _BINS), _MOST_BINS, grid.bins))
        self._epochs = int(np.ceil((2 * self._bins + _OTHER_BYTES) / each))
        self._low_hz = float(grid.centers_hz[0]) - grid.bin_hz / 2
        self._high_hz = float(grid.centers_hz[-1]) + grid.bin_hz / 2
        shares = (grid.centers_hz - self._low_hz) / (self._high_hz - self._low_hz)
        self._places, self._starts = np.unique((shares * self._bins).astype(int), return_index=True)
        self._peak: Floats | None = None
        self._held = 0

    def add(self, epochs: int, power: Floats, floor: Floats | None) -> Spectrum | None:
        self._peak = power if self._peak is None else np.fmax(self._peak, power)
        self._held += epochs
        if self._held < self._epochs:
            return None
        rows = [self._decibels(row) for row in (self._peak, floor) if row is not None]
        self._peak, self._held = None, 0
        if not np.isfinite(rows[0]).any():
            return None
        low_db, high_db = float(np.nanmin(rows)), float(np.nanmax(rows))
        step_db = max((high_db - low_db) / 254, _LEAST_STEP_DB)
        base_db = low_db - step_db
        packed = [
            np.nan_to_num(np.rint((row - base_db) / step_db)).astype(np.uint8).tobytes()
            for row in rows
        ]
        return Spectrum(
            self._low_hz, self._high_hz, base_db, step_db, packed[0], b"".join(packed[1:])
        )

    def _decibels(self, bins: Floats) -> Floats:
        pooled = np.full(self._bins, np.nan)
        pooled[self._places] = np.fmax.reduceat(bins, self._starts)
        return 10 * np.log10(np.where(pooled > 0, pooled, np.nan))
