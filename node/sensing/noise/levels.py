"""Following the level and the variance of noise along time, for several series at once.

A series is the log of a power, or a score. Each has a few Kalman filters, from slow to quick, and
the slowest that forecasts about as well as any is its floor. So drift is followed, and a sharp
change is not learnt; `ChangePoints` says when the floor must move all the same.
"""

import math
from dataclasses import dataclass

import numpy as np

from coopsense.common.arrays import Bools, Floats, Ints
from coopsense.node.sensing.laws import ratio_score, student_score
from coopsense.node.sensing.noise.change_points import ChangePoints

DB = math.log(10) / 10
MOST_SIGMA = 1 * DB  # by which a gain jitters; what varies more is no noise
# The share of each error that a filter takes over, once it has settled.
_RATES = np.array([1 / 512, 1 / 48, 1 / 12, 1 / 4, 0.55, 0.85])[:, None]
FILTERS, QUICK = len(_RATES), 4
_WANDER = _RATES**2 / (1 - _RATES)  # of the level in an epoch, in units of the noise's variance
_SLOPE_RATES = _RATES / 2.5
_SIGNS = np.array([[1.0], [-1.0]])
_MEMORY = 1024.0  # epochs behind a variance
_BELIEF = 6.0  # epochs' worth of belief in the first variance
_SLOW_EPOCHS = 12  # for so long, what is not white noise stays alike
_YOUNG_EPOCHS = 128  # until then, a gain may wander more than it has shown
# In standard deviations: an outlier is not learnt, nor is any epoch while a two-sided CUSUM is
# over its threshold. The CUSUM is of earlier epochs, so it biases nothing.
_OUTLIER, _CUSUM_REFERENCE, _CUSUM_THRESHOLD, _CUSUM_LIMIT = 3.8, 0.75, 2.5, 7.5
GAIN_DIP = 3.5 * DB


@dataclass(frozen=True)
class Kind:
    """How a series may move without a signal."""

    white: float  # the standard deviation that white noise gives it, or NaN
    reach: float  # the most that its floor may rise by degrees
    gain: bool  # it carries the receiver's gain, which wanders and dips
    skewed: bool = True  # it is the log of a Gamma variable


