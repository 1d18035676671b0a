"""From a file's rows to its traces.

Makers differ in their title blocks, and agree on the rest: a row for each frequency, with a level
for each trace. RF Explorer's file of many sweeps has a row for each sweep instead.
"""

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural
from coopsense.node.sources.files.options import FileOptions, Say, pick_columns
from coopsense.node.sources.text.numbers import Numbers, is_numeral, looks_cut
from coopsense.node.sources.text.power_rows import as_power
from coopsense.node.sources.text.rows import Row, Sheet
from coopsense.node.sources.text.stamps import stamp_kind
from coopsense.node.sources.traces import axis
from coopsense.node.sources.traces.heading import (
    HERTZ,
    Heading,
    hertz_in,
    level_unit_in,
    names_frequency,
    stamp_in_name,
)

MAX_VALUES = 1 << 24
_LEAST_POINTS = 8  # fewer rows of numbers are settings or markers
_TITLE_ROWS = 100
_MOST_HEADING_ROWS = 500
_UNIT = re.compile(r"(.*?) ?([kmg]?hz|db(?:m|fs|w|[muµμ]v)?(?:/hz|/m)?|[munµμ]?[wv])", re.I)
_BOTH_COMMAS = re.compile(r"(\d+,\d+),(-\d+(?:,\d+)?)")
_OF_ANALYSER = re.compile(r"rf ?explorer|SA_\d{6}_\d{6}", re.I)


class Trace(NamedTuple):
    centers_hz: Floats  # rising
    power: Floats  # linear, with NaN for no reading
    stamp: str | None


def too_many_values(name: str) -> CoopsenseError:
    return CoopsenseError(f"{name} has over {MAX_VALUES:,} levels; give it in parts")


