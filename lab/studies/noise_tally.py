"""What a study keeps of a detector's H0 runs: the largest values, and a few sums."""

import math

import numpy as np
from scipy import special

from coopsense.common.arrays import Floats

_SIGMAS_95 = float(special.ndtri(0.975))


class NoiseTally:
    """Gives exact sample thresholds for rates up to `max_pfa` without holding every run."""

    def __init__(self, runs: int, max_pfa: float, fixed_levels: Floats) -> None:
        """Alarms are also counted at `fixed_levels`, which are known beforehand."""
        self.runs = runs
        self.fixed_levels = fixed_levels
        self.fixed_alarms = np.zeros(len(fixed_levels), dtype=np.int64)
        self._keep = self._ranks(max_pfa)[1] + 1
        self._parts: list[Floats] = []
        self._held = 0
        self._origin: float | None = None  # sums are taken about it, so that they do not cancel
        self._sum = self._sum_of_squares = 0.0

    def add(self, values: Floats) -> None:
        self.fixed_alarms += (values > self.fixed_levels[:, None]).sum(axis=1)
        if self._origin is None:
            self._origin = float(values[0])
        self._sum += float((values - self._origin).sum())
        self._sum_of_squares += float(np.square(values - self._origin).sum())
        self._parts.append(values)
        self._held += len(values)
        if self._held > 1.5 * self._keep or len(self._parts) > 1000:
            self._largest()

    def thresholds(self, pfa: float) -> Floats:
        """The lowest level with at most `pfa` of the runs above it, then its 95% interval."""
        return self._largest()[list(self._ranks(pfa))]

    def share_above(self, level: float) -> float:
        """For a level that `thresholds` gave."""
        return int((self._largest() > level).sum()) / self.runs

    def deflection(self, mean_with_signal: float) -> float | None:
        """|E1 T - E0 T| / sqrt(Var0 T); None for a statistic that never moved."""
        offset = self._sum / self.runs
        variance = self._sum_of_squares / self.runs - offset**2
        if variance <= 0 or self._origin is None:
            return None
        return abs(mean_with_signal - self._origin - offset) / math.sqrt(variance)

    def _ranks(self, pfa: float) -> tuple[int, int, int]:
        """Places from the top: the count above the true threshold is binomial."""
        alarms = math.floor(round(self.runs * pfa, 6))
        reach = math.ceil(_SIGMAS_95 * math.sqrt(self.runs * pfa * (1 - pfa)))
        return alarms, min(alarms + reach, self.runs - 1), max(alarms - reach, 0)

    def _largest(self) -> Floats:
        """The values that can matter, from the top down."""
        largest = np.sort(np.concatenate(self._parts))[::-1][: self._keep].copy()
        self._parts, self._held = [largest], len(largest)
        return largest
