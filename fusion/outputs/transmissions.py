"""One record for each transmission, however many channels it covers."""

from collections.abc import Hashable, Iterable, Sequence
from datetime import datetime
from typing import Any

from msgspec.structs import asdict, replace

from coopsense.common import health
from coopsense.common.events import Event, Location
from coopsense.common.results import Key


def _strength(event: Event) -> float:
    return max((x for x in event.peak_snr_db.values() if x is not None), default=-1e9)


def join(events: Sequence[Event]) -> Event:
    """The events of one emission as one. Its channel and frequency are the strongest's."""
    if len(events) == 1:
        return events[0]
    strongest = max(events, key=_strength)
    first = min(events, key=lambda each: (each.first_epoch, each.start_s or 0, each.start or ""))
    last = max(events, key=lambda each: (each.last_epoch, each.end_s or 0, each.end or ""))
    peaks = dict(strongest.peak_snr_db)
    for event in events:
        for node, snr_db in event.peak_snr_db.items():
            known = peaks.get(node)
            if known is None or (snr_db is not None and snr_db > known):
                peaks[node] = snr_db
    states = {event.state for event in events}
    # What holds for a weak channel's part need not hold for the transmission.
    flags = {flag for event in events for flag in event.flags} - {health.IMAGE, health.LONE}
    locations = [event.location for event in events if event.location]
    return replace(
        strongest,
        first_epoch=first.first_epoch,
        start=first.start,
        start_s=first.start_s,
        local_start=first.local_start,
        last_epoch=last.last_epoch,
        end=last.end,
        end_s=last.end_s,
        local_end=last.local_end,
        duration_s=_duration_s(first, last),
        peak_snr_db=peaks,
        state=next(state for state in ("ongoing", "cut", "ended") if state in states),
        flags=sorted(flags.union(strongest.flags)),
        heard_by=sorted({node for event in events for node in event.heard_by}),
        location=max(locations, key=lambda each: each.time or "", default=None),
    )


def _duration_s(first: Event, last: Event) -> float | None:
    if first is last or (first.start, first.start_s) == (last.start, last.start_s):
        return last.duration_s
    if first.start_s is not None and last.end_s is not None:
        return round(last.end_s - first.start_s, 9)
    if first.start and last.end:
        start, end = map(datetime.fromisoformat, (first.start, last.end))
        return (end - start).total_seconds()
    return None


def _identity(event: Event) -> Hashable:
    return (event.key, event.first_epoch) if event.emission is None else event.emission


def by_transmission(events: Iterable[Event]) -> list[list[Event]]:
    """In the order of each one's last event."""
    found: dict[Hashable, list[Event]] = {}
    for event in events:
        identity = _identity(event)
        found[identity] = [*found.pop(identity, ()), event]
    return list(found.values())


class Joiner:
    """A transmission is told when it begins, when it has a new location, and when it is over."""

    def __init__(self) -> None:
        self._open: dict[Hashable, dict[Key, Event]] = {}
        self._told: dict[Hashable, Location | None] = {}

    def add(self, events: Sequence[Event]) -> list[dict[str, Any]]:
        """An event's fields, and all its `channels`."""
        records = []
        for event in events:
            identity = _identity(event)
            self._open.setdefault(identity, {})[event.key] = event
        for identity in dict.fromkeys(map(_identity, events)):
            parts = list(self._open[identity].values())
            whole = join(parts)
            record = asdict(whole) | {"channels": [part.channel for part in parts]}
            moved = whole.state == "ongoing" and self._told.get(identity) != whole.location
            if moved or identity not in self._told:
                records.append(record | {"state": "ongoing"})
                self._told[identity] = whole.location
            if whole.state != "ongoing":
                records.append(record)
                del self._open[identity], self._told[identity]
        return records
