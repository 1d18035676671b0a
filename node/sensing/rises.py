"""Telling a lasting signal from drift, one stride at a time. Levels are natural logs."""

from dataclasses import dataclass

import numpy as np

from coopsense.common.arrays import Bools, Floats
from coopsense.node.sensing.followers import COAST_EPOCHS, STRIDE

_LEAST_RISE = 0.35  # in spreads
_CERTAIN = 4.0  # standard errors at which a rise is taken for a signal
_DOUBTFUL = 2.0  # and those under which it no longer is
_END_EVIDENCE = 4.0  # the log-likelihood ratio at which a signal is over
_MOST_SUSPECT_EPOCHS = 128


@dataclass(frozen=True)
class Drift:
    """How far a floor may rise while it cannot be seen. The larger of the two allowances counts."""

    spreads_per_epoch: float
    most_spreads: float
    per_epoch: float
    most: float


@dataclass(frozen=True)
class Stride:
    """One value per channel."""

    excess: Floats  # the mean height above the forecast
    count: Floats  # the epochs behind that mean
    strong: Bools  # all of them are far above
    floor: Floats  # the forecast for the stride's middle
    slope: Floats
    spread: Floats
    uncertainty: Floats  # the forecast's variance, in squared spreads
    run_variance: Floats  # how much more a mean of epochs varies than if they were independent


class Rises:
    """A rise is first `suspect`, while learning goes on, and `held` once it is beyond doubt."""

    def __init__(self, channels: int, drift: Drift) -> None:
        self._drift = drift
        self.suspect = np.zeros(channels, bool)
        self.held = np.zeros(channels, bool)
        self.age = np.zeros(channels)  # epochs since the rise began
        self._sum, self._count, self._end = np.zeros((3, channels))
        self._before = np.ones((4, channels))

    def clear(self, which: Bools) -> None:
        self.suspect &= ~which
        self.held &= ~which
        self.age[which] = 0

    def update(
        self, stride: Stride, unseen: Floats, wander: Bools, switched: Bools
    ) -> tuple[Bools, Bools]:
        """Return where a rise begins with this stride, and where a held one proves to be drift.

        `unseen` counts the epochs since anything was learnt. No rise begins in `wander`, and
        one that was `switched` on is not drift, however long it lasts.
        """
        seen = stride.count > 0
        begins = seen & ~wander & (~self.suspect | (stride.strong & ~self.held))
        begins &= stride.excess > _LEAST_RISE * stride.spread
        if not (begins.any() or self.suspect.any()):
            return begins, begins
        now = (stride.floor, stride.slope, stride.spread, stride.uncertainty)
        np.copyto(self._before, now, where=begins)
        for total in (self._sum, self._count, self._end, self.age):
            total[begins] = 0
        floor, slope, spread, uncertainty = self._before
        # What has been learnt since the rise began may be the signal itself.
        learnt = stride.floor - floor - slope * np.minimum(self.age, COAST_EPOCHS)
        height = (stride.excess + np.where(self.held, 0, learnt)) / spread
        past = self._sum / np.maximum(self._count, 1)
        self._end = np.maximum(self._end + stride.count * past * (past / 2 - height), 0)
        self._sum += stride.count * height
        self._count += stride.count
        self.age += STRIDE * seen
        count = np.maximum(self._count, 1)
        mean = self._sum / count

        drift, epochs = self._drift, np.maximum(self.age, unseen)
        allowed = np.maximum(
            np.minimum(drift.spreads_per_epoch * epochs, drift.most_spreads),
            np.minimum(drift.per_epoch * epochs, drift.most) / spread,
        )
        allowed *= ~switched
        error = np.sqrt(np.maximum(uncertainty, stride.uncertainty) + stride.run_variance / count)
        over = (self._end > _END_EVIDENCE * stride.run_variance) | (mean < _LEAST_RISE)
        certain = (mean > _CERTAIN * error) | stride.strong
        explained = np.maximum(mean, height) < np.maximum(allowed, _DOUBTFUL * error)
        drifted = seen & explained & (self.held | stride.strong) & ~over
        stale = ~self.held & (self.age > _MOST_SUSPECT_EPOCHS)
        self.suspect = (self.suspect | begins) & ~(over | drifted | stale)
        self.held = self.suspect & (self.held | (certain & ~explained))
        self.age *= self.suspect
        return begins, drifted
