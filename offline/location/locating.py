"""The job of `locate`: a location for each row of a table, or for each transmission."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice

import numpy as np
from msgspec.structs import asdict, replace

from coopsense.common.errors import CoopsenseError
from coopsense.common.events import Event, Location
from coopsense.common.results import Outcome
from coopsense.fusion.decider import Decider
from coopsense.fusion.history.archive import Archive, Transmission
from coopsense.fusion.location import flags
from coopsense.fusion.location.changes import describe_change, describe_move
from coopsense.fusion.location.hearing import Heard, Hearing, time_text
from coopsense.fusion.location.locator import Locator, strength
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.outputs.transmissions import Joiner
from coopsense.node.sources.files.options import Say
from coopsense.offline.job import JobOptions
from coopsense.offline.location.inputs import Table, level_table, open_inputs, too_few
from coopsense.offline.location.pooling import DEFAULT_POOL_S
from coopsense.offline.location.site_file import open_finder
from coopsense.offline.location.table_fixes import TableFixes
from coopsense.offline.nodes import Given, OfflineNodes

_UNSURE_FLOOR_DB = 2.5
_EPOCHS_AT_ONCE, _LAST_EPOCHS = 256, 300


class Found(Location):
    """A location, and the row or the transmission that it belongs to."""

    row: int | None = None  # from 1, in the order of time
    offset_s: float | None = None  # from the start of the data
    emission: int | None = None
    center_hz: float | None = None
    duration_s: float | None = None


class Locating:
    """Making one opens the inputs and checks the options. Iterate over it once."""

    def __init__(
        self,
        inputs: Sequence[str | Given],
        options: JobOptions,
        say: Say,
        pool_s: float = DEFAULT_POOL_S,
        span: tuple[float | None, float | None] = (None, None),
        levels: str | None = None,
    ) -> None:
        """`span` picks the transmissions of a history, by Unix time. `levels` is a table's kind."""
        self._levels = levels
        self._options, self._say, self._pool_s, self._span = options, say, pool_s, span
        self.finder = open_finder(options.sites, options.survey, say, options.files)
        self._source = open_inputs(inputs, options, self.finder, say)
        if span != (None, None) and not isinstance(self._source, Archive):
            self._source.close()
            raise CoopsenseError("--since and --until pick from a history; leave them out")

    def __iter__(self) -> Iterator[Found]:
        if isinstance(source := self._source, Archive):
            return self._of_history(source)
        if table := level_table(source, self.finder, self._options, self._say, self._levels):
            return self._of_table(table, source)
        return self._of_recordings(source)

    def _of_table(self, table: Table, nodes: OfflineNodes) -> Iterator[Found]:
        timed = bool(nodes.schedule and nodes.schedule.times.seconds)
        survey, timeline = self.finder.survey, nodes.timeline
        fixes = TableFixes(table, survey, self._pool_s if timed else 0)
        for name, away_m in survey.moved(table.names, table.positions).items() if survey else ():
            self._say(describe_move(name, away_m))
        if not table.on.any():
            self._say(
                "no row rises over the floors; to find a transmitter that never pauses or moves, "
                "add rows without it, or give a --survey; for RSSI, give --levels packets"
            )
        locatable = set(fixes.rows.tolist())
        for row in np.flatnonzero(table.on).tolist():
            offset_s = round(float(table.times_s[row] - table.times_s[0]), 6)
            origins = (timeline.origin, timeline.local_origin)
            time = time_text(*(None if at is None else at + offset_s for at in origins))
            day, checked = int(table.days[row]), len(fixes.changed)
            if row in locatable:
                fix = fixes.fix(row)
                unsure = np.median(fix.levels.doubt_db) > _UNSURE_FLOOR_DB
                location = fix.location(time, [flags.UNSURE_FLOOR] if unsure else [])
            else:
                location = _nowhere(time, fixes.heard_by(row))
            if len(fixes.changed) > checked:
                for name, over_db in fixes.changed[day].items():
                    self._say(f"{time[:10] + ': ' if time else ''}{describe_change(name, over_db)}")
            yield Found(**asdict(location), row=row + 1, offset_s=offset_s if timed else None)

    def _of_recordings(self, nodes: OfflineNodes) -> Iterator[Found]:
        options, ended = self._options, _Ended()
        self._say(nodes.describe())
        decider = Decider(options.rule, options.tracking, [ended], None, Locator(self.finder))
        with closing(nodes):
            epochs = nodes.epochs(options.workers)
            while batch := list(islice(epochs, _EPOCHS_AT_ONCE)):
                decider.decide_all(batch)
                yield from self._placed(ended.take(), nodes.names)
            decider.finish()
        yield from self._placed(ended.take(), nodes.names)

    def _placed(self, events: list[Event], names: Sequence[str]) -> Iterator[Found]:
        for event in events:
            if not (event.location or self.finder.seen):
                raise too_few(names, 0, self.finder)
            yield _of_event(event, event.location)

    def _of_history(self, archive: Archive) -> Iterator[Found]:
        transmissions = archive.transmissions(*self._span)
        told = any(each.positions or each.events[0].location for each in transmissions)
        if transmissions and not (told or self.finder.names):
            raise too_few(sorted(transmissions[-1].events[0].peak_snr_db), 0, self.finder)
        for transmission in transmissions:
            event = max(transmission.events, key=strength)
            # Its fusion center may have known of sites and a survey that are not given here.
            location = None if self.finder.names else event.location
            if location is None:
                heard = _heard_in(archive, transmission, event)
                fix = self.finder.fix(heard)
                location = fix.location(heard.time) if fix else event.location
            else:
                self.finder.seen.update(transmission.positions)
            yield _of_event(event, location)


def _heard_in(archive: Archive, transmission: Transmission, event: Event) -> Heard:
    """From the reports of its last epochs, or from its peaks once those are pruned."""
    end = replace(event, first_epoch=max(event.first_epoch, event.last_epoch - _LAST_EPOCHS))
    hearing = Hearing()
    hearing.add(archive.during(replace(transmission, events=[end])))
    return hearing.of(event, event.last_epoch) or Heard.from_peaks(event, transmission.positions)


def _nowhere(time: str | None, heard_by: list[str]) -> Location:
    return Location(time, None, None, None, None, heard_by, [flags.FEW_NODES])


def _of_event(event: Event, location: Location | None) -> Found:
    return Found(
        **asdict(location or _nowhere(event.start or event.local_start, event.heard_by)),
        offset_s=event.start_s,
        emission=event.emission,
        center_hz=event.center_hz,
        duration_s=event.duration_s,
    )


class _Ended(Output):
    """Keeps the transmissions that are over until they are taken."""

    def __init__(self) -> None:
        self._joiner = Joiner()
        self._over: list[Event] = []

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        self._over += self._joiner.finished(events)

    def take(self) -> list[Event]:
        over, self._over = self._over, []
        return over
