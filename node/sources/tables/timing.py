"""Which columns of a table hold its time, and how to read them."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_low

from coopsense.node.sources.files.options import FileOptions
from coopsense.node.sources.tables.columns import (
    FREQUENCY_WORDS,
    TIME_KINDS,
    Column,
    Outline,
    word_set,
)
from coopsense.node.sources.text.rows import Sheet
from coopsense.node.sources.text.stamps import DAY_S, SPREADSHEET_DAYS, Stamps
from coopsense.node.sources.text.times import Clock

_SECONDS = {
    word: scale
    for scale, words in {
        1.0: "s sec secs second seconds",
        1e-3: "ms msec millis milliseconds",
        1e-6: "us µs μs usec micros microseconds",
        1e-9: "ns nanos nanoseconds",
        60.0: "min mins minute minutes",
        3600.0: "h hour hours",
    }.items()
    for word in words.split()
}
_TIME = word_set("t ts time timestamp datetime date utc unix unixtime elapsed zeit temps tiempo")
_COUNTER = word_set("# n no nr num i k idx index row window sample epoch frame seq count unnamed")


@dataclass(frozen=True)
class Timing:
    """How to get a row's time. `read` gives None for cells that hold none."""

    columns: tuple[int, ...] = ()
    read: Callable[[str], float | None] = lambda _: None
    clock: Clock = Clock(seconds=False)  # noqa: RUF009

    def text(self, cells: Sequence[str]) -> str:
        return _joined(self.columns, cells)


def _joined(columns: Sequence[int], cells: Sequence[str]) -> str:
    return " ".join([cells[index] for index in columns if index < len(cells)]).strip()


def find_timing(sheet: Sheet, table: Outline, options: FileOptions) -> Timing:
    """Dates and times go before a column of seconds, and that before a counter."""
    first = {column.kind: column for column in reversed(table.columns)}
    found = [first[kind] for kind in TIME_KINDS if kind in first]
    found = found[:1] if "stamp" in first else found
    if "clock" in first and len(found) == 1 and first["clock"].index:
        before = table.columns[first["clock"].index - 1]
        if before.cells and all(re.fullmatch(r"[3-6]\d{4}|20\d{6}", c) for c in before.cells):
            found.insert(0, before)  # a date that has become a number
    numeric = [column for column in table.columns if _runs_like_time(column, table)]
    if numeric and (not found or (len(found) == 1 and found[0].kind == "date")):
        best = max(numeric, key=lambda column: _scale(column) is not None)
        return _numeric_timing(sheet, table, best, options)
    if not found:
        return Timing()
    columns = tuple(column.index for column in found)

    def texts(probe: bool = False) -> Iterator[str]:
        rows = sheet.probe if probe else sheet.rows()
        return (_joined(columns, row.cells) for row in rows if row.line >= table.first_line)

    utc = any({"utc", "gmt"} & set(column.words) for column in found)
    stamps = Stamps(sheet.name, texts(probe=True), texts, options, utc)
    clock = Clock(dated=stamps.dated, absolute=stamps.absolute, local=not stamps.absolute)
    return Timing(columns, stamps.read, clock)


def _runs_like_time(column: Column, table: Outline) -> bool:
    words = set(column.words)
    if column.kind != "number" or words & FREQUENCY_WORDS:
        return False
    if words & (_TIME - {"t"}) and words <= _TIME | set(_SECONDS):
        return True
    if words & _TIME or (words and words <= _COUNTER):
        return column.ordered or column.values == sorted(column.values) != column.values[::-1]
    return column.ordered and sum(other.kind == "number" for other in table.columns) > 1


def _scale(column: Column) -> float | None:
    """Seconds per unit, if the name or the size of the numbers tells."""
    for scale in (1.0, 1e-3, 1e-6, 1e-9):
        if column.values and 9e8 < column.values[0] * scale < 4e9:
            stated = [_SECONDS[word] for word in column.words if word in _SECONDS]
            return stated[-1] if stated else scale
    units = [_SECONDS[word] for word in column.words if word in _SECONDS]
    return units[-1] if units else 1.0 if _TIME & set(column.words) else None


def _numeric_timing(sheet: Sheet, table: Outline, column: Column, options: FileOptions) -> Timing:
    read, scale = table.numbers.read, _scale(column)
    if _is_spreadsheet_date(column):
        stamps = Stamps(sheet.name, (), tuple, options, "utc" in column.words)
        zoned = bool(options.time_zone) or "utc" in column.words
        return Timing(
            (column.index,),
            lambda text: (days := read(text)) and stamps.from_spreadsheet(days),
            Clock(dated=True, absolute=zoned, local=not zoned),
        )
    unix = bool(scale and column.values and 9e8 < column.values[0] * scale < 4e9)
    return Timing(
        (column.index,),
        lambda text: (value := read(text)) and value * (scale or 1),
        Clock(seconds=scale is not None, dated=unix, absolute=unix),
    )


def _is_spreadsheet_date(column: Column) -> bool:
    """Days since 1900 rise by steps that are round in seconds, and not as they stand."""
    steps = [abs(b - a) for a, b in pairwise(column.values) if a != b]
    if not steps or int(column.values[0]) not in SPREADSHEET_DAYS:
        return False
    if set(column.words) & set(_SECONDS):
        return False
    step = median_low(steps)
    if {"date", "datetime"} & set(column.words) or step < 1e-4:
        return True
    return abs(step - round(step, 4)) > 1e-7 and abs(step * DAY_S - round(step * DAY_S)) < 0.01
