"""Each channel's noise law over time: judging log powers against it, and learning from them."""

import numpy as np

from coopsense.common.arrays import Bools, Floats, Ints
from coopsense.node.sensing.edges import Edges
from coopsense.node.sensing.followers import COAST_EPOCHS, QUICK, STRIDE, Followers
from coopsense.node.sensing.laws import box_cox, serial_factor, student_score
from coopsense.node.sensing.quiet import masked_mean, quantile
from coopsense.node.sensing.rises import Drift, Rises, Stride

# Epochs outside these limits, in spreads, are not learnt.
_HIGH, _LOW = 3.0, -4.5
# A standard normal cut off at _HIGH has this mean and mean square; learning corrects for both.
_CUT_MEAN, _CUT_SQUARE = -0.004438, 0.986686
# Nor is an epoch learnt whose neighbours are high. Its own value has no say, so no bias follows.
_REACH, _NEIGHBOURS_HIGH = 3, 2.5
_DISTANCE = np.abs(np.arange(STRIDE)[:, None] - np.arange(-_REACH, STRIDE))
_NEIGHBOURS = ((_DISTANCE > 0) & (_DISTANCE <= _REACH)).astype(float)
_NEIGHBOURS /= np.sqrt(_NEIGHBOURS.sum(axis=1, keepdims=True))
_ADJACENT = (_DISTANCE == 1).astype(float)
_AGO = np.arange(STRIDE - 1.0, -1, -1)
_RUN_PRIOR = 4.0  # strides' worth of belief that epochs are independent
_LEAST_DEGREES = 4.0


