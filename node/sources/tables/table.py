"""Tables of energies: one row per window, and one column per receiver."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from coopsense.common.arrays import Floats, Ints
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural, printable
from coopsense.common.units import format_seconds
from coopsense.node.sources.base import Source, SourceInfo
from coopsense.node.sources.files.options import FileOptions, Say
from coopsense.node.sources.tables.columns import Column, Outline, is_summary, outline, wide_table
from coopsense.node.sources.tables.receivers import find_receivers, find_scales
from coopsense.node.sources.tables.timing import Timing, find_timing
from coopsense.node.sources.text.grid import Grid
from coopsense.node.sources.text.numbers import is_missing, is_numeral, looks_cut
from coopsense.node.sources.text.power_rows import PowerRows, as_power, start_fields
from coopsense.node.sources.text.rows import Row, Sheet
from coopsense.node.sources.text.spool import Spool

_LEAD = 2  # the spool has a row's time and line before its values
_MOST_UNREADABLE = 0.1
_NAMES_SHOWN = 6


def open_table(sheet: Sheet, options: FileOptions, say: Say) -> list[Source]:
    name, table = sheet.name, outline(sheet, options)
    timing = find_timing(sheet, table, options)
    columns = find_receivers(name, table, timing, options, say)
    reader = _Reader(sheet, table, timing, columns, options)
    spool = Spool(_LEAD + len(columns), reader.rows())
    reader.report(spool.rows, say)
    if len(columns) > max(spool.rows, 16) and not table.header:
        raise wide_table(name)
    tallies = [_Tally(spool, _LEAD + index) for index in range(len(columns))]
    kept = _with_noise(name, columns, tallies, say)
    columns, tallies = [columns[i] for i in kept], [tallies[i] for i in kept]
    scales = _scales(name, table, columns, tallies, options, say)
    grid = Grid(name, spool, timing.clock, options.row_s, say)
    apart = f" {format_seconds(grid.row_s)} apart" if grid.row_s else ""
    if len(table.columns) > 1 or table.title or any(scales):
        say(f"{name}: {plural(spool.rows, 'row')}{apart}; {_listed(columns, scales)}")
    several = len(columns) > 1 or bool(options.columns)
    return [
        PowerRows(
            SourceInfo(
                f"{name}:{printable(column.name or str(column.index + 1))}" if several else name,
                "power",
                rate_hz=options.rate_hz,
                center_hz=options.center_hz,
                length=grid.length,
                row_s=grid.row_s,
                **start_fields(grid.start, timing.absolute, timing.dated),
            ),
            partial(_pieces, spool, _LEAD + index, grid, decibels),
        )
        for index, column, decibels in zip(kept, columns, scales, strict=True)
    ]


def _pieces(spool: Spool, index: int, grid: Grid, decibels: bool) -> Iterator[tuple[Ints, Floats]]:
    slots = grid.slots.values(0)
    for values in spool.column(index):
        yield np.fromiter(slots, np.int64, len(values)), as_power(values, decibels)[:, None]


def _listed(columns: Sequence[Column], scales: Sequence[bool]) -> str:
    groups = []
    for decibels, scale in ((True, "in dB"), (False, "linear")):
        labels = [c.label for c, own in zip(columns, scales, strict=True) if own == decibels]
        if len(labels) > _NAMES_SHOWN:
            labels = [plural(len(labels), "column")]
        groups += [f"{', '.join(labels)} {scale}"] if labels else []
    return "; ".join(groups)


class _Tally:
    def __init__(self, spool: Spool, index: int) -> None:
        self.count = self.negative = self.zeros = 0
        self.low, self.high = math.inf, -math.inf
        for piece in spool.column(index):
            if len(values := piece[np.isfinite(piece)]):
                self.count += len(values)
                self.negative += int((values < 0).sum())
                self.zeros += int((values == 0).sum())
                self.low, self.high = min(self.low, values.min()), max(self.high, values.max())


def _with_noise(
    name: str, columns: Sequence[Column], tallies: Sequence[_Tally], say: Say
) -> list[int]:
    kept = [i for i, tally in enumerate(tallies) if tally.low < tally.high or tally.count == 1]
    if not kept:
        what = "one value over and over" if any(t.count > t.zeros for t in tallies) else "all zeros"
        what = what if any(tally.count for tally in tallies) else "without values"
        raise CoopsenseError(f"{name} is {what}; check the receiver and the export")
    if left := [column.label for index, column in enumerate(columns) if index not in kept]:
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


class _Reader:
    """Turns rows into time, line and values, and remembers what it could not use."""

    def __init__(
        self,
        sheet: Sheet,
        table: Outline,
        timing: Timing,
        columns: Sequence[Column],
        options: FileOptions,
    ) -> None:
        self._sheet, self._table, self._timing = sheet, table, timing
        self._indices = [column.index for column in columns]
        self._empty_rows = options.empty_rows
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self._width = len(table.columns)
        if self._empty_rows is None and _double_spaced(sheet.probe, table.first_line):
            self._empty_rows = "skip"

    def rows(self) -> Iterator[list[float]]:
        """Rows without any number count only once a row with one follows them."""
        gaps = doubtful = 0
        recent: deque[list[str]] = deque(maxlen=50)
        for row in self._sheet.rows():
            if row.line < self._table.first_line or row.comment or not row.cells:
                continue
            if not any(row.cells):
                if self._timing.columns or self._empty_rows == "skip":
                    continue
                if len(row.cells) > 1 or row.quoted or self._empty_rows or self._width == 1:
                    gaps += 1
                    unsure = self._width == 1 and not (self._empty_rows or row.quoted)
                    doubtful = doubtful or row.line * unsure
                continue
            if not row.ended:
                self._drop_cut_cell(row, recent)
            recent.append(row.cells)
            if (values := self._values(row)) is None:
                continue
            if doubtful:
                raise CoopsenseError(
                    f"line {doubtful} of {self._sheet.name} is empty, which may be a lost window "
                    "or only spacing; give --empty-rows gap or --empty-rows skip"
                )
            if gaps and not self._empty_rows:
                self._note("empty", row.line - gaps, "", gaps)
            for _ in range(gaps):
                yield [math.nan, row.line, *[math.nan] * len(self._indices)]
            gaps = 0
            yield values

    def _drop_cut_cell(self, row: Row, recent: Sequence[list[str]]) -> None:
        last = len(row.cells) - 1
        earlier = [cells[last] for cells in recent if len(cells) > last]
        short = bool(recent) and len(row.cells) < min(map(len, recent))
        if short or (row.cells[last] and looks_cut(row.cells[last], earlier)):
            self._note("cut", row.line, row.cells[last])
            row.cells[last] = ""

    def _values(self, row: Row) -> list[float] | None:
        cells, timing = row.cells, self._timing
        if len(cells) != self._width:
            if cells == self._table.header:
                return None
            # Where only spaces part the cells, nothing shows which of them is missing.
            short = self._sheet.spaced and len(cells) < self._width
            if any(map(is_numeral, cells if short else cells[self._width :])):
                self._note("ragged", row.line, "")
                cells = [c if i in timing.columns else "" for i, c in enumerate(cells)]
            cells = cells + [""] * (self._width - len(cells))
        read = self._table.numbers.read
        values = [read(cells[index]) for index in self._indices]
        time: float | None = math.nan
        if timing.columns and not is_missing(text := timing.text(cells)):
            time = timing.read(text)
        if (time is None or None in values or not timing.columns) and self._is_no_data(row, time):
            return None
        if time is None:
            self._note("time", row.line, timing.text(cells))
        for index, value in zip(self._indices, values, strict=True):
            if value is None:
                self._note("cell", row.line, cells[index])
        return [math.nan if value is None else value for value in (time, row.line, *values)]

    def _is_no_data(self, row: Row, time: float | None) -> bool:
        """A header that comes again in joined files, a row of totals, or a note."""
        if time is not None and math.isfinite(time):
            return False
        words = [cell for cell in row.cells if cell[:1].isalpha() and not is_missing(cell)]
        if not words:
            return False
        if row.cells == self._table.header or all(word in self._table.title for word in words):
            return not any(map(is_numeral, row.cells))
        lone_cell = self._width == len(row.cells) == 1 and not is_summary(row.cells)
        if is_summary(row.cells) or not (lone_cell or any(map(is_numeral, row.cells))):
            self._note("text", row.line, words[0])
            return True
        return False

    def _note(self, kind: str, line: int, text: str, count: int = 1) -> None:
        self._counts[kind] += count
        self._examples.setdefault(kind, f"line {line}" + f" ({text!r:.40})" * bool(text))

    def report(self, rows: int, say: Say) -> None:
        name, counts, examples = self._sheet.name, self._counts, self._examples
        for kind, chances, cause, cure in (
            ("cell", rows * len(self._indices), "is no number", "--decimal or --column"),
            ("time", rows, "has no readable time", "--date-order"),
            ("ragged", rows, "has another number of cells than the rest", "--decimal"),
        ):
            if counts[kind] > max(3, _MOST_UNREADABLE * chances):
                raise CoopsenseError(
                    f"{examples[kind]} of {name} {cause}, like {counts[kind] - 1:,} more; "
                    f"mend them, or give {cure}"
                )
        for kind, noun, what in (
            ("cell", "cell", "without a readable number, taken as gaps"),
            ("time", "row", "without a readable time, taken to follow the row before"),
            ("ragged", "row", "with too many or too few cells, taken as gaps"),
            ("empty", "row", "of empty cells, taken as gaps unless you give --empty-rows skip"),
            ("text", "row", "of text or totals, left out"),
        ):
            if counts[kind]:
                say(f"{name}: {plural(counts[kind], noun)} {what}; first in {examples[kind]}")
        if counts["cut"]:
            say(f"{name}: the last value, in {examples['cut']}, looks cut off and is left out")


def _double_spaced(probe: Sequence[Row], first_line: int) -> bool:
    """Python's csv module leaves an empty line after every row on Windows."""
    lines = [row.line for row in probe if row.line >= first_line and any(row.cells)]
    return len(lines) > 3 and lines == list(range(lines[0], lines[-1] + 1, 2))
