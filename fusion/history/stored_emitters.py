"""A history's emitters and labels: reading them, and keeping them up to date."""

import sqlite3
from contextlib import suppress

import msgspec

from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.emitters.labels import Labels
from coopsense.fusion.emitters.record import Record
from coopsense.fusion.history.reader import Reader
from coopsense.fusion.history.schema import to_json

_decode = msgspec.json.Decoder(Record).decode
_AGEING_S = 60.0


def read_catalog(reader: Reader) -> Catalog:
    """Of a history of version 3. A garbled emitter is found anew when it is next heard."""
    catalog, records = Catalog(), []
    for (text,) in reader.rows("SELECT record FROM emitters"):
        with suppress(msgspec.DecodeError):
            records.append(_decode(text))
    watched_s, last = next(iter(reader.rows("SELECT watched_s, last_emitter FROM watch")), (0, 0))
    # A salvaged file may have lost that row.
    watched_s = max([watched_s, *(each.heard_at for each in records)])
    catalog.restore(records, watched_s, max([last, *(each.number for each in records)]))
    catalog.labels = reader.labels
    return catalog


def write_records(database: sqlite3.Connection, catalog: Catalog, rows: dict[int, str]) -> None:
    database.executemany("REPLACE INTO emitters VALUES (?,?)", rows.items())
    database.execute("REPLACE INTO watch VALUES (1,?,?)", (catalog.watched_s, catalog.last_number))


def write_labels(database: sqlite3.Connection, labels: Labels) -> None:
    rows = [(n, each.name, each.muted, each.merged_into) for n, each in labels.by_number.items()]
    database.execute("DELETE FROM labels")
    database.executemany("INSERT INTO labels VALUES (?,?,?,?)", rows)


class Keeper:
    """Stands between a catalog and its history. `note` is for the deciding thread alone.

    The file has the last word on labels, since other programs change them there.
    """

    def __init__(self, catalog: Catalog, keep_s: float) -> None:
        self._catalog, self._keep_s = catalog, keep_s
        self._unsaved: dict[int, str] = {}
        self._loaded: Catalog | None = None
        self._labels: Labels | None = None  # as the file last had them
        self._all_due = False
        self._forgotten = 0  # the catalog's count, when the file last caught up with it
        self._aged_at = 0.0
        catalog.ready = False

    def load(self, stored: Catalog) -> None:
        if not self._catalog.ready:
            self._loaded = stored

    def note(self) -> None:
        catalog = self._catalog
        if self._loaded and not catalog.ready:
            loaded, self._loaded = self._loaded, None
            catalog.labels = loaded.labels
            catalog.restore(loaded.records.values(), loaded.watched_s, loaded.last_number)
        if catalog.watched_s - self._aged_at >= _AGEING_S:
            self._aged_at = catalog.watched_s
            catalog.forget_before(catalog.watched_s - self._keep_s)
        changed = catalog.take_changed()
        if self._all_due:
            self._all_due, changed = False, list(catalog.records.values())
        self._unsaved.update({record.number: to_json(record) for record in changed})
        if len(self._unsaved) > len(catalog.records):
            for number in self._unsaved.copy().keys() - catalog.records.keys():
                self._unsaved.pop(number, None)

    def opened(self, database: sqlite3.Connection, reader: Reader) -> None:
        """A file that is begun anew, as the last was moved away, gets all that is known."""
        if not self._catalog.ready:
            self.load(read_catalog(reader))
        elif not reader.rows("SELECT 1 FROM watch UNION ALL SELECT 1 FROM labels"):
            self._all_due = True
            if self._catalog.labels.by_number:
                write_labels(database, self._catalog.labels)

    def write(
        self, database: sqlite3.Connection, also_the_time: bool
    ) -> tuple[dict[int, str], int]:
        """Within a transaction. Once that is committed, give `written` what this returned."""
        catalog, rows, forgotten = self._catalog, self._unsaved.copy(), self._catalog.forgotten
        if catalog.ready and (rows or also_the_time):
            write_records(database, catalog, rows)
        if forgotten != self._forgotten:
            kept = to_json(list(catalog.records))
            database.execute(
                "DELETE FROM emitters WHERE id NOT IN (SELECT value FROM json_each(?))", [kept]
            )
        return rows, forgotten

    def written(self, rows: dict[int, str], forgotten: int) -> None:
        self._forgotten = forgotten
        for number, text in rows.items():
            if (newest := self._unsaved.pop(number, text)) is not text:
                self._unsaved.setdefault(number, newest)

    def follow_labels(self, labels: Labels) -> None:
        if labels != self._labels:
            self._labels = labels
            if labels != self._catalog.labels:
                self._catalog.labels = labels
