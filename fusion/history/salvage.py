"""Copying what can still be read of a damaged history into a new one, whatever its version.

The sqlite3 program's `.recover` would do, but that of Debian 12 fails on any file.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from coopsense.common.errors import CoopsenseError
from coopsense.fusion.history import schema

_LAST_ROWID = 2**63 - 1
Row = tuple[Any, ...]


def salvage(path: Path, copy: Path) -> dict[str, tuple[int, bool]]:
    """For each table: the rows that were saved, and whether those are all."""
    schema.check_ours(path)
    if copy.exists() or copy.is_symlink():
        raise CoopsenseError(f"{copy} exists; name a new file")
    try:
        with (
            closing(schema.connect(path, "mode=ro", 5)) as source,
            closing(schema.connect(copy, "mode=rwc", 0)) as target,
            schema.transaction(target),
        ):
            source.execute("PRAGMA writable_schema = ON")  # or a file that is cut short is refused
            source.execute("BEGIN")
            target.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
            target.execute(f"PRAGMA user_version = {schema.version_of(path, source)}")
            return _copy(source, target)
    except sqlite3.Error as error:
        copy.unlink(missing_ok=True)
        cause = schema.explain(error, path)
        if schema.is_damage(error):
            cause = "even its list of tables is damaged; try .recover in a recent sqlite3 program"
        raise CoopsenseError(f"cannot copy {path} to {copy}: {cause}") from None


def _copy(source: sqlite3.Connection, target: sqlite3.Connection) -> dict[str, tuple[int, bool]]:
    entries = source.execute(
        "SELECT type, name, sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%' ORDER BY rowid"
    ).fetchall()
    for _, _, statement in sorted(entries, key=lambda entry: entry[0] != "table"):
        target.execute(statement)
    saved = {}
    damaged: set[str] = set()
    for name in (name for kind, name, _ in entries if kind == "table"):
        table = _quoted(name)
        columns = target.execute(f"PRAGMA table_info({table})").fetchall()
        try:
            target.execute(f"SELECT rowid FROM {table}")
            rows = _by_rowid(source, table, damaged)
        except sqlite3.OperationalError:
            key = [
                _quoted(column[1]) for column in sorted(columns, key=lambda c: c[5]) if column[5]
            ]
            rows = _from_both_ends(source, table, key, damaged)
        added = target.executemany(
            f"INSERT OR IGNORE INTO {table} VALUES ({','.join('?' * len(columns))})", rows
        )
        saved[name] = max(added.rowcount, 0), table not in damaged
    return saved


def _quoted(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))


def _from_both_ends(
    source: sqlite3.Connection, table: str, key: list[str], damaged: set[str]
) -> Iterator[Row]:
    try:
        yield from source.execute(f"SELECT * FROM {table} ORDER BY {','.join(key)}")
    except sqlite3.DatabaseError:
        damaged.add(table)
        with suppress(sqlite3.DatabaseError):
            yield from source.execute(f"SELECT * FROM {table} ORDER BY {' DESC,'.join(key)} DESC")


def _by_rowid(source: sqlite3.Connection, table: str, damaged: set[str]) -> Iterator[Row]:
    """Row by row. Past a damaged page, the next row that can be read is found by bisection."""
    query = f"SELECT rowid, * FROM {table} WHERE rowid >= ? ORDER BY rowid LIMIT 1"

    def first_from(rowid: int) -> list[Row] | None:
        with suppress(sqlite3.DatabaseError):
            rows = source.execute(query, [rowid]).fetchall() if rowid <= _LAST_ROWID else []
            if not rows or rows[0][0] >= rowid:
                return rows
        return None

    start = 0
    while True:
        if (rows := first_from(start)) is None:
            damaged.add(table)
            bad, step = start, 1
            while first_from(good := bad + step) is None:
                bad, step = good, 2 * step
            while good - bad > 1:
                middle = (bad + good) // 2
                bad, good = (middle, good) if first_from(middle) is None else (bad, middle)
            rows = first_from(good)
        if not rows:
            return
        yield rows[0][1:]
        start = rows[0][0] + 1
