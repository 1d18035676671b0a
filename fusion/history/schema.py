"""Opening a history file, and telling such a file from any other.

Only SQLite may open a history. Closing any other descriptor of the file would drop all of this
process's locks on it, and the next program to come would delete the log that is being written.
"""

import shlex
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec

from coopsense.common.errors import CoopsenseError

SCHEMA_VERSION = 3
APPLICATION_ID = int.from_bytes(b"COOP")

_encode = msgspec.json.Encoder().encode

# What any reader or writer in this process has found wrong with a file, which is then not written.
damage_found: dict[Path, str] = {}


class Damaged(sqlite3.DatabaseError):
    """SQLite finds the file itself unsound."""


@contextmanager
def noting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        if not is_damage(error):
            raise
        damage_found[path] = str(error)
        raise Damaged(str(error)) from error


def is_damage(error: Exception) -> bool:
    name = getattr(error, "sqlite_errorname", "")
    return isinstance(error, Damaged) or name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))


def to_json(value: object) -> str:
    return _encode(value).decode()


def read_header(path: Path) -> tuple[int, int] | None:
    """A database's application id and version, or None for a file of another kind.

    The file is taken as immutable, or SQLite might recover another program's database.
    """
    with closing(connect(path, "immutable=1", 0)) as database:
        try:
            # This lets a file be shorter than its header says, as it is during a checkpoint.
            database.execute("PRAGMA writable_schema = ON")
            application, version, schema_changes = (
                database.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("application_id", "user_version", "schema_version")
            )
        except sqlite3.DatabaseError as error:
            if is_damage(error):
                return None
            raise
    return (application, version) if application or schema_changes else None


def check_ours(path: Path) -> None:
    """Refuse a file that is neither empty nor a history."""
    if not path.is_file():
        raise CoopsenseError(f"{path} is not a regular file; name a history file")
    if not path.stat().st_size:
        return
    try:
        application, version = read_header(path) or (0, 0)
    except sqlite3.Error as error:
        raise CoopsenseError(f"cannot read {path}: {error}; check its permissions") from None
    if application != APPLICATION_ID:
        raise CoopsenseError(
            f"{path} is not a coopsense history, and is left as it is; name another file"
        )
    _check_version(path, version)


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


def explain(error: Exception, path: Path) -> str:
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
    if not is_damage(error):
        return f"some of its rows are damaged ({error}); select other times, or another run"
    return (
        f"it is damaged ({error}), and is left as it is. Save what is in it with: coopsense "
        f"history {shlex.quote(str(path))} --salvage saved.db, and then move it away"
    )
