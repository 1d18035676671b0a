"""The tables of a history file, and telling such a file from any other. See docs/history.md."""

import sqlite3
from dataclasses import dataclass
from pathlib import Path

import msgspec

from coopsense.common.errors import CoopsenseError
from coopsense.common.results import Timeline
from coopsense.common.wire.messages import Plan
from coopsense.fusion.events import EventOptions
from coopsense.fusion.rule import Rule

SCHEMA_VERSION = 1
APPLICATION_ID = int.from_bytes(b"COOP")

TABLES = (
    """CREATE TABLE runs (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        started REAL NOT NULL,
        origin REAL,
        plan TEXT NOT NULL,
        labels TEXT NOT NULL,
        rule TEXT NOT NULL,
        event_options TEXT NOT NULL)""",
    # One row holds all of an epoch's reports, since a row for each would delay the decision.
    """CREATE TABLE epochs (
        id INTEGER PRIMARY KEY,
        run INTEGER NOT NULL,
        epoch INTEGER NOT NULL,
        time TEXT,
        stored REAL NOT NULL,
        absent TEXT NOT NULL,
        flags TEXT NOT NULL,
        reports TEXT NOT NULL,
        UNIQUE (run, epoch))""",
    """CREATE TABLE decisions (
        run INTEGER NOT NULL,
        epoch INTEGER NOT NULL,
        channel INTEGER NOT NULL,
        decision TEXT NOT NULL,
        statistic REAL,
        threshold REAL,
        p_value REAL,
        nodes INTEGER NOT NULL,
        missing TEXT,
        reason TEXT,
        PRIMARY KEY (run, epoch, channel)) WITHOUT ROWID""",
    """CREATE TABLE events (
        id INTEGER PRIMARY KEY,
        run INTEGER NOT NULL,
        first_epoch INTEGER NOT NULL,
        channel INTEGER NOT NULL,
        last_epoch INTEGER NOT NULL,
        state TEXT NOT NULL,
        event TEXT NOT NULL,
        UNIQUE (run, first_epoch, channel))""",
    """CREATE VIEW reports AS SELECT
        run, epoch, time, node.key AS node, statistic.key AS channel, statistic.value AS statistic,
        json_extract(node.value, '$[1][' || statistic.key || ']') AS snr_db,
        json_extract(node.value, '$[2][' || statistic.key || ']') AS noise_db,
        json_extract(node.value, '$[3]') AS clipping,
        json_extract(node.value, '$[4]') AS flags
    FROM epochs, json_each(epochs.reports) AS node, json_each(node.value, '$[0]') AS statistic""",
)

_Values = tuple[float | None, ...]
# By node: the statistic, SNR and noise level of each channel, then clipping and flags.
StoredReports = dict[str, tuple[_Values, _Values, _Values, float | None, tuple[str, ...]]]

_encode = msgspec.json.Encoder().encode


def to_json(value: object) -> str:
    return _encode(value).decode()


@dataclass(frozen=True, eq=False)
class Run:
    """A stretch of rising epochs under one plan and one rule."""

    started: float
    timeline: Timeline
    rule: Rule
    event_options: EventOptions

    def row(self) -> tuple[object, ...]:
        parts = (self.timeline.plan, self.timeline.labels, self.rule, self.event_options)
        return (self.started, self.timeline.origin, *map(to_json, parts))

    @classmethod
    def from_row(
        cls, started: float, origin: float | None, plan: str, _labels: str, rule: str, events: str
    ) -> "Run":
        return cls(
            started,
            Timeline(msgspec.json.decode(plan, type=Plan), origin),
            msgspec.json.decode(rule, type=Rule),
            msgspec.json.decode(events, type=EventOptions),
        )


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


def has_tables(path: Path, database: sqlite3.Connection) -> bool:
    """The version is checked again here, as the header on disk may lag behind the log."""
    (version,) = database.execute("PRAGMA user_version").fetchone()
    _check_version(path, version)
    return bool(version)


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


def explain(error: Exception) -> str:
    """The cause and the cure of a failure to read or write."""
    name = getattr(error, "sqlite_errorname", "")
    if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
        return "another program has locked it; end that program's transaction"
    if name.startswith("SQLITE_FULL"):
        return "the disk is full; make room"
    if name.startswith(("SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY")):
        return f"{error}; check that the disk is not full, and that its folder is writable"
    if isinstance(error, OSError):
        return f"{error.strerror}; check the path, its permissions and the disk"
    if isinstance(error, CoopsenseError):
        return str(error)
    return f"it is damaged ({error}); move it away, and try the sqlite3 program's .recover on it"
