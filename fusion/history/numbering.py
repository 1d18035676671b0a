"""Sorting the events of a history from before version 3, which have no emitters."""

import sqlite3
from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.history.past_events import PastEvents
from coopsense.fusion.history.reader import Part, Reader
from coopsense.fusion.history.schema import is_damage, to_json
from coopsense.fusion.history.selection import Selection
from coopsense.fusion.history.stored_emitters import write_records
from coopsense.fusion.moments import ASSUMED_EPOCH_S
from coopsense.fusion.outputs.transmissions import join, number_of


class Numbered(NamedTuple):
    catalog: Catalog
    emitters: dict[tuple[int, int], int]  # by run and transmission


def number_events(reader: Reader) -> Numbered:
    """The same file always gives the same numbers, whether it is only read or upgraded."""
    found = Numbered(Catalog(), {})
    for part in reader.parts(Selection()):
        try:
            found.emitters.update(_of_run(reader, part, found.catalog))
        except (sqlite3.DatabaseError, msgspec.DecodeError) as error:
            if isinstance(error, sqlite3.OperationalError) or is_damage(error):
                raise  # but a garbled row must not keep a file from being upgraded
    return found


def _of_run(reader: Reader, part: Part, catalog: Catalog) -> Iterator[tuple[tuple[int, int], int]]:
    before_s, epoch_s = catalog.watched_s, part.run.timeline.plan.epoch_s or ASSUMED_EPOCH_S
    for events in PastEvents(reader, part).transmissions():
        whole = join(events)
        catalog.watched_s = before_s + (whole.last_epoch + 1 - part.stored.start) * epoch_s
        if heard := catalog.hear(whole):
            catalog.locate(heard.record.number, whole)
            yield (part.number, number_of(events[0])), heard.record.number
    catalog.watched_s = before_s + len(part.stored) * epoch_s


def store_numbers(database: sqlite3.Connection, reader: Reader) -> None:
    catalog, emitters = number_events(reader)
    database.executemany(
        "UPDATE events SET event = json_set(event, '$.emitter', ?) "
        "WHERE run = ? AND transmission = ?",
        ((number, *which) for which, number in emitters.items()),
    )
    write_records(database, catalog, {n: to_json(record) for n, record in catalog.records.items()})
