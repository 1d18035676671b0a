"""Occupancy by frequency and hour, from the transmissions. Users read its rows as JSON."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from coopsense.common import health
from coopsense.common.arrays import Floats
from coopsense.common.channels import parse_channel
from coopsense.common.epochs import iso_time
from coopsense.common.errors import CoopsenseError
from coopsense.common.units import format_hz
from coopsense.fusion.emitters.traits import box_of
from coopsense.fusion.history.queries import Queries
from coopsense.fusion.history.reader import Part
from coopsense.fusion.history.summaries import HOUR_S, occupancy
from coopsense.fusion.moments import start_of
from coopsense.fusion.outputs.transmissions import join

USUAL_BINS, MOST_BINS = 100, 5000

Hour = tuple[int, int]  # the run of a recording that has no start time, or 0; and seconds


class BinOccupancy(Struct):
    """One frequency bin in one hour."""

    hour: str | None  # UTC at its start
    center_hz: float
    width_hz: float
    occupancy: float  # present_s / observed_s
    present_s: float  # in which some transmission touched the bin
    observed_s: float
    transmissions: int  # that began in this hour
    run: int | None = None  # with `offset_s`, for a recording that has no start time
    offset_s: float | None = None


class _Box(NamedTuple):
    run: int
    start_s: float
    end_s: float
    low_hz: float
    high_hz: float


@dataclass
class Grid:
    """The bins of one stretch of spectrum. Their centres are whole multiples of their width."""

    width_hz: float
    numbers: range

    def __post_init__(self) -> None:
        self.observed_s: dict[Hour, Floats] = defaultdict(self.zeros)
        self.present_s: dict[Hour, Floats] = defaultdict(self.zeros)
        self.begun: dict[Hour, Floats] = defaultdict(self.zeros)
        self._busy_until: dict[int, Floats] = defaultdict(self.zeros)

    def zeros(self) -> Floats:
        return np.zeros(len(self.numbers))

    def bins(self, low_hz: float, high_hz: float) -> slice:
        touched, first = _numbers(low_hz, high_hz, self.width_hz), self.numbers.start
        return slice(max(touched.start - first, 0), max(touched.stop - first, 0))

    def add(self, box: _Box) -> None:
        """In the order of their starts. Time that several share in a bin counts once."""
        bins = self.bins(box.low_hz, box.high_hz)
        busy_until = self._busy_until[box.run][bins]
        if not len(busy_until):
            return
        first = int(box.start_s // HOUR_S) * HOUR_S
        self.begun[box.run, first][bins] += 1
        for hour in range(first, math.ceil(box.end_s), HOUR_S):
            since = np.maximum(busy_until, max(box.start_s, hour))
            self.present_s[box.run, hour][bins] += (min(box.end_s, hour + HOUR_S) - since).clip(0)
        np.maximum(busy_until, box.end_s, out=busy_until)


def grids_of(queries: Queries, parts: Sequence[Part], width_hz: float | None) -> list[Grid]:
    """One for each stretch that was watched, or that was chosen of those."""
    parts = [part for part in parts if part.run.timeline.plan.epoch_s]
    boxes = sorted(box for part in parts for box in _boxes(queries, part))
    # Where the tuning is not known, the transmissions show what was watched.
    unknown = min((b.low_hz for b in boxes), default=0), max((b.high_hz for b in boxes), default=0)
    watched = []
    for row in occupancy(queries, parts):
        band = parse_channel(label) if (label := row.channel or row.band) else None
        start_s = datetime.fromisoformat(row.hour).timestamp() if row.hour else row.offset_s
        edges = (band.low_hz, band.high_hz) if band else unknown
        watched.append(((row.run or 0, int(start_s or 0)), edges, row.observed_s or 0))
    stretches = {edges for _, edges, _ in watched}
    if chosen := [each for part in parts[:1] for each in part.choice.frequencies]:
        whole = _grids(sorted(each for each in stretches if each[0] < each[1]), None)
        width_hz = width_hz or min((grid.width_hz for grid in whole), default=None)
        stretches = {(max(s[0], c.low_hz), min(s[1], c.high_hz)) for s in stretches for c in chosen}
    grids = _grids(sorted(each for each in stretches if each[0] < each[1]), width_hz)
    for grid in grids:
        for hour, edges, seconds in watched:
            observed_s = grid.observed_s[hour][grid.bins(*edges)]
            np.maximum(observed_s, seconds, out=observed_s)
        for box in boxes:
            grid.add(box)
    return grids


def rows_of(grids: Sequence[Grid]) -> Iterator[BinOccupancy]:
    """A bin that was empty for a whole hour has no row."""
    for run, hour in sorted({hour for grid in grids for hour in grid.present_s}):
        for grid in (grid for grid in grids if (run, hour) in grid.present_s):
            present_s, observed_s = grid.present_s[run, hour], grid.observed_s[run, hour]
            for index in np.flatnonzero(present_s * observed_s).tolist():
                of_s = round(float(observed_s[index]), 6)
                on_s = round(min(float(present_s[index]), of_s), 6)
                yield BinOccupancy(
                    hour=None if run else iso_time(hour),
                    center_hz=grid.numbers[index] * grid.width_hz,
                    width_hz=grid.width_hz,
                    occupancy=on_s / of_s,
                    present_s=on_s,
                    observed_s=of_s,
                    transmissions=int(grid.begun[run, hour][index]),
                    run=run or None,
                    offset_s=hour if run else None,
                )


def _boxes(queries: Queries, part: Part) -> Iterator[_Box]:
    """Cut to the selected time."""
    run = part.run
    since_s, until_s = (run.printed_ms(e) / 1000 for e in (part.epochs.start, part.epochs.stop))
    for whole in map(join, queries.transmissions(part)):
        if (box := box_of(whole)) and health.IMAGE not in whole.flags:
            start_s = start_of(whole) if run.timed else whole.start_s or 0
            times = max(start_s, since_s), min(start_s + (whole.duration_s or 0), until_s)
            yield _Box(0 if run.timed else part.number, *times, box.low_hz, box.high_hz)


def _numbers(low_hz: float, high_hz: float, width_hz: float) -> range:
    first = math.floor(low_hz / width_hz + 0.5)
    return range(first, max(math.ceil(high_hz / width_hz + 0.5), first + 1))


def _grids(stretches: Sequence[tuple[float, float]], width_hz: float | None) -> list[Grid]:
    """Stretches that are no further apart than ten times their width share a grid."""
    joined: list[tuple[float, float]] = []
    for low_hz, high_hz in stretches:
        if joined and low_hz - joined[-1][1] <= max(10 * (high_hz - low_hz), width_hz or 0):
            low_hz, high_hz = joined[-1][0], max(high_hz, joined.pop()[1])
        joined.append((low_hz, high_hz))
    widths = [width_hz or _round_width((high - low) / USUAL_BINS) for low, high in joined]
    grids = [Grid(w, _numbers(*edges, w)) for w, edges in zip(widths, joined, strict=True)]
    if width_hz and (count := sum(len(grid.numbers) for grid in grids)) > MOST_BINS:
        raise CoopsenseError(
            f"bins of {format_hz(width_hz)} would be {count:,}, and {MOST_BINS:,} is the most; "
            "give a wider --bin, or a --frequency"
        )
    return grids


def _round_width(about_hz: float) -> float:
    power = 10.0 ** math.floor(math.log10(about_hz))
    return power * max(step for step in (0.5, 1, 2.5, 5) if step * power <= about_hz)
