"""Each node's noise floor every few minutes, which outlasts the reports that it is taken from."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import median

from msgspec.json import decode

from coopsense.common.wire.messages import Report
from coopsense.fusion.history.reader import Part, Reader

FLOOR_EVERY_S = 300
_LEARNING_EPOCHS = 50  # a node that has just started tells no floor
MOST_NODES = 32  # the first by name


def floors_of(reports: Mapping[str, Report]) -> dict[str, float]:
    """In dB: the median of each node's channels."""
    return {
        node: round(median(known), 2)
        for node in heapq.nsmallest(MOST_NODES, reports)
        if (known := [db for db in reports[node].noise_db if db is not None])
    }


def read_floors(reader: Reader, parts: Sequence[Part]) -> dict[str, list[tuple[float, float]]]:
    """By node: Unix times, and the floor then."""
    found = defaultdict(list)
    for part in (part for part in parts if part.run.timed):
        for epoch, floors in _stored(reader, part) or _from_detail(reader, part):
            for node, floor_db in floors.items():
                found[node].append((part.run.printed_ms(epoch) / 1000, floor_db))
    return {node: sorted(found[node]) for node in sorted(found)}


def _stored(reader: Reader, part: Part) -> list[tuple[int, dict[str, float]]]:
    query = "SELECT epoch, noise_db FROM floors WHERE run = ? AND epoch >= ? AND epoch < ?"
    span = part.epochs.start, part.epochs.stop
    rows = reader.rows(query, part.number, *span) if reader.version >= 3 else []
    return [(epoch, decode(text, type=dict[str, float])) for epoch, text in rows]


def _from_detail(reader: Reader, part: Part) -> Iterator[tuple[int, dict[str, float]]]:
    """Runs from before version 3 have only their reports."""
    rest = part.epochs
    while (epoch := reader.next_detail(part, rest)) is not None:
        batches = reader.outcomes(replace(part, epochs=range(epoch, epoch + 1)), True)
        floors = floors_of(
            {n: r for b in batches for each in b for n, r in each.closed.reports.items()}
        )
        yield epoch, floors
        step = part.run.rest_of_step(range(epoch, rest.stop), FLOOR_EVERY_S)
        rest = range(step.stop if floors else min(step.stop, epoch + _LEARNING_EPOCHS), rest.stop)
