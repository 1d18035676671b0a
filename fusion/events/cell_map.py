"""The latest cell scores of all the nodes of a band, on one grid of time and frequency."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from statistics import median_low

import numpy as np
from numpy.typing import NDArray

from coopsense.common.arrays import Cells, Ints
from coopsense.common.wire.evidence import LONGEST_TILE, MAX_CELLS, SCORE_STEPS, CellScores
from coopsense.common.wire.messages import Report
from coopsense.fusion.events.findings import Span

STEPS = 2 * LONGEST_TILE  # that are kept
MOST_VALUES = 1 << 20  # cells times nodes; the scores of further nodes are not used
_WILDEST = 2.0  # standard deviations; a row that scatters more is not the scores of a floor


def rows_by_step(
    epoch: int, reports: Iterable[Report]
) -> list[tuple[int, float, dict[str, CellScores]]]:
    """In order: each step, its length in epochs, and the nodes' scores of it."""
    by_span: dict[Span, dict[str, CellScores]] = defaultdict(dict)
    for report in reports:
        for row in report.scores:
            by_span[row.start, row.end][report.id] = row
    rows: dict[tuple[int, float], dict[str, CellScores]] = defaultdict(dict)
    for (start, end), by_node in by_span.items():
        if (length := round(end - start, 6)) > 0 and -length < end < 1 + length:
            rows[round((epoch + start) / (end - start)), length] |= by_node
    return [(*key, rows[key]) for key in sorted(rows)]


