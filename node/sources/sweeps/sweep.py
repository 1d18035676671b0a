"""Sweeps as CSV: date, time, Hz low, Hz high, Hz step, samples, dB, dB, ...

The file is read twice: once for its hops and times, and once for its levels.
"""

import math
from collections import Counter, deque
from collections.abc import Iterator
from functools import cache
from itertools import groupby, islice
from operator import itemgetter
from statistics import median, mode

import numpy as np

from coopsense.common.arrays import Floats, Ints
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural
from coopsense.common.units import format_hz, format_seconds
from coopsense.node.sources.base import Source, SourceInfo
from coopsense.node.sources.files.options import SWEEP_FORMATS, FileOptions, Say
from coopsense.node.sources.sweeps.hops import (
    Bins,
    number_sweeps,
    read_hop,
    read_levels,
    stamp_cells,
)
from coopsense.node.sources.sweeps.sweep_tools import Hop, describe_tool, guess_tool
from coopsense.node.sources.text.numbers import Numbers, is_numeral, looks_cut
from coopsense.node.sources.text.order import Stamped
from coopsense.node.sources.text.power_rows import PowerRows, time_fields
from coopsense.node.sources.text.rows import Sheet
from coopsense.node.sources.text.stamps import Stamps, stamp_kind
from coopsense.node.sources.text.times import Clock, row_times

MAX_BINS = 1 << 21
MAX_HOPS = 50_000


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
    if options.columns:
        raise CoopsenseError(f"{sheet.name} is a sweep; pick frequencies with --channel")
    sweep = _Sweep(sheet, options, say)
    averaged = np.maximum(sweep.samples, 1) / max(median(sweep.samples), 1)
    return [
        PowerRows(sweep.info, sweep.times, sweep.pieces, cache(say), "sweep", averaged=averaged)
    ]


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
        self.samples: list[float] = []  # of each sweep; rtl_power fits more or fewer passes in
        damaged: Counter[str] = Counter()
        times, lines = np.fromiter(self._survey(stamps, damaged), (float, 2)).T
        if damaged:
            say(
                f"{sheet.name}: left out {plural(damaged['rows'], 'row')} that cannot be read or "
                f"is cut off, first in line {damaged['line']}"
            )
        self._bins = Bins(self._tool, self._bands.values(), self._decibels, self._numbers)
        centers_hz = self._bins.centers_hz
        what = (
            f"{format_hz(min(self._bands))} to "
            f"{format_hz(max(hop.high_hz for hop in self._bands.values()))}Hz "
            f"in {plural(len(centers_hz), 'bin')}"
        )
        rounding_s = 0 if self._tool.name == "hackrf_sweep" else 1
        clock = Clock(
            dated=stamps.dated,
            absolute=stamps.absolute,
            local=not stamps.absolute,
            rounding_s=rounding_s,
            noun="sweep",
        )
        times = Stamped(sheet.name, times, lines, clock, say).as_written()
        stamped = row_times(sheet.name, times, clock, options.row_s, say)
        step_s = stamped.step if stamped.seconds and len(times) > 1 else 0
        self.times = stamped.shifted(-step_s * self._tool.head_start(len(self._bands)))
        apart = f" {format_seconds(step_s)} apart" if step_s else ""
        say(f"{sheet.name}: {self._tool.name}, {plural(len(times), 'sweep')}{apart}, {what}")
        if self._tool.narrow:
            say(f"{sheet.name}: on a span under 1 MHz, rtl_power reads strong signals too low")
        self.info = SourceInfo(
            sheet.name,
            "power",
            looks=self._tool.looks,
            bin_centers_hz=centers_hz,
            hop_starts=self._bins.hop_starts,
            **time_fields(self.times, clock),
        )

    def _learn_habits(self, options: FileOptions, say: Say) -> list[Hop]:
        sheet = self._sheet
        sample = [cell for row in sheet.probe[:200] for cell in row.cells[2:12]]
        self._numbers = sheet.numbers(sample, options)
        hops = [hop for row in sheet.probe if (hop := read_hop(row, self._numbers))]
        if not hops:
            cure = "use the file as its program wrote it, since spreadsheets round the frequencies"
            raise CoopsenseError(
                f"no row of {sheet.name} reads as date, time, Hz low, Hz high, Hz step, samples "
                "and one level per step; "
                + (cure if is_sweep(sheet) else "if it is a table of energies, give --format table")
            )
        self._count = mode(len(hop.cells) for hop in hops)
        hops = [hop for hop in hops if len(hop.cells) == self._count]
        self._step_hz = hops[0].step_hz
        cells = next(row.cells for row in sheet.probe if row.line == hops[0].line)
        float_hz = not cells[stamp_cells(cells)].isdigit()
        name = options.format if options.format in SWEEP_FORMATS else guess_tool(hops, float_hz)
        if not name:
            say(f"{sheet.name} is taken to be rtl_power's; if it is not, give --format")
        self._tool = describe_tool(name or "rtl_power", hops)
        # soapy_power's dB per hertz are far below zero, so positive levels come from its -l.
        negative = (read_levels(hops[:20], self._tool.bins, self._numbers) < 0).any()
        linear = name == "soapy_power" and not negative
        self._decibels = options.units == "db" if options.units else not linear
        if linear and not options.units:
            say(f"{sheet.name}: its levels are read as linear; if they are dB, give --units db")
        return hops

    def _hops(self, damaged: Counter[str]) -> Iterator[Hop]:
        endings: deque[str] = deque(maxlen=50)
        for row in self._sheet.rows():
            if hop := read_hop(row, self._numbers, self._count):
                self._check_step(hop)
                if not hop.ended and looks_cut(hop.cells[-1], endings):
                    hop.cells[-1] = ""
                endings.append(hop.cells[-1])
                yield hop
            elif not row.comment and _has_readings(row.cells):
                if other := read_hop(row, self._numbers):
                    self._check_step(other)
                damaged["rows"] += 1
                damaged["line"] = damaged["line"] or row.line

    def _check_step(self, hop: Hop) -> None:
        if not math.isclose(hop.step_hz, self._step_hz, rel_tol=1e-3):
            raise CoopsenseError(
                f"the bins of {self._name} change from {format_hz(self._step_hz)}Hz to "
                f"{format_hz(hop.step_hz)}Hz in line {hop.line}; split the file there"
            )

    def _survey(self, stamps: Stamps, damaged: Counter[str]) -> Iterator[tuple[float, int]]:
        """Note every band, and yield each sweep's time and line."""
        latest = -1
        for number, hop in number_sweeps(self._hops(damaged), self._tool):
            if hop.low_hz not in self._bands:
                self._bands[hop.low_hz] = hop._replace(cells=[], stamp="")
                if len(self._bands) > min(MAX_HOPS, MAX_BINS // self._tool.bins):
                    raise CoopsenseError(
                        f"{self._name} has over {MAX_BINS:,} bins or {MAX_HOPS:,} hops; "
                        "sweep with wider bins"
                    )
            if number > latest:
                latest, time_s = number, stamps.read(hop.stamp)
                self.samples.append(hop.samples)
                yield math.nan if time_s is None else time_s, hop.line

    def pieces(self) -> Iterator[tuple[Ints, Floats]]:
        sweeps = groupby(number_sweeps(self._hops(Counter()), self._tool), itemgetter(0))
        # The file may have grown since it was surveyed.
        for number, hops in islice(sweeps, len(self.times.starts)):
            yield np.array([number]), self._bins.power(hop for _, hop in hops)[None]
