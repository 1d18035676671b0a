"""The output that keeps a history. The disk is another thread's business.

The deciding thread waits for each commit, so that what is printed is stored. Once the file gives
trouble it stops waiting, and rows queue in memory until they can be written.
"""

import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from coopsense.common.errors import CoopsenseError
from coopsense.common.events import Event
from coopsense.common.ledger import Ledger
from coopsense.common.results import Outcome
from coopsense.common.text import plural
from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.history import schema
from coopsense.fusion.history.backlog import Backlog
from coopsense.fusion.history.guard import Guard
from coopsense.fusion.history.pruning import Pruned, Retention
from coopsense.fusion.history.reader import open_history
from coopsense.fusion.history.rows import Batch, Packer
from coopsense.fusion.history.store import Store, upgrade_remark
from coopsense.fusion.history.stored_emitters import Keeper, read_catalog
from coopsense.fusion.history.tally import MINUTE_S
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.status import Snapshot

PATIENCE_S = 0.5  # of a live run with a slow disk; a replay can wait
RETRY_S = 1.0
CHECKING_S = 5.0  # a start waits this long for the check of the file, which then goes on beside it
MOST_QUEUED_BYTES = 32 << 20
_CLOSING_S = 10.0
_STEP_BYTES = 256 << 10
_SYNC_BYTES, _SYNC_S = 4 << 20, 10.0
_COMMIT_BYTES = 16 << 10  # the log takes whole pages, however little has changed
_BREATH_S = 0.01
_LABELS_S = 0.5  # between two looks for what another program has named or muted
# The thread wakes every second. After a longer pause the machine slept, or the clock is not true.
_LONGEST_TICK_S = 10.0
_REMINDER_S = 86_400.0
_FAILURES = (sqlite3.Error, OSError, CoopsenseError)
_PRUNING = {
    "age": "has reached --history-age: deleted everything up to {}, and this goes on",
    "size": "has reached --history-size: deleted decisions and reports up to {}, and this goes "
    "on. Transmissions and occupancy stay",
    "outgrown": "is over --history-size with only transmissions and occupancy, which stay for "
    "--history-age. No decisions or reports are kept; raise the size, or lower the age",
}


