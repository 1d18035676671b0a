"""What is kept of an epoch once its samples are gone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coopsense.common.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Measurements:
    """Every array has one row per epoch. A power of NaN is a gap."""

    epochs: Ints
    cells: Floats  # (epochs, cells): mean power; white noise of power P gives P in every cell
    windows: Floats  # (epochs, channels, L) for L-MP, which alone needs it; else (epochs, 0, 0)
    clipping: Floats
    low_gain: Bools

    def __len__(self) -> int:
        return len(self.epochs)

    def __getitem__(self, rows: slice | Bools | Ints) -> "Measurements":
        return Measurements(*(array[rows] for array in vars(self).values()))

    @property
    def has_data(self) -> Bools:
        found: Bools = ~np.all(np.isnan(self.cells), axis=1)
        return found


def join(parts: Sequence[Measurements]) -> Measurements:
    if len(parts) == 1:
        return parts[0]
    return Measurements(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))
