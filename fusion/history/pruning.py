"""Keeping a history within its limits. Size takes only detail; age takes everything."""

import sqlite3
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from coopsense.common import values
from coopsense.common.epochs import iso_time
from coopsense.common.options import HISTORY, option
from coopsense.fusion.history.run import Run
from coopsense.fusion.history.schema import transaction
from coopsense.fusion.history.tables import GLOSSARY_BITS, REPORTS_OF_EPOCH

_MOST_EPOCHS = 1000
_ROW_BYTES = 50
# The run, epoch and size of each row of detail, for version 1 and for version 2.
_SIZES_1 = "SELECT run, epoch, length(reports) FROM epochs_1 AS e"
_SIZES = f"""SELECT run, epoch, length(decisions) + coalesce(length(evidence), 0)
    + (SELECT total(length(reports)) FROM packed_reports AS r WHERE {REPORTS_OF_EPOCH})
    FROM packed_epochs AS e"""


@dataclass(frozen=True)
class Retention:
    keep_s: float = option(
        "--history-age",
        values.DURATION,
        HISTORY,
        "Delete what is older than this, counting only the time that fusion runs.",
        default=30 * 86_400.0,
    )
    keep_bytes: int = option(
        "--history-size",
        values.SIZE,
        HISTORY,
        "Over this, delete the oldest decisions and reports; events and occupancy stay.",
        default=2_000_000_000,
    )


class Pruned(NamedTuple):
    cause: Literal["age", "size", "outgrown"]  # `outgrown`: too large with no detail left to take
    through: str = ""  # the newest epoch that went, in words


class Pruner:
    def __init__(self, database: sqlite3.Connection, retention: Retention) -> None:
        self._database = database
        self._retention = retention
        self._upgraded = bool(self._first("SELECT 1 FROM sqlite_master WHERE name = 'epochs_1'"))
        self._sizes = [_SIZES_1, _SIZES] if self._upgraded else [_SIZES]

    def _first(self, query: str, *values: object) -> Any:
        return next(iter(self._database.execute(f"{query} LIMIT 1", values).fetchall()), None)

    def _used_bytes(self) -> int:
        pages, free, size = (
            self._database.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        return int((pages - free) * size)

    def prune(self, uptime_s: float, most_bytes: int) -> Pruned | None:
        oldest = self._first("SELECT uptime_s, run, last_epoch FROM tallies ORDER BY id")
        if oldest and oldest[0] < uptime_s - self._retention.keep_s:
            return self._expire(oldest[1], oldest[2], most_bytes)
        excess = self._used_bytes() - self._retention.keep_bytes
        if excess <= 0:
            return None
        last_epochs = self._oldest_detail("ORDER BY id", (), min(excess, most_bytes))
        if not last_epochs:
            return Pruned("outgrown")
        with transaction(self._database):
            for run, epoch in last_epochs.items():
                self._delete_detail(run, epoch)
            return Pruned("size", self._describe(*last_epochs.popitem()))

    def _oldest_detail(self, which: str, values: tuple[int, ...], size: int) -> dict[int, int]:
        """By run, the last epoch of about `size` bytes of detail."""
        last_epochs: dict[int, int] = {}
        for query in self._sizes:
            rows = self._database.execute(f"{query} {which} LIMIT {_MOST_EPOCHS}", values)
            for run, epoch, epoch_bytes in rows:
                last_epochs[run] = max(epoch, last_epochs.get(run, epoch))
                size -= epoch_bytes + _ROW_BYTES
                if size <= 0:
                    break
            rows.close()
            if last_epochs:
                break
        return last_epochs

    def _expire(self, run: int, epoch: int, most_bytes: int) -> Pruned:
        """A tally's detail goes in steps, and then the tally with the events that had ended."""
        execute, span = self._database.execute, {"run": run, "epoch": epoch}
        which = "WHERE run = ? AND epoch <= ? ORDER BY epoch"
        last = self._oldest_detail(which, (run, epoch), most_bytes).get(run, epoch)
        pruned = Pruned("age", self._describe(run, last))
        with transaction(self._database):
            self._delete_detail(run, last)
            if last == epoch:
                execute("DELETE FROM tallies WHERE run = :run AND first_epoch <= :epoch", span)
                execute(
                    "DELETE FROM events WHERE run = :run AND first_epoch <= :epoch "
                    "AND last_epoch <= :epoch AND state != 'ongoing'",
                    span,
                )
                execute("DELETE FROM floors WHERE run = :run AND epoch <= :epoch", span)
                self._delete_if_empty(run)
        return pruned

    def _delete_detail(self, run: int, epoch: int) -> None:
        execute = self._database.execute
        for table in ("packed_epochs", *(("epochs_1", "decisions_1") if self._upgraded else ())):
            execute(f"DELETE FROM {table} WHERE run = ? AND epoch <= ?", (run, epoch))
        execute("DELETE FROM spectra WHERE run = ? AND last_epoch <= ?", (run, epoch))
        (left,) = self._first("SELECT min(epoch) FROM packed_epochs WHERE run = ?", run)
        needed = (epoch >> GLOSSARY_BITS) + 1 if left is None else left >> GLOSSARY_BITS
        execute("DELETE FROM terms WHERE run = ? AND glossary < ?", (run, needed))

    def _delete_if_empty(self, run: int) -> None:
        tables = "tallies", "packed_epochs"
        if not any(self._first(f"SELECT 1 FROM {name} WHERE run = ?", run) for name in tables):
            self._database.execute("DELETE FROM events WHERE run = ?", [run])
            self._database.execute("DELETE FROM runs WHERE id = ?", [run])

    def _describe(self, run: int, epoch: int) -> str:
        row = self._first("SELECT * FROM runs WHERE id = ?", run)
        time = Run.from_row(*row[1:]).timeline.unix_time(epoch) if row else None
        return f"epoch {epoch} of run {run}" if time is None else iso_time(time)
