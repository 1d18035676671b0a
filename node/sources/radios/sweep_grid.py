"""Averaging whole sweeps, as they arrive, into rows on the UTC grid. It is given the time."""

import math

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.node.sources.base import Outage, PowerEpochs
from coopsense.node.sources.radios.cutter import LONGEST_WAIT_S, clock_set_back

# With the time that it takes to notice, this keeps a report inside the fusion center's 1 s.
GRACE_S = 0.6
_ROUND_ROWS_S = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 30.0)


def round_row_s(least_s: float) -> float:
    """Few choices, so that nodes which sweep alike choose alike."""
    return next((s for s in _ROUND_ROWS_S if s >= least_s), 60.0 * math.ceil(least_s / 60))


class SweepGrid:
    """A row closes with the first sweep that ends after it does, or else after a grace.

    rtl_power writes each second's average just after that second, so the average lands in the row
    in which it was heard. No row stays empty while sweeps come at least once a row.
    """

    def __init__(self, row_s: float) -> None:
        self.row_s = row_s
        self.empty_rows = 0  # since the latest sweep
        self._grace_s = GRACE_S * min(1.0, row_s)
        self._open = -1
        self._sum: Floats | None = None  # of power times looks
        self._bin_looks: Floats = np.empty(0)
        self._looks = 0.0
        self._whole = False  # the open row was listened to from its start

    def restart(self) -> None:
        """The radio is being opened, and its first row will hold its settling."""
        self._sum, self._whole, self.empty_rows = None, False, 0

    def advance(
        self, now: float, sweep: Floats | None = None, looks: float = 1.0
    ) -> list[PowerEpochs | Outage]:
        """Take the Unix time, and any sweep that has just ended. A row is an epoch of one."""
        events: list[PowerEpochs | Outage] = []
        if (back_s := self._open * self.row_s - now) > LONGEST_WAIT_S:
            events.append(clock_set_back(back_s))
            self._open = -1
            self.restart()
        if (first_open := math.floor((now - self._grace_s) / self.row_s)) > self._open:
            events += self._close(first_open)
        if sweep is not None:
            self._add(sweep, looks)
            if now >= (self._open + 1) * self.row_s:
                events += self._close(self._open + 1)
        return events

    def _add(self, sweep: Floats, looks: float) -> None:
        if self._sum is None:
            self._sum, self._bin_looks, self._looks = np.zeros(len(sweep)), np.zeros(len(sweep)), 0
        self.empty_rows = 0
        known = np.isfinite(sweep)
        self._sum += np.where(known, sweep * looks, 0)
        self._bin_looks += known * looks
        self._looks += looks

    def _close(self, next_row: int) -> list[PowerEpochs]:
        row, total, whole = self._open, self._sum, self._whole
        self._open, self._sum, self._whole = next_row, None, whole or total is not None
        self.empty_rows += whole and total is None
        if total is None or not whole:
            return []
        with np.errstate(invalid="ignore"):
            power = total / self._bin_looks
        return [PowerEpochs(row, power[None, None], np.array([[self._looks]]))]
