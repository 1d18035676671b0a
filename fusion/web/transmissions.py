"""The events of one emission as one transmission, and the newest of those in bounded memory."""

import heapq
import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any

from msgspec.structs import replace

from coopsense.common import health
from coopsense.common.epochs import iso_time
from coopsense.common.events import Event, Location
from coopsense.common.results import Key
from coopsense.common.wire.messages import Position
from coopsense.fusion.web.timescale import ASSUMED_EPOCH_S
from coopsense.fusion.web.titles import title_of

RECENT_EVENTS = 50
STRONGEST_NODES = 5
MOST_WEIGHT = 200_000  # about 20 MB: 5,000 events of a few nodes, or 200 of 1,000 nodes
_EVENT_WEIGHT = 32
_NAMED_IN_LINE, _NAMED_IN_DETAIL = 4, 20

CSV_COLUMNS = (
    *("emission", "start", "end", "start_s", "end_s", "duration_s", "center_hz", "bandwidth_hz"),
    *("channels", "names", "heard_by", "peak_snr_db", "state", "flags"),
    *("lat", "lon", "area_m2", "location_flags"),
)


def number_of(event: Event) -> int:
    """Histories of earlier releases know no emissions."""
    return event.first_epoch if event.emission is None else event.emission


def _time_s(utc: str | None, offset_s: float | None, epoch: int) -> float:
    if utc:
        return datetime.fromisoformat(utc).timestamp()
    return epoch * ASSUMED_EPOCH_S if offset_s is None else offset_s


def start_of(event: Event) -> float:
    return _time_s(event.start, event.start_s, event.first_epoch)


def _strongest(levels: Mapping[str, float | None], count: int) -> dict[str, float | None]:
    heard = ((snr_db, node) for node, snr_db in levels.items() if snr_db is not None)
    return {node: snr_db for snr_db, node in heapq.nlargest(count, heard)}


@dataclass(frozen=True)
class Transmission:
    """What is worked out from its events is worked out once, by the thread that renders."""

    number: int
    events: tuple[Event, ...]  # one for each channel
    positions: Mapping[str, Position] = field(default_factory=dict)  # of the nodes, at that time

    @cached_property
    def ongoing(self) -> bool:
        return any(event.state == "ongoing" for event in self.events)

    @cached_property
    def start_s(self) -> float:
        return min(map(start_of, self.events))

    @cached_property
    def end_s(self) -> float:
        return max(_time_s(each.end, each.end_s, each.last_epoch + 1) for each in self.events)

    @cached_property
    def location(self) -> Location | None:
        located = [event.location for event in self.events if event.location]
        return max(located, key=lambda location: location.time or "", default=None)

    @cached_property
    def heard_by(self) -> dict[str, float | None]:
        """With each node's peak, the strongest first."""
        nodes = {node for event in self.events for node in event.heard_by}
        peaks = {node: snr_db for node, snr_db in self._peaks.items() if node in nodes}
        return peaks | dict.fromkeys(sorted(nodes - peaks.keys()))

    @cached_property
    def _peaks(self) -> dict[str, float | None]:
        peaks: dict[str, float] = {}
        for event in self.events:
            for node, snr_db in event.peak_snr_db.items():
                if snr_db is not None:
                    peaks[node] = max(snr_db, peaks.get(node, snr_db))
        return dict(sorted(peaks.items(), key=lambda item: -item[1]))

    @cached_property
    def abridged(self) -> list[Event]:
        return [
            replace(event, peak_snr_db=_strongest(event.peak_snr_db, STRONGEST_NODES))
            for event in self.events
        ]

    @cached_property
    def line(self) -> dict[str, Any]:
        """What the list and the waterfall show of it."""
        edges_hz = [
            event.center_hz + side * (event.bandwidth_hz or 0) / 2
            for event in self.events
            if event.center_hz is not None
            for side in (-1, 1)
        ]
        low_hz, high_hz = (min(edges_hz), max(edges_hz)) if edges_hz else (None, None)
        channels = [event for event in self.events if event.channel]
        named = sorted(channels, key=lambda event: event.name is None)[:_NAMED_IN_DETAIL]
        cut = any(event.state == "cut" for event in self.events)
        return {
            "id": str(self.number),
            "state": "ongoing" if self.ongoing else "cut" if cut else "ended",
            "start": self.start_s,
            "end": self.end_s,
            "low_hz": low_hz,
            "high_hz": high_hz,
            "center_hz": (min(edges_hz) + max(edges_hz)) / 2 if edges_hz else None,
            "bandwidth_hz": (max(edges_hz) - min(edges_hz) or None) if edges_hz else None,
            "channels": [title_of(event.key, event.name) for event in named],
            "channel_count": len(channels),
            "named": any(event.name for event in channels),
            "heard_by": list(self.heard_by)[:_NAMED_IN_LINE],
            "heard_count": len(self.heard_by),
            "lone": health.LONE in self._flags,
        }

    @cached_property
    def _flags(self) -> list[str]:
        flags = {flag for event in self.events for flag in event.flags}
        # One node alone may hear its skirts on a channel beside it.
        return sorted(flags - {health.LONE} if len(self.heard_by) > 1 else flags)

    def detail(self) -> dict[str, Any]:
        return self.line | {
            "heard_by": list(self.heard_by),
            "levels": list((self.heard_by or self._peaks).items())[:_NAMED_IN_DETAIL],
            "flags": self._flags,
            "location": self.location,
            "positions": self.positions,
        }

    def record(self) -> dict[str, Any]:
        """A row of the CSV. One that is going on has no end yet."""
        first, place, over = self.events[0], self.location, not self.ongoing
        offsets = [(e.start_s, e.end_s) for e in self.events if e.start_s is not None and e.end_s]
        length_s: float | None = round(self.end_s - self.start_s, 6)
        if len(self.events) == 1 or first.duration_s is None:
            length_s = first.duration_s
        hertz = {name: self.line[name] for name in ("center_hz", "bandwidth_hz")}
        row = {name: value and round(value) for name, value in hertz.items()} | {
            "emission": first.emission,
            "start": first.start and iso_time(self.start_s),
            "end": iso_time(self.end_s) if over and first.end else None,
            "start_s": min(offsets)[0] if offsets else None,
            "end_s": max(end_s for _, end_s in offsets) if over and offsets else None,
            "duration_s": length_s if over else None,
            "channels": [event.channel for event in self.events if event.channel],
            "names": [event.name for event in self.events if event.name],
            "heard_by": list(self.heard_by),
            "peak_snr_db": next(iter((self.heard_by or self._peaks).values()), None),
            "state": self.line["state"],
            "flags": self._flags,
        }
        if place:
            row |= {"lat": place.lat, "lon": place.lon, "area_m2": place.area_m2}
            row["location_flags"] = place.flags
        return row


