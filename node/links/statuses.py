"""When a live node sends a status. It is given a monotonic time.

Reports show that a node is alive, so a status is for when they pause, and for what they cannot say.
"""

import math
from collections.abc import Hashable

from coopsense.common.wire.messages import REMINDER_S, Plan, longest_pause_s

# A fusion center may refuse a node's first messages without a word, so news is repeated.
_NEWS_LASTS_S = 4.0


class StatusSchedule:
    """`tick_s` is how often it is asked. `news` is what only a status tells, or None."""

    def __init__(self, plan: Plan, tick_s: float) -> None:
        self._pause_s = longest_pause_s(plan) - tick_s
        self._sent_at = self._status_at = self._news_at = -math.inf
        self._news: Hashable = None

    def note_report(self, now: float) -> None:
        self._sent_at = now

    def note_status(self, news: Hashable, now: float) -> None:
        if news != self._news:
            self._news, self._news_at = news, now
        self._sent_at = self._status_at = now

    def start_over(self) -> None:
        """The fusion center is a new one, or has not taken what was sent."""
        self._news = None

    def is_due(self, news: Hashable, now: float) -> bool:
        if news != self._news or now - self._sent_at >= self._pause_s:
            return True
        fresh = now - self._news_at < _NEWS_LASTS_S
        return bool(news) and now - self._status_at >= (self._pause_s if fresh else REMINDER_S)
