"""Following the level and the spread of noise along time, for several series at once.

A series is the log of a power, or a score. Each has a few Kalman filters, from slow to quick, and
the slowest that forecasts about as well as any is its floor. So drift is followed, and a sharp
change is not: a rise is a signal for as long as it lasts, and a fall is a dip until it has
outlasted the floor.
"""

import math
from dataclasses import dataclass

import numpy as np

from coopsense.common.arrays import Bools, Floats, Ints
from coopsense.node.sensing.laws import ratio_score, student_score

DB = math.log(10) / 10
# The share of each error that a filter takes over, once it has settled.
_RATES = np.array([1 / 512, 1 / 48, 1 / 12, 1 / 4, 0.55, 0.85])[:, None]
FILTERS, QUICK = len(_RATES), 4
_WANDER = _RATES**2 / (1 - _RATES)  # of the level in an epoch, in units of the noise's variance
_MEMORY = 1024  # epochs behind a spread
_BELIEF = 6.0  # epochs' worth of belief in the first spread
# In spreads: an epoch is not learnt beyond the first, nor while a cumulative sum with that drag
# is over the third. The sum is of earlier epochs, so it biases nothing.
_FAR, _DRAG, _MOVED = 3.8, 0.75, 2.5
_EDGE_EPOCHS = 8
_SHALLOW = 3.5 * DB
MOST_SPREAD = 1 * DB  # by which a gain jitters; what varies more is no noise


@dataclass(frozen=True)
class Kind:
    """How a series may move without a signal."""

    white: float  # the spread that white noise gives it, or NaN
    creep: float  # in an epoch, unseen under a signal
    reach: float  # the most that its floor may rise by degrees
    gain: bool  # it carries the receiver's gain, which wanders and dips
    skewed: bool = True  # it is the log of a Gamma variable


