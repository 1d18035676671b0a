"""Tables of energies: a column for each receiver, or a row for each reading with its id."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from coopsense.common.arrays import Floats, Ints
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural, printable
from coopsense.common.units import format_seconds
from coopsense.node.sources.base import Source, SourceInfo
from coopsense.node.sources.files.options import FileOptions, Say, pick_columns
from coopsense.node.sources.tables.columns import Column, Outline, outline, wide_table
from coopsense.node.sources.tables.reader import CONTENT, ID, LEAD, LINE, TIME, Reader
from coopsense.node.sources.tables.receivers import find_receivers, find_scales
from coopsense.node.sources.tables.shapes import find_naming, split_wanted
from coopsense.node.sources.tables.timing import find_timing
from coopsense.node.sources.text.matching import match_rows
from coopsense.node.sources.text.order import Stamped
from coopsense.node.sources.text.power_rows import PowerRows, as_power, time_fields
from coopsense.node.sources.text.rows import Sheet
from coopsense.node.sources.text.spool import Spool
from coopsense.node.sources.text.times import Clock, RowTimes, row_times

_NAMES_SHOWN = 6
_PIECE_ROWS = 1 << 14


def open_table(sheet: Sheet, options: FileOptions, say: Say) -> list[Source]:
    name, table, say = sheet.name, outline(sheet, options), cache(say)
    timing = find_timing(sheet, table, options)
    naming = find_naming(name, table, timing, options)
    options, wanted_ids = split_wanted(table, naming, options)
    columns = find_receivers(name, table, timing, naming, options, say)
    reader = Reader(sheet, table, timing, columns, naming, options)
    spool = Spool(LEAD + len(columns), reader.rows())
    reader.report(spool.rows, say)
    if len(columns) > max(spool.rows, 16) and not table.header:
        raise wide_table(name)
    tallies = [_Tally(spool.column(LEAD + index)) for index in range(len(columns))]
    labels = [c.label * bool(c.name or t.count) for c, t in zip(columns, tallies, strict=True)]
    kept = _with_noise(name, labels, tallies, bool(options.receivers), say)
    columns, tallies = [columns[i] for i in kept], [tallies[i] for i in kept]
    scales = _scales(name, table, columns, tallies, options, say)
    times, rows, moments = _times(name, spool, timing.clock, options.row_s, say)
    # A receiver is a label, an id's number, and a place among the columns.
    if len(reader.ids) > 1 or wanted_ids:
        if len(columns) > 1:
            raise CoopsenseError(
                f"{name} has several values for each reading; name the energy with --column: "
                + ", ".join(column.label for column in columns[:_NAMES_SHOWN])
            )
        ids = sorted(reader.ids)
        picked = pick_columns(name, ids, replace(options, columns=wanted_ids), "receiver")
        receivers = [(ids[index] or "?", reader.ids[ids[index]], 0) for index in picked]
        tallies = [_Tally(spool.column(LEAD + kept[0], rows[own])) for _, own, _ in receivers]
        receivers = [
            receivers[i]
            for i in _with_noise(
                name, [r[0] for r in receivers], tallies, bool(options.receivers), say
            )
        ]
    else:
        receivers = [(c.name or str(c.index + 1), 0, place) for place, c in enumerate(columns)]
    if len(table.columns) > 1 or table.title or any(scales):
        apart = f" {format_seconds(times.step)} apart" if times.seconds and spool.rows > 1 else ""
        whose = f" from {_some(sorted(reader.ids), 'receiver')}" * (len(reader.ids) > 1)
        say(f"{name}: {plural(spool.rows, 'row')}{apart}{whose}; {_listed(columns, scales)}")
    several = max(len(receivers), len(reader.ids)) > 1 or options.columns or wanted_ids
    info = SourceInfo(
        name,
        "power",
        rate_hz=options.rate_hz,
        center_hz=options.center_hz,
        **time_fields(times, timing.clock),
    )
    return [
        PowerRows(
            replace(info, name=f"{name}:{printable(label)}") if several else info,
            times,
            partial(_pieces, spool, LEAD + kept[place], rows[own], moments[own], scales[place]),
            say,
        )
        for label, own, place in receivers
    ]


def _times(
    name: str, spool: Spool, clock: Clock, row_s: float | None, say: Say
) -> tuple[RowTimes, list[Ints], list[Ints]]:
    """The table's moments; and for each id, its rows of the spool in order, and their moments."""
    ids, stamps, lines, contents = map(spool.column, (ID, TIME, LINE, CONTENT))
    by_id = np.argsort(ids, kind="stable")
    rows, ordered = [], []
    remarks: list[str] = []
    for own in np.split(by_id, np.flatnonzero(np.diff(ids[by_id])) + 1):
        stamped = Stamped(name, stamps[own], lines[own], clock, remarks.append)
        order, own_stamps = stamped.by_time(contents[own])
        rows.append(own[order])
        ordered.append(row_times(name, own_stamps, clock, row_s, remarks.append))
    for remark in remarks[:_NAMES_SHOWN]:
        say(remark)
    if remarks[_NAMES_SHOWN:]:
        say(f"{name}: and {len(remarks) - _NAMES_SHOWN:,} more such remarks")
    times, moments = match_rows(ordered)
    return times, rows, moments


