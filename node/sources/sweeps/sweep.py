"""Sweeps as CSV: date, time, Hz low, Hz high, Hz step, samples, dB, dB, ...

The file is read twice: once for its hops and times, and once for its levels.
"""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from operator import itemgetter
from statistics import mode

import numpy as np

from coopsense.common.arrays import Floats, Ints
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural
from coopsense.common.units import format_hz, format_seconds
from coopsense.node.sources.base import Source, SourceInfo
from coopsense.node.sources.files.options import SWEEP_FORMATS, FileOptions, Say
from coopsense.node.sources.sweeps.sweep_tools import Hop, describe_tool, guess_tool
from coopsense.node.sources.text.grid import Clock, Grid
from coopsense.node.sources.text.numbers import Numbers, is_numeral, looks_cut
from coopsense.node.sources.text.power_rows import PowerRows, as_power, start_fields
from coopsense.node.sources.text.rows import Row, Sheet
from coopsense.node.sources.text.spool import Spool
from coopsense.node.sources.text.stamps import Stamps, stamp_kind

MAX_BINS = 1 << 21
MAX_HOPS = 50_000
_BATCH_VALUES = 1 << 14


def _stamp_cells(cells: list[str]) -> int:
    """A spreadsheet may have joined the date and the time."""
    return 2 if len(cells) > 1 and ":" in cells[1] else 1


def _read_hop(row: Row, numbers: Numbers, count: int | None = None) -> Hop | None:
    """With `count`, only a row of that many levels, of which some may be empty."""
    lead = _stamp_cells(row.cells)
    cells = row.cells[lead + 4 :]
    while len(cells) > (count or 0) and not cells[-1]:
        cells.pop()
    if row.comment or not cells or count not in (None, len(cells)):
        return None
    low, high, step, samples = (numbers.read(cell) for cell in row.cells[lead : lead + 4])
    if low is None or high is None or step is None or samples is None:
        return None
    if not (-1e13 < low < high < 1e13 and step > 1e-3 and 0 <= samples < 1e19):
        return None
    bins = (high - low) / step
    if abs(bins - len(cells)) > 4 + 0.01 * bins:  # cropping makes rtl_power's count a little off
        return None
    return Hop(row.line, " ".join(row.cells[:lead]), low, high, step, samples, cells, row.ended)


def is_sweep(sheet: Sheet) -> bool:
    """Whether most rows start with a time and three frequencies, the last of them a step."""
    rows = [row for row in sheet.probe if sum(map(is_numeral, row.cells[:8])) >= 4][:50]
    fitting = 0
    for row in rows:
        lead = _stamp_cells(row.cells)
        if len(row.cells) > lead + 4 and stamp_kind(" ".join(row.cells[:lead])) == "stamp":
            for numbers in (Numbers("point"), Numbers("comma")):
                low, high, step = (numbers.read(c) or 0 for c in row.cells[lead : lead + 3])
                if high >= low >= 0 and high >= 1e4 and 0 < step <= (high - low or step) * 1.01:
                    fitting += abs((high - low) / step - len(row.cells)) < 12 or high > 1e6 > step
                    break
    return fitting > len(rows) / 2


def open_sweep(sheet: Sheet, options: FileOptions, say: Say) -> list[Source]:
    if options.columns:
        raise CoopsenseError(f"{sheet.name} is a sweep; pick frequencies with --channel")
    sweep = _Sweep(sheet, options, say)
    return [PowerRows(sweep.info, sweep.pieces, "sweep")]


