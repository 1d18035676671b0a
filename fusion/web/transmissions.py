"""Transmissions as the page shows them, and the newest of those in bounded memory."""

import heapq
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

from msgspec.structs import replace

from coopsense.common import health
from coopsense.common.channels import Channel, parse_channel
from coopsense.common.clip_names import clip_stamp
from coopsense.common.events import Event
from coopsense.common.results import Key
from coopsense.common.wire.messages import Position
from coopsense.fusion.emitters.labels import Labels
from coopsense.fusion.moments import end_of, start_of
from coopsense.fusion.outputs.transmissions import Joiner, Transmission
from coopsense.fusion.web.titles import title_of

RECENT_EVENTS = 50
STRONGEST_NODES = 5
MOST_WEIGHT = 200_000  # about 20 MB: 5,000 events of a few nodes, or 200 of 1,000 nodes
_EVENT_WEIGHT = 32
_NAMED_IN_LINE, _NAMED_IN_DETAIL = 4, 20

_EVENT_COLUMNS = (
    *("emission", "start", "end", "start_s", "end_s", "duration_s", "center_hz", "bandwidth_hz"),
    *("snr_db", "heard_by", "state", "flags", "local_start", "local_end", "band"),
)
_LATER_COLUMNS = ("occupied_bandwidth_hz", "emitter", "emitter_name")
CSV_COLUMNS = (
    *(*_EVENT_COLUMNS, "channels", "names", "lat", "lon", "area_m2", "location_flags"),
    *_LATER_COLUMNS,
)


def _strongest(levels: Mapping[str, float | None], count: int) -> dict[str, float | None]:
    heard = ((snr_db, node) for node, snr_db in levels.items() if snr_db is not None)
    return {node: snr_db for snr_db, node in heapq.nlargest(count, heard)}


@dataclass(frozen=True)
class Shown(Transmission):
    """What is worked out from its events is worked out once, by the thread that renders."""

    positions: Mapping[str, Position] = field(default_factory=dict)  # of the nodes, at that time

    @cached_property
    def start_s(self) -> float:
        return min(map(start_of, self.events))

    @cached_property
    def abridged(self) -> list[Event]:
        return [
            replace(event, peak_snr_db=_strongest(event.peak_snr_db, STRONGEST_NODES))
            for event in self.events
        ]

    @cached_property
    def _levels(self) -> list[tuple[str, float | None]]:
        """Of the strongest nodes that heard it, or of all if none shows it by itself."""
        peaks = self.whole.peak_snr_db
        heard = {node: peaks.get(node) for node in self.whole.heard_by}
        strongest = _strongest(heard or peaks, _NAMED_IN_DETAIL)
        return list(islice((strongest | heard).items(), _NAMED_IN_DETAIL))

    @cached_property
    def line(self) -> dict[str, Any]:
        """What the list and the waterfall show of it."""
        whole = self.whole
        channels = [event for event in self.events if event.channel]
        channels.sort(key=lambda event: (event.name is None, event.key != whole.key))
        low_hz, high_hz = self._edges_hz()
        return {
            "id": str(self.number),
            "state": whole.state,
            "start": self.start_s,
            "end": end_of(whole),
            "low_hz": low_hz,
            "high_hz": high_hz,
            "center_hz": whole.center_hz,
            "bandwidth_hz": whole.bandwidth_hz,
            "channels": [title_of(each.key, each.name) for each in channels[:_NAMED_IN_DETAIL]],
            "band": whole.band and title_of(whole.key, None),
            "channel_count": len(channels),
            "names": [event.name for event in channels[:_NAMED_IN_DETAIL] if event.name],
            "heard_by": [node for node, _ in self._levels[:_NAMED_IN_LINE] if whole.heard_by],
            "heard_count": len(whole.heard_by),
            "emitter": whole.emitter,
            "lone": health.LONE in whole.flags,
        }

    def _edges_hz(self) -> tuple[float, float] | tuple[None, None]:
        """Nodes that do not search measure no frequency, which leaves the channels or the band."""
        if (center_hz := self.whole.center_hz) is not None:
            widths_hz = self.whole.bandwidth_hz, self.whole.occupied_bandwidth_hz
            parts = [Channel(center_hz, max(width_hz or 0 for width_hz in widths_hz))]
        else:
            parts = [parse_channel(label) for e in self.events if (label := e.channel or e.band)]
        if not parts:
            return None, None
        return min(part.low_hz for part in parts), max(part.high_hz for part in parts)

    def detail(self) -> dict[str, Any]:
        whole = self.whole
        extras = {
            name: getattr(whole, name) for name in ("heard_by", "snr_db", "flags", "location")
        }
        live = whole.emission and whole.start and whole.start_s is None
        clips = f"{clip_stamp(self.number)}_*.sigmf-meta" if live else None
        return (
            self.line
            | extras
            | {"clips": clips}
            | {"levels": self._levels, "positions": self.positions}
        )

    def record(self, labels: Labels) -> dict[str, Any]:
        """A row of the CSV. One that is going on has no end yet."""
        whole = labels.put_on(self.whole, self.whole.emitter)
        row = {name: getattr(whole, name) for name in (*_EVENT_COLUMNS, *_LATER_COLUMNS)}
        row["channels"] = [event.channel for event in self.events if event.channel]
        row["names"] = [event.name for event in self.events if event.name]
        if self.ongoing:
            row |= dict.fromkeys(("end", "end_s", "duration_s"))
        if place := self.whole.location:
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
        self._kept: dict[int, Shown] = {}
        self._joiner = Joiner()
        self._over: deque[int] = deque()
        self._bulk: deque[int] = deque()
        self._weight = 0

    def note(self, events: Iterable[Event], is_bulk: Callable[[Event], bool]) -> None:
        """Those that are bulk, such as a hopper's hops, are the first to make room."""
        for each in self._joiner.add(events):
            self._update(Shown(each.number, each.events), is_bulk(each.events[0]))

    def _update(self, after: Shown, bulk: bool) -> None:
        number = after.number
        before = self._kept.get(number, Shown(number, ()))
        known = {event.key for event in before.events}
        begun = [event.key for event in after.events if event.key not in known]
        self.begun.update(begun)
        if not known:
            self.newest = begun[0]
        self._kept[number] = after
        self._weight += _weight(after) - _weight(before)
        if not after.ongoing:
            (self._bulk if bulk else self._over).append(number)
        # Those that are still on are kept, so that short ones never push them off the list.
        while self._weight > MOST_WEIGHT and len(self._over) + len(self._bulk) > RECENT_EVENTS:
            oldest = self._bulk if 2 * len(self._bulk) > len(self._over) else self._over
            if (old := self._kept.get(oldest.popleft())) and not old.ongoing:
                del self._kept[old.number]
                self._weight -= _weight(old)
                self.forgotten_s = max(self.forgotten_s, old.start_s)
        self.revision += 1

    def get(self, number: int) -> Shown | None:
        return self._kept.get(number)

    def newest_first(self) -> list[Shown]:
        """Those that are still on come before the others."""
        kept = list(self._kept.values())
        return sorted(kept, key=lambda each: (each.ongoing, each.start_s), reverse=True)
