"""Writing to a history file, and keeping it within its limits. Any call may wait for the disk."""

import errno
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from weakref import WeakKeyDictionary

from coopsense.fusion.history import schema
from coopsense.fusion.history.rows import Batch, Rows
from coopsense.fusion.history.schema import Run

MIN_SIZE_BYTES = 1_000_000
_LOCK_WAIT_S = 0.1
_PAGE_BYTES = 4096
_MOST_EPOCHS_PRUNED = 1000


@dataclass(frozen=True)
class Retention:
    """Age counts from when an epoch was stored, so an old recording's replay is kept too."""

    keep_s: float = 30 * 86_400.0
    keep_bytes: int = 2_000_000_000


def claim(path: Path) -> None:
    """Refuse a path that can never be written. A disk that is full may yet get room."""
    if path.exists():
        schema.check_ours(path)
    try:
        os.close(os.open(path, os.O_RDWR | os.O_CREAT, 0o644))
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise


@contextmanager
def _transaction(database: sqlite3.Connection) -> Iterator[None]:
    database.execute("BEGIN IMMEDIATE")
    with database:
        yield


class Store:
    def __init__(self, path: Path, retention: Retention) -> None:
        self._path = path
        self._retention = retention
        self._run_ids: WeakKeyDictionary[Run, int] = WeakKeyDictionary()
        claim(path)
        self._database = schema.connect(path, "mode=rw", _LOCK_WAIT_S)
        try:
            self._opened = path.stat()
            self._prepare(self._database)
        except BaseException:
            self._database.close()
            raise

    def _prepare(self, database: sqlite3.Connection) -> None:
        # The tables come before the log, so that the file's own header always says what it is.
        if not schema.has_tables(self._path, database):
            database.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
            with _transaction(database):
                if not schema.has_tables(self._path, database):
                    database.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
                    database.execute(f"PRAGMA user_version = {schema.SCHEMA_VERSION}")
                    for table in schema.TABLES:
                        database.execute(table)
        # A commit is then a plain write, which outlives the process; only `sync` awaits the disk.
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = NORMAL")
        database.execute("PRAGMA wal_autocheckpoint = 0")
        database.execute(f"PRAGMA journal_size_limit = {8 << 20}")

    @property
    def moved(self) -> bool:
        """Whether the file was deleted or renamed since it was opened."""
        try:
            return not os.path.samestat(self._opened, self._path.stat())
        except FileNotFoundError:
            return True

    def write(self, batches: Sequence[Batch]) -> None:
        """Store all of the batches or none."""
        database = self._database
        ids: dict[Run, int] = {}

        def numbered(rows: Rows) -> list[tuple[object, ...]]:
            for run, _ in rows:
                if run not in ids:
                    ids[run] = self._insert_run(run)
            return [(ids[run], *row) for run, row in rows]

        with _transaction(database):
            for batch in batches:
                for statement, rows in (
                    ("INSERT INTO epochs VALUES (NULL,?,?,?,?,?,?,?)", batch.epochs),
                    ("INSERT INTO decisions VALUES (?,?,?,?,?,?,?,?,?,?)", batch.decisions),
                    ("REPLACE INTO events VALUES (NULL,?,?,?,?,?,?)", batch.events),
                ):
                    database.executemany(statement, numbered(rows))
        self._run_ids.update(ids)

    def _insert_run(self, run: Run) -> int:
        """A run that has its number gets its row back, if pruning took it while it was idle."""
        known = self._run_ids.get(run)
        if known and self._database.execute("SELECT 1 FROM runs WHERE id = ?", [known]).fetchone():
            return known
        statement = "INSERT INTO runs VALUES (?,?,?,?,?,?,?)"
        return self._database.execute(statement, (known, *run.row())).lastrowid or 0

    def sync(self) -> None:
        """Move the log into the file, and wait until both are safe from a power cut."""
        self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")
        # The first write afterwards restarts the log and awaits the disk; let it not be a decision.
        self._database.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")

    def _used_bytes(self) -> int:
        pages, free, size = (
            self._database.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        return int((pages - free) * size)

    def prune(self, now: float, most_bytes: int) -> Literal["age", "size"] | None:
        """Delete about `most_bytes` at most of the oldest epochs, and say which limit asked."""
        excess = self._used_bytes() - self._retention.keep_bytes
        last_epochs: dict[int, int] = {}
        freed = 0
        cause: Literal["age", "size"] = "age"
        oldest = self._database.execute(
            "SELECT run, epoch, stored, id = (SELECT max(id) FROM epochs), "
            "length(reports) + length(absent) FROM epochs ORDER BY id LIMIT ?",
            [_MOST_EPOCHS_PRUNED],
        )
        for run, epoch, stored, newest, size in oldest:
            expired = stored < now - self._retention.keep_s
            if freed >= most_bytes or not (expired or (freed < excess and not newest)):
                break
            cause = cause if expired else "size"
            last_epochs[run] = epoch
            freed += size + 100
        oldest.close()
        if not last_epochs:
            return None
        with _transaction(self._database):
            for run, epoch in last_epochs.items():
                self._delete_through(run, epoch)
        return cause

    def _delete_through(self, run: int, epoch: int) -> None:
        execute = self._database.execute
        execute("DELETE FROM epochs WHERE run = ? AND epoch <= ?", (run, epoch))
        execute("DELETE FROM decisions WHERE run = ? AND epoch <= ?", (run, epoch))
        if execute("SELECT 1 FROM epochs WHERE run = ? LIMIT 1", [run]).fetchone():
            execute(
                "DELETE FROM events WHERE run = :run AND first_epoch <= :epoch "
                "AND last_epoch <= :epoch AND state != 'ongoing'",
                {"run": run, "epoch": epoch},
            )
        else:
            execute("DELETE FROM events WHERE run = ?", [run])
            execute("DELETE FROM runs WHERE id = ?", [run])

    def close(self) -> None:
        """Without its log, the history is one file that can be read from a read-only folder."""
        with suppress(sqlite3.Error, OSError):
            self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")
            if not self.moved:
                self._database.execute("PRAGMA journal_mode = DELETE")
        self._database.close()
