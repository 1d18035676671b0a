"""The nodes' scores, summed into rows for the network's waterfall.

Each cell shows the paper's statistic for the small tile around it, as a z-score. A signal that the
search only just finds then stands about three standard deviations over the noise.
"""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.results import ClosedEpoch, Key
from coopsense.common.wire.messages import Report
from coopsense.fusion.events.cell_map import CellMap, rows_by_step
from coopsense.fusion.moments import moment
from coopsense.fusion.web.waterfall import Axis

MOST_WAITING = 20_000  # reports; an epoch that finds the queue full is not drawn
MOST_MAPS = 16
_AROUND_S, _MOST_AROUND = 0.35, 3  # a tile reaches so far each way, in seconds and in steps
_TILE_CELLS = 3
_FORGOTTEN_STEPS = 100
_REPORTS_PER_TURN, _PAUSE_S = 250, 0.001


class Row(NamedTuple):
    start_s: float
    end_s: float
    axis: Axis
    scores: Floats  # NaN where no node listens


class Evidence:
    """The deciding thread only queues epochs. The thread that renders takes the rows."""

    def __init__(self) -> None:
        self._waiting: deque[ClosedEpoch] = deque()
        self._queued = self._taken = 0  # each is counted by one thread
        self._maps: dict[tuple[Key, float], tuple[CellMap, float]] = {}  # with when it is stale

    def add(self, closed: ClosedEpoch) -> None:
        reports = closed.reports.values()
        if self._queued - self._taken < MOST_WAITING and any(r.scores or r.boxes for r in reports):
            self._queued += len(reports)
            self._waiting.append(closed)

    def rows(self, ppm: dict[str, float]) -> Iterator[Row]:
        for _ in range(len(self._waiting)):
            closed = self._waiting.popleft()
            self._taken += len(closed.reports)
            timeline = closed.timeline
            now_s = moment(timeline, closed.epoch)
            self._maps = {key: known for key, known in self._maps.items() if known[1] > now_s}
            for index in range(len(timeline.plan.channels), len(timeline.keys)):
                reports = [report for report, _ in closed.watching(index)]
                yield from self._rows_of(closed, timeline.keys[index], reports, ppm)
            if len(closed.reports) >= _REPORTS_PER_TURN:
                time.sleep(_PAUSE_S)  # so that no decision waits for the GIL

    def _rows_of(
        self, closed: ClosedEpoch, key: Key, reports: Sequence[Report], ppm: dict[str, float]
    ) -> Iterator[Row]:
        timeline, epoch = closed.timeline, closed.epoch
        start_s, end_s = moment(timeline, epoch), moment(timeline, epoch + 1)
        for step, length, by_node in rows_by_step(epoch, reports):
            step_s = length * (timeline.plan.epoch_s or 1)
            around = min(int(_AROUND_S / step_s), _MOST_AROUND)
            if known := self._maps.get((key, length)):
                cells = known[0]
            elif len(self._maps) < MOST_MAPS:
                cells = CellMap(by_node.values(), kept=2 * around + 1)
            else:
                continue
            self._maps[key, length] = cells, end_s + _FORGOTTEN_STEPS * step_s
            cells.add(step, by_node, ppm)
            if cells.cells and cells.now == step:
                edges = (moment(timeline, (step - around + k) * cells.step_epochs) for k in (0, 1))
                yield Row(next(edges), next(edges), _axis_of(cells), _summed(cells, 2 * around + 1))
        for (own, _), (cells, _) in self._maps.items():
            if own == key and cells.cells and any(report.boxes for report in reports):
                yield Row(start_s, end_s, _axis_of(cells), _boxed(cells, reports, ppm))
                break


def _axis_of(cells: CellMap) -> Axis:
    return Axis(*cells.band_of(slice(0, cells.cells)), cells.cells)


def _summed(cells: CellMap, height: int) -> Floats:
    """For the newest steps."""
    steps = range(cells.now + 1 - height, cells.now + 1)
    single = cells.sums(steps)
    sums = single.copy()
    for shift in range(1, _TILE_CELLS // 2 + 1):
        sums[shift:] += single[:-shift]
        sums[:-shift] += single[shift:]
    sums *= sums > 0
    totals = np.square(sums, out=sums) @ (1 / cells.variance(height, _TILE_CELLS))
    firsts = np.arange(cells.cells)
    nodes = cells.listeners(steps, firsts, firsts + 1)
    # On noise the total has a mean of N/2 and a variance of 5N/4, and its cube root is near normal.
    shape = np.where(nodes > 0, nodes / 5, np.nan)
    scores: Floats = (np.cbrt(totals / (2.5 * shape)) - 1 + 1 / (9 * shape)) * 3 * np.sqrt(shape)
    return scores


def _boxed(cells: CellMap, reports: Sequence[Report], ppm: dict[str, float]) -> Floats:
    """A node leaves what it hears well out of its scores, which must not make that look weaker."""
    best: dict[tuple[int, int], float] = {}
    for report in reports:
        factor = 1 + 1e-6 * ppm.get(report.id, 0)
        for box in report.boxes or ():
            if not (box.low_hz is None or box.high_hz is None or box.flat or box.image):
                own = cells.cells_of((box.low_hz * factor, box.high_hz * factor))
                best[own.start, own.stop] = max(box.score, best.get((own.start, own.stop), 0))
    scores = np.full(cells.cells, np.nan)
    for (first, end), score in sorted(best.items(), key=lambda each: each[1]):
        scores[first:end] = score
    return scores
