"""What all detectors that work against learnt noise have in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from coopsense.common.arrays import Bools, Floats
from coopsense.common.wire.evidence import HOLD_S, HOLD_STEPS
from coopsense.node.sensing.measuring.measurements import Measurements
from coopsense.node.sensing.measuring.meters import Meter
from coopsense.node.sensing.noise.levels import DB, Kind
from coopsense.node.sensing.options import SensingOptions
from coopsense.node.sensing.scores import ZScores

_FADE_S = 2.0  # a shortwave signal may fade away for so long
_LONGEST_DIP_S = 120.0
_STRIDE_LOOKS, _CELLS_AT_ONCE = 400, 1 << 20
_HIGH, _PAUSE_EPOCHS = 2.0, 4


def gain_kind(white: float) -> Kind:
    """A power that nothing cancels the gain of."""
    return Kind(white, reach=6.5 * DB, gain=True)


@dataclass(frozen=True)
class Setup:
    meter: Meter
    options: SensingOptions
    epoch_s: float | None
    live: bool
    first_epoch: int = 0  # the shared number of the source's epoch 0

    def epochs_in(self, span_s: float) -> float:
        """Where the rate is not known, an epoch counts as 100 ms."""
        return span_s / (self.epoch_s or 0.1)

    @cached_property
    def stride(self) -> int:
        """The epochs that are scored at a time."""
        if (grid := self.meter.grid) is None:
            return 32
        wanted = np.clip(_STRIDE_LOOKS / (grid.cell_looks * grid.rows), 8, 64)
        # Whole dwells where that can be, since an unfinished one is whitened twice.
        unit = grid.dwell // grid.rows if grid.dwell % grid.rows == 0 else 1
        return unit * int(max(min(wanted, _CELLS_AT_ONCE // (grid.rows * grid.bins)) // unit, 1))

    @property
    def in_channels(self) -> bool:
        return bool(self.options.channels or self.options.channel_count)

    @property
    def sends_scores(self) -> bool:
        grid, options = self.meter.grid, self.options
        unwanted = self.in_channels or options.no_scores or options.min_snr_db is not None
        return bool(grid and grid.in_hz and not unwanted)

    @property
    def hold_rows(self) -> float:
        """The longest pause within a signal. Without a rate, `--hold` counts epochs."""
        grid, hold_s = self.meter.grid, self.options.hold_s
        assert grid
        if hold_s is not None:
            return round(hold_s / (grid.row_s or 1 / grid.rows), 6)
        hold_s = _FADE_S if grid.audio else HOLD_S
        return max(round(grid.rows_in(hold_s), 6), HOLD_STEPS * (grid.rows if grid.sweeps else 1))

    @property
    def least_snr(self) -> float:
        return 0 if self.options.min_snr_db is None else 10 ** (self.options.min_snr_db / 10)

    @property
    def dip_epochs(self) -> float:
        return 0 if self.options.lowest_floor else max(self.epochs_in(_LONGEST_DIP_S), 200)


class Detector(Protocol):
    """It learns from what it scores, unless the noise is frozen."""

    rises: "Rises"

    @property
    def outdated(self) -> bool:
        """Whether the noise must be learnt anew."""
        ...

    def score(self, measured: Measurements, silent: bool = False) -> ZScores: ...


class Rises:
    """For how many epochs each series has been high, short pauses aside."""

    def __init__(self, series: int) -> None:
        self.ages = np.zeros(series)
        self._paused = np.zeros(series)

    def count(self, scores: Floats) -> tuple[Floats, Bools]:
        """Of shape (epochs, series): the age of each rise, and where a series is high."""
        high = scores > _HIGH
        steps = np.arange(1.0, len(scores) + 1)[:, None]
        paused = steps - np.maximum.accumulate(np.where(high, steps, -self._paused))
        ages = steps - np.maximum.accumulate(np.where(paused >= _PAUSE_EPOCHS, steps, -self.ages))
        self.ages, self._paused = ages[-1], paused[-1]
        return ages, high