def _pieces(
    spool: Spool, index: int, rows: Ints, moments: Ints, decibels: bool
) -> Iterator[tuple[Ints, Floats]]:
    for start in range(0, len(rows), _PIECE_ROWS):
        part = slice(start, start + _PIECE_ROWS)
        yield moments[part], as_power(spool.column(index, rows[part]), decibels)[:, None]


def _some(labels: Sequence[str], noun: str) -> str:
    return plural(len(labels), noun) if len(labels) > _NAMES_SHOWN else printable(", ".join(labels))


def _listed(columns: Sequence[Column], scales: Sequence[bool]) -> str:
    groups = []
    for decibels, scale in ((True, "in dB"), (False, "linear")):
        labels = [c.label for c, own in zip(columns, scales, strict=True) if own == decibels]
        groups += [f"{_some(labels, 'column')} {scale}"] if labels else []
    return "; ".join(groups)


class _Tally:
    def __init__(self, column: Floats) -> None:
        values = column[np.isfinite(column)]
        self.count = len(values)
        self.negative, self.zeros = int((values < 0).sum()), int((values == 0).sum())
        self.low, self.high = values.min(initial=math.inf), values.max(initial=-math.inf)


def _with_noise(
    name: str, labels: Sequence[str], tallies: Sequence[_Tally], or_constant: bool, say: Say
) -> list[int]:
    """A column without a label is only what follows the last separator."""
    kept = [
        i
        for i, tally in enumerate(tallies)
        if tally.low < tally.high or tally.count == 1 or (or_constant and tally.count > tally.zeros)
    ]
    if not kept:
        what = "one value over and over" if any(t.count > t.zeros for t in tallies) else "all zeros"
        what = what if any(tally.count for tally in tallies) else "without values"
        raise CoopsenseError(f"{name} is {what}; check the receiver and the export")
    if left := [label for index, label in enumerate(labels) if label and index not in kept]:
        say(f"{name}: left out {', '.join(left)}, as empty or constant")
    return kept


def _scales(
    name: str,
    table: Outline,
    columns: Sequence[Column],
    tallies: Sequence[_Tally],
    options: FileOptions,
    say: Say,
) -> list[bool]:
    scales = [options.units == "db"] * len(columns)
    if not options.units:
        scales, doubt = find_scales(name, table, columns, [t.negative / t.count for t in tallies])
        if doubt:
            say(f"{name}: the values are read as linear power; if they are dB, give --units db")
    for column, tally, decibels in zip(columns, tallies, scales, strict=True):
        if decibels and (tally.low > 300 or tally.high < -300):
            raise CoopsenseError(
                f"{column.label} in {name} is too large for dB; give --units linear"
            )
        if not decibels and tally.negative > tally.count / 2:
            raise CoopsenseError(
                f"{column.label} in {name} is negative, as linear power is not; give --units db"
            )
        if not decibels and (wrong := tally.negative + tally.zeros):
            say(f"{name}: {column.label} is zero or less in {plural(wrong, 'row')}, taken as gaps")
    return scales
