"""Whether a history may be written: by one fusion center at a time, and never once damaged.

The claim is a lock on a file beside the history, which the system drops however the process ends.
It binds only fusion centers. Other programs take turns with fusion through SQLite's own locks.
"""

import errno
import fcntl
import os
import socket
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

from coopsense.common.epochs import iso_time
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import printable
from coopsense.fusion.history import schema

_LOCK_WAIT_S = 0.1


class Guard:
    """Making one refuses a path that can never be written. A full disk may yet get room."""

    def __init__(self, path: Path) -> None:
        self._path = path
        real = path.resolve()
        self._lock_path = real.with_name(f"{real.name}-lock")
        self._lock: int | None = None
        self._holder = (
            f"process {os.getpid()} on {socket.gethostname()}, started {iso_time(time.time())}"
        )
        self._checked: tuple[int, ...] | None = None  # the file as it was at the last check
        if path.exists():
            schema.check_ours(path)
            if not os.access(path, os.W_OK):
                raise CoopsenseError(f"{path} may not be written; allow that, or name another file")
        try:
            self.claim()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise CoopsenseError(
                    f"cannot write {path}: {schema.explain(error, path)}"
                ) from None

    def claim(self) -> None:
        """Take the lock, or take it again if its file was deleted."""
        while not self._holds_lock():
            self.release()
            flags = os.O_CREAT | os.O_NOFOLLOW
            try:
                lock = os.open(self._lock_path, flags | os.O_RDWR, 0o644)
            except PermissionError:  # another user's, which can be locked all the same
                lock = os.open(self._lock_path, flags | os.O_RDONLY, 0o644)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                holder = printable(os.read(lock, 200).decode(errors="replace").strip())
                os.close(lock)
                if not isinstance(error, BlockingIOError):
                    raise
                raise CoopsenseError(
                    f"another fusion center ({holder or 'name unknown'}) writes {self._path}; "
                    "stop it, or give this one another --history"
                ) from None
            self._lock = lock
            with suppress(OSError):  # the lock holds without the name
                os.ftruncate(lock, 0)
                os.write(lock, f"{self._holder}\n".encode())

    def _holds_lock(self) -> bool:
        with suppress(FileNotFoundError):
            if self._lock is not None:
                return os.path.samestat(os.fstat(self._lock), self._lock_path.stat())
        return False

    def release(self) -> None:
        if self._lock is not None:
            with suppress(OSError):  # a file that is left behind stops nobody
                if self._holds_lock():
                    self._lock_path.unlink()
            os.close(self._lock)
            self._lock = None

    def check(self) -> None:
        """Before opening to write: read the whole file if it has changed, and raise its damage."""
        if (state := self._state()) != self._checked:
            schema.damage_found.pop(self._path, None)
            if state:
                schema.check_ours(self._path)
                with suppress(schema.Damaged), schema.noting_damage(self._path):
                    self._read_through()
            self._checked = state
        if damage := schema.damage_found.get(self._path):
            raise schema.Damaged(damage)

    def condemn(self) -> None:
        """Damage was found in use. That verdict stands until someone changes the file."""
        self._checked = self._state()

    def _state(self) -> tuple[int, ...]:
        try:
            found = self._path.stat()
        except FileNotFoundError:
            return ()
        return found.st_ino, found.st_size, found.st_mtime_ns

    def _read_through(self, mode: str = "ro") -> None:
        try:
            with closing(schema.connect(self._path, f"mode={mode}", _LOCK_WAIT_S)) as database:
                (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname != "SQLITE_READONLY_ROLLBACK" or mode == "rw":
                raise
            self._read_through("rw")  # which first undoes the write that was cut short
        else:
            if verdict != "ok":
                raise schema.Damaged(verdict.splitlines()[-1])