class Recorder(Output):
    def __init__(
        self,
        path: Path,
        retention: Retention,
        packer: Packer,
        say: Callable[[str], None],
        catalog: Catalog | None = None,
    ) -> None:
        self._guard = Guard(path)
        self.catalog = catalog or Catalog()
        self._keeper = Keeper(self.catalog, retention.keep_s)
        self._labels_read_at = 0.0
        self._read_emitters(path)
        self._unwritable: str | None = None
        self._untidy: dict[str, str] = {}  # by chore, why it fails
        self._started = threading.Event()
        self._path = path
        self._retention = retention
        self._packer = packer
        self._say = say
        self._ledger = Ledger(say)
        self._store: Store | None = None
        self._changed = threading.Condition()
        self._backlog = Backlog(MOST_QUEUED_BYTES)
        self._unsynced_bytes, self._synced_at = 0, time.monotonic()
        self._just_written = 0
        self._ticked_at = time.monotonic()
        self._told_at: dict[str, float] = {}
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="history", daemon=True)
        self._thread.start()
        if not self._started.wait(CHECKING_S):
            with self._changed:
                if not self._unwritable:
                    self._report("it is still being checked for damage, or upgraded")
        self._keeper.note()

    def _read_emitters(self, path: Path) -> None:
        """At once, as the check of a large file takes long. Else they come when it is opened."""
        if not path.exists():
            self._keeper.load(Catalog())
        with suppress(*_FAILURES), open_history(path) as reader:
            if reader.has_emitters or not reader.version:
                self._keeper.load(read_catalog(reader) if reader.version else Catalog())
        self._keeper.note()

    @property
    def trouble(self) -> str | None:
        return self._unwritable or next(iter(self._untidy.copy().values()), None)

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        replay = bool(outcomes) and not outcomes[0].closed.timeline.plan.live
        if replay:
            self._started.wait()
        batch = self._packer.pack(outcomes, events, time.time())
        self._submit(batch, _CLOSING_S if replay else PATIENCE_S)

    def observed(self, snapshot: Snapshot) -> None:
        """Only what is tallied can age, so a tally must not stay open when reports stop."""
        longest_s = min(1.5 * MINUTE_S, self._retention.keep_s / 4)
        self._submit(self._packer.flush(time.time(), longest_s), PATIENCE_S)

    def _submit(self, batch: Batch, patience_s: float) -> None:
        self._keeper.note()
        if not batch.size:
            return
        with self._changed:
            self._backlog.add(batch)
            self._changed.notify_all()
            if patience_s and not self._changed.wait_for(
                lambda: self._unwritable or not self._backlog.size, patience_s
            ):
                self._report("the disk does not keep up; use a faster one")

    def close(self) -> None:
        self._submit(self._packer.flush(time.time()), 0)
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._started.wait()
        self._thread.join(_CLOSING_S)
        if lost := self._lost(self._backlog.decisions):
            self._say(f"{self._path} lacks {lost} that could not be written")

    def _lost(self, unwritten: int = 0) -> str:
        """In words, what was lost since this was last asked."""
        backlog = self._backlog
        counts = {"decision": backlog.lost_decisions + unwritten, "event": backlog.lost_events}
        backlog.lost_decisions = backlog.lost_events = 0
        return " and ".join(plural(count, noun) for noun, count in counts.items() if count)

    def _report(self, cause: str) -> None:
        trouble = f"cannot write {self._path}: {cause}"
        if trouble != self._unwritable:
            self._ledger.notice(f"{trouble}. Detection goes on", time.time())
        self._unwritable = trouble
        self._changed.notify_all()

    def _attempt(self, action: Callable[[], object]) -> bool:
        try:
            with schema.noting_damage(self._path):
                action()
        except _FAILURES as error:
            with self._changed:
                self._report(schema.explain(error, self._path))
            return False
        return True

    def _await_work(self, timeout_s: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._backlog.size or self._closing, timeout_s)

    def _run(self) -> None:
        self._attempt(self._open)
        self._started.set()
        more_to_prune = False
        while True:
            self._await_work(0 if more_to_prune else RETRY_S)
            last_try = self._closing
            written = self._attempt(self._write_some)
            self._await_work(_BREATH_S)  # the decision goes out first
            more_to_prune = self._tidy()
            with self._changed:
                if last_try and not (written and self._backlog.size):
                    break
                if not written:
                    self._changed.wait_for(lambda: self._closing, RETRY_S)
        self._chore("close", self._close_store)
        self._guard.release()

    def _close_store(self) -> None:
        store, self._store = self._store, None
        if store and self._path in schema.damage_found:
            store.abandon()
            self._guard.condemn()
        elif store:
            store.close()

    def _open(self) -> Store:
        self._guard.claim()
        if self._store and self._store.moved:
            self._say(f"{self._path} was moved or deleted; starting it anew")
            self._close_store()
        if self._path in schema.damage_found:
            self._close_store()
        if not self._store:
            self._guard.check()
            self._untidy.clear()
            self._store = Store(self._path, self._retention, self._keeper)
            if self._store.upgraded:
                self._say(upgrade_remark(self._path))
        return self._store

    def _write_some(self) -> None:
        store = self._open()
        with self._changed:
            batches = self._backlog.take(_STEP_BYTES)
        try:
            if batches:
                store.write(batches)
        except _FAILURES:
            with self._changed:
                self._backlog.put_back(batches)
            raise
        size = self._just_written = sum(batch.size for batch in batches)
        self._unsynced_bytes += size and size + _COMMIT_BYTES
        with self._changed:
            self._backlog.written(batches)
            if self._unwritable and not self._backlog.size:
                lack = f"it lacks {lost}" if (lost := self._lost()) else "none is lost"
                self._ledger.notice(f"writing decisions to {self._path} again; {lack}", time.time())
                self._unwritable = None
            self._changed.notify_all()

    def _tidy(self) -> bool:
        """Prune and sync just after a write, when the next is furthest. True if more may be due."""
        if not (store := self._store):
            return False
        before, self._ticked_at = self._ticked_at, time.monotonic()
        store.uptime_s += min(max(self._ticked_at - before, 0), _LONGEST_TICK_S)
        if self._ticked_at - self._labels_read_at >= _LABELS_S:
            self._labels_read_at = self._ticked_at
            self._chore("read", lambda: self._keeper.follow_labels(store.read_labels()))
        busy = self._chore("prune", lambda: self._prune(store))
        self._unsynced_bytes += _COMMIT_BYTES if busy else 0
        overdue = self._unwritable or time.monotonic() - self._synced_at > _SYNC_S
        if self._unsynced_bytes > (0 if overdue else _SYNC_BYTES):
            self._chore("sync", lambda: self._sync(store))
        return busy

    def _chore(self, verb: str, action: Callable[[], bool | None]) -> bool:
        """Its failure is a problem until it next succeeds, but does not keep rows from the file."""
        if self._path in schema.damage_found and verb != "close":
            return False
        try:
            with schema.noting_damage(self._path):
                result = action()
        except _FAILURES as error:
            trouble = f"cannot {verb} {self._path}: {schema.explain(error, self._path)}"
            if trouble != self._untidy.get(verb) and not self._unwritable:
                self._ledger.notice(trouble, time.time())
            self._untidy[verb] = trouble
            return False
        self._untidy.pop(verb, None)
        return bool(result)

    def _prune(self, store: Store) -> bool:
        busy = store.catch_up()
        if pruned := store.prune(_STEP_BYTES + 2 * self._just_written):
            self._tell(pruned, store.uptime_s)
            return pruned.cause != "outgrown"
        return busy

    def _sync(self, store: Store) -> None:
        store.sync()
        self._unsynced_bytes, self._synced_at = 0, time.monotonic()

    def _tell(self, pruned: Pruned, uptime_s: float) -> None:
        if not 0 <= uptime_s - self._told_at.get(pruned.cause, -_REMINDER_S) < _REMINDER_S:
            self._told_at[pruned.cause] = uptime_s
            self._say(f"{self._path} {_PRUNING[pruned.cause].format(pruned.through)}")
