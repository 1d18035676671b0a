"""A history's emitters for other programs and threads, also while a fusion center writes it."""

import sqlite3
from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from pathlib import Path

from coopsense.common.errors import CoopsenseError
from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.emitters.labels import Edit, Labels
from coopsense.fusion.history import schema
from coopsense.fusion.history.guard import Guard
from coopsense.fusion.history.numbering import number_events
from coopsense.fusion.history.pruning import Retention
from coopsense.fusion.history.reader import Reader, open_history
from coopsense.fusion.history.store import Store, upgrade_remark
from coopsense.fusion.history.stored_emitters import read_catalog, write_labels

_LOCK_WAIT_S = 3.0


def catalog_in(path: Path) -> Catalog:
    with open_history(path) as reader:
        return read_catalog(reader) if reader.has_emitters else number_events(reader).catalog


def edit_labels(path: Path, edits: Sequence[Edit], unsaved: Collection[int] = ()) -> Labels:
    """Make all of the edits or none. `unsaved` are emitters that the file may not have yet."""
    try:
        with closing(schema.connect(path, "mode=rw", _LOCK_WAIT_S)) as database:
            if schema.version_of(path, database) < schema.SCHEMA_VERSION:
                raise CoopsenseError(f"{path} is not upgraded yet; try again in a while")
            with schema.noting_damage(path), schema.transaction(database):
                reader = Reader(database, schema.SCHEMA_VERSION)
                known = {*unsaved, *(n for (n,) in reader.rows("SELECT id FROM emitters"))}
                labels = reader.labels
                for edit in edits:
                    labels = labels.edited(edit, known)
                write_labels(database, labels)
    except sqlite3.Error as error:
        raise CoopsenseError(f"cannot write {path}: {schema.explain(error, path)}") from None
    return labels


def upgrade_for(path: Path, edits: Sequence[Edit], say: Callable[[str], None]) -> None:
    """An older history has no room for labels. Edits that would be refused leave it as it is."""
    with open_history(path) as reader:
        if reader.has_emitters:
            return
        known = number_events(reader).catalog.records
    for edit in edits:
        Labels().edited(edit, known)
    guard = Guard(path)
    try:
        guard.check()
        Store(path, Retention()).close()
    except sqlite3.Error as error:
        raise CoopsenseError(f"cannot upgrade {path}: {schema.explain(error, path)}") from None
    finally:
        guard.release()
    say(upgrade_remark(path))
