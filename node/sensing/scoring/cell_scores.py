"""A z-score for each cell of 100 ms by about 2 kHz, in which fusion finds faint signals."""

import math
from dataclasses import replace

import numpy as np

from coopsense.common.arrays import Bools
from coopsense.common.wire.evidence import LONGEST_TILE, MAX_CELLS, SCORE_STEPS, CellScores
from coopsense.node.sensing.measuring.band import DWELL_S, Grid
from coopsense.node.sensing.scoring.whitening import Whitened
from coopsense.node.sensing.segments.cfar import block_sums

BYTES_PER_S = 6000
_MOST_ROWS, _MOST_BYTES = 48, 30_000  # in one report; a long epoch has longer rows
_OTHER_BYTES = 70  # of the message, beside the cells
# A filter's ripple and the gain's own error stay in the mean of many cells. Sweeps measure theirs.
DRIFT = 0.003


def cell_bins(bins: int, row_s: float, rows: int, sweeps: bool) -> int:
    """The bins of a cell, where a report has so many rows of scores."""
    budget = min(BYTES_PER_S * row_s, _MOST_BYTES / rows) - _OTHER_BYTES
    return max(math.ceil(bins / min(max(budget, 16), MAX_CELLS)), 1 if sweeps else 2)


_MIRROR = 1e-3  # of a strong signal, a usual receiver's image has at most so much


class CellScorer:
    """Times count rows."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._rows = grid.dwell * max(round(grid.rows_in(DWELL_S) / grid.dwell), 1)
        self._rows *= math.ceil(grid.rows / self._rows / _MOST_ROWS)
        row_s, each_epoch = self._rows / grid.rows_in(1), math.ceil(grid.rows / self._rows)
        self._bins = cell_bins(grid.bins, row_s, each_epoch, grid.sweeps)
        self._sums, self._count = np.zeros(grid.bins, np.float32), 0.0
        # A sweep's bins need not be evenly spaced, and the cells must be.
        places = (grid.centers_hz - grid.centers_hz[0]) / grid.bin_hz
        self._places = None if abs(places[-1] - grid.bins + 1) < 0.5 else places
        if self._places is not None:
            self._bins = math.ceil(self._bins * (places[-1] + 1) / grid.bins - 0.1)

    def add(
        self, part: Whitened, index: int, bins_out: Bools | None, rows_out: Bools | None
    ) -> CellScores | None:
        """A dwell, without what its strong signals raise. One that ends a cell gives scores."""
        floor, grid = part.floor, self._grid
        # A spur wanders slowly, so it must count for little in the longest tile too.
        weights = (
            floor.weights_over(LONGEST_TILE * self._rows)
            * floor.edge_weights
            / np.maximum(floor.weights, 1e-9)
        )
        sums = part.sums[index] if rows_out is None else part.excess[index][~rows_out].sum(axis=0)
        if bins_out is not None and grid.dc is not None and not grid.audio:
            strong = np.maximum(sums, 0) * bins_out
            sums = sums - _MIRROR * strong[(2 * grid.dc - np.arange(grid.bins)) % grid.bins]
        self._sums += sums * (weights if bins_out is None else weights * ~bins_out)
        self._count += part.rows[index]
        end = part.origin + (index + 1) * grid.dwell
        if end % self._rows or not self._count:
            return None
        if self._places is None:
            sums = block_sums(self._sums, self._bins, 0)
        else:
            sums = np.bincount(((self._places + 0.5) / self._bins).astype(int), self._sums)
        ratios = 1 + sums / (self._bins * self._count)
        looks = replace(floor.law, learnt_rows=math.inf, drift=0).looks(grid.bins, self._count)
        looks *= self._bins / grid.bins
        scores = (np.cbrt(ratios) - 1 + (sums != 0) / (9 * looks)) * (3 * math.sqrt(looks))
        self._sums[:], self._count = 0, 0
        return CellScores(
            end - self._rows,
            end,
            grid.hz_at(0),
            self._bins * grid.bin_hz,
            np.rint(scores * SCORE_STEPS).clip(-127, 127).astype(np.int8).tobytes(),
            round(max(looks**-0.5, 1e-6), 6),
            round(max(floor.law.learnt_rows / self._rows, 0.1), 1),
            round(floor.drift, 4) if grid.sweeps or grid.audio else DRIFT,
        )
