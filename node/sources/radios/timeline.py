"""When each sample of a stream was taken, from the sample count and the times of arrival.

A chunk's lag is its time of arrival minus the duration of all samples up to its end. Delay only
adds to the lag, so its lower envelope is the time of sample 0, and follows the crystal's error.
Lost samples raise the envelope for good, while a backlog raises the lag only until it is read.
So a chunk that arrives on the envelope proves that nothing before it was lost, and samples are
held back until such a chunk has come.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

TOLERANCE_S = 0.03
# A new envelope must hold for this long, and is given up if nothing returns to it in time.
SETTLE_S = 0.25
_PATIENCE_S = 1.2
_ENVELOPE_S = 1.0
_LONGEST_PAUSE_S = 0.6  # rtl_tcp's blocks, at the lowest rate
_WORST_CRYSTAL = 500e-6
_MOST_JITTER_S = 0.2
_JITTER_MEMORY_S = 120.0


class _Arrival(NamedTuple):
    time_s: float
    end: int
    lag_s: float


@dataclass(frozen=True)
class Placed:
    """Samples `first` to `end` are unbroken, and sample n was taken at `origin_s` + n / rate."""

    first: int
    end: int
    origin_s: float


class Timeline:
    """One unbroken connection to a radio. All times are on one monotonic clock."""

    def __init__(self, rate_hz: float) -> None:
        self.count = 0
        self.slipped_s = 0.0  # the envelope's rise beyond what a crystal explains
        self._rate_hz = rate_hz
        self._placed = 0
        self._envelope: deque[_Arrival] = deque()  # rising in time and in lag
        self._candidate: _Arrival | None = None
        self._lowest_lag_s = math.inf  # since the candidate
        self._last_s: float | None = None
        self._jitter_s = 0.0
        self._age_s = 0.0  # the envelope's own clock
        self._placed_at = -math.inf
        self._pause_s = 0.0  # the usual time between bursts
        self._longest_pause_s = 0.0  # since samples were last placed

    @property
    def _tolerance_s(self) -> float:
        """A stream of long blocks offers few arrivals to choose from, and loses whole blocks."""
        pause_s = self._pause_s if self._envelope else min(self._longest_pause_s, _LONGEST_PAUSE_S)
        return max(TOLERANCE_S, pause_s / 4, self._jitter_s)

    def skip(self, count: int) -> None:
        """These samples are known to be lost."""
        self.count += count
        self._placed = self.count

    def arrive(self, count: int, now_s: float) -> Placed | None:
        """Count a chunk. Returns the samples whose time it settles, if any."""
        self.count += count
        arrival = _Arrival(now_s, self.count, now_s - self.count / self._rate_hz)
        if self._last_s is not None:
            self._longest_pause_s = max(self._longest_pause_s, now_s - self._last_s)
        self._last_s = now_s
        if self._envelope:
            rise_s = arrival.lag_s - self._envelope[0].lag_s
            if -self._tolerance_s - self.slipped_s <= rise_s <= self._tolerance_s:
                # A fall shows that an earlier rise was only delay, of which there will be more.
                self._jitter_s = max(self._jitter_s, min(-2 * rise_s, _MOST_JITTER_S))
                return self._place(arrival)
        if (start := self._settle(arrival)) is None:
            return None
        # Where in the samples before `start` the stream broke is not known, so they are dropped.
        self._placed = max(self._placed, start.end)
        return self._place(arrival, start)

    def _settle(self, arrival: _Arrival) -> _Arrival | None:
        """The arrival at which a new envelope began, once it has held."""
        candidate = self._candidate
        self._lowest_lag_s = min(self._lowest_lag_s, arrival.lag_s)
        if candidate is not None:
            rise_s, age_s = arrival.lag_s - candidate.lag_s, arrival.time_s - candidate.time_s
            settle_s = min(SETTLE_S + 10 * self._jitter_s, _PATIENCE_S)
            if abs(rise_s) <= self._tolerance_s:
                return candidate if age_s >= settle_s else None
            if rise_s > 0 and age_s <= max(settle_s, min(2.2 * self._burst_s, _PATIENCE_S)):
                return None
        self._candidate, self._lowest_lag_s = arrival, arrival.lag_s
        return None

    @property
    def _burst_s(self) -> float:
        return max(self._pause_s, self._longest_pause_s)

    def _place(self, arrival: _Arrival, start: _Arrival | None = None) -> Placed:
        envelope = self._envelope
        before_s = envelope[0].lag_s if envelope else None
        if start is None or before_s is None:
            self._learn_pause(first=before_s is None)
        # The envelope hardly ages in a stall, lest the end of the backlog be all that is left.
        aged_s = min(arrival.time_s - self._placed_at, 2 * self._pause_s + SETTLE_S)
        self._age_s, self._placed_at = self._age_s + aged_s, arrival.time_s
        self._jitter_s *= 1 - aged_s / _JITTER_MEMORY_S
        if start is not None:
            envelope.clear()
            envelope.append(_Arrival(self._age_s, start.end, self._lowest_lag_s))
        while envelope and envelope[-1].lag_s >= arrival.lag_s:
            envelope.pop()
        envelope.append(_Arrival(self._age_s, arrival.end, arrival.lag_s))
        span_s = max(_ENVELOPE_S, 8 * self._pause_s)
        while envelope[0].time_s < self._age_s - span_s:
            envelope.popleft()
        if before_s is not None:
            rise_s = envelope[0].lag_s - before_s - _WORST_CRYSTAL * aged_s
            self.slipped_s = max(0.0, self.slipped_s + rise_s)
        placed = Placed(self._placed, self.count, envelope[0].lag_s)
        self._placed, self._candidate, self._longest_pause_s = self.count, None, 0.0
        return placed

    def _learn_pause(self, first: bool) -> None:
        """A mean weighted by time, so that the many chunks of one burst do not count."""
        pause_s = min(self._longest_pause_s, _LONGEST_PAUSE_S)
        self._pause_s += (pause_s - self._pause_s) * (1 if first else pause_s / 3)
