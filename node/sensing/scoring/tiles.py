"""Tiles of a spectrogram: short and long, narrow and wide, each half over its neighbours."""

from collections.abc import Iterator

import numpy as np

from coopsense.common.arrays import Cells, Floats, Ints
from coopsense.node.sensing.laws import best_of, ratio_score
from coopsense.node.sensing.noise.floor import Floor

_RESTLESS = 0.1  # by so much, wide parts of a real dongle's band vary from cell to cell


def ladder(values: Cells) -> Iterator[tuple[int, Cells]]:
    """Sums along axis 1 over 2, 8, 32... values, in steps of half that. Each has its size."""
    size = 2
    while values.shape[1] > 2:
        pairs = values[:, :-1] + values[:, 1:]
        yield size, pairs
        values, size = pairs[:, :-2:4] + pairs[:, 2::4], 4 * size


class Tiles:
    """The strongest tile of each size at each frequency, for some epochs.

    `excess` has shape (epochs, rows, bins). On noise it has a mean of 0, and varies as white noise
    of mean 1 does.
    """

    def __init__(self, excess: Cells, floor: Floor) -> None:
        epochs, rows, bins = excess.shape
        peaks, sizes = [], []
        edges = floor.edge_weights
        for height, sums in (*ladder(excess), (rows, excess.sum(axis=1, keepdims=True))):
            if height < rows:
                sums[..., edges < 1] *= edges[edges < 1]
            for width, tiles in ladder(sums.reshape(-1, bins)):
                peaks.append(tiles.reshape(epochs, sums.shape[1], -1).max(axis=1))
                sizes.append((height, width, tiles.shape[1], sums.shape[1]))
        heights, self._widths, self._places, times = np.array(sizes).T
        self._peaks = np.concatenate(peaks, axis=1)
        self._areas, self._looks = heights * self._widths, floor.looks(self._widths, heights)
        self._looks = 1 / (
            1 / self._looks + _RESTLESS**2 / heights * (floor.grid.hop_starts is None)
        )
        # Each size has an equal share of the false alarms.
        self._tries = self._places * times * len(sizes) * floor.tries
        best = np.maximum.reduceat(self._peaks, np.cumsum(self._places) - self._places, axis=1)
        self.best: Floats = self._score(best, slice(None)).max(axis=1)

    def _score(self, sums: Cells, size: slice | Ints) -> Floats:
        scores = ratio_score(1 + sums / self._areas[size], self._looks[size])
        return best_of(scores, self._tries[size])

    def over(self, epoch: int, least: float) -> tuple[Floats, Ints, Ints]:
        """The score, first bin and end of an epoch's tiles that reach `least`, best first."""
        size = np.repeat(np.arange(len(self._places)), self._places)
        sums = self._peaks[epoch]
        (found,) = np.nonzero(sums > (2 * self._areas / np.sqrt(self._looks))[size])
        scores = self._score(sums[found], size[found])
        order = np.argsort(-scores)[: np.count_nonzero(scores >= least)]
        size, found = size[found[order]], found[order]
        first = (found - (np.cumsum(self._places) - self._places)[size]) * self._widths[size] // 2
        return scores[order], first, first + self._widths[size]
