"""Whitening a spectrogram dwell by dwell, and learning the floor from it.

Dwells lie on a grid of rows, and the floor changes only after every eighth. So neither the epoch
nor the size of a block changes what a dwell shows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from coopsense.common.arrays import Bools, Cells, Floats
from coopsense.node.sensing.laws import NoiseLaw, mean_where, quantile
from coopsense.node.sensing.noise.floor import Floor
from coopsense.node.sensing.segments.cfar import Scan, scan
from coopsense.node.sensing.segments.cutting import Dwell, Spurs

_UPDATE_DWELLS = 8
_MEMORY_S, _LEAST_MEMORY_DWELLS = 60.0, 200
_RIPPLE = 0.1  # by so much, wide parts of a real dongle's band vary from row to row
_STATIC = 0.6  # and by so much does shortwave noise, which is full of crashes
_LEAST_HOP_BINS, _LEAST_HOP_LOOKS = 64, 16  # for a hop's median to show its gain
_HOP_GAIN = 1.25  # a greater rise of a whole hop is a signal


def tile_law(floor: Floor) -> NoiseLaw:
    grid = floor.grid
    return replace(floor.law, ripple=0 if grid.sweeps else _STATIC if grid.audio else _RIPPLE)


@dataclass(frozen=True)
class Whitened:
    """Consecutive dwells against one floor, or the rows so far of one that is not yet whole."""

    origin: int  # the number of the first row
    whole: bool
    floor: Floor
    gains: Cells  # (dwells, rows)
    excess: Cells  # (dwells, rows, bins): each cell over its floor, less 1, times its weight

    @property
    def end(self) -> int:
        return self.origin + self.gains.size

    @cached_property
    def scan(self) -> Scan:
        return scan(self.excess, tile_law(self.floor), self.floor.edge_weights)

    @cached_property
    def sums(self) -> Cells:
        sums: Cells = self.excess.sum(axis=1)
        return sums

    @cached_property
    def rows(self) -> Floats:
        """Those of each dwell that hold data."""
        rows: Floats = np.sum(self.gains > 0, axis=1, dtype=np.float64)
        return rows

    def dwell(self, index: int) -> Dwell:
        floor, found = self.floor, self.scan
        spurs = Spurs(floor.spur_scale, floor.spur_margin)
        return Dwell(self.excess[index], tile_law(floor), spurs, found.mask[index], found.step)


class Whitener:
    def __init__(self, floor: Floor) -> None:
        self.floor = floor
        self.spared = np.zeros(floor.grid.bins, bool)  # bins that are not to be learnt just now
        self._held: Cells = np.empty((0, floor.grid.bins), np.float32)  # of an unfinished dwell
        self._scales: Floats = np.empty(0)
        self._end: int | None = None
        self._lessons: list[tuple[Floats, Floats, Bools, Floats]] = []

    def add(self, first: int, rows: Cells, looks: Floats, learn: bool) -> Iterator[Whitened]:
        """Whiten consecutive rows, of which the first has that number."""
        size = self.floor.grid.dwell
        if self._end is not None and self._end < first and first // size == self._end // size:
            self._held = np.pad(self._held, ((0, first - self._end), (0, 0)))
            self._scales = np.pad(self._scales, (0, first - self._end))
        elif first != self._end:
            # Where the clock was set back, the unfinished dwell lies ahead, and is dropped.
            yield from self.flush() if first > (self._end or 0) else ()
            self._held = np.zeros((first % size, rows.shape[1]), np.float32)
            self._scales = np.ones(first % size)
        # A sweep with more looks than usual varies less, so its excess counts for more.
        scales = np.nan_to_num(np.sqrt(looks / self.floor.usual_looks), nan=1)
        origin, self._end = first - len(self._held), first + len(rows)
        if len(self._held):
            rows, scales = np.concatenate([self._held, rows]), np.append(self._scales, scales)
        while count := min(len(rows) // size, _UPDATE_DWELLS - origin // size % _UPDATE_DWELLS):
            taken = count * size
            part = self._whiten(origin, True, rows[:taken].reshape(count, size, -1), scales[:taken])
            rows, scales, origin = rows[taken:], scales[taken:], origin + taken
            if learn:
                self._learn(part)
            yield part
        self._held, self._scales = rows.copy(), scales
        if fresh := min(len(rows), self._end - first):
            yield self._whiten(self._end - fresh, False, rows[None, -fresh:], scales[-fresh:])

    def flush(self) -> Iterator[Whitened]:
        """The last dwell before a gap or the end, as far as it goes."""
        held, size = self._held, self.floor.grid.dwell
        if len(held) and self._end is not None:
            padding = size - len(held)
            rows = np.pad(held, ((0, padding), (0, 0)))[None]
            yield self._whiten(
                self._end - len(held), True, rows, np.pad(self._scales, (0, padding))
            )
        self._held, self._end = held[:0], None

    def _whiten(self, origin: int, whole: bool, cells: Cells, scales: Floats) -> Whitened:
        floor = self.floor
        gains = floor.gains(cells, floor.usual_gain)
        excess = floor.whiten(cells, gains)
        if floor.grid.sweeps:
            _even_out_hops(excess, floor)
            excess *= scales.reshape(*gains.shape, 1).astype(np.float32)
        return Whitened(origin, whole, floor, gains, excess)

    def _learn(self, part: Whitened) -> None:
        grid = part.floor.grid
        with np.errstate(invalid="ignore", divide="ignore"):
            white = 1 + part.sums / (part.rows[:, None] * part.floor.weights)
        busy = part.scan.mask.any(axis=1) | self.spared | (part.sums == 0)
        self._lessons.append((white, mean_where(part.gains, np.ones(1), axis=1), busy, part.rows))
        if part.end // grid.dwell % _UPDATE_DWELLS == 0:
            lessons, self._lessons = zip(*self._lessons, strict=True), []
            white, gains, busy, rows = map(np.concatenate, lessons)
            memory = max(grid.rows_in(_MEMORY_S), _LEAST_MEMORY_DWELLS * grid.dwell)
            self.floor = self.floor.learnt(white, gains, busy, rows, memory)


def _even_out_hops(excess: Cells, floor: Floor) -> None:
    """Each hop of a sweep is heard at another moment, and so at a slightly other gain."""
    starts = floor.grid.hop_starts or ()
    if len(starts) > 1 and floor.law.looks(1, 1) >= _LEAST_HOP_LOOKS:
        hops = np.split(excess, starts[1:], axis=2)
        for hop, weights in zip(hops, np.split(floor.weights, starts[1:]), strict=True):
            if hop.shape[2] >= _LEAST_HOP_BINS:
                level = np.clip(1 + quantile(hop, 0.5, axis=2), 1 / _HOP_GAIN, _HOP_GAIN)[..., None]
                np.copyto(hop, (hop + weights) / level - weights, where=hop != 0)
