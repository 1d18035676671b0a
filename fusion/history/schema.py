"""Opening a history file, and telling such a file from any other."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from coopsense.common.errors import CoopsenseError

SCHEMA_VERSION = 2
APPLICATION_ID = int.from_bytes(b"COOP")

_encode = msgspec.json.Encoder().encode


def to_json(value: object) -> str:
    return _encode(value).decode()


def check_ours(path: Path) -> None:
    """Refuse a file that is neither empty nor a history.

    Only the header is read: SQLite, on opening another program's database, might recover it.
    """
    if not path.is_file():
        raise CoopsenseError(f"{path} is not a regular file; name a history file")
    with path.open("rb") as file:
        header = file.read(100)
    if not header:
        return
    if header[:16] != b"SQLite format 3\0" or int.from_bytes(header[68:72]) != APPLICATION_ID:
        raise CoopsenseError(
            f"{path} is not a coopsense history, and is left as it is; name another file"
        )
    _check_version(path, int.from_bytes(header[60:64]))


def version_of(path: Path, database: sqlite3.Connection) -> int:
    """0 for an empty file. It is checked again here, as the header may lag behind the log."""
    (version,) = database.execute("PRAGMA user_version").fetchone()
    _check_version(path, version)
    return int(version)


def _check_version(path: Path, version: int) -> None:
    if version > SCHEMA_VERSION:
        raise CoopsenseError(
            f"{path} is a history of version {version}, where {SCHEMA_VERSION} is known; "
            "upgrade coopsense"
        )


def connect(path: Path, parameters: str, timeout_s: float) -> sqlite3.Connection:
    """As a URI, no file name has a special meaning."""
    uri = f"{path.absolute().as_uri()}?{parameters}"
    return sqlite3.connect(uri, timeout_s, uri=True, isolation_level=None, check_same_thread=False)


@contextmanager
def transaction(database: sqlite3.Connection) -> Iterator[None]:
    database.execute("BEGIN IMMEDIATE")
    with database:
        yield


def explain(error: Exception) -> str:
    """The cause and the cure of a failure to read or write."""
    name = getattr(error, "sqlite_errorname", "")
    if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
        return "another program has locked it; end that program's transaction"
    if name == "SQLITE_READONLY_ROLLBACK":
        return "a write to it was cut short; start fusion on it, which undoes that write"
    if name.startswith("SQLITE_FULL"):
        return "the disk is full; make room"
    if name.startswith(("SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY")):
        return f"{error}; check that the disk is not full, and that its folder is writable"
    if isinstance(error, OSError):
        return f"{error.strerror}; check the path, its permissions and the disk"
    if isinstance(error, CoopsenseError):
        return str(error)
    return f"it is damaged ({error}); move it away, and try the sqlite3 program's .recover on it"
