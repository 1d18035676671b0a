"""What is kept of an epoch once its samples are gone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coopsense.common.arrays import Bools, Cells, Floats, Ints


@dataclass(frozen=True)
class Measurements:
    """Every array has one row per epoch. A power of NaN is a gap, and 0 is digital silence."""

    epochs: Ints
    power: Floats  # the mean over the band; white noise gives the same in every cell
    cells: Cells  # (epochs, rows, bins): the spectrogram, or empty
    windows: Floats  # (epochs, channels, L or 1): each channel's own power, or empty
    looks: Floats  # behind each cell, where that varies; else NaN
    clipping: Floats
    low_gain: Bools

    def __len__(self) -> int:
        return len(self.epochs)

    def __getitem__(self, rows: slice | Bools | Ints) -> "Measurements":
        return Measurements(*(array[rows] for array in vars(self).values()))


def join(parts: Sequence[Measurements]) -> Measurements:
    if len(parts) == 1:
        return parts[0]
    return Measurements(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))
