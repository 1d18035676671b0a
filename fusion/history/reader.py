"""Reading a history file, also while a fusion center writes it.

Each query is short and fetched whole, so a reader that is paused holds no lock.
"""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import msgspec

from coopsense.common.errors import CoopsenseError
from coopsense.common.events import Event
from coopsense.common.results import ClosedEpoch, Outcome, Timeline, Verdict
from coopsense.common.wire.messages import VERSION, Report
from coopsense.fusion.history import schema
from coopsense.fusion.history.schema import Run, StoredReports
from coopsense.fusion.history.selection import Selection
from coopsense.fusion.rule import blank_decisions

_LOCK_WAIT_S = 5.0
_VALUES_PER_QUERY = 20_000
_decode_names = msgspec.json.Decoder(list[str]).decode
_decode_reports = msgspec.json.Decoder(StoredReports).decode
_decode_event = msgspec.json.Decoder(Event).decode


@dataclass(frozen=True)
class Part:
    """The selected epochs and channels of one run."""

    number: int
    run: Run
    stored: range
    epochs: range
    channels: list[int]
    timeline: Timeline  # of the selected channels


@contextmanager
def open_history(path: Path) -> Iterator["Reader"]:
    if not path.exists():
        raise CoopsenseError(f"{path} does not exist; name a file from 'fusion --history'")
    schema.check_ours(path)
    # With no log there is no writer, and SQLite could not make its index in a read-only folder.
    real = path.resolve()
    frozen = not (os.access(real.parent, os.W_OK) or real.with_name(f"{real.name}-wal").exists())
    try:
        parameters = "immutable=1" if frozen else "mode=ro"
        with closing(schema.connect(path, parameters, _LOCK_WAIT_S)) as database:
            yield Reader(database, schema.has_tables(path, database))
    except (sqlite3.Error, msgspec.DecodeError) as error:
        raise CoopsenseError(f"cannot read {path}: {schema.explain(error)}") from error


class Reader:
    def __init__(self, database: sqlite3.Connection, has_tables: bool) -> None:
        self._database = database
        self._has_tables = has_tables

    def _rows(self, query: str, *values: object) -> list[Any]:
        return self._database.execute(query, values).fetchall()

    def parts(self, selection: Selection) -> list[Part]:
        """One for each run that the file holds now; those not selected have no epochs."""
        if not self._has_tables:
            return []
        parts = []
        for first, last, number, *row in self._rows(
            "SELECT (SELECT min(epoch) FROM epochs WHERE run = runs.id), "
            "(SELECT max(epoch) FROM epochs WHERE run = runs.id), * FROM runs ORDER BY id"
        ):
            if first is None:
                continue
            run, stored = Run.from_row(*row), range(first, last + 1)
            channels, timeline = selection.narrow(run.timeline)
            wanted = channels and (number in selection.runs or not selection.runs)
            epochs = selection.epochs(run.timeline, stored) if wanted else range(0)
            parts.append(Part(number, run, stored, epochs, channels, timeline))
        return parts

    def next_epoch(self, part: Part, start: int) -> int | None:
        """The first selected epoch that is stored, from `start` on."""
        query = "SELECT min(epoch) FROM epochs WHERE run = ? AND epoch >= ? AND epoch < ?"
        epoch: int | None = self._rows(query, part.number, start, part.epochs.stop)[0][0]
        return epoch

    def outcomes(self, part: Part, with_reports: bool) -> Iterator[list[Outcome]]:
        """The stored outcomes in batches. Reports are slow to read, so are read on request."""
        start, count = self.next_epoch(part, part.epochs.start), 1
        while start is not None:
            span = (part.number, start, min(start + count, part.epochs.stop))
            where = "WHERE run = ? AND epoch >= ? AND epoch < ? ORDER BY epoch"
            columns = f"epoch, absent, flags, {'reports' if with_reports else 'NULL'}"
            self._database.execute("BEGIN")  # so that pruning cannot come between the two
            with self._database:
                epochs = self._rows(f"SELECT {columns} FROM epochs {where}", *span)
                rows = self._rows(f"SELECT * FROM decisions {where}, channel", *span)
            decisions = {epoch: list(group) for epoch, group in groupby(rows, itemgetter(1))}
            batch = [_outcome(part, decisions.get(row[0], []), *row) for row in epochs]
            yield batch
            nodes = max((len(each.closed.reports) for each in batch), default=0)
            count = max(1, _VALUES_PER_QUERY // (len(part.run.timeline.labels) * (nodes + 10)))
            start = self.next_epoch(part, span[2])

    def counts(self, part: Part, epochs: range) -> Iterator[tuple[str | None, Verdict, int]]:
        """How often each selected channel had each decision."""
        labels, wanted = part.run.timeline.labels, set(part.channels)
        for channel, verdict, count in self._rows(
            "SELECT channel, decision, count(*) FROM decisions "
            "WHERE run = ? AND epoch >= ? AND epoch < ? GROUP BY channel, decision",
            *(part.number, epochs.start, epochs.stop),
        ):
            if channel in wanted:
                yield labels[channel], verdict, count

    def events(self, part: Part) -> Iterator[Event]:
        """Those that touch the selection, in the order of their ends, and all that are ongoing."""
        wanted = set(part.channels)
        found = self._rows(
            "SELECT id, channel FROM events WHERE run = ? AND first_epoch < ? "
            "AND (last_epoch >= ? OR state = 'ongoing') ORDER BY state = 'ongoing', id",
            *(part.number, part.epochs.stop, part.epochs.start),
        )
        ids = [event_id for event_id, channel in found if channel in wanted]
        for event_id in ids:
            for (text,) in self._rows("SELECT event FROM events WHERE id = ?", event_id):
                yield _decode_event(text)


def _outcome(
    part: Part, rows: Sequence[Any], epoch: int, absent: str, flags: str, reports: str | None
) -> Outcome:
    if len(rows) != len(part.run.timeline.labels):
        raise sqlite3.DatabaseError(f"epoch {epoch} lacks decisions")
    closed = ClosedEpoch(
        part.timeline, epoch, _reports(part, epoch, reports or "{}"), _decode_names(absent)
    )
    decisions = blank_decisions(part.timeline, epoch, closed.absent, _decode_names(flags))
    for each, channel in zip(decisions, part.channels, strict=True):
        row = rows[channel]
        each.decision, each.statistic, each.threshold, each.p_value, each.nodes = row[3:8]
        each.missing, each.reason = _decode_names(row[8]) if row[8] else each.missing, row[9]
    return Outcome(closed, decisions)


def _reports(part: Part, epoch: int, text: str) -> dict[str, Report]:
    plan, reports = part.timeline.plan, {}
    narrowed = len(part.channels) < len(part.run.timeline.labels)
    for node, (statistic, snr_db, noise_db, clipping, flags) in _decode_reports(text).items():
        if narrowed:
            statistic, snr_db, noise_db = (
                tuple(values[channel] for channel in part.channels)
                for values in (statistic, snr_db, noise_db)
            )
        reports[node] = Report(
            VERSION, node, 0, 0, epoch, None, plan, statistic, snr_db, noise_db, clipping, flags
        )
    return reports
