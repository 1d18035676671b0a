"""The alerts that wait for one destination. Where they are too many, one summary goes for all."""

from collections import Counter

from coopsense.common.text import plural
from coopsense.fusion.alerts.causes import Alert

BURST, EARNED_S = 5, 60.0  # this many at once, and then one for each such time
FLOOD_OVER_S, LONGEST_WAIT_S = 30.0, 300.0
MOST_LISTED = 10


class Outbox:
    """Times are by a steady clock. What `take` gives is the caller's to deliver."""

    def __init__(self) -> None:
        self._listed: list[Alert] = []
        self._kinds: Counter[str] = Counter()  # of all that wait
        self._allowed, self._counted_at = float(BURST), 0.0
        self._first_at = self._last_at = 0.0

    def __len__(self) -> int:
        return self._kinds.total()

    def add(self, alert: Alert, now: float) -> None:
        self._first_at, self._last_at = self._first_at if self else now, now
        self._kinds[alert["kind"]] += 1
        if len(self._listed) < MOST_LISTED:
            self._listed.append(alert)

    def take(self, now: float, at_once: bool = False) -> Alert | None:
        self._allowed = min(self._allowed + max(now - self._counted_at, 0) / EARNED_S, BURST)
        self._counted_at = now
        if not self:
            return None
        over = now - self._last_at >= FLOOD_OVER_S or now - self._first_at >= LONGEST_WAIT_S
        due = at_once or (over and self._allowed >= 1)
        if len(self) <= self._allowed or (due and len(self) == 1):
            taken = self._listed.pop(0)
            self._kinds -= Counter([taken["kind"]])
        elif due:
            taken = self._summary()
            self._listed, self._kinds = [], Counter()
        else:
            return None
        self._allowed -= 1
        return taken

    def _summary(self) -> Alert:
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in self._kinds.most_common())
        lines = [f"{plural(len(self), 'alert')} ({kinds}):", *(a["text"] for a in self._listed)]
        if unlisted := len(self) - len(self._listed):
            lines.append(f"and {unlisted:,} more")
        return {
            "kind": "summary",
            "time": self._listed[0]["time"],
            "text": "\n".join(lines),
            "count": len(self),
            "kinds": dict(self._kinds),
            "alerts": self._listed,
        }
