"""Sweeps as CSV: date, time, Hz low, Hz high, Hz step, samples, dB, dB, ...

The file is read once for its frequency ranges, and then for each one's times and its levels.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache
from itertools import groupby, islice
from operator import itemgetter
from statistics import median, mode, multimode

import numpy as np

from coopsense.common.arrays import Floats, Ints
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural
from coopsense.node.sources.base import Source
from coopsense.node.sources.files.options import SWEEP_FORMATS, FileOptions, Say
from coopsense.node.sources.sweeps.bands import MAX_BINS, Band, band_sources, check_band_count
from coopsense.node.sources.sweeps.hops import (
    Bins,
    fills_its_span,
    number_sweeps,
    read_hop,
    read_levels,
    read_row,
    stamp_cells,
)
from coopsense.node.sources.sweeps.ranges import RangeFinder, Tuning, tuning_of
from coopsense.node.sources.sweeps.sweep_tools import Hop, describe_tool, guess_tool
from coopsense.node.sources.text.numbers import Numbers, is_numeral, looks_cut
from coopsense.node.sources.text.order import Stamped
from coopsense.node.sources.text.rows import Row, Sheet
from coopsense.node.sources.text.stamps import Stamps, stamp_kind
from coopsense.node.sources.text.times import Clock, row_times

MAX_HOPS = 50_000
_HEAD_CELLS = 6
_EXAMPLES = 200  # rows from which a program's habits are learnt
_LAST_HOPS = 5  # rows from which the length of the highest hop is learnt


def _has_readings(cells: list[str]) -> bool:
    """Unlike a title or a header."""
    return "".join(cells[:1])[:1].isdigit() or sum(map(is_numeral, cells[:8])) >= 4


def is_sweep(sheet: Sheet) -> bool:
    """Whether most rows start with a time and three frequencies, the last of them a step."""
    rows = [row for row in sheet.probe if sum(map(is_numeral, row.cells[:8])) >= 4][:50]
    fitting = 0
    for row in rows:
        lead = stamp_cells(row.cells)
        if len(row.cells) > lead + 4 and stamp_kind(" ".join(row.cells[:lead])) == "stamp":
            for numbers in (Numbers("point"), Numbers("comma")):
                low, high, step = (numbers.read(c) or 0 for c in row.cells[lead : lead + 3])
                if high >= low >= 0 and high >= 1e4 and 0 < step <= (high - low or step) * 1.01:
                    fitting += abs((high - low) / step - len(row.cells)) < 12 or high > 1e6 > step
                    break
    return fitting > len(rows) / 2


def open_sweep(sheet: Sheet, options: FileOptions, say: Say) -> list[Source]:
    log, say = _Log(sheet, options), cache(say)
    bands = [band for each in log.ranges if (band := _Range(log, each).open(options, say))]
    if not bands:
        raise _no_rows(sheet)
    if log.damaged:
        say(
            f"{sheet.name}: left out {plural(log.damaged, 'row')} that cannot be read or "
            f"is cut off, first in line {log.first_damaged}"
        )
    if options.columns and len(bands) == 1:
        raise CoopsenseError(f"{sheet.name} is a sweep; pick frequencies with --channel")
    return band_sources(sheet.name, bands, options, say)


def _no_rows(sheet: Sheet) -> CoopsenseError:
    cure = "use the file as its program wrote it, since spreadsheets round the frequencies"
    return CoopsenseError(
        f"no row of {sheet.name} reads as date, time, Hz low, Hz high, Hz step, samples "
        "and one level per step; "
        + (cure if is_sweep(sheet) else "if it is a table of energies, give --format table")
    )


class _Log:
    """A file's rows, and the ranges that they sweep."""

    def __init__(self, sheet: Sheet, options: FileOptions) -> None:
        self.sheet = sheet
        sample = [cell for row in sheet.probe[:200] for cell in row.cells[2:12]]
        self.numbers = sheet.numbers(sample, options)
        if not any(read_hop(row, self.numbers) for row in sheet.probe):
            raise _no_rows(sheet)
        self.damaged = self.first_damaged = 0
        finder = RangeFinder()
        for row in sheet.rows(_HEAD_CELLS):
            if hop := read_row(row, self.numbers):
                finder.add(hop)
                if len(finder.seen) > MAX_HOPS:
                    raise _too_fine(sheet.name)
            elif not row.comment and _has_readings(row.cells):
                self.note_damage(row.line)
        self.ranges = finder.ranges()
        check_band_count(sheet.name, len(self.ranges))

    def note_damage(self, line: int) -> None:
        self.damaged += 1
        self.first_damaged = min(self.first_damaged or line, line)

    def stamps(self) -> Iterator[str]:
        hops = (read_row(row, self.numbers) for row in self.sheet.rows(_HEAD_CELLS))
        return (hop.stamp for hop in hops if hop)


def _too_fine(name: str) -> CoopsenseError:
    return CoopsenseError(
        f"{name} has over {MAX_BINS:,} bins or {MAX_HOPS:,} hops; sweep with wider bins"
    )


