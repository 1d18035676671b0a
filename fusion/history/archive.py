"""A history as other parts of the program read it: by time, and by transmission.

Each call opens the file anew, read-only, so any thread may call, also while fusion writes.
Times are Unix times. A file that cannot be read raises `CoopsenseError`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from msgspec import Struct

from coopsense.common.events import Event
from coopsense.common.results import Outcome
from coopsense.common.wire.evidence import Spectrum
from coopsense.common.wire.messages import Position
from coopsense.fusion.history.queries import Queries
from coopsense.fusion.history.reader import Part, Reader, open_history
from coopsense.fusion.history.selection import Selection
from coopsense.fusion.history.summaries import HOUR_S, Occupancy, occupancy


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


@dataclass(frozen=True)
class Archive:
    path: Path

    def span(self) -> tuple[float, float] | None:
        """From the first time that the file knows of to the last."""
        with open_history(self.path) as reader:
            times = [
                time
                for part in _parts(reader, Selection())
                for epoch in (part.epochs.start, part.epochs.stop)
                if (time := part.run.timeline.unix_time(epoch)) is not None
            ]
        return (min(times), max(times)) if times else None

    def transmissions(
        self, since: float | None = None, until: float | None = None, newest: int | None = None
    ) -> list[Transmission]:
        """Those that touch the time, or the `newest` so many of them, oldest first."""
        with open_history(self.path) as reader:
            parts = _parts(reader, Selection(since, until))
            found = [each for part in parts for each in _transmissions(reader, part)]
        return found if newest is None else found[max(len(found) - newest, 0) :]

    def transmission(self, run: int, number: int) -> Transmission | None:
        return next((t for t in self.transmissions() if (t.run, t.number) == (run, number)), None)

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

    def occupancy(
        self, since: float | None = None, until: float | None = None, step_s: int = HOUR_S
    ) -> list[Occupancy]:
        """A row for each channel and step of whole minutes, whose start is in `hour`."""
        with open_history(self.path) as reader:
            return occupancy(Queries(reader, {}), _parts(reader, Selection(since, until)), step_s)

    def spectra(self, since: float, until: float, node: str | None = None) -> list[PastSpectrum]:
        return []


def _parts(reader: Reader, selection: Selection) -> list[Part]:
    return [part for part in reader.parts(selection) if part.epochs]


def _transmissions(reader: Reader, part: Part) -> list[Transmission]:
    found: dict[int, Transmission] = {}
    for event in Queries(reader, {}).events(part):
        number = event.first_epoch if event.emission is None else event.emission
        found.setdefault(number, Transmission(part.number, number, [], {})).events.append(event)
    return list(found.values())
