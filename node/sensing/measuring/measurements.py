"""What is kept of an epoch once its samples are gone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coopsense.common.arrays import Bools, Cells, Floats, Ints


@dataclass(frozen=True)
class Measurements:
    """Every array has one row per epoch. A power of NaN is a gap, and 0 is digital silence."""

    epochs: Ints
    power: Floats  # the mean over the band but for DC; white noise gives the same in every cell
    cells: Cells  # (epochs, rows, bins): the spectrogram, or empty
    windows: Floats  # (epochs, channels, L or 1): each channel's own power, or empty
    looks: Floats  # behind each cell, where that varies; else NaN
    clipping: Floats  # (epochs, rows or 1): the share of values at full scale
    low_gain: Bools
    final: Bools  # nothing follows this epoch

    @property
    def last(self) -> bool:
        return bool(self.final[-1])

    def __len__(self) -> int:
        return len(self.epochs)

    def __getitem__(self, rows: slice | Bools | Ints) -> "Measurements":
        return Measurements(*(array[rows] for array in vars(self).values()))


class Shelf:
    """Collects measurements in one piece, so that they are never in memory twice."""

    def __init__(self) -> None:
        self._arrays: list[NDArray[Any]] = []
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, measured: Measurements, room: int) -> None:
        """`room` is the number of epochs to expect in all. More may come."""
        parts, first, end = vars(measured).values(), self._count, self._count + len(measured)
        if not first:
            self._arrays = [part[:0] for part in parts]
        if end > len(self._arrays[0]):
            self._arrays = [_enlarged(array, max(room, end)) for array in self._arrays]
        for array, part in zip(self._arrays, parts, strict=True):
            array[first:end] = part
        self._count = end

    def take(self) -> Measurements:
        """All that was added, which must be something. The shelf is then empty."""
        taken = Measurements(*self._arrays)[: self._count]
        self._arrays, self._count = [], 0
        return taken


def _enlarged(array: NDArray[Any], rows: int) -> NDArray[Any]:
    larger = np.empty((rows, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