class CellMap:
    """A step is one row of scores. Steps are numbered from epoch 0, and cells from `low_hz`."""

    def __init__(self, rows: Collection[CellScores], kept: int = STEPS) -> None:
        """On the grid of most of these rows, which have one length."""
        self.cell_hz = median_low(row.cell_hz for row in rows)
        usual = [row for row in rows if row.cell_hz == self.cell_hz]
        self.low_hz = median_low(row.low_hz for row in usual)
        self.step_epochs, self._kept = usual[0].end - usual[0].start, kept
        self.now = -1  # the newest step
        self.nodes: list[str] = []
        self.unused = 0  # nodes for whose scores of that step there was no room
        self._columns: dict[str, int] = {}
        self._values = np.zeros((self._kept, 0, 0), np.int8)  # a ring, by step, cell and node
        # By node: its first cell and the one after its last, and the step of its last scores.
        self.reach = np.zeros((3, 0), np.int64)
        self._laws = np.ones((3, 0), np.float32)  # by node: learnt, deviation and drift

    @property
    def cells(self) -> int:
        return int(self._values.shape[1])

    def add(self, step: int, rows: dict[str, CellScores], ppm: dict[str, float]) -> None:
        """The nodes' scores of one step. One that is not newer than `now` is not used."""
        if step <= self.now:
            return
        self._values[np.arange(max(self.now + 1, step - self._kept + 1), step) % self._kept] = 0
        self.now = step
        alike: dict[tuple[float, float, int], list[str]] = defaultdict(list)
        for node, row in rows.items():
            low_hz = row.low_hz
            if node in ppm:
                low_hz += round(1e-6 * ppm[node] * low_hz / self.cell_hz) * self.cell_hz
            alike[low_hz, row.cell_hz, len(row.values)].append(node)
        admitted = {
            axis: self._make_room(nodes, *self._cells_on(*axis)) for axis, nodes in alike.items()
        }
        self.unused = len(rows) - sum(map(len, admitted.values()))
        by_node = np.zeros((len(self.nodes), self.cells), np.int8)
        for (low_hz, cell_hz, count), nodes in admitted.items():
            first, end = self._cells_on(low_hz, cell_hz, count)
            first, end = max(first, 0), min(end, self.cells)
            if not nodes or end <= first:
                continue
            own = [rows[node] for node in nodes]
            values = np.frombuffer(b"".join([row.values for row in own]), np.int8)
            values = values.reshape(-1, count)
            scatter = np.abs(values).view(np.uint8).sum(axis=1, dtype=np.uint32) / count
            columns = np.array([self._columns[node] for node in nodes])
            by_node[columns, first:end] = (
                values if end - first == count else _resampled(values, end - first)
            )
            by_node[columns[scatter >= 0.8 * _WILDEST * SCORE_STEPS]] = 0
            self.reach[:, columns] = [[first], [end], [step]]
            self._laws[0, columns] = [row.learnt for row in own]
            self._laws[1, columns] = [row.deviation for row in own]
            self._laws[1, columns] *= math.sqrt(cell_hz / self.cell_hz)
            self._laws[2, columns] = [row.drift for row in own]
        self._values[step % self._kept] = by_node.T

    def _cells_on(self, low_hz: float, cell_hz: float, count: int) -> tuple[int, int]:
        """The first of our cells that such a row covers, and the one after its last."""
        first, end = (hz - self.low_hz for hz in (low_hz, low_hz + count * cell_hz))
        return round(first / self.cell_hz), round(end / self.cell_hz)

    def _make_room(self, nodes: list[str], first: int, end: int) -> list[str]:
        """Those of these nodes that there is room for."""
        if end <= first:
            return []
        before, after = max(-first, 0), max(end - self.cells, 0)
        cells = self.cells + before + after
        new = [node for node in nodes if node not in self._columns]
        # So that one who is back after a long time does not lose its column to a newcomer.
        self.reach[2, [self._columns[node] for node in nodes if node in self._columns]] = self.now
        if not (new or before or after):
            return nodes
        if cells > 2 * MAX_CELLS or cells * len(self.nodes) > MOST_VALUES:
            return []
        free = np.flatnonzero(self.reach[2] < self.now - self._kept).tolist()
        held = self._values.shape[2]
        needed = len(self.nodes) + len(new) - len(free)
        # In leaps, since nodes join one by one and the ring is large.
        more = (
            min(max(needed, held + held // 4), MOST_VALUES // cells) - held if needed > held else 0
        )
        if before or after or more:
            self._values = np.pad(self._values, ((0, 0), (before, after), (0, more)))
            self.reach = np.pad(self.reach, ((0, 0), (0, more)), constant_values=-self._kept - 2)
            self._laws = np.pad(self._laws, ((0, 0), (0, more)), constant_values=1)
            self.reach[:2] += before
            self.low_hz -= before * self.cell_hz
            self.nodes += [""] * more
            free = np.flatnonzero(self.reach[2] < self.now - self._kept).tolist()
        for node, column in zip(new, free, strict=False):
            self._columns.pop(self.nodes[column], None)
            self.nodes[column], self._columns[node] = node, column
            self.reach[:, column] = 0, 0, self.now
        return [node for node in nodes if node in self._columns]

    def block(self, steps: range, cells: slice) -> NDArray[np.int8]:
        """By step, cell and node, in `SCORE_STEPS` of a z-score."""
        return self._values[np.array(steps) % self._kept, cells]

    def sums(self, steps: range, cells: slice = slice(None)) -> Cells:
        """Of the z-scores over these steps, by cell and node."""
        total = np.zeros(self._values[0, cells].shape, np.int16)
        for step in steps:
            total += self._values[step % self._kept, cells]
        return total * np.float32(1 / SCORE_STEPS)

    def listeners(self, steps: range, firsts: Ints, ends: Ints) -> Ints:
        """Tunings may only overlap, so each tile has its own number of nodes."""
        lows, highs = np.sort(self.reach[:2, self.reach[2] >= steps.start])
        return np.searchsorted(lows, ends) - np.searchsorted(highs, firsts, "right")

    def variance(self, steps: float, cells: float | Cells) -> Cells:
        """By node, of a tile's sum. The floor's own error and its drift do not average out."""
        learnt, deviation, drift = self._laws
        count = steps * cells
        # Each node's gain is the mean of its band, which takes a part of every tile's noise along.
        kept = np.maximum(1 - cells / np.maximum(self.reach[1] - self.reach[0], 1), 0.5)
        variance: Cells = (
            count * kept.astype(np.float32) * (1 + steps / learnt)
            + (count * drift / deviation) ** 2
        )
        return variance

    def snr(self, sums: Cells, count: float) -> Cells:
        """By node, of a signal whose z-scores in so many cells have these sums."""
        snr: Cells = (1 + sums / count * self._laws[1] / 3) ** 3 - 1
        return snr

    def clear(self, steps: range, cells: slice) -> None:
        self._values[np.array(steps, int) % self._kept, cells] = 0

    def steps_of(self, span: Span) -> range:
        """Those that are still kept."""
        first = max(math.floor(span[0] / self.step_epochs + 1e-6), self.now - self._kept + 1)
        return range(first, min(math.ceil(span[1] / self.step_epochs - 1e-6), self.now + 1))

    def cells_of(self, band: Span) -> slice:
        first, end = ((hz - self.low_hz) / self.cell_hz for hz in band)
        return slice(
            min(max(math.floor(first), 0), self.cells), min(max(math.ceil(end), 0), self.cells)
        )

    def band_of(self, cells: slice) -> Span:
        return self.low_hz + cells.start * self.cell_hz, self.low_hz + cells.stop * self.cell_hz


def _resampled(values: NDArray[np.int8], cells: int) -> NDArray[np.int8]:
    """Into so many cells, so that a sum over many of them keeps its variance."""
    count = values.shape[1]
    sums = np.pad(np.cumsum(values, axis=1, dtype=np.float32), ((0, 0), (1, 1)))
    places = np.arange(cells + 1) * count / cells
    whole = places.astype(int)
    edges = sums[:, whole] + (places - whole) * (sums[:, whole + 1] - sums[:, whole])
    scores: NDArray[np.int8] = (
        np.rint(np.diff(edges) * math.sqrt(cells / count)).clip(-127, 127).astype(np.int8)
    )
    return scores
