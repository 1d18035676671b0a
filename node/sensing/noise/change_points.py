"""What to make of a change point, where the CUSUM finds that a series has left its floor.

A sharp rise is a signal for as long as it lasts. A sharp fall is a dip, until the series has spent
more time down there than at its floor. What gained its height by degrees is drift.
"""

import numpy as np

from coopsense.common.arrays import Bools, Floats

_SHARP, _CLEAR = 5.7, 2.5  # in standard deviations
_LOUD, _UNSEEN_DRIFT = 0.7, 0.035  # 3 dB and 0.15 dB
_EDGE_EPOCHS, _STEADY_EPOCHS = 4, 8


class ChangePoints:
    """A fall by more than `shallow` may be the end of a transmitter that was learnt as noise."""

    def __init__(self, gain: Bools, shallow: Floats, dip_epochs: float, held: Floats) -> None:
        self._gain, self._shallow, self._dip_epochs = gain, shallow, dip_epochs
        self.held = held  # epochs at the floor, less those under it
        self.former = np.full(len(held), np.nan)  # the floor before a lasting fall
        self._returned = np.zeros(len(held), bool)
        # How far off the floor it lies, how much of that came in sharp steps, the epochs since
        # the last such step, and the epochs of the present fall.
        self._height, self._edges, self._steady, self._low = np.zeros((4, len(held)))

    @property
    def dipping(self) -> Bools:
        return self._low >= 2 * _STEADY_EPOCHS

    def note(
        self, row: Floats, floors: Floats, sigma: Floats, unseen: Floats, rose: Bools, fell: Bools
    ) -> tuple[Floats, Bools, Floats]:
        """The new floor or NaN, where the series is on its way back, and any drift's slope."""
        error, first = np.where(row == row, row - floors, self._height), unseen <= 1
        change = np.where(first, error, error - self._height)
        # Under a loud signal no drift can be seen, so all change is its own but for a little.
        was_loud, loud = self._gain & (self._height > _LOUD), self._gain & (error > _LOUD)
        sharp = first | loud | was_loud | (np.abs(change) > _SHARP * sigma)
        self._height = np.where(sharp, error, self._height + change / 4)
        self._edges = np.where(unseen <= _EDGE_EPOCHS, self._height, self._edges + sharp * change)
        self._edges -= (was_loud & ~loud) * np.clip(self._edges, -_UNSEEN_DRIFT, _UNSEEN_DRIFT)
        self._steady = np.where(sharp, 0, self._steady + 1)
        drifted = (rose | fell) & (self._steady >= _STEADY_EPOCHS)
        drifted &= np.abs(self._height) > 2 * np.abs(self._edges) + _CLEAR * sigma

        under = fell & (row - floors < -sigma)
        self._low = np.where(first | ~fell, 0, self._low + under)
        self.held += (unseen == 0) * 1.0 - under
        shallow = -self._height < self._shallow
        waited = (self.held <= 0) | (self._low >= self._dip_epochs) | ~(shallow | self._gain)
        fallen = under & waited & (self._low >= _STEADY_EPOCHS)
        near = np.abs(row - self.former) < _SHARP * sigma + (self.former - floors) / 4
        back = near & (row - floors > _CLEAR * sigma) & (unseen > 0)

        level = np.where(back, np.fmax(row, self.former), row)
        returning = back | ((unseen == 1) & (floors < row) & (row < self.former))

        # A level that comes and goes, and is mostly gone, is a transmitter's.
        was_noise = shallow & (self._dip_epochs > 0) & ~(self._returned & (self.held <= 0))
        former = np.where(fallen & was_noise, np.fmax(floors, self.former), np.nan)
        self.former = np.where(fallen | back, former, self.former)
        self._returned |= back
        moved = (drifted | fallen | back) & (row == row)
        self.held[moved] = self._low[moved] = 0
        slopes = np.where(drifted & moved, self._height / np.maximum(unseen, 1), 0)
        return np.where(moved, level, np.nan), returning, slopes
