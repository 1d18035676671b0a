"""The output that keeps a history. The disk is another thread's business.

The deciding thread waits for each commit, so that what is printed is stored. Once the file gives
trouble it stops waiting, and rows queue in memory until they can be written.
"""

import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from coopsense.common.errors import CoopsenseError
from coopsense.common.events import Event
from coopsense.common.ledger import Ledger
from coopsense.common.results import Outcome
from coopsense.common.text import plural
from coopsense.fusion.history.rows import Batch, Packer
from coopsense.fusion.history.schema import explain
from coopsense.fusion.history.store import Retention, Store, claim
from coopsense.fusion.outputs.base import Output

PATIENCE_S = 0.5  # of a live run with a slow disk; a replay can wait
RETRY_S = 1.0
MOST_QUEUED_BYTES = 32 << 20
_CLOSING_S = 10.0
_STEP_BYTES = 256 << 10
_SYNC_BYTES, _SYNC_S = 4 << 20, 10.0
_COMMIT_BYTES = 16 << 10  # the log takes whole pages, however little has changed
_BREATH_S = 0.01
_FAILURES = (sqlite3.Error, OSError, CoopsenseError)


class Recorder(Output):
    def __init__(
        self, path: Path, retention: Retention, packer: Packer, say: Callable[[str], None]
    ) -> None:
        claim(path)
        self.trouble: str | None = None
        self._path = path
        self._retention = retention
        self._packer = packer
        self._say = say
        self._ledger = Ledger(say)
        self._store: Store | None = None
        self._changed = threading.Condition()
        self._queue: deque[Batch] = deque()
        self._unwritten_bytes = self._unwritten_decisions = self._lost = 0
        self._unsynced_bytes, self._synced_at = 0, time.monotonic()
        self._just_written = 0
        self._closing = self._at_size_limit = False
        self._attempt(self._open)
        self._thread = threading.Thread(target=self._run, name="history", daemon=True)
        self._thread.start()

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        if not (outcomes or events):
            return
        batch = self._packer.pack(outcomes, events, time.time())
        replay = outcomes and not outcomes[0].closed.timeline.plan.live
        with self._changed:
            while self._queue and self._unwritten_bytes + batch.size > MOST_QUEUED_BYTES:
                oldest = self._queue.popleft()
                self._count(oldest, -1)
                self._lost += len(oldest.decisions)
            self._queue.append(batch)
            self._count(batch, +1)
            self._changed.notify_all()
            if not self._changed.wait_for(
                lambda: self.trouble or not self._unwritten_bytes,
                _CLOSING_S if replay else PATIENCE_S,
            ):
                self._report("the disk does not keep up; use a faster one")

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join(_CLOSING_S)
        if lost := self._lost + self._unwritten_decisions:
            self._say(f"{self._path} lacks {plural(lost, 'decision')} that could not be written")

    def _count(self, batch: Batch, sign: int) -> None:
        self._unwritten_bytes += sign * batch.size
        self._unwritten_decisions += sign * len(batch.decisions)

    def _report(self, cause: str) -> None:
        trouble = f"cannot write {self._path}: {cause}"
        if trouble != self.trouble:
            self._ledger.notice(f"{trouble}. Detection goes on", time.time())
        self.trouble = trouble
        self._changed.notify_all()

    def _attempt(self, action: Callable[[], object]) -> bool:
        try:
            action()
        except _FAILURES as error:
            with self._changed:
                self._report(explain(error))
            return False
        return True

    def _await_work(self, timeout_s: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closing, timeout_s)

    def _run(self) -> None:
        more_to_prune = False
        while True:
            self._await_work(0 if more_to_prune else RETRY_S)
            last_try = self._closing
            written = self._attempt(self._write_some)
            self._await_work(_BREATH_S)  # the decision goes out first
            more_to_prune = self._tidy()
            with self._changed:
                if last_try and not (written and self._queue):
                    break
                if not written:
                    self._changed.wait_for(lambda: self._closing, RETRY_S)
        if self._store:
            self._store.close()

    def _open(self) -> Store:
        if self._store and self._store.moved:
            self._store.close()
            self._store = None
            self._say(f"{self._path} was moved or deleted; starting it anew")
        self._store = self._store or Store(self._path, self._retention)
        return self._store

    def _write_some(self) -> None:
        store = self._open()
        batches, size = [], 0
        with self._changed:
            while self._queue and size < _STEP_BYTES:
                batches.append(self._queue.popleft())
                size += batches[-1].size
        try:
            if batches:
                store.write(batches)
        except _FAILURES:
            with self._changed:
                self._queue.extendleft(reversed(batches))
            raise
        self._just_written = size
        self._unsynced_bytes += size and size + _COMMIT_BYTES
        with self._changed:
            for batch in batches:
                self._count(batch, -1)
            if self.trouble and not self._queue:
                lack = (
                    f"it lacks {plural(self._lost, 'decision')}" if self._lost else "none is lost"
                )
                self._ledger.notice(f"writing decisions to {self._path} again; {lack}", time.time())
                self.trouble, self._lost = None, 0
            self._changed.notify_all()

    def _tidy(self) -> bool:
        """Prune and sync, just after a write, when the next is furthest away.

        What stops these also stops writes, and is reported there. True if more may need pruning.
        """
        cause = None
        if not self._store:
            return False
        with suppress(sqlite3.Error):
            cause = self._store.prune(time.time(), _STEP_BYTES + 2 * self._just_written)
        if cause == "size" and not self._at_size_limit:
            self._at_size_limit = True
            self._say(f"{self._path} has reached --history-size; the oldest epochs now make room")
        self._unsynced_bytes += _COMMIT_BYTES if cause else 0
        overdue = self.trouble or time.monotonic() - self._synced_at > _SYNC_S
        if self._unsynced_bytes > (0 if overdue else _SYNC_BYTES):
            with suppress(sqlite3.Error):
                self._store.sync()
                self._unsynced_bytes, self._synced_at = 0, time.monotonic()
        return cause is not None
