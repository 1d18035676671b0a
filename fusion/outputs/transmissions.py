"""One record for each transmission, however many channels it covers."""

from collections.abc import Hashable, Iterable, Sequence
from datetime import datetime
from typing import Any

from msgspec.structs import asdict, replace

from coopsense.common import health
from coopsense.common.events import Event, Location
from coopsense.common.results import Key

# What holds for a weak channel's part need not hold for the transmission.
_OF_A_PART = {health.IMAGE, health.LONE}
_OPENNESS = {"ended": 0, "cut": 1, "ongoing": 2}


def _strength(event: Event) -> float:
    return max([x for x in event.peak_snr_db.values() if x is not None] or [-1e9])


def join(events: Sequence[Event]) -> Event:
    """The events of one emission as one. Its channel and frequency are the strongest's."""
    if len(events) == 1:
        return events[0]
    strongest, *others = sorted(events, key=_strength, reverse=True)
    whole = replace(strongest, peak_snr_db=(peaks := dict(strongest.peak_snr_db)))
    first = last = strongest
    for other in others:
        first = other if _begins(other) < _begins(first) else first
        last = other if _ends(other) > _ends(last) else last
        for node, snr_db in other.peak_snr_db.items():
            known = peaks.get(node)
            if known is None or (snr_db is not None and snr_db > known):
                peaks[node] = snr_db
        if other.flags:
            whole.flags = sorted(set(other.flags) - _OF_A_PART | set(whole.flags))
        if other.heard_by != whole.heard_by:
            whole.heard_by = sorted({*whole.heard_by, *other.heard_by})
        if _OPENNESS[other.state] > _OPENNESS[whole.state]:
            whole.state = other.state
        if other.location and _located(other.location) > _located(whole.location):
            whole.location = other.location
    whole.first_epoch, whole.start_s, whole.start = first.first_epoch, first.start_s, first.start
    whole.last_epoch, whole.end_s, whole.end = last.last_epoch, last.end_s, last.end
    whole.local_start, whole.local_end = first.local_start, last.local_end
    whole.duration_s = _duration_s(first, last)
    return whole


def _begins(event: Event) -> tuple[int, float, str]:
    return event.first_epoch, event.start_s or 0, event.start or ""


def _ends(event: Event) -> tuple[int, float, str]:
    return event.last_epoch, event.end_s or 0, event.end or ""


def _located(location: Location | None) -> tuple[bool, str]:
    return (False, "") if location is None else (True, location.time or "")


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
