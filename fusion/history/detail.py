"""Reading the decisions and reports of one run, in the form that its version has."""

import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from operator import itemgetter
from typing import Any

from msgspec import DecodeError
from msgspec.json import Decoder

from coopsense.common.results import ClosedEpoch, Outcome
from coopsense.common.wire.messages import VERSION, Report
from coopsense.fusion.history.packing import EpochUnpacker
from coopsense.fusion.history.run import Run
from coopsense.fusion.history.tables import GLOSSARY_BITS, REPORTS_OF_EPOCH
from coopsense.fusion.history.tally import Tally
from coopsense.fusion.rule import blank_decisions

WITHIN = "WHERE run = ? AND epoch >= ? AND epoch < ?"
Query = Callable[..., list[Any]]

_Values = tuple[float | None, ...]
# By node: the statistic, SNR and noise level of each channel, then clipping and flags.
_Reports1 = dict[str, tuple[_Values, _Values, _Values, float | None, tuple[str, ...]]]
_decode_reports_1 = Decoder(_Reports1).decode
_decode_names = Decoder(list[str]).decode


@contextmanager
def _garbled(epochs: range) -> Iterator[None]:
    try:
        yield
    except (LookupError, ValueError, TypeError, DecodeError) as error:
        raise sqlite3.DatabaseError(f"an epoch from {epochs.start} on is garbled") from error


class Detail:
    """Call within a transaction, so that pruning cannot come between the queries."""

    table = "packed_epochs"

    def __init__(self, rows: Query, number: int, run: Run) -> None:
        self._rows, self._number, self._run = rows, number, run
        self._known: tuple[int, int, EpochUnpacker] | None = None

    def outcomes(self, epochs: range, with_reports: bool) -> list[Outcome]:
        span = self._number, epochs.start, epochs.stop
        reports = defaultdict(list)
        if with_reports:
            both = f"packed_epochs AS e CROSS JOIN packed_reports AS r ON {REPORTS_OF_EPOCH}"
            for epoch, row in self._rows(f"SELECT epoch, reports FROM {both} {WITHIN}", *span):
                reports[epoch].append(row)
        with _garbled(epochs):
            return [
                unpacker.outcome(epoch, made, evidence if with_reports else None, reports[epoch])
                for unpacker, epoch, made, evidence in self._epochs(epochs)
            ]

    def count(self, epochs: range, tally: Tally) -> None:
        with _garbled(epochs):
            for unpacker, _, made, _ in self._epochs(epochs):
                unpacker.count(made, tally)

    def _epochs(self, epochs: range) -> Iterator[tuple[EpochUnpacker, int, bytes, str | None]]:
        query = f"SELECT epoch, decisions, evidence FROM packed_epochs {WITHIN} ORDER BY epoch"
        rows = self._rows(query, self._number, epochs.start, epochs.stop)
        for glossary, group in groupby(rows, lambda row: row[0] >> GLOSSARY_BITS):
            unpacker = self._unpacker(glossary)
            for epoch, made, evidence in group:
                yield unpacker, epoch, made, evidence

    def _unpacker(self, glossary: int) -> EpochUnpacker:
        terms = "FROM terms WHERE run = ? AND glossary = ?"
        ((last,),) = self._rows(f"SELECT max(number) {terms}", self._number, glossary)
        if not self._known or self._known[:2] != (glossary, last):
            rows = self._rows(f"SELECT number, term {terms}", self._number, glossary)
            self._known = glossary, last, EpochUnpacker(dict(rows))
        return self._known[2]


class Detail1(Detail):
    """Version 1 had a row of JSON for each epoch, and a row for each decision."""

    def __init__(self, rows: Query, number: int, run: Run, upgraded: bool) -> None:
        super().__init__(rows, number, run)
        self.table, self._decisions = (name + "_1" * upgraded for name in ("epochs", "decisions"))

    def outcomes(self, epochs: range, with_reports: bool) -> list[Outcome]:
        span = self._number, epochs.start, epochs.stop
        columns = f"epoch, absent, flags, {'reports' if with_reports else 'NULL'}"
        rows = self._rows(f"SELECT {columns} FROM {self.table} {WITHIN} ORDER BY epoch", *span)
        made = self._rows(
            f"SELECT * FROM {self._decisions} {WITHIN} ORDER BY epoch, channel", *span
        )
        by_epoch = {epoch: list(group) for epoch, group in groupby(made, itemgetter(1))}
        return [self._outcome(by_epoch.get(row[0], []), *row) for row in rows]

    def _outcome(
        self, made: Sequence[Any], epoch: int, absent: str, flags: str, stored: str | None
    ) -> Outcome:
        timeline = self._run.timeline
        if len(made) != len(timeline.labels):
            raise sqlite3.DatabaseError(f"epoch {epoch} lacks decisions")
        reports = {
            node: Report(VERSION, node, 0, 0, epoch, None, timeline.plan, *values)
            for node, values in _decode_reports_1(stored or "{}").items()
        }
        closed = ClosedEpoch(timeline, epoch, reports, _decode_names(absent))
        decisions = blank_decisions(timeline, epoch, closed.absent, _decode_names(flags))
        for each, row in zip(decisions, made, strict=True):
            each.decision, each.statistic, each.threshold, each.p_value, each.nodes = row[3:8]
            each.missing, each.reason = _decode_names(row[8]) if row[8] else each.missing, row[9]
        return Outcome(closed, decisions)

    def count(self, epochs: range, tally: Tally) -> None:
        for channel, verdict, count, p_value, statistic, threshold in self._rows(
            "SELECT channel, decision, count(*), min(p_value), statistic, threshold "
            f"FROM {self._decisions} {WITHIN} GROUP BY channel, decision",
            *(self._number, epochs.start, epochs.stop),
        ):
            tally.add(channel, verdict, count, (p_value, statistic, threshold))
