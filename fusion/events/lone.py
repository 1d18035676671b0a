"""Noticing a node whose local interference keeps making events."""

from collections import Counter, deque
from collections.abc import Iterable
from statistics import median

from coopsense.common import health
from coopsense.common.events import Event
from coopsense.common.units import format_hz

_REMEMBERED = 100
_OFTEN = 3


class LoneWatch:
    """Looks at the latest transmissions, so a node that was mended is forgotten in time."""

    def __init__(self) -> None:
        self._latest: deque[Event] = deque(maxlen=_REMEMBERED)

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            same = self._latest and event.emission and self._latest[-1].emission == event.emission
            if event.state != "ongoing" and not same:
                self._latest.append(event)

    def advice(self) -> list[str]:
        """One line for each node that is often the only one to hear something."""
        lone = [event for event in self._latest if health.LONE in event.flags]
        counts = Counter(node for event in lone for node in event.heard_by)
        return [
            f"{node} alone heard {count} of the last {len(self._latest)} transmissions; if that "
            f"is local interference, {_ignoring(lone, node)}use --corroborate 2"
            for node, count in sorted(counts.items())
            if count >= _OFTEN
        ]


def _ignoring(lone: Iterable[Event], node: str) -> str:
    """The advice to ignore where most of them were, with room to spare."""
    placed = [
        (event.center_hz, event.bandwidth_hz)
        for event in lone
        if node in event.heard_by and event.center_hz is not None and event.bandwidth_hz
    ]
    if not placed:
        return ""
    center_hz = sorted(placed)[len(placed) // 2][0]
    width_hz = max(2 * median(width for _, width in placed), 2e3)
    return (
        f"give it --ignore {format_hz(round(center_hz, -3))}:{format_hz(round(width_hz, -3))}, or "
    )
