"""A history as other parts of the program read it: by time, and by transmission.

Each call opens the file anew, read-only, so any thread may call, also while fusion writes.
Times are Unix times. A file that cannot be read raises `CoopsenseError`.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct, msgpack

from coopsense.common.events import Event
from coopsense.common.results import Key, Outcome
from coopsense.common.wire.evidence import Spectrum
from coopsense.common.wire.messages import Position
from coopsense.fusion.emitters.choice import ANY, Choice
from coopsense.fusion.history.past_events import Entry, PastEvents, first_epoch_of
from coopsense.fusion.history.reader import Part, Reader, open_history
from coopsense.fusion.history.selection import Selection
from coopsense.fusion.history.spectra import HOLD_S
from coopsense.fusion.history.tally import MINUTE_S


class Transmission(Struct):
    run: int
    number: int  # with `run`, it names the transmission for as long as it is kept
    events: list[Event]  # one for each channel
    positions: dict[str, Position]  # of the nodes that told theirs, at that time


class PastSpectrum(Struct):
    """The peaks that one node saw from `start` to `end`."""

    node: str
    start: float
    end: float
    spectrum: Spectrum


class Column(NamedTuple):
    """One channel over a stretch of time, with its decision of the least p-value."""

    key: Key
    present: int
    known: int  # present or absent
    p_value: float | None = None
    statistic: float | None = None
    threshold: float | None = None


@dataclass(frozen=True)
class Archive:
    path: Path

    def span(self) -> tuple[float, float] | None:
        """From the first time that was decided live to the last."""
        with open_history(self.path) as reader:
            times = [
                time
                for part in _live_parts(reader, Selection())
                for epoch in (part.epochs.start, part.epochs.stop)
                if (time := part.run.timeline.unix_time(epoch)) is not None
            ]
        return (min(times), max(times)) if times else None

    def transmissions(
        self, since: float | None = None, until: float | None = None, newest: int | None = None
    ) -> list[Transmission]:
        """Those that touch the time, or the `newest` of them to begin, oldest first."""
        with open_history(self.path) as reader:
            found = islice(_latest_first(reader, _parts(reader, Selection(since, until))), newest)
            whole = [_transmission(reader, part, entries) for _, part, entries in found]
        return [each for each in reversed(whole) if each.events]

    def newest_events(self, before: float | None = None, choice: Choice = ANY) -> Iterator[Event]:
        """Of live runs, as stored and as they are asked for. A transmission's come together."""
        with open_history(self.path) as reader:
            parts = _live_parts(reader, Selection(until=before))
            parts = [replace(part, choice=choice) for part in parts]
            for _, part, entries in _latest_first(reader, parts):
                yield from PastEvents(reader, part).read(entries)

    def columns(self, edges: Sequence[float]) -> list[list[Column]]:
        """Of live runs, for a chart: what lies between each two neighbouring times."""
        with open_history(self.path) as reader:
            parts = _live_parts(reader, Selection(edges[0], edges[-1]))
            return [_column(reader, parts, since, until) for since, until in pairwise(edges)]

    def during(self, transmission: Transmission, margin_epochs: int = 0) -> Iterator[Outcome]:
        """Its epochs with the nodes' reports, as far as that detail is still kept."""
        first = min(event.first_epoch for event in transmission.events) - margin_epochs
        last = max(event.last_epoch for event in transmission.events) + margin_epochs
        return self._outcomes(Selection(None, None, first, last, runs=(transmission.run,)), True)

    def outcomes(
        self, since: float | None = None, until: float | None = None, with_reports: bool = False
    ) -> Iterator[Outcome]:
        """Each epoch's decisions, as far as that detail is still kept."""
        return self._outcomes(Selection(since, until), with_reports)

    def _outcomes(self, selection: Selection, with_reports: bool) -> Iterator[Outcome]:
        with open_history(self.path) as reader:
            for part in _parts(reader, selection):
                for batch in reader.outcomes(part, with_reports):
                    yield from batch

    def spectra(self, since: float, until: float, node: str | None = None) -> list[PastSpectrum]:
        """Of live runs, as far as that detail is still kept."""
        query = (
            "SELECT first_epoch, last_epoch, node, spectrum FROM spectra WHERE run = ?1 "
            "AND last_epoch >= ?2 AND last_epoch < ?3 AND first_epoch < ?4 "
            "AND coalesce(node = ?5, 1) ORDER BY last_epoch"
        )
        found = []
        with open_history(self.path) as reader:
            for part in _live_parts(reader, Selection(since, until)) if reader.version > 1 else ():
                run, epochs = part.run, part.epochs
                stop = run.first_epoch_from(until + HOLD_S, part.stored)
                for first, last, name, packed in reader.rows(
                    query, part.number, epochs.start, stop, epochs.stop, node
                ):
                    start, end = (run.printed_ms(epoch) / 1000 for epoch in (first, last + 1))
                    found.append(
                        PastSpectrum(name, start, end, msgpack.decode(packed, type=Spectrum))
                    )
        return found


def _parts(reader: Reader, selection: Selection) -> list[Part]:
    return [part for part in reader.parts(selection) if part.epochs]


def _live_parts(reader: Reader, selection: Selection) -> list[Part]:
    return [part for part in _parts(reader, selection) if part.run.timeline.plan.live]


def _latest_first(reader: Reader, parts: Sequence[Part]) -> Iterator[tuple[int, Part, list[Entry]]]:
    def of_part(part: Part) -> Iterator[tuple[int, Part, list[Entry]]]:
        for entries in PastEvents(reader, part).latest_first():
            start = part.run.printed_ms(first_epoch_of(entries)) if part.run.timed else 0
            yield start, part, entries

    return heapq.merge(*map(of_part, reversed(parts)), key=lambda each: -each[0])


def _transmission(reader: Reader, part: Part, entries: Sequence[Entry]) -> Transmission:
    past = PastEvents(reader, part)
    events = list(past.whole(entries))
    return Transmission(part.number, entries[0].transmission, events, past.positions(entries))


def _column(reader: Reader, parts: Sequence[Part], since: float, until: float) -> list[Column]:
    found: dict[Key, Column] = {}
    for part in parts:
        if not (epochs := Selection(since, until).epochs(part.run, part.stored)):
            continue
        tally = reader.tally(part, epochs, peaks=True, exact=until - since < MINUTE_S)
        for key, number in part.channels.items():
            if counts := tally.counts.get(number):
                old = found.get(key, Column(key, 0, 0))
                peak = tally.peaks.get(number)
                if peak and (old.p_value is None or peak[0] < old.p_value):
                    old = Column(key, old.present, old.known, *peak)
                known = old.known + counts[0] + counts[1]
                found[key] = old._replace(present=old.present + counts[0], known=known)
    return list(found.values())
