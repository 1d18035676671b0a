"""Writing to a history file. Any call may wait for the disk."""

import os
import sqlite3
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from weakref import WeakKeyDictionary

from coopsense.fusion.emitters.labels import Labels
from coopsense.fusion.history import schema
from coopsense.fusion.history.numbering import store_numbers
from coopsense.fusion.history.packing import PackedEpoch
from coopsense.fusion.history.pruning import Pruned, Pruner, Retention
from coopsense.fusion.history.reader import Part, Reader
from coopsense.fusion.history.rows import Batch
from coopsense.fusion.history.run import Run
from coopsense.fusion.history.schema import transaction
from coopsense.fusion.history.selection import Selection
from coopsense.fusion.history.stored_emitters import Keeper
from coopsense.fusion.history.tables import GLOSSARY_BITS, PART_BITS, UPGRADES
from coopsense.fusion.history.tally import MINUTE_S, Tally

_LOCK_WAIT_S = 0.4  # enough for another program to write a few rows
_TALLY = "INTO tallies VALUES (NULL,?,?,?,?,?,?,?)"


def upgrade_remark(path: Path) -> str:
    return f"upgraded {path}; earlier releases of coopsense cannot open it now"


class Store:
    """Age is told by `uptime_s`: for how long fusion has had this file, over all its starts.

    The time of day cannot serve. A step of the clock looks just like a month without power.
    """

    def __init__(self, path: Path, retention: Retention, keeper: Keeper | None = None) -> None:
        self._path, self._keeper = path, keeper
        self._run_ids: WeakKeyDictionary[Run, int] = WeakKeyDictionary()
        database = self._database = schema.connect(path, "mode=rwc", _LOCK_WAIT_S)
        try:
            self._opened = path.stat()
            self.upgraded = self._prepare(database)
            self._reader = Reader(database, schema.SCHEMA_VERSION)
            self._pruner = Pruner(database, retention)
            newest = database.execute("SELECT uptime_s FROM tallies ORDER BY id DESC LIMIT 1")
            self.uptime_s: float = next(iter(newest.fetchall()), [0.0])[0]
            self._unchecked: list[Part] = self._reader.parts(Selection())
            if keeper:
                with transaction(database):
                    keeper.opened(database, self._reader)
        except BaseException:
            database.close()
            raise

    def _prepare(self, database: sqlite3.Connection) -> bool:
        # A new file's tables come before the log, so that its own header says what it is. An
        # upgrade comes after, as readers can skip a log that was cut short but not a journal.
        found = schema.version_of(self._path, database)
        if found < schema.SCHEMA_VERSION:
            database.execute("PRAGMA journal_mode = WAL" if found else "PRAGMA page_size = 4096")
            with transaction(database):
                found = schema.version_of(self._path, database)  # another may have been quicker
                for statement in UPGRADES.get(found, ()):
                    database.execute(statement)
                if 0 < found < schema.SCHEMA_VERSION:
                    store_numbers(database, Reader(database, schema.SCHEMA_VERSION))
                database.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
                database.execute(f"PRAGMA user_version = {schema.SCHEMA_VERSION}")
        # A commit is then a plain write, which outlives the process; only `sync` awaits the disk.
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = NORMAL")
        database.execute("PRAGMA wal_autocheckpoint = 0")
        database.execute(f"PRAGMA journal_size_limit = {8 << 20}")
        return 0 < found < schema.SCHEMA_VERSION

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
        glossaries: set[tuple[int, int]] = set()

        def number(run: Run) -> int:
            if run not in ids:
                ids[run] = self._write_run(run)
            return ids[run]

        with transaction(database):
            for batch in batches:
                for packed in batch.epochs:
                    run = number(packed.run)
                    if (glossary := (run, packed.epoch >> GLOSSARY_BITS)) not in glossaries:
                        glossaries.add(glossary)
                        self._write_terms(glossary, packed.terms)
                    self._write_epoch(run, packed)
                for statement, rows, more in (
                    ("INSERT INTO spectra VALUES (NULL,?,?,?,?,?)", batch.spectra, ()),
                    ("REPLACE INTO floors VALUES (?,?,?)", batch.floors, ()),
                    ("REPLACE INTO events VALUES (NULL,?,?,?,?,?,?,?,?)", batch.events, ()),
                    (f"REPLACE {_TALLY}", batch.tallies, (self.uptime_s,)),
                ):
                    if rows:
                        database.executemany(statement, [(number(r), *x, *more) for r, x in rows])
            tallied = any(batch.tallies for batch in batches)
            saved = self._keeper and self._keeper.write(database, also_the_time=tallied)
        self._run_ids.update(ids)
        if self._keeper and saved:
            self._keeper.written(*saved)

    def read_labels(self) -> Labels:
        return Reader(self._database, schema.SCHEMA_VERSION).labels

    def _write_run(self, run: Run) -> int:
        """Its row changes with its channels, and comes back if pruning took it while idle."""
        known, row, execute = self._run_ids.get(run), run.row, self._database.execute
        if known and execute("SELECT * FROM runs WHERE id = ?", [known]).fetchone() == (
            known,
            *row,
        ):
            return known
        return (
            execute(f"REPLACE INTO runs VALUES (?{',?' * len(row)})", (known, *row)).lastrowid or 0
        )

    def _write_terms(self, glossary: tuple[int, int], terms: list[str]) -> None:
        query = "SELECT max(number) FROM terms WHERE run = ? AND glossary = ?"
        (last,) = self._database.execute(query, glossary).fetchone()
        start = 0 if last is None else last + 1
        rows = [(*glossary, *numbered) for numbered in enumerate(terms[start:], start)]
        self._database.executemany("INSERT INTO terms VALUES (?,?,?,?)", rows)

    def _write_epoch(self, run: int, packed: PackedEpoch) -> None:
        row = run, packed.epoch, packed.stored, packed.decisions, packed.evidence
        added = self._database.execute("INSERT INTO packed_epochs VALUES (NULL,?,?,?,?,?)", row)
        parts = enumerate(packed.reports, (added.lastrowid or 0) << PART_BITS)
        self._database.executemany("INSERT INTO packed_reports VALUES (?,?)", parts)

    def catch_up(self) -> bool:
        """Tally a minute that an earlier run left untallied. False once there is none.

        A run that was killed leaves its last minute, and one of version 1 leaves all.
        """
        while self._unchecked:
            part = self._unchecked[0]
            if epochs := self._reader.untallied(part):
                epochs = part.run.rest_of_step(epochs, MINUTE_S)
                try:
                    tally = self._reader.tally_detail(part, epochs)
                except sqlite3.DatabaseError as error:
                    if isinstance(error, sqlite3.OperationalError) or schema.is_damage(error):
                        raise
                    tally = Tally()  # garbled detail must not keep the limits from working
                span = epochs[0], epochs[-1], self._reader.count_detail(part, epochs)
                row = *span, *tally.packed(), self.uptime_s
                self._database.execute(f"INSERT OR IGNORE {_TALLY}", (part.number, *row))
                return True
            self._unchecked.pop(0)
        return False

    def prune(self, most_bytes: int) -> Pruned | None:
        """Delete about `most_bytes` at most, if a limit asks for it."""
        return None if self._unchecked else self._pruner.prune(self.uptime_s, most_bytes)

    def sync(self) -> None:
        """Move the log into the file, and wait until both are safe from a power cut."""
        self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")
        # The first write afterwards restarts the log and awaits the disk; let it not be a decision.
        self._database.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")

    def close(self) -> None:
        """Without its log, the history is one file that can be read from a read-only folder."""
        with closing(self._database) as database:
            database.execute("PRAGMA wal_checkpoint(PASSIVE)")
            if not self.moved:
                database.execute("PRAGMA busy_timeout = 0")
                with suppress(sqlite3.OperationalError):  # while others read it, the log stays
                    database.execute("PRAGMA journal_mode = DELETE")

    def abandon(self) -> None:
        """Close a damaged file without writing to it.

        The last connection to close moves the log into the file, unless it may only read.
        """
        with (
            suppress(sqlite3.Error),
            closing(self._database),
            closing(schema.connect(self._path, "mode=ro", 0)) as last,
        ):
            with suppress(sqlite3.Error):
                last.execute("PRAGMA user_version")
            self._database.close()
