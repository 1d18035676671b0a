"""Several Kalman filters that follow each channel's log noise level, from slow to quick.

How fast a receiver wanders is not known beforehand. So all filters run side by side, and the
slowest that predicts about as well as the best is used. Its spread is that of its own past
prediction errors, so whatever wander it cannot follow widens the spread and raises no alarm.
"""

import numpy as np

from coopsense.common.arrays import Bools, Floats, Ints

STRIDE = 8  # epochs that are judged by one forecast, and then learnt together
# Without news, a level is carried forward and grows less certain for only so many epochs.
COAST_EPOCHS = 32

# Per epoch, in units of the white variance: the level's random walk, the slope's random walk,
# and the slope's variance at the start.
_MOTIONS = np.array(
    [
        (1e-6, 0, 0),
        (1e-4, 1e-8, 1e-4),
        (1e-3, 1e-6, 1e-3),
        (1e-2, 0, 0),
        (1e-2, 1e-4, 1e-2),
        (1e-1, 0, 0),
        (1e-1, 1e-2, 1e-1),
        (1, 0, 0),
    ]
)
STEADY, DRIFTING = 0, 1  # the slowest filter that a caller may allow
QUICK = 3  # from this filter on, the level is known to wander
COUNT = len(_MOTIONS)
_SPREAD_MEMORY = 1000
_CHOICE_MEMORY = 160
_CHOICE_MARGIN = 8.0  # in squared errors: what a quicker filter must save to be preferred
_UNKNOWN = 1e4
_STEPS = np.arange(1.0, STRIDE + 1)[:, None, None]
_WALK, _BEND, _SLOPE_PRIOR = _MOTIONS.T[:, :, None]


class Followers:
    """All that is learnt lies in `state`, of shape (fields, filters, channels)."""

    def __init__(self, channels: int, slowest: int) -> None:
        self._slowest = slowest
        self.state = np.zeros((11, COUNT, channels))
        self.level, self.slope, self._p00, self._p01, self._p11 = self.state[:5]
        self.squares, self._loss = self.state[5:7]
        # These are the same for all filters.
        self.count, self._loss_count, self.run_squares, self.run_count = self.state[7:, 0]

    def reset(self, which: Bools, level: Floats) -> None:
        """Forget all. The level is only a starting point."""
        self.state[:, :, which] = 0
        self._p11[:, which] = _SLOPE_PRIOR
        self.move(which, level, _UNKNOWN)

    def move(self, which: Bools, level: Floats, uncertainty: Floats | float) -> None:
        np.copyto(self.level, level, where=which)
        np.copyto(self._p00, uncertainty, where=which)
        np.copyto(self._p11, np.maximum(self._p11, _SLOPE_PRIOR), where=which)
        self._p01[:, which] = 0

    def prefer(self, chosen: Ints) -> None:
        """Start from an earlier choice of filter, which new errors can soon overturn."""
        self._loss_count[:] = weight = _CHOICE_MEMORY / 4
        slower = np.arange(COUNT)[:, None] < chosen
        self._loss[:] = self.squares / np.maximum(self.count, 1) * weight * (1 + slower)

    def stop_falling(self, which: Bools) -> None:
        """A floor that coasted downwards unseen might never be reached again."""
        np.maximum(self.slope, 0, out=self.slope, where=which)

    def reverse(self) -> None:
        self.slope *= -1

    def choose(self) -> Ints:
        loss = self._loss[self._slowest :]
        enough = loss.min(axis=0) * (1 + _CHOICE_MARGIN / np.maximum(self._loss_count, 1))
        chosen: Ints = (loss <= enough).argmax(axis=0) + self._slowest
        return chosen

    def forecast(self, moving: Bools) -> tuple[Floats, Floats]:
        """The level and its variance in each epoch of the next stride: (epochs, filters, channels).

        The variance is in units of the white variance.
        """
        steps = _STEPS * moving
        growth = 2 * self._p01 + _WALK + steps * (self._p11 + steps * (_BEND / 3))
        return self.level + self.slope * steps, self._p00 + steps * growth

    def advance(self, steps: Floats) -> None:
        self.level += self.slope * steps
        bend = _BEND * steps
        self._p00 += steps * (2 * self._p01 + _WALK + steps * (self._p11 + bend / 3))
        self._p01 += steps * (self._p11 + bend / 2)
        self._p11 += bend

    def correct(self, error: Floats, count: Floats, ago: Floats) -> None:
        """Take in the mean error of `count` epochs that lie `ago` epochs back on average."""
        with_level = self._p00 - ago * (self._p01 + _WALK)
        with_slope = self._p01 - ago * self._p11
        weight = count / (1 + count * (with_level - ago * with_slope))
        self.level += weight * with_level * error
        self.slope += weight * with_slope * error
        self._p00 -= weight * with_level**2
        self._p01 -= weight * with_level * with_slope
        self._p11 -= weight * with_slope**2

    def record(self, squares: Floats, scaled_squares: Floats, count: Floats) -> None:
        """Add squared errors: as they are, and over the variance that each filter expected."""
        keep = 1 - count / _SPREAD_MEMORY
        self.squares[:] = self.squares * keep + scaled_squares
        self.count[:] = self.count * keep + count
        keep = 1 - count / _CHOICE_MEMORY
        self._loss[:] = self._loss * keep + squares
        self._loss_count[:] = self._loss_count * keep + count

    def record_run(self, square: Floats, seen: Bools) -> None:
        """Add a stride's squared mean error, over what independent epochs would give."""
        keep = 1 - seen * (STRIDE / _SPREAD_MEMORY)
        self.run_squares[:] = self.run_squares * keep + square * seen
        self.run_count[:] = self.run_count * keep + seen