class _Range:
    def __init__(self, log: _Log, tunings: set[Tuning]) -> None:
        self._log, self._name, self._tunings = log, log.sheet.name, tunings
        self._highest_hz = max(tunings)[0]
        self._hops_by_low: dict[float, Hop] = {}
        self._samples: list[float] = []  # of each sweep; rtl_power fits more or fewer passes in

    def open(self, options: FileOptions, say: Say) -> Band | None:
        """None if no row of it is whole."""
        name, log = self._name, self._log
        if not (first := self._learn_habits(options, say)):
            for row, _ in self._rows():
                log.note_damage(row.line)
            return None
        tool = self._tool
        utc = tool.name == "soapy_power"
        stamps = Stamps(name, (hop.stamp for hop in first), log.stamps, options, utc)
        times, lines = np.fromiter(self._survey(stamps), (float, 2)).T
        hops = self._hops_by_low.values()
        short_by = self._count - self._last_count
        self._bins = bins = Bins(tool, hops, self._decibels, log.numbers, short_by)
        clock = Clock(
            dated=stamps.dated,
            absolute=stamps.absolute,
            local=not stamps.absolute,
            rounding_s=0 if tool.name == "hackrf_sweep" else 1,
            noun="sweep",
        )
        times = Stamped(name, times, lines, clock, say).as_written()
        stamped = row_times(name, times, clock, options.row_s, say)
        step_s = stamped.step if stamped.seconds and len(times) > 1 else 0
        band = Band(
            bins.centers_hz,
            stamped.shifted(-step_s * tool.head_start(len(hops))),
            clock,
            self._pieces,
            bins.hop_starts,
            tool.looks,
            np.maximum(self._samples, 1) / max(median(self._samples), 1),
        )
        say(f"{name}: {tool.name}, {band.describe()}")
        if tool.narrow:
            say(f"{name}: on a span under 1 MHz, rtl_power reads strong signals too low")
        return band

    def _learn_habits(self, options: FileOptions, say: Say) -> list[Hop]:
        whole = ((row, hop) for row, hop in self._rows() if fills_its_span(hop))
        examples, values = [], 0
        for example in islice(whole, _EXAMPLES):
            examples.append(example)
            if (values := values + len(example[1].cells)) > MAX_BINS // 32 and len(examples) > 3:
                break
        if not examples:
            return []
        usual = [hop for _, hop in examples if hop.low_hz < self._highest_hz]
        self._count = mode(len(hop.cells) for hop in usual or (hop for _, hop in examples))
        last = (hop for _, hop in self._rows() if hop.low_hz == self._highest_hz and hop.ended)
        counts = multimode(len(hop.cells) for hop in islice(last, _LAST_HOPS if usual else 0))
        self._last_count = min(max(counts, default=self._count), self._count)
        hops = [hop for _, hop in examples if len(hop.cells) == self._count]
        cells = examples[0][0].cells
        float_hz = not cells[stamp_cells(cells)].isdigit()
        name = options.format if options.format in SWEEP_FORMATS else guess_tool(hops, float_hz)
        if not name:
            say(f"{self._name} is taken to be rtl_power's; if it is not, give --format")
        self._tool = describe_tool(name or "rtl_power", hops)
        if len(self._tunings) * self._tool.bins > MAX_BINS:
            raise _too_fine(self._name)
        # soapy_power's dB per hertz are far below zero, so positive levels come from its -l.
        negative = (read_levels(hops[:20], self._tool.bins, self._log.numbers) < 0).any()
        linear = name == "soapy_power" and not negative
        self._decibels = options.units == "db" if options.units else not linear
        if linear and not options.units:
            say(f"{self._name}: its levels are read as linear; if they are dB, give --units db")
        return hops

    def _rows(self) -> Iterator[tuple[Row, Hop]]:
        for row in self._log.sheet.rows():
            if (hop := read_row(row, self._log.numbers)) and tuning_of(hop) in self._tunings:
                yield row, hop

    def _hops(self, on_damage: Callable[[int], None] = lambda _: None) -> Iterator[Hop]:
        """Each with the usual number of cells, of which the last may be empty."""
        endings: deque[str] = deque(maxlen=50)
        for row, hop in self._rows():
            count = self._last_count if hop.low_hz == self._highest_hz else self._count
            if not len(hop.cells) <= count <= len(row.cells) - stamp_cells(row.cells) - 4:
                on_damage(row.line)
                continue
            if not hop.ended and looks_cut(hop.cells[-1], endings):
                hop.cells[-1] = ""
            endings.append(hop.cells[-1])
            hop.cells.extend([""] * (self._count - len(hop.cells)))
            yield hop

    def _survey(self, stamps: Stamps) -> Iterator[tuple[float, int]]:
        """Note every hop, and yield each sweep's time and line."""
        latest = -1
        for number, hop in number_sweeps(self._hops(self._log.note_damage), self._tool):
            if hop.low_hz not in self._hops_by_low:
                self._hops_by_low[hop.low_hz] = hop._replace(cells=[], stamp="")
            if number > latest:
                latest, time_s = number, stamps.read(hop.stamp)
                self._samples.append(hop.samples)
                yield math.nan if time_s is None else time_s, hop.line

    def _pieces(self) -> Iterator[tuple[Ints, Floats]]:
        sweeps = groupby(number_sweeps(self._hops(), self._tool), itemgetter(0))
        # The file may have grown since it was surveyed.
        for number, hops in islice(sweeps, len(self._samples)):
            yield np.array([number]), self._bins.power(hop for _, hop in hops)[None]