class Levels:
    """`dip_epochs` is the longest dip that is waited out."""

    def __init__(self, kinds: list[Kind], dip_epochs: float) -> None:
        def each(name: str) -> Floats:
            return np.array([getattr(kind, name) for kind in kinds], np.float64)

        self.kinds, self._dip_epochs = kinds, dip_epochs
        self.white, self._reach = each("white"), each("reach")
        self._gain, self._series = each("gain") > 0, np.arange(len(kinds))
        self._is_score = each("skewed") == 0
        # A score has no dips, so it is simply followed down.
        self._no_falls = np.array([np.zeros(len(kinds), bool), self._is_score])
        self.looks: Floats = np.fmin(np.where(self._is_score, np.nan, self.white) ** -2, 1e6)
        self.start(np.zeros(len(kinds)), np.nan_to_num(self.white, nan=1))

    def start(self, level: Floats, sigma: Floats, freedom: Floats | float = 1) -> None:
        """Start from a first guess. Each floor may rise by that share of its reach."""
        # By filter: the level, its slope, the noise's variance, and the epochs behind that.
        self._state = np.zeros((4, FILTERS, len(level)))
        self._levels, self._slopes, self._variances, self._counts = self._state
        self._levels[:], self._variances[:], self._counts[:] = level, sigma**2, _BELIEF
        self._covariances = np.ones_like(self._levels)  # Kalman's P, over the noise's variance
        self._least = np.maximum(np.fmin(sigma, self.white) / 4, 1e-9) ** 2
        # A score's far tail follows its law, even where its middle varies a little less.
        self._least[self._is_score] = 1
        self._most = np.where(self._gain, 1.5 * np.maximum(sigma, MOST_SIGMA) ** 2, np.inf)
        self._top = level + freedom * self._reach
        self._pace = np.zeros(len(level))
        self.begin(trusted=False)

    def begin(self, trusted: bool, backwards: bool = False) -> None:
        """The training is over. A `trusted` floor is known to be no signal."""
        self.trusted = trusted
        self._slopes *= -1 if backwards else 1
        self._before = self._state.copy()
        self._cusums = np.zeros((2, len(self._series)))  # for a rise, and for a fall
        self._unseen = np.zeros(len(self._series))
        shallow = np.where(self._gain, np.inf if trusted else GAIN_DIP, self._reach)
        self._change_points = ChangePoints(
            self._gain, shallow, self._dip_epochs, self.epochs - _BELIEF
        )
        self._choose()

    def resume(
        self, level: Floats, sigma: Floats, epochs: Floats, chosen: Ints, trusted: bool
    ) -> None:
        """Go on from what was saved."""
        self.start(level, sigma)
        self._counts[:] = np.clip(epochs, _BELIEF, _MEMORY)
        self._covariances = np.maximum(1 / self._counts, _RATES)
        slower = np.arange(FILTERS)[:, None] < chosen
        self._variances *= np.where(slower, 2 / (1 - _RATES[chosen, 0]), 1)
        self.begin(trusted)

    @property
    def level(self) -> Floats:
        level: Floats = self._levels[self.chosen, self._series]
        return level

    @property
    def epochs(self) -> Floats:
        epochs: Floats = self._counts[0]
        return epochs

    @property
    def risen(self) -> Bools:
        risen: Bools = self._cusums[0] > _CUSUM_THRESHOLD
        return risen

    def shift(self, change: Floats) -> None:
        """What a series is measured against has moved it by so much."""
        self._levels += change
        self._before[0] += change
        self._change_points.former += change

    def accept(self, series: int, level: float) -> None:
        """Take this for a series' floor from now on."""
        self._levels[:, series], self._slopes[:, series] = level, 0
        self._covariances[:, series] = 1
        self._top[series] = level + self._reach[series]
        self._cusums[:, series] = self._unseen[series] = 0

    def train(self, values: Floats) -> None:
        """Learn from epochs of noise alone, of shape (epochs, series). NaN is left out."""
        for row, known in zip(values, values == values, strict=True):
            self._learn(row - self._levels, known)
        self._choose()

    def follow(self, values: Floats, learn: bool = True) -> tuple[Floats, Floats, Bools]:
        """Each value's normal score, the floor that it was held against, and where that dips."""
        series, chosen, sigma = self._series, self.chosen, self.sigma
        # What a quicker filter follows is no sharp change, even if the chosen one lags.
        quicker = np.maximum(chosen, 1 + self._gain * (1 + (self.epochs < _YOUNG_EPOCHS)))
        # The loop runs for every epoch on a few values, so its cost is the number of numpy calls.
        both = np.array([[chosen, chosen], [quicker, quicker]]) * len(series) + series
        own, signs = both[0, 0], _SIGNS * np.ones(both.shape)
        floors, scales = np.empty((2, *values.shape))
        dips = np.zeros(values.shape, bool)
        for index, (row, gaps) in enumerate(zip(values, np.isnan(values), strict=True)):
            floors[index] = self._levels.take(own)
            scales[index] = scale = sigma * np.sqrt(1.0 + self._covariances.take(own))
            if not learn:
                continue
            errors = row - self._levels
            sides = errors.take(both) * signs
            beyond = np.minimum(sides[0], sides[1]) / scale  # how far over both, and under both
            evidence = np.maximum(self._cusums[0], self._cusums[1])
            usable = (np.maximum(beyond[0], beyond[1]) < _OUTLIER) & (evidence <= _CUSUM_THRESHOLD)
            np.copyto(self._before, self._state, where=evidence < _CUSUM_REFERENCE)
            steps = np.minimum(beyond, _OUTLIER) - _CUSUM_REFERENCE
            np.copyto(steps, 0.0, where=gaps | self._no_falls)
            self._cusums = np.minimum(np.maximum(self._cusums + steps, 0.0), _CUSUM_LIMIT)
            if self._learn(errors, usable):
                self._change_points.held += 1.0
                continue
            # The first epochs of a weak signal were learnt before it showed. That is undone.
            np.copyto(self._state, self._before, where=self._cusums.max(axis=0) == _CUSUM_LIMIT)
            floors[index] = self._go_along(row, floors[index])
            dips[index] = self._change_points.dipping
        self._choose()
        return self._scores((values - floors) / scales), floors, dips & self._gain

    def _scores(self, errors: Floats) -> Floats:
        inverse = 1 / self.looks  # the series below are the moments of a Gamma variable's log
        logs = (
            errors * np.sqrt(inverse + inverse**2 / 2 + inverse**3 / 6)
            - inverse / 2
            - inverse**2 / 12
        )
        # What varies more than white noise varies slowly, so that its epochs count for less.
        slow = np.fmax(1 - (self.white / self.sigma) ** 2 - np.sqrt(2 / self.epochs), 0)
        degrees = np.maximum(self.epochs / (1 + _SLOW_EPOCHS * slow), _BELIEF - 1)
        return student_score(ratio_score(np.exp(np.minimum(logs, 60)), self.looks), degrees)

    def _learn(self, errors: Floats, used: Bools) -> bool:
        """One epoch passes. Returns whether every series was used."""
        growth = _WANDER
        if whole := bool(np.count_nonzero(used) == len(used)):
            self._unseen.fill(0)
        else:
            self._unseen = np.where(used, 0.0, self._unseen + 1.0)
            # Unseen, the floor may go on at its usual pace: the square of that is added bit by bit.
            growth = _WANDER + self._unseen * self._coasting
            errors = np.where(used, errors, 0.0)
        total, count = 1.0 + self._covariances, np.empty_like(self._covariances)
        count[:] = used  # in the shape and type of the rest, which is quickest
        np.minimum(self._counts + count, _MEMORY, out=self._counts)
        self._variances += (errors * errors / total - self._variances) * (count / self._counts)
        share = count * self._covariances / total
        step = share * errors
        self._slopes += step * _SLOPE_RATES
        np.minimum(self._levels + step + count * self._slopes, self._top, out=self._levels)
        self._covariances = np.minimum(
            self._covariances - share * self._covariances + growth,
            self._most_covariance,
        )
        return whole

    def _choose(self) -> None:
        misses = np.log(np.maximum(self._variances, self._least) / (1 - _RATES))
        # Only a clear lead makes a quicker filter the floor, since it would learn weak signals.
        lead = np.where(self._gain, 4, 24) / self.epochs
        self.chosen = np.argmax(misses <= misses.min(axis=0) + lead, axis=0)
        variance = np.clip(self._variances[self.chosen, self._series], self._least, self._most)
        self.sigma = np.sqrt(variance)
        self._pace = np.maximum(np.abs(self._slopes[self.chosen, self._series]), self._pace * 0.97)
        self._coasting = 2 * self._pace**2 / variance
        farthest = np.minimum(100 * self._pace, MOST_SIGMA)
        self._most_covariance = np.maximum(farthest**2 / variance, 2 * _RATES / (1 - _RATES) + 1)

    def _go_along(self, row: Floats, floors: Floats) -> Floats:
        """Move the floors that must follow a series which has left them."""
        rose, fell = self._cusums > _CUSUM_THRESHOLD
        level, returning, slopes = self._change_points.note(
            row, floors, self.sigma, self._unseen, rose & (row < self._top), fell
        )
        if (moved := level == level).any():
            self._levels[:, moved], self._covariances[:, moved] = level[moved], 1
            self._slopes[:, moved] = slopes[moved] * (_RATES > 0.2)
            self._variances[:, slopes != 0] *= np.where(_RATES < 0.2, 2, 1)
            self._cusums[:, moved] = self._unseen[moved] = 0
        return np.where(returning, row, floors)
