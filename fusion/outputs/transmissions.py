"""Joining events into transmissions: one record for each, however many channels it covers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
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


def number_of(event: Event) -> int:
    """That of its transmission. Events of release 0.1 have no emission, and go by their start."""
    return event.first_epoch if event.emission is None else event.emission


@dataclass(frozen=True)
class Transmission:
    number: int
    events: tuple[Event, ...]  # the newest of each channel

    @cached_property
    def ongoing(self) -> bool:
        return any(event.state == "ongoing" for event in self.events)

    @cached_property
    def whole(self) -> Event:
        return join(self.events)


class Joiner:
    """Gathers a stream of events into transmissions, and forgets each once it is over."""

    def __init__(self) -> None:
        self._open: dict[int, dict[Key, Event]] = {}

    def add(self, events: Iterable[Event]) -> list[Transmission]:
        """The transmissions that these events belong to, in the order of their last events."""
        touched: dict[int, dict[Key, Event]] = {}
        for event in events:
            number = number_of(event)
            touched.pop(number, None)
            touched[number] = parts = self._open.setdefault(number, {})
            parts[event.key] = event
        found = [Transmission(number, tuple(parts.values())) for number, parts in touched.items()]
        for each in found:
            if not each.ongoing:
                del self._open[each.number]
        return found

    def finished(self, events: Iterable[Event]) -> list[Event]:
        """The transmissions that these events bring to an end, each as one event."""
        return [each.whole for each in self.add(events) if not each.ongoing]


class Announcer:
    """Tells a transmission when it begins, when its place or emitter is news, and at its end."""

    def __init__(self) -> None:
        self._joiner = Joiner()
        self._told: dict[int, object] = {}

    def add(self, events: Iterable[Event]) -> list[dict[str, Any]]:
        """An event's fields, and all its `channels`."""
        records = []
        for each in self._joiner.add(events):
            whole, told = each.whole, self._told.pop(each.number, None)
            record = asdict(whole) | {"channels": [part.channel for part in each.events]}
            news = whole.location, whole.emitter, whole.emitter_name
            if told is None or (each.ongoing and told != news):
                records.append(record | {"state": "ongoing"})
            if each.ongoing:
                self._told[each.number] = news
            else:
                records.append(record)
        return records
