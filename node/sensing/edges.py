"""Telling a switch from wander: a transmitter comes on at once, and a gain moves by degrees.

Arrays are log powers of shape (epochs, channels), a stride at a time.
"""

import numpy as np

from coopsense.common.arrays import Bools, Floats
from coopsense.node.sensing.followers import STRIDE
from coopsense.node.sensing.quiet import masked_mean, step_spread

_SIDE = 4  # a step is the mean of so many epochs less that of as many before them
_SHARP = 5.5  # in spreads of a step
_MEMORY = 64  # strides
_DOUBT = 9.0  # strides: a variance learnt from this many counts double
# In spreads of an epoch. A signal that reaches this far has a sharp edge, so only wander does not.
_TRAVEL = 6.0
_TRAVEL_FADES = 0.04  # per stride: drift this slow needs no help
_WANDER_EPOCHS = 2000
_MOST_MOVED = 0.23  # 1 dB
_STEP_OF = np.array(
    [np.roll([-1.0] * _SIDE + [1.0] * _SIDE + [0.0] * (STRIDE - 1), k) for k in range(STRIDE)]
)


class Edges:
    """`switched` marks a rise that began sharply and has not fallen back."""

    def __init__(self, least_spread: Floats) -> None:
        channels = len(least_spread)
        self._least = least_spread
        self._state = np.zeros((4, channels))
        self._epoch_variance, self._step_variance, self._count, self._wander_left = self._state
        self._tail = np.full((2 * _SIDE - 1, channels), np.nan)
        self._lowest, self._highest = np.full((2, channels), np.nan)
        self._base, self._age = np.zeros((2, channels))
        self.switched = np.zeros(channels, bool)

    @property
    def wandering(self) -> Bools:
        return self._wander_left > 0

    def train(self, values: Floats, which: Bools) -> None:
        """Start these channels anew from epochs of noise alone."""
        variance = np.maximum(step_spread(values) ** 2 / 2, self._least**2)
        steps = np.zeros((0, values.shape[1]))
        if len(values) >= 2 * _SIDE:
            means = np.lib.stride_tricks.sliding_window_view(values, _SIDE, axis=0).mean(axis=2)
            steps = means[_SIDE:] - means[:-_SIDE]
        measured = masked_mean(steps**2, ~np.isnan(steps))
        count = np.minimum(np.sum(~np.isnan(values), axis=0) / STRIDE, _MEMORY)
        step_variance = np.fmax(measured, variance * 2 / _SIDE)
        np.copyto(self._state[:3], (variance, step_variance, np.maximum(count, 1)), where=which)
        self.forget(which)

    def spreads(self, channel: int) -> tuple[float, float]:
        """Of an epoch, and of a step."""
        epoch, step = np.sqrt(self._state[:2, channel]).tolist()
        return epoch, step

    def restore(self, channel: int, spreads: tuple[float, float], epochs: float) -> None:
        self._state[:3, channel] = (*np.square(spreads), np.clip(epochs / STRIDE, 1, _MEMORY))

    def forget(self, which: Bools) -> None:
        """What comes next does not join on to what came last."""
        self._tail[:, which] = self._lowest[which] = self._highest[which] = np.nan
        self.switched &= ~which

    def update(self, values: Floats, floor: Floats) -> Bools:
        """Take in a stride, with the floor forecast for it. Return where it had no switch."""
        joined = np.vstack([np.where(np.isnan(self._tail), floor[0], self._tail), values])
        self._tail = joined[-len(self._tail) :]
        steps = _STEP_OF @ np.nan_to_num(joined) / _SIDE
        steps[np.abs(_STEP_OF) @ np.isnan(joined) > 0] = np.nan
        limit = _SHARP * np.sqrt(self._step_variance * (1 + _DOUBT / np.maximum(self._count, 1)))
        up, down = steps > limit, steps < -limit
        begins = up.any(axis=0) & ~self.switched
        self._base = np.where(begins, floor[0], self._base)
        self._age = np.where(begins, 0, self._age) + STRIDE
        # Under a signal the floor has gone on moving, so a fall need not end where the rise began.
        height = np.fmin.reduce(values[-2:], axis=0) - self._base
        moved = down.any(axis=0) * np.minimum(np.sqrt(self._age / _SIDE) * limit, _MOST_MOVED)
        back = (height < np.maximum(moved, limit / 4)) & ~up[-1]
        smooth: Bools = ~(self.switched | (up | down).any(axis=0))
        self.switched = (self.switched | begins) & ~back
        self._learn(joined, steps, smooth)
        return smooth

    def _learn(self, joined: Floats, steps: Floats, smooth: Bools) -> None:
        differences = np.diff(joined[-STRIDE - 1 :], axis=0)
        squares = np.array([differences**2 / 2, steps**2])
        # Capped, so that the edges of signals too weak to be sharp do little harm.
        squares = np.minimum(squares, 9 * self._state[:2, None])
        variances = masked_mean(squares, ~np.isnan(squares), axis=1)
        known = smooth & ~np.isnan(variances).any(axis=0)
        self._count[:] = np.minimum(self._count + known, _MEMORY)
        self._state[:2] += np.where(known, variances - self._state[:2], 0) / np.maximum(
            self._count, 1
        )
        np.maximum(self._epoch_variance, self._least**2, out=self._epoch_variance)
        np.maximum(self._step_variance, self._epoch_variance * 2 / _SIDE, out=self._step_variance)

        spread = np.sqrt(self._epoch_variance)
        mean = masked_mean(joined[-STRIDE:], ~np.isnan(joined[-STRIDE:]))
        fade = _TRAVEL_FADES * spread
        self._lowest = np.where(smooth, np.fmin(self._lowest + fade, mean), np.nan)
        self._highest = np.where(smooth, np.fmax(self._highest - fade, mean), np.nan)
        self._wander_left[:] = np.maximum(self._wander_left - STRIDE * known, 0)
        self._wander_left[self._highest - self._lowest > _TRAVEL * spread] = _WANDER_EPOCHS