class Levels:
    """`dip_epochs` is the longest dip that is waited out."""

    def __init__(self, kinds: list[Kind], dip_epochs: float) -> None:
        def each(name: str) -> Floats:
            return np.array([getattr(kind, name) for kind in kinds], np.float64)

        self.kinds = kinds
        self.white, self._creep, self._reach = each("white"), each("creep"), each("reach")
        self._gain = each("gain") > 0
        self._skew = np.where(each("skewed") > 0, np.fmin(np.nan_to_num(self.white), 1), 0) + 1e-3
        self._dip_epochs = dip_epochs
        self._series = np.arange(len(kinds))
        self.start(np.zeros(len(kinds)), np.nan_to_num(self.white, nan=1))

    def start(self, level: Floats, spread: Floats, freedom: Floats | float = 1) -> None:
        """Start from a first guess. Each floor may rise by that share of its reach."""
        filters = np.ones_like(_RATES)
        self._levels, self._slopes = filters * level, filters * np.zeros_like(level)
        self._doubts = filters * np.ones_like(level)  # each level's variance, over the noise's
        self._least = np.maximum(np.fmin(spread, self.white) / 4, 1e-9) ** 2
        self._most = np.where(self._gain, np.maximum(spread, MOST_SPREAD) ** 2 * 1.5, np.inf)
        self._variances = filters * spread**2
        self.epochs = np.full_like(level, _BELIEF)
        self._top = level + freedom * self._reach
        self._former = np.full_like(level, np.nan)  # the floor before a lasting fall
        self.trusted = False
        self._sums = np.zeros((2, len(level)))  # of the evidence for a rise, and for a fall
        self._unseen, self._low, self._held, self._pace = np.zeros((4, len(level)))
        self._lately, self._edge, self._calm = np.zeros(
            (3, len(level))
        )  # how far off the floor it lies
        self._choose()

    def begin(self, trusted: bool, backwards: bool) -> None:
        """The training is over. A `trusted` floor is known to be no signal."""
        self.trusted = trusted
        self._sums[:] = self._low[:] = self._unseen[:] = 0
        self._former[:] = np.nan
        if backwards:
            self._slopes *= -1

    @property
    def level(self) -> Floats:
        level: Floats = self._levels[self.chosen, self._series]
        return level

    @property
    def risen(self) -> Bools:
        risen: Bools = self._sums[0] > _MOVED
        return risen

    def shift(self, change: Floats) -> None:
        """What a series is measured against has moved it by so much."""
        self._levels += change
        self._former += change

    def resume(
        self, level: Floats, spread: Floats, epochs: Floats, chosen: Ints, trusted: bool
    ) -> None:
        """Go on from what was saved."""
        self.start(level, spread)
        self.epochs, self.trusted = np.clip(epochs, _BELIEF, _MEMORY), trusted
        self._held = self.epochs.copy()
        self._doubts = np.maximum(1 / self.epochs, _RATES)
        self._variances *= np.where(
            np.arange(FILTERS)[:, None] < chosen, 2 / (1 - _RATES[chosen, 0]), 1
        )
        self._choose()

    def train(self, values: Floats) -> None:
        """Learn from epochs of noise alone, of shape (epochs, series). NaN is left out."""
        for row in values:
            errors = np.nan_to_num(row - self._levels)
            self._learn(errors, row == row)
        self._choose()

    def follow(self, values: Floats, learn: bool = True) -> tuple[Floats, Floats, Bools]:
        """Each value's normal score, the floor that it was held against, and where that dips."""
        series, chosen, spread = self._series, self.chosen, self.spread
        # What a quicker filter follows is no sharp change, even if the chosen one lags.
        quicker = np.maximum(chosen, np.where(self._gain, 2, 1))
        floors, scales, lows = np.empty((3, *values.shape))
        for index, row in enumerate(values):
            errors = row - self._levels
            own, other = errors[chosen, series], errors[quicker, series]
            floors[index] = self._levels[chosen, series]
            scales[index] = scale = spread * np.sqrt(1 + self._doubts[chosen, series])
            # How far it lies over both, and under both.
            beyond = np.array([np.minimum(own, other), -np.maximum(own, other)]) / scale
            usable = ((beyond < _FAR) & (self._sums <= _MOVED)).all(axis=0) & learn
            steps = np.where(row == row, np.minimum(beyond, _FAR) - _DRAG, 0)
            self._sums = np.minimum(np.maximum(self._sums + steps, 0), 3 * _MOVED)
            self._low = lows[index] = (self._low + (steps[1] > 0.5)) * (self._sums[1] > _MOVED)
            if usable.all():
                self._learn(errors, usable)
            elif learn:
                self._learn(np.where(usable, errors, 0), usable)
                floors[index] = self._jump(row, floors[index], scale)
        self._choose()
        errors = np.minimum((values - floors) / scales * self._skew, 60) - self._skew**2 / 2
        scores = student_score(ratio_score(np.exp(errors), self._skew**-2), self._degrees())
        return scores, floors, (lows >= 2 * _EDGE_EPOCHS) & self._gain

    def _degrees(self) -> Floats:
        """What varies more than white noise varies slowly, so that its epochs count for less."""
        slow = np.fmax(1 - (self.white / self.spread) ** 2 - np.sqrt(2 / self.epochs), 0)
        degrees: Floats = np.maximum(self.epochs / (1 + _EDGE_EPOCHS * slow), _BELIEF)
        return degrees

    def _learn(self, errors: Floats, used: Bools) -> None:
        """One epoch passes. `errors` is 0 where it is not used."""
        total = 1 + self._doubts
        share = used * self._doubts / total
        self.epochs = np.minimum(self.epochs + used, _MEMORY)
        self._variances += (errors * errors / total - self._variances) * (used / self.epochs)
        step = share * errors
        self._slopes += step * (_RATES / 8)
        self._levels = np.minimum(self._levels + step + used * self._slopes, self._top)
        self._held += used
        self._unseen = np.where(used, 0, self._unseen + 1)
        # Unseen, the floor may go on at its usual pace: the square of that is added bit by bit.
        growth = _WANDER + self._unseen * self._coasting
        self._doubts = np.minimum(self._doubts - share * self._doubts + growth, self._most_doubt)

    def _choose(self) -> None:
        misses = np.log(np.maximum(self._variances, self._least) / (1 - _RATES))
        # Only a clear lead makes a quicker filter the floor, since it would learn weak signals.
        lead = 2 * np.where(self._gain, 2.0, 12.0) / self.epochs
        self.chosen = np.argmax(misses <= misses.min(axis=0) + lead, axis=0)
        variance = np.clip(self._variances[self.chosen, self._series], self._least, self._most)
        self.spread = np.sqrt(variance)
        self._pace = np.maximum(np.abs(self._slopes[self.chosen, self._series]), self._pace * 0.97)
        pace = self._pace + self._creep
        self._coasting = 2 * pace**2 / variance
        self._most_doubt = np.maximum(
            np.minimum(0.1 * DB + 100 * self._pace, MOST_SPREAD) ** 2 / variance,
            2 * _RATES / (1 - _RATES) + 1,
        )

    def _jump(self, row: Floats, floors: Floats, scale: Floats) -> Floats:
        """Move a floor that was left: to a fall that lasted, back from one, or after a drift."""
        error, first = np.where(row == row, row - floors, self._lately), self._unseen <= 1
        change = np.where(first, error, error - self._lately)
        sharp = first | (np.abs(change) > 1.5 * _FAR * self.spread)
        self._lately = np.where(sharp, error, self._lately + change / 4)
        self._calm = np.where(sharp, 0, self._calm + 1)
        young = self._unseen <= _EDGE_EPOCHS / 2
        self._edge = np.where(young, self._lately, self._edge + sharp * change)
        # A signal or a dip owes its height to its edges. What gains it by degrees is drift.
        crept = np.abs(self._lately) > 2 * np.abs(self._edge) + 2.5 * self.spread
        crept &= self._calm >= _EDGE_EPOCHS
        crept &= self._gain & (row < self._top)
        # Only a gain dips deeply. After another deep fall, what went before was a transmitter.
        shallow = -self._lately < np.where(self._gain, _SHALLOW, self._reach)
        patience = np.minimum(self._held, self._dip_epochs) * (self._gain | shallow)
        fallen = self._low >= np.maximum(patience, _EDGE_EPOCHS)
        back = np.abs(row - self._former) < _FAR * scale + (self._former - floors) / 4
        back &= self._sums[0] > _MOVED
        moved = crept | fallen | back
        if moved.any():
            was_noise = (self._held > _EDGE_EPOCHS) & (shallow | (self._gain & self.trusted))
            was_noise &= self._dip_epochs > 0
            former = np.where(fallen & was_noise, np.fmax(floors, self._former), np.nan)
            self._former = np.where(fallen | back, former, self._former)
            self._top = np.where(back, np.maximum(row + self._reach, self._top), self._top)
            self._levels[:, moved], self._doubts[:, moved] = row[moved], 1
            self._slopes[:, moved] = 0
            self._slopes[:, crept] = (self._lately / np.maximum(self._unseen, 1))[crept] * (
                _RATES > 0.2
            )
            self._variances[:, crept] *= np.where(_RATES < 0.2, 2, 1)
            self._held[crept] = 0
            self._low[moved] = self._sums[:, moved] = self._unseen[moved] = 0
        return np.where(back, row, floors)