class _Sweep:
    def __init__(self, sheet: Sheet, options: FileOptions, say: Say) -> None:
        self._sheet, self._name = sheet, sheet.name
        first = self._learn_habits(options, say)
        stamps = Stamps(
            sheet.name,
            (hop.stamp for hop in first),
            lambda: (hop.stamp for hop in self._hops(Counter())),
            options,
            utc=self._tool.name == "soapy_power",
        )
        self._bands: dict[float, Hop] = {}
        damaged: Counter[str] = Counter()
        times = Spool(2, self._survey(stamps, damaged))
        if damaged:
            say(
                f"{sheet.name}: left out {plural(damaged['rows'], 'row')} that cannot be read or "
                f"is cut off, first in line {damaged['line']}"
            )
        centers_hz = self._arrange_bins()
        what = (
            f"{format_hz(min(self._bands))} to "
            f"{format_hz(max(hop.high_hz for hop in self._bands.values()))}Hz "
            f"in {plural(len(centers_hz), 'bin')}"
        )
        if times.rows < 2:
            raise CoopsenseError(
                f"{sheet.name} holds a single sweep ({self._tool.name}, {what}), which is too "
                "short to judge; record many sweeps, so that the noise can be learnt"
            )
        rounding_s = 0 if self._tool.name == "hackrf_sweep" else 1
        clock = Clock(local=not stamps.absolute, rounding_s=rounding_s, noun="sweep")
        self._grid = grid = Grid(sheet.name, times, clock, options.row_s, say)
        if times.backwards:
            raise CoopsenseError(f"{sheet.name} runs backwards in time; sort its rows by time")
        apart = f" {format_seconds(grid.row_s)} apart" if grid.row_s else ""
        say(f"{sheet.name}: {self._tool.name}, {plural(times.rows, 'sweep')}{apart}, {what}")
        if self._tool.narrow:
            say(f"{sheet.name}: on a span under 1 MHz, rtl_power reads strong signals too low")
        start = grid.start
        if start is not None:
            start -= (grid.row_s or 0) * self._tool.head_start(len(self._bands))
        self.info = SourceInfo(
            sheet.name,
            "power",
            length=grid.length,
            row_s=grid.row_s,
            looks=self._tool.looks,
            bin_centers_hz=centers_hz,
            **start_fields(start, stamps.absolute, stamps.dated),
        )

    def _learn_habits(self, options: FileOptions, say: Say) -> list[Hop]:
        sheet = self._sheet
        sample = [cell for row in sheet.probe[:200] for cell in row.cells[2:12]]
        self._numbers = sheet.numbers(sample, options)
        hops = [hop for row in sheet.probe if (hop := _read_hop(row, self._numbers))]
        if not hops:
            raise CoopsenseError(
                f"no row of {sheet.name} reads as date, time, Hz low, Hz high, Hz step, samples "
                "and one level per step; use the file as its program wrote it, since spreadsheets "
                "round the frequencies, or give --format table"
            )
        self._count = mode(len(hop.cells) for hop in hops)
        hops = [hop for hop in hops if len(hop.cells) == self._count]
        self._step_hz = hops[0].step_hz
        cells = next(row.cells for row in sheet.probe if row.line == hops[0].line)
        float_hz = not cells[_stamp_cells(cells)].isdigit()
        name = options.format if options.format in SWEEP_FORMATS else guess_tool(hops, float_hz)
        if not name:
            say(f"{sheet.name} is taken to be rtl_power's; if it is not, give --format")
        self._tool = describe_tool(name or "rtl_power", hops)
        # soapy_power's dB per hertz are far below zero, so positive levels come from its -l.
        linear = name == "soapy_power" and not (self._levels(hops[:20]) < 0).any()
        self._decibels = options.units == "db" if options.units else not linear
        if linear and not options.units:
            say(f"{sheet.name}: its levels are read as linear; if they are dB, give --units db")
        return hops

    def _hops(self, damaged: Counter[str]) -> Iterator[Hop]:
        endings: deque[str] = deque(maxlen=50)
        for row in self._sheet.rows():
            if hop := _read_hop(row, self._numbers, self._count):
                self._check_step(hop)
                if not hop.ended and looks_cut(hop.cells[-1], endings):
                    hop.cells[-1] = ""
                endings.append(hop.cells[-1])
                yield hop
            elif not row.comment and row.cells and row.cells[0][:1].isdigit():
                if other := _read_hop(row, self._numbers):
                    self._check_step(other)
                damaged["rows"] += 1
                damaged["line"] = damaged["line"] or row.line

    def _check_step(self, hop: Hop) -> None:
        if not math.isclose(hop.step_hz, self._step_hz, rel_tol=1e-3):
            raise CoopsenseError(
                f"the bins of {self._name} change from {format_hz(self._step_hz)}Hz to "
                f"{format_hz(hop.step_hz)}Hz in line {hop.line}; split the file there"
            )

    def _numbered(self, hops: Iterable[Hop]) -> Iterator[tuple[int, Hop]]:
        """Each hop with its sweep's number. hackrf_sweep's hops are not in frequency order."""
        rising = self._tool.name != "hackrf_sweep"
        number, opening_hz = -1, math.inf
        seen: set[float] = set()
        for hop in hops:
            if not seen or (rising and hop.low_hz < opening_hz):
                opening_hz = hop.low_hz
            if hop.low_hz == opening_hz or hop.low_hz in seen:
                number += 1
                seen.clear()
            seen.add(hop.low_hz)
            yield number, hop

    def _survey(self, stamps: Stamps, damaged: Counter[str]) -> Iterator[tuple[float, int]]:
        """Note every band, and yield each sweep's time and line."""
        latest = -1
        for number, hop in self._numbered(self._hops(damaged)):
            if hop.low_hz not in self._bands:
                self._bands[hop.low_hz] = hop._replace(cells=[], stamp="")
                if len(self._bands) > min(MAX_HOPS, MAX_BINS // self._tool.bins):
                    raise CoopsenseError(
                        f"{self._name} has over {MAX_BINS:,} bins or {MAX_HOPS:,} hops; "
                        "sweep with wider bins"
                    )
            if number > latest:
                latest, time_s = number, stamps.read(hop.stamp)
                yield math.nan if time_s is None else time_s, hop.line

    def _arrange_bins(self) -> Floats:
        """Order the bins by frequency. Where hops overlap, the first bin at a frequency counts."""
        tool = self._tool
        self._place = {low_hz: index for index, low_hz in enumerate(sorted(self._bands))}
        centers = np.array([tool.centers_hz(self._bands[low_hz]) for low_hz in self._place])
        if tool.copied_bin is not None:
            centers[:, tool.copied_bin] = np.inf
        unique, order = np.unique(centers.round(3), return_index=True)
        self._order = order[np.isfinite(unique)]
        found: Floats = unique[np.isfinite(unique)]
        return found

    def _levels(self, hops: list[Hop]) -> Floats:
        cells = [hop.cells[: self._tool.bins] for hop in hops]
        try:
            levels = np.array(cells, float)
        except ValueError:
            levels = np.array([list(map(self._numbers.read, row)) for row in cells], float)
        levels[[not hop.samples for hop in hops]] = np.nan
        return levels

    def pieces(self) -> Iterator[tuple[Ints, Floats]]:
        sweeps = groupby(self._numbered(self._hops(Counter())), itemgetter(0))
        per_batch = max(1, _BATCH_VALUES // self._tool.bins)
        # The slots end first if the file has grown since it was surveyed.
        for slot, (_, numbered) in zip(self._grid.slots.values(0), sweeps, strict=False):
            levels = np.full((len(self._place), self._tool.bins), np.nan)
            hops = (hop for _, hop in numbered if hop.low_hz in self._place)
            while batch := list(islice(hops, per_batch)):
                levels[[self._place[hop.low_hz] for hop in batch]] = self._levels(batch)
            power = as_power(levels.ravel()[self._order], self._decibels)
            yield np.array([int(slot)]), power[None]