def _weight(transmission: Transmission) -> int:
    return sum(
        _EVENT_WEIGHT * (8 if event.location else 1) + len(event.peak_snr_db) + len(event.heard_by)
        for event in transmission.events
    )


class TransmissionLog:
    """One thread may note events while another reads: a transmission is replaced, never changed."""

    def __init__(self) -> None:
        self.revision = 0
        self.begun: Counter[Key] = Counter()
        self.newest: Key | None = None  # where the last one began
        self.forgotten_s = -math.inf  # the latest start of those that made room
        self._kept: dict[int, Transmission] = {}
        self._over: deque[int] = deque()
        self._weight = 0

    def note(self, events: Iterable[Event]) -> None:
        news: defaultdict[int, list[Event]] = defaultdict(list)
        for event in events:
            news[number_of(event)].append(event)
        for number, alike in news.items():
            self._update(number, alike)

    def _update(self, number: int, news: list[Event]) -> None:
        before = self._kept.get(number, Transmission(number, ()))
        events = {each.key: each for each in before.events}
        for event in news:
            key = event.key
            if event.state == "ongoing" and (key not in events or events[key].state != "ongoing"):
                self.begun[key] += 1
                self.newest = self.newest if events else key
            events[key] = event
        after = self._kept[number] = Transmission(number, tuple(events.values()))
        self._weight += _weight(after) - _weight(before)
        if not after.ongoing:
            self._over.append(number)
        # Those that are still on are kept, so that short ones never push them off the list.
        while self._weight > MOST_WEIGHT and len(self._over) > RECENT_EVENTS:
            if (old := self._kept.get(self._over.popleft())) and not old.ongoing:
                del self._kept[old.number]
                self._weight -= _weight(old)
                self.forgotten_s = max(self.forgotten_s, old.start_s)
        self.revision += 1

    def newest_first(self) -> list[Transmission]:
        """Those that are still on come before the others."""
        kept = list(self._kept.values())
        return sorted(kept, key=lambda each: (each.ongoing, each.start_s), reverse=True)