class Tracker:
    """Works on arrays of shape (epochs, channels), a stride at a time. NaN is a gap.

    `white_spread` is what white noise would give, or NaN; `exponent` makes such noise normal.
    """

    def __init__(
        self,
        white_spread: Floats,
        least_spread: Floats,
        exponent: Floats,
        slowest: int,
        drift: Drift,
        may_wander: bool,
    ) -> None:
        channels = len(least_spread)
        self._white_spread = white_spread
        self._white_exponent = exponent
        self._least_spread = least_spread
        self._channels = np.arange(channels)
        self.followers = Followers(channels, slowest)
        self.rises = Rises(channels, drift)
        self.edges = Edges(least_spread) if may_wander else None
        self.ready = np.zeros(channels, bool)
        self.exponent = exponent.copy()
        self.serial = np.ones(channels)
        self.unseen = np.zeros(channels)
        self._before_rise = self.followers.state.copy()
        self._tail = np.zeros((_REACH, channels))
        self.look_ahead()

    def train(self, values: Floats, which: Bools) -> None:
        """Start these channels anew from epochs of noise alone, in the order of time."""
        if self.edges:
            self.edges.train(values, which)
        values = np.take_along_axis(values, np.argsort(np.isnan(values), 0, kind="stable"), 0)
        known = ~np.isnan(values) & which
        count = known.sum(axis=0)
        which = count >= np.where(np.isnan(self._white_spread), _LEAST_DEGREES, 1)
        known &= which
        level = np.nan_to_num(masked_mean(values, known))
        # Spread beyond that of white noise comes from the gain, and is more nearly log-normal.
        variance = np.maximum(masked_mean((values - level) ** 2, known), self._least_spread**2)
        white_share = np.nan_to_num(np.minimum(self._white_spread**2 / variance, 1), nan=1)
        self.exponent[which] = (self._white_exponent * white_share**2)[which]
        errors = box_cox(values - level, self.exponent)
        level += np.nan_to_num(masked_mean(errors, known))
        errors = np.where(known, box_cox(values - level, self.exponent), 0)
        # That spread is also slow, and a short calibration cannot see how slow.
        slow_share = np.maximum(1 - white_share - np.sqrt(2 / np.maximum(count, 1)), 0)
        self.serial[which] = np.maximum(serial_factor(errors, count), 1 + STRIDE * slow_share)[
            which
        ]

        followers = self.followers
        followers.reset(which, level)
        self.rises.clear(which)
        self.unseen[which] = 0
        for first in range(0, int(count.max()), STRIDE):
            self.look_ahead()
            stride = pad_stride(np.where(known, values, np.nan)[first : first + STRIDE])
            used = ~np.isnan(stride)
            self._learn(self._errors(stride), used, used.sum(axis=0), cut=False, judged=first > 0)
        # The spread about the plain mean uses every epoch; the filters only rank against it.
        missing = np.maximum(_LEAST_DEGREES + 1 - count, 0) * ~np.isnan(self._white_spread)
        squares = (errors**2).sum(axis=0) + missing * np.nan_to_num(self._white_spread) ** 2
        steady = followers.squares[0]
        relative = np.where(steady > 0, followers.squares / np.where(steady > 0, steady, 1), 1)
        degrees = np.maximum(count - 1 + missing, 1)
        kept = np.maximum(np.minimum(degrees, followers.count + STRIDE), 1)
        np.copyto(followers.squares, relative * squares * kept / degrees, where=which)
        np.copyto(followers.count, kept, where=which)
        self.ready |= which
        self.look_ahead()

    def look_ahead(self) -> None:
        """Make the forecast by which the next stride is judged."""
        followers, channels = self.followers, self._channels
        self._moving = self.unseen < COAST_EPOCHS
        self._levels, self._uncertainties = followers.forecast(self._moving)
        self.chosen: Ints = followers.choose()
        variance = followers.squares[self.chosen, channels] / np.maximum(followers.count, 1)
        self.spread = np.maximum(np.sqrt(variance), self._least_spread)
        self.level = self._levels[:, self.chosen, channels]
        self.uncertainty = self._uncertainties[:, self.chosen, channels]
        self.run_variance = np.maximum(
            (followers.run_squares + _RUN_PRIOR) / (followers.run_count + _RUN_PRIOR), 1
        )
        self._scale = np.where(self.ready, self.spread * np.sqrt(1 + self.uncertainty), np.nan)
        least = np.minimum(followers.count, _LEAST_DEGREES)
        self._degrees = np.maximum(followers.count / self.serial, np.maximum(least, 1))

    def score(self, values: Floats, rows: slice) -> tuple[Floats, Floats]:
        """The normal scores of these rows of the present stride, and the log of the mean noise."""
        level = self.level[rows]
        errors = box_cox(values - level, self.exponent) / self._scale[rows]
        # The level is the middle of a skewed law, whose mean lies a little higher.
        lift = np.where(
            self.ready, (1 - self.exponent) * np.minimum(self.spread, 1) ** 2 / 2, np.nan
        )
        return student_score(errors, self._degrees), level + lift

    def learn_silent(self, values: Floats) -> None:
        """Learn from a stride that is known to hold no signal."""
        errors = self._errors(values)
        used = np.abs(errors[:, self.chosen, self._channels] / self._scale) < 4 * _HIGH
        self._learn(errors, used, np.where(used.any(axis=0), float(STRIDE), 0), cut=False)
        self.look_ahead()

    def learn(self, values: Floats) -> Bools:
        """Learn from what looks like noise in a stride. Return the epochs far under the floor."""
        errors = self._errors(values)
        own = errors[:, self.chosen, self._channels]
        scores = own / self._scale
        high, low = scores >= _HIGH, scores <= _LOW
        inside = (scores < _HIGH) & (scores > _LOW)
        around = np.vstack([self._tail, np.where(inside, scores, _HIGH * high + _LOW * low)])
        self._tail = around[-_REACH:]
        used = inside & (_ADJACENT @ ((around >= _HIGH) | (around <= _LOW)) == 0)
        used &= _NEIGHBOURS @ around < _NEIGHBOURS_HIGH * np.sqrt(self.run_variance)

        stride = self._summarize(values, own, inside, high)
        # Between dense bursts, the few quiet epochs are all there is to follow the floor by.
        calm = stride.excess * np.sqrt(stride.count) < _NEIGHBOURS_HIGH * self.spread
        used |= inside & (calm & (stride.count > 1) & ~used.any(axis=0))
        state, rises = self.followers.state, self.rises
        was_held = rises.held
        wander, switched = self._find_edges(values)
        rises.clear(wander)
        begins, drifted = rises.update(stride, self.unseen, wander, switched)
        drifted |= wander & was_held & (stride.count > 0)
        used &= ~(rises.held | drifted | (was_held & ~calm))
        # Leaving out the high epochs of a wandering floor would walk it down to its lowest point.
        whole = wander & ~was_held
        used |= whole & ~np.isnan(values)
        steps = STRIDE * (self._moving & (stride.count + low.sum(axis=0) > 0))
        np.copyto(self._before_rise, state, where=begins)
        if (caught := rises.held & ~was_held).any():
            np.copyto(state, self._before_rise, where=caught)
            self.followers.stop_falling(caught)
            steps = np.where(caught & ~begins, np.minimum(rises.age, COAST_EPOCHS), steps)
            self.unseen = np.where(caught, np.maximum(self.unseen, rises.age - STRIDE), self.unseen)
        self._learn(errors, used, steps, cut=~whole)
        self.unseen = np.where(
            used.any(axis=0) | drifted, 0, self.unseen + STRIDE * (stride.count > 0)
        )
        if drifted.any():
            level = stride.floor + stride.excess
            self.followers.move(drifted, level, 2 / np.maximum(stride.count, 1))
        self.look_ahead()
        return low

    def _find_edges(self, values: Floats) -> tuple[Bools, Bools]:
        """Where this stride holds only the receiver's own movement, and where a signal is on."""
        if not self.edges:
            return np.zeros_like(self.ready), np.zeros_like(self.ready)
        smooth = self.edges.update(values, self.level)
        moving = self.edges.wandering | (self.chosen >= QUICK)
        return smooth & self.ready & moving, self.edges.switched

    def _errors(self, values: Floats) -> Floats:
        return box_cox(values[:, None] - self._levels, self.exponent)

    def _summarize(self, values: Floats, errors: Floats, inside: Bools, high: Bools) -> Stride:
        count = inside.sum(axis=0)
        excess = np.where(inside, errors, 0).sum(axis=0) / np.maximum(count, 1)
        if (strong := (count == 0) & high.any(axis=0)).any():
            heights = np.where(high, values - self.level, np.nan)
            excess = np.where(strong, quantile(heights, 0.5), excess)
            count = np.where(strong, high.sum(axis=0), count)
        middle = STRIDE // 2
        return Stride(
            excess=excess,
            count=count,
            strong=strong,
            floor=self.level[middle],
            slope=self.followers.slope[self.chosen, self._channels],
            spread=self.spread,
            uncertainty=self.uncertainty[middle],
            run_variance=self.run_variance,
        )

    def _learn(
        self, errors: Floats, used: Bools, steps: Floats, cut: Bools | bool, judged: bool = True
    ) -> None:
        followers = self.followers
        count = used.sum(axis=0).astype(float)
        share = 1 / np.maximum(count, 1)
        errors = np.where(used[:, None], errors, 0)
        mean = errors.sum(axis=0) * share
        mean -= _CUT_MEAN * self.spread * cut
        if judged:
            squares = errors**2 / np.where(cut, _CUT_SQUARE, 1)
            scaled = squares / (1 + self._uncertainties)
            followers.record(squares.sum(axis=0), scaled.sum(axis=0), count)
        if cut is not False:
            expected = self.spread**2 * (share + self.uncertainty[STRIDE // 2])
            followers.record_run(mean[self.chosen, self._channels] ** 2 / expected, count > 0)
        followers.advance(steps)
        ago = _AGO @ used * share - (STRIDE - steps)
        followers.correct(mean, count, np.maximum(ago, 0))


def pad_stride(values: Floats) -> Floats:
    """A short stride, filled up with gaps."""
    return np.vstack([values, np.full((STRIDE - len(values), values.shape[1]), np.nan)])
