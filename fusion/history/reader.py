"""Reading a history file, also while a fusion center writes it.

Each query is short and fetched whole, so a reader that is paused holds no lock.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec

from coopsense.common.errors import CoopsenseError
from coopsense.common.results import Key, Outcome
from coopsense.fusion.emitters.choice import Choice
from coopsense.fusion.emitters.labels import Label, Labels
from coopsense.fusion.history import schema
from coopsense.fusion.history.detail import WITHIN, Detail, Detail1
from coopsense.fusion.history.run import Run
from coopsense.fusion.history.selection import Selection
from coopsense.fusion.history.tally import MINUTE_S, Tally

_LOCK_WAIT_S = 5.0
VALUES_PER_QUERY = 20_000


@dataclass(frozen=True)
class Part:
    """The selected epochs and channels of one run."""

    number: int
    run: Run
    detail: Detail
    stored: range  # of which at least the counts are kept
    epochs: range
    channels: dict[Key, int]  # with the run's number for each
    choice: Choice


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
        with (
            schema.noting_damage(path),
            closing(schema.connect(path, parameters, _LOCK_WAIT_S)) as database,
        ):
            yield Reader(database, schema.version_of(path, database))
    except (sqlite3.Error, msgspec.DecodeError) as error:
        raise CoopsenseError(f"cannot read {path}: {schema.explain(error, path)}") from error


class Reader:
    def __init__(self, database: sqlite3.Connection, version: int) -> None:
        self._database = database
        self.version = version
        self.has_emitters = version >= 3

    @cached_property
    def labels(self) -> Labels:
        rows = self.rows("SELECT * FROM labels") if self.has_emitters else []
        return Labels({n: Label(name, bool(muted), into) for n, name, muted, into in rows})

    def rows(self, query: str, *values: object) -> list[Any]:
        return self._database.execute(query, values).fetchall()

    @contextmanager
    def _unchanging(self) -> Iterator[None]:
        """So that pruning cannot come between two queries."""
        self._database.execute("SAVEPOINT reading")
        try:
            yield
        finally:
            if self._database.in_transaction:
                self._database.execute("RELEASE reading")

    def _tallies(self, columns: str, part: int, rest: str, *values: object) -> list[Any]:
        if self.version == 1:
            return []
        return self.rows(f"SELECT {columns} FROM tallies WHERE run = ? {rest}", part, *values)

    def parts(self, selection: Selection) -> list[Part]:
        """One for each run that the file holds now; those not selected have no epochs."""
        parts = []
        emitters = [n for number in selection.emitters for n in self.labels.members(number)]
        choice = Choice(selection.frequencies, emitters)
        with self._unchanging():
            for number, *row in self.rows("SELECT * FROM runs ORDER BY id") if self.version else ():
                run = Run.from_row(*row)
                detail = Detail(self.rows, number, run)
                if run.version == 1:
                    detail = Detail1(self.rows, number, run, upgraded=self.version > 1)
                if stored := self._stored(number, detail):
                    channels = selection.channels_of(run)
                    wanted = channels and (number in selection.runs or not selection.runs)
                    epochs = selection.epochs(run, stored) if wanted else range(0)
                    parts.append(Part(number, run, detail, stored, epochs, channels, choice))
        return parts

    def _stored(self, number: int, detail: Detail) -> range:
        ends = []
        for order in ("LIMIT 1", "DESC LIMIT 1"):
            query = f"SELECT epoch FROM {detail.table} WHERE run = ? ORDER BY epoch {order}"
            ends += self.rows(query, number)
            ends += self._tallies("first_epoch, last_epoch", number, f"ORDER BY 1 {order}")
            if self.version > 1:
                query = (
                    f"SELECT first_epoch, last_epoch FROM events WHERE run = ? ORDER BY 1 {order}"
                )
                ends += self.rows(query, number)
        epochs = [epoch for row in ends for epoch in row]
        return range(min(epochs), max(epochs) + 1) if epochs else range(0)

    def next_detail(self, part: Part, epochs: range) -> int | None:
        """The first of `epochs` whose detail is kept."""
        query = f"SELECT min(epoch) FROM {part.detail.table} {WITHIN}"
        epoch: int | None = self.rows(query, part.number, epochs.start, epochs.stop)[0][0]
        return epoch

    def next_counted(self, part: Part, epochs: range) -> int | None:
        """The first of `epochs` that has detail or begins a tally."""
        rest = "AND first_epoch >= ? AND first_epoch < ? ORDER BY 1 LIMIT 1"
        tallied = self._tallies("first_epoch", part.number, rest, epochs.start, epochs.stop)
        firsts = [self.next_detail(part, epochs), *(first for (first,) in tallied)]
        return min((first for first in firsts if first is not None), default=None)

    def count_detail(self, part: Part, epochs: range) -> int:
        query = f"SELECT count(*) FROM {part.detail.table} {WITHIN}"
        return int(self.rows(query, part.number, epochs.start, epochs.stop)[0][0])

    def lacks_detail(self, part: Part) -> bool:
        """Whether the selection begins with epochs of which only the counts are left."""
        first = self.next_detail(part, part.epochs)
        stop = part.epochs.stop if first is None else first
        rest = "AND first_epoch < ? AND last_epoch >= ? LIMIT 1"
        return stop > part.epochs.start and bool(
            self._tallies("1", part.number, rest, stop, part.epochs.start)
        )

    def untallied(self, part: Part) -> range:
        """The epochs at the end of a run that no tally holds yet."""
        newest = self._tallies("last_epoch", part.number, "ORDER BY first_epoch DESC LIMIT 1")
        rest = range(newest[0][0] + 1 if newest else part.stored.start, part.stored.stop)
        first = self.next_detail(part, rest)
        return rest[-1:] if first is None else range(first, rest.stop)

    def outcomes(self, part: Part, with_reports: bool) -> Iterator[list[Outcome]]:
        """Those of all channels, in batches. Reports are slow to read, so are read on request."""
        start, count = self.next_detail(part, part.epochs), 1
        while start is not None:
            stop = min(start + count, part.epochs.stop)
            with self._unchanging():
                batch = part.detail.outcomes(range(start, stop), with_reports)
            yield batch
            nodes = max((len(each.closed.reports) for each in batch), default=0)
            count = max(1, VALUES_PER_QUERY // (len(part.run.names) * (nodes + 10)))
            start = self.next_detail(part, range(stop, part.epochs.stop))

    def tally_detail(self, part: Part, epochs: range, tally: Tally | None = None) -> Tally:
        tally = tally or Tally()
        if part.run.thinned:  # its detail would pass for a channel that is always busy
            return tally
        step = max(1, VALUES_PER_QUERY // len(part.run.names))
        while (start := self.next_detail(part, epochs)) is not None:
            with self._unchanging():
                part.detail.count(range(start, min(start + step, epochs.stop)), tally)
            epochs = range(start + step, epochs.stop)
        return tally

    def tally(self, part: Part, epochs: range, peaks: bool = False, exact: bool = True) -> Tally:
        """The counts of `epochs`: from the stored tallies, and from the detail where none is.

        A tally that reaches over an edge is split by its detail, if that is whole and `exact`
        asks for it. Otherwise it counts where it begins.
        """
        run, tally, whole = part.run, Tally(), []
        minute = run.first_epoch_from(run.step_of(epochs.start, MINUTE_S), part.stored)
        columns = f"first_epoch, last_epoch, epochs, counts, {'peaks' if peaks else 'NULL'}"
        rest = "AND first_epoch >= ? AND first_epoch < ? AND last_epoch >= ? ORDER BY 1"
        start, exact = epochs.start, exact and not run.thinned
        with self._unchanging():
            for row in self._tallies(columns, part.number, rest, minute, epochs.stop, start):
                first, last, count = row[:3]
                crosses = first < epochs.start or last >= epochs.stop
                if exact and crosses and self.count_detail(part, range(first, last + 1)) == count:
                    continue
                if first >= epochs.start:
                    whole.append(row)
                if start < first:
                    self.tally_detail(part, range(start, first), tally)
                start = last + 1
            self.tally_detail(part, range(start, epochs.stop), tally)
        tally.add_stored((row[3] for row in whole), (row[4] for row in whole if peaks))
        return tally