def read_traces(sheet: Sheet, options: FileOptions, say: Say) -> list[Trace]:
    """The file's sweeps in the order written. There are none if it is no trace file."""
    forced = options.format == "trace"
    numerals = [cell for row in sheet.probe for cell in row.cells[:8] if is_numeral(cell)]
    try:
        numbers = sheet.numbers(numerals[len(numerals) // 2 :], options)
    except CoopsenseError:
        if forced:
            raise
        return []  # as a table, it is refused in the same words if the doubt is real
    top = Heading([row.cells for row in sheet.probe[:_TITLE_ROWS]], numbers)
    if top.mentions("RF Explorer CSV data"):
        return _sweeps_in_rows(sheet, top, numbers)
    first = next(_blocks(sheet.name, sheet.probe, numbers), None)
    if first and (unit_hz := _frequency_unit(sheet.name, first, forced, say)):
        blocks = list(_blocks(sheet.name, sheet.rows(), numbers, first.axis_index))
        return _traces(sheet.name, blocks, unit_hz, options, say)
    if forced or (top.x_unit or "").lower() in HERTZ:
        raise CoopsenseError(
            f"{sheet.name} has no column of rising frequencies beside one of levels; "
            "save the trace as CSV again, or for energies over time give --format table"
        )
    return []


@dataclass
class _Block:
    """Rows of numbers over which one column only rises or only falls, and the text above them."""

    heading: Heading
    names: list[str]  # of the columns, with their units
    axis_index: int
    rows: list[list[float]] = field(default_factory=list)
    unreadable: list[int] = field(default_factory=list)  # the lines of other rows among them

    def goes_on_with(self, values: list[float]) -> bool:
        first, last, new = (row[self.axis_index] for row in (self.rows[0], self.rows[-1], values))
        # Where the parts of a long sweep meet, a frequency may come twice.
        return new != first and (new - last) * (last - first) >= 0

    def columns(self) -> Floats:
        return np.array(self.rows).T


def _blocks(
    name: str, rows: Iterable[Row], numbers: Numbers, axis_index: int | None = None
) -> Iterator[_Block]:
    block: _Block | None = None
    above: list[Row] = []  # since the last row of numbers
    count, endings = 0, deque[str](maxlen=50)
    for row in rows:
        if not row.ended and row.cells and looks_cut(row.cells[-1], endings):
            continue
        if not (read := _numbers_in(row, numbers)):
            if len(above) < _MOST_HEADING_ROWS:
                above.append(row)
            continue
        values, units = read
        endings.append(row.cells[-1])
        if (count := count + len(values)) > MAX_VALUES:
            raise too_many_values(name)
        if block and len(block.rows) >= _LEAST_POINTS:
            values = (values + [math.nan] * len(block.names))[: len(block.names)]
        if block and len(values) == len(block.names) and block.goes_on_with(values):
            block.unreadable += [
                each.line for each in above if any(each.cells) and not each.comment
            ]
        else:
            if block and len(block.rows) >= _LEAST_POINTS:
                yield block
                earlier = []
            else:
                earlier = block.heading.rows if block else []
            heading = Heading([*earlier, *(each.cells for each in above)], numbers)
            block = _start_block(heading, units, axis_index)
        block.rows.append(values)
        above = []
    if block and len(block.rows) >= _LEAST_POINTS:
        yield block


def _start_block(heading: Heading, units: dict[int, str], axis_index: int | None) -> _Block:
    """`units` has an entry for each cell that holds a value."""
    above = heading.column_names(max(units) + 1)
    names = [f"{above[cell]} {unit}".strip() for cell, unit in units.items()]
    if axis_index is None:
        axis_index = next((i for i, name in enumerate(names) if names_frequency(name)), 0)
    return _Block(heading, names, min(axis_index, len(names) - 1))


def _numbers_in(row: Row, numbers: Numbers) -> tuple[list[float], dict[int, str]] | None:
    """A row that starts with two numbers: its values, and the unit by each one's cell."""
    cells = row.cells
    if row.comment or len(cells) < 2 or not cells[0].lstrip("+-'")[:1].isdigit():
        return None
    # RF Explorer on a PC with decimal commas parts its cells with commas too.
    if len(cells) > 2 and (both := _BOTH_COMMAS.fullmatch(",".join(cells))):
        return [float(part.replace(",", ".")) for part in both.groups()], {0: "", 1: ""}
    values: list[float] = []
    units: dict[int, str] = {}
    for index, cell in enumerate(cells):
        text, unit = match.groups() if (match := _UNIT.fullmatch(cell)) else (cell, "")
        if unit and not text:
            units[max(units)] = unit
        elif (value := numbers.read(text)) is None and len(values) < 2:
            return None
        else:
            values.append(math.nan if value is None else value)
            units[index] = unit
    return values, units


def _frequency_unit(name: str, block: _Block, forced: bool, say: Say) -> float | None:
    """The hertz in a unit of the block's axis, or None if that is no frequency."""
    heading, title, columns = block.heading, block.names[block.axis_index], block.columns()
    values = columns[block.axis_index]
    if len(columns) < 2:
        return None
    if stated := heading.x_unit:
        return HERTZ.get(stated.lower())
    if (unit_hz := hertz_in(title)) and names_frequency(title):
        return unit_hz
    if start_hz := heading.frequency_hz("start"):
        for unit_hz in HERTZ.values():
            if math.isclose(values[0] * unit_hz, start_hz, rel_tol=1e-3):
                return unit_hz
    unit_hz = axis.usual_unit_hz(values)
    if (
        forced
        or names_frequency(title)
        or heading.announces_frequencies
        or _OF_ANALYSER.match(name)
    ):
        return unit_hz
    if re.search(r"[^\W\d]", title) and not heading.mentions("freq|span|rbw"):
        return None  # it is called something else
    verdict = axis.is_frequency(values, bool((columns[1] < 0).mean() > 0.5))
    if verdict == "maybe":
        say(f"{name}: column 1 is taken to be time; if it is frequency, give --format trace")
    elif verdict == "yes" and not heading.mentions("freq"):
        say(f"{name}: column 1 is taken to be frequency; if it is time, give --format table")
    return unit_hz if verdict == "yes" else None


class _Column(NamedTuple):
    name: str
    title: str  # with its unit
    block: _Block
    levels: Floats

    @property
    def measured(self) -> bool:
        """Unlike a trace that is switched off, a limit line, a counter or a further axis."""
        steps = np.diff(self.levels[np.isfinite(self.levels)])
        return bool((steps > 0).any() and (steps < 0).any())


def _traces(
    name: str, blocks: list[_Block], unit_hz: float, options: FileOptions, say: Say
) -> list[Trace]:
    """Blocks are sweeps that follow each other, unless they are named as a screen's traces."""
    if lines := [line for block in blocks for line in block.unreadable]:
        say(f"{name}: left out {plural(len(lines), 'row')} of text, first in line {lines[0]}")
    sweeps = [_level_columns(block) for block in blocks]
    if len({tuple(block.heading.trace_names()) for block in blocks} - {()}) > 1:
        sweeps = [[column for columns in sweeps for column in columns]]
    place = _pick(name, sweeps[0], options, say)
    columns = [columns[place] for columns in sweeps if place < len(columns)]
    unit = _level_unit(name, columns[0], blocks[0].heading, options, say)
    traces = []
    for column in columns:
        centers_hz = column.block.columns()[column.block.axis_index] * unit_hz
        if not np.abs(centers_hz).max() < 1e13:
            raise CoopsenseError(f"{name} has impossible frequencies; check the unit in its header")
        centers_hz, kept = np.unique(centers_hz.round(3), return_index=True)
        power = as_power(column.levels[kept], unit == "db") ** (2 if unit == "v" else 1)
        stamp = column.block.heading.stamp
        if len(columns) == 1:
            stamp = stamp or blocks[0].heading.stamp or stamp_in_name(name)
        traces.append(Trace(centers_hz, power, stamp))
    return traces


def _level_columns(block: _Block) -> list[_Column]:
    columns = list(zip(block.names, block.columns(), strict=True))
    columns = columns[block.axis_index + 1 :] or columns[: block.axis_index]
    columns = [(title, levels) for title, levels in columns if not names_frequency(title)]
    names = block.heading.trace_names()
    return [
        _Column(names[place] if place < len(names) else title, title, block, levels)
        for place, (title, levels) in enumerate(columns)
    ]


def _pick(name: str, columns: list[_Column], options: FileOptions, say: Say) -> int:
    """One analyser's traces share their noise, and so cannot be fused as nodes."""
    places = [place for place, column in enumerate(columns) if column.measured]
    if options.columns:
        places = pick_columns(name, [column.name for column in columns], options, "trace")
        if len(places) > 1:
            raise CoopsenseError(f"the traces of {name} are one receiver's; give one --column")
    elif not places:
        raise CoopsenseError(f"{name} has frequencies and no measured levels; check the export")
    elif len(places) > 1:
        first = columns[places[0]].name or f"number {places[0] + 1}"
        say(f"{name}: of its {len(places)} traces, {first} is read; --column picks another")
    return places[0]


def _level_unit(
    name: str, column: _Column, heading: Heading, options: FileOptions, say: Say
) -> str:
    if options.units:
        return "db" if options.units == "db" else "w"
    if stated := level_unit_in(column.title) or heading.level_unit:
        return stated
    if (column.levels < 0).any() or heading.mentions("db[muµμ]"):
        return "db"
    say(f"{name}: its levels are read as linear power; if they are dB, give --units db")
    return "w"


def _sweeps_in_rows(sheet: Sheet, heading: Heading, numbers: Numbers) -> list[Trace]:
    """RF Explorer: a number, in later versions the date, time and milliseconds, and the dBm."""
    start_hz, step_hz = heading.frequency_hz("start"), heading.frequency_hz("step")
    traces: list[Trace] = []
    centers_hz = np.empty(0)
    for row in sheet.rows():
        cells, stamp = row.cells, None
        if start_hz is None or not step_hz or sum(map(bool, cells)) < _LEAST_POINTS:
            continue
        if "Milliseconds" in cells and cells[1:4] != ["Date", "Time", "Milliseconds"]:
            raise CoopsenseError(f"the columns of {sheet.name} were moved; export it again")
        if not len(centers_hz) and not is_numeral(cells[0]):  # the header has the frequencies
            centers_hz = start_hz + step_hz * np.arange(sum(map(is_numeral, cells)))
        if not is_numeral(cells[0]):
            continue
        if stamp_kind(f"{cells[1]} {cells[2]}") == "stamp":
            stamp = f"{cells[1]} {cells[2]}.{re.split('[.,]', cells[3])[-1] or 0}"
        cells = cells[4 if stamp else 1 :]
        if not len(centers_hz):
            centers_hz = start_hz + step_hz * np.arange(sum(map(bool, cells)))
        if not row.ended and len(cells) < len(centers_hz):
            cells = cells[:-1]  # the file is cut off, perhaps within this number
        if len(traces) * len(centers_hz) > MAX_VALUES:
            raise too_many_values(sheet.name)
        levels = np.full(len(centers_hz), np.nan)
        levels[: len(cells)] = np.array(list(map(numbers.read, cells[: len(levels)])), float)
        traces.append(Trace(centers_hz, as_power(levels, True), stamp))
    if not traces:
        raise CoopsenseError(
            f"{sheet.name} lacks RF Explorer's start and step frequency, or its sweeps; "
            "export them as CSV again"
        )
    return traces
