"""Whether the fusion center keeps up with its messages. It is given a monotonic time."""

import math

from coopsense.common.ledger import Ledger

STALL_S = 1.0
# Unread messages may hold what a deadline would miss, but a flood must not stop decisions.
_MOST_BACKLOG_S = 1.0
# After a stall, what the kernel has kept needs a moment to come through ZeroMQ's own thread.
_RECOVERY_S = 0.3
_LAG_LASTS_S = 2.0


class Pace:
    def __init__(self, ledger: Ledger, now: float) -> None:
        self.lag_s = 0.0  # how long a message that is read now may have waited here
        self.backlog = False  # whether deadlines should wait for unread messages
        self._ledger = ledger
        self._drained_at = self._lag_at = now
        self._stalled_at = self._backlog_since = -math.inf

    def note_read(self, now: float, timeout_s: float, drained: bool) -> None:
        """After each read, which was allowed to wait for `timeout_s`."""
        lag_s = max(0.0, now - self._drained_at - timeout_s)
        if lag_s >= STALL_S > self.lag_s:
            self._ledger.counts["stall"] += 1
            self._ledger.notice(
                f"[stall] the fusion center fell {lag_s:.1f} s behind, and reports may be late or "
                "lost for it: it was stopped, its output is blocked, or this machine is too busy",
                now,
            )
        if lag_s >= STALL_S:
            self._stalled_at = now
        if lag_s >= self.lag_s or now - self._lag_at > _LAG_LASTS_S:
            self.lag_s, self._lag_at = lag_s, now
        if drained:
            self._drained_at = now
        if not self.backlog:
            self._backlog_since = now
        unread = not drained or now - self._stalled_at < _RECOVERY_S
        self.backlog = unread and now - self._backlog_since < _MOST_BACKLOG_S
