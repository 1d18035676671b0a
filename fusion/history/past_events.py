"""The stored events of a run."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace as replace_part
from datetime import datetime
from heapq import heappop, heappush
from itertools import groupby
from operator import attrgetter

from msgspec import Struct
from msgspec.json import Decoder
from msgspec.structs import replace

from coopsense.common.epochs import iso_time
from coopsense.common.events import Event
from coopsense.common.wire.messages import Position
from coopsense.fusion.emitters.choice import Choice
from coopsense.fusion.history.reader import VALUES_PER_QUERY, Part, Reader
from coopsense.fusion.history.tables import of_event

_PAGE = 500
_TOUCHING = "AND (last_epoch >= ?2 OR state = 'ongoing') AND first_epoch < ?3"
_decode_event = Decoder(Event).decode
_decode_positions = Decoder(dict[str, Position]).decode


class Entry(Struct, gc=False):
    """What is known of an event before it is read."""

    row: int
    transmission: int
    first_epoch: int
    channel: int


def first_epoch_of(entries: Sequence[Entry]) -> int:
    return min(entry.first_epoch for entry in entries)


def _narrowing(choice: Choice, has_emitters: bool) -> str:
    """SQL that spares reading most of what is not chosen. `choice.holds` has the last word."""
    center, width = of_event("center_hz"), f"coalesce({of_event('bandwidth_hz')}, 1)"
    emitter = of_event("emitter")
    near = [
        f"abs({center} - {each.center_hz:f}) <= 1 + ({width} + {each.width_hz:f}) / 2"
        for each in choice.frequencies
    ]
    sql = f" AND coalesce({' OR '.join(near)}, 1)" if near else ""
    if choice.emitters and has_emitters:
        sql += f" AND {emitter} IN ({','.join(f'{n:d}' for n in choice.emitters)})"
    if choice.but and has_emitters:
        sql += f" AND coalesce({emitter} NOT IN ({','.join(f'{n:d}' for n in choice.but)}), 1)"
    return sql


class PastEvents:
    def __init__(self, reader: Reader, part: Part) -> None:
        self._reader, self._part = reader, part
        self._number = "first_epoch" if reader.version == 1 else "transmission"
        self._touching = _TOUCHING + _narrowing(part.choice, reader.has_emitters)

    def _entries(self, rest: str, *values: object) -> list[Entry]:
        wanted = set(self._part.channels.values())
        query = f"SELECT id, {self._number}, first_epoch, channel FROM events WHERE run = ? {rest}"
        rows = self._reader.rows(query, self._part.number, *values)
        return [Entry(*row) for row in rows if row[3] in wanted]

    def touching(self) -> list[Entry]:
        """Those that touch the selection, in the order of their ends, and all that are ongoing."""
        epochs = self._part.epochs
        return self._entries(
            f"{self._touching} ORDER BY state = 'ongoing', id", epochs.start, epochs.stop
        )

    def transmissions(self) -> Iterator[list[Event]]:
        """Ordered by their ends before they are read, so that a month of them need not be held."""
        entries = self.touching()
        ends = {entry.transmission: place for place, entry in enumerate(entries)}
        entries.sort(key=lambda entry: ends[entry.transmission])
        for emission, group in groupby(self.whole(entries), attrgetter("emission")):
            events = list(group)
            yield from ([event] for event in events) if emission is None else [events]

    def of_transmission(self, number: int) -> list[Entry]:
        return self._entries(f"AND {self._number} = ? ORDER BY id", number)

    def latest_first(self) -> Iterator[list[Entry]]:
        """Each transmission that touches the selection, by its start, read as it is asked for."""
        start, stop = self._part.epochs.start, self._part.epochs.stop
        page_start = f"SELECT first_epoch FROM events WHERE run = ?1 {self._touching}"
        seen: set[int] = set()
        waiting: list[tuple[int, int, list[Entry]]] = []
        while page := self._entries(
            f"{self._touching} AND first_epoch >= "
            f"coalesce(({page_start} ORDER BY 1 DESC LIMIT 1 OFFSET {_PAGE}), -1) "
            "ORDER BY first_epoch DESC",
            *(start, stop),
        ):
            for entry in page:
                # A transmission is met at the channel that it reached last, and waits its turn.
                while waiting and -waiting[0][0] > entry.first_epoch:
                    yield heappop(waiting)[2]
                if entry.transmission not in seen:
                    seen.add(entry.transmission)
                    if entries := self.of_transmission(entry.transmission):
                        heappush(waiting, (-first_epoch_of(entries), -entry.transmission, entries))
            stop = page[-1].first_epoch
        yield from (entries for *_, entries in sorted(waiting))

    def begun(self, epochs: range) -> Counter[int]:
        """By the run's number for each channel, how many events began in `epochs`."""
        query = (
            "SELECT channel, count(*) FROM events "
            "WHERE run = ? AND first_epoch >= ? AND first_epoch < ? GROUP BY channel"
        )
        return Counter(dict(self._reader.rows(query, self._part.number, epochs.start, epochs.stop)))

    def read(self, entries: Sequence[Entry]) -> Iterator[Event]:
        """As they are stored, with the newest labels, in the order given."""
        for start in range(0, len(entries), _PAGE):
            ids = [entry.row for entry in entries[start : start + _PAGE]]
            query = f"SELECT id, event FROM events WHERE id IN ({','.join('?' * len(ids))})"
            texts = dict(self._reader.rows(query, *ids))
            for entry in entries[start : start + _PAGE]:
                if text := texts.get(entry.row) or self._rewritten(entry):
                    event = _decode_event(text)
                    yield self._reader.labels.put_on(event, event.emitter)

    def _rewritten(self, entry: Entry) -> str | None:
        """An event gets a new row with each message about it, which may be while we read."""
        query = f"SELECT event FROM events WHERE run = ? AND {self._number} = ? AND channel = ?"
        rows = self._reader.rows(query, self._part.number, entry.transmission, entry.channel)
        return rows[0][0] if rows else None

    def positions(self, entries: Sequence[Entry]) -> dict[str, Position]:
        found: dict[str, Position] = {}
        if self._reader.version > 1:
            query = "SELECT positions FROM events WHERE run = ? AND transmission = ? ORDER BY id"
            for (text,) in self._reader.rows(query, self._part.number, entries[0].transmission):
                found |= _decode_positions(text or "{}")
        return found

    def whole(self, entries: Sequence[Entry]) -> Iterator[Event]:
        """Those whose end is not stored are followed: fusion is still running, or was killed."""
        for event in self.read(entries):
            yield self._follow(event) if event.state == "ongoing" else event

    def _follow(self, begun: Event) -> Event:
        """It was on until near the run's end, so only the last epochs need a look."""
        part, peaks, flags = self._part, dict(begun.peak_snr_db), set(begun.flags)
        count = max(16, VALUES_PER_QUERY // (len(part.run.names) * (len(peaks) + 10)))
        tail = range(max(begun.last_epoch + 1, part.stored.stop - count), part.stored.stop)
        first = self._reader.next_detail(part, tail)
        last = max(begun.last_epoch, (tail.stop if first is None else first) - 1)
        low_hz = high_hz = None
        if begun.center_hz is not None and begun.bandwidth_hz is not None:
            low_hz, high_hz = (begun.center_hz + x * begun.bandwidth_hz for x in (-0.5, 0.5))
        for batch in self._reader.outcomes(replace_part(part, epochs=tail), with_reports=True):
            for closed, decisions in ((each.closed, each.decisions) for each in batch):
                index = closed.timeline.indexes.get(begun.key)
                if index is None or decisions[index].decision != "present":
                    continue
                heard = [
                    (report.id, report.snr_db[own])
                    for report, own in closed.watching(index)
                    if report.snr_within(own, low_hz, high_hz) is not None
                ]
                if heard or low_hz is None or begun.channel:
                    last = closed.epoch
                for node, snr_db in heard:
                    if snr_db is not None and (node in begun.heard_by or not begun.heard_by):
                        peaks[node] = (
                            snr_db if (peak := peaks.get(node)) is None else max(peak, snr_db)
                        )
                if begun.emission is None:  # version 1 gave an event all flags of its epochs
                    flags.update(decisions[index].flags)
        followed = replace(begun, state="cut", peak_snr_db=peaks, flags=sorted(flags))
        return followed if last == begun.last_epoch else _lasting_through(followed, last, part)


def _lasting_through(event: Event, epoch: int, part: Part) -> Event:
    timeline = part.run.timeline
    end = timeline.unix_time(epoch + 1)
    event = replace(event, last_epoch=epoch, end_s=timeline.offset_s(epoch + 1))
    if event.start_s is not None and event.end_s is not None:
        event.duration_s = round(event.end_s - event.start_s, 9)
    elif event.start and end is not None:
        event.duration_s = round(end - datetime.fromisoformat(event.start).timestamp(), 3)
    if end is not None:
        event.end = iso_time(end)
    if (local := timeline.local_time(epoch + 1)) is not None:
        event.local_end = iso_time(local).removesuffix("Z")
    return event
