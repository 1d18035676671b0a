"""How far a sender's clock is from ours, judged by when its messages say that they were sent.

A delay on the way looks like a clock that is behind, so the least delayed message counts. A jam can
outlast a few seconds' messages, but a clock that was right stays so unless it is set, and setting
it back shows in its stamps. So a good reading is trusted for much longer than a bad one.
"""

import math

WINDOW_S = 2.0
TRUSTED_S = 60.0
_DRIFT_S = 0.01  # in one window
_SET_BACK_S = 0.05  # less may be two threads that stamp and send out of turn


class ClockOffset:
    __slots__ = (
        "_best",
        "_best_at",
        "_earlier",
        "_lead",
        "_sent",
        "_window_at",
        "ahead_s",
        "since",
    )

    def __init__(self, now: float) -> None:
        self.ahead_s = 0.0
        self.since = now
        self._lead = self._earlier = self._best = -math.inf
        self._sent = self._window_at = self._best_at = -math.inf

    def note(self, sent: float, now: float) -> float:
        """Update and return how far the sender's clock is ahead of ours."""
        if sent < self._sent - _SET_BACK_S:
            self._best, self._best_at = -math.inf, now
        self._sent = sent
        if not 0 <= now - self._window_at < WINDOW_S:
            self._remember(now)
            self._window_at, self._earlier, self._lead = now, self._lead, -math.inf
        if sent - now > self._lead:
            self._lead = sent - now
            self.ahead_s = max(self._lead, self._earlier, self._best)
        return self.ahead_s

    def _remember(self, now: float) -> None:
        """Keep the reading of the window that ends, unless the clock was set within it."""
        expired = not 0 <= now - self._best_at < TRUSTED_S
        if expired or (self._window_at > self._best_at and self._lead > self._best - _DRIFT_S):
            self._best, self._best_at = min(self._lead, 0.0), self._window_at

    def may_be_delay(self, now: float) -> bool:
        """Whether it seems behind after too few messages to tell."""
        return -TRUSTED_S < self.ahead_s < 0 <= now - self.since < WINDOW_S
