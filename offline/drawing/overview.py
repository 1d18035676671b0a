"""A recording and its decisions, boiled down to a picture's resolution as they stream by."""

from collections.abc import Generator, Sequence
from contextlib import closing

import numpy as np

from coopsense.common.arrays import Floats, Ints
from coopsense.common.events import Event
from coopsense.common.results import Outcome, Timeline
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.outputs.transmissions import Joiner
from coopsense.node.sensing.measuring.energy import full_scale, signed
from coopsense.node.sources.base import Block, IqEpochs, Layout, PowerEpochs, Source

COLUMNS = 1024
BINS = 256
MAX_BOXES = 500
_CODES = {"unknown": 0, "absent": 1, "present": 2}
_PIECE_SAMPLES = 1 << 16
_SPARSE = 0.1


def session_epochs(timeline: Timeline) -> Ints | None:
    """The only epochs that get a place, where sessions lie so far apart that each is a sliver."""
    times = timeline.times
    return times.epochs if times and len(times.epochs) < times.epochs[-1] * _SPARSE else None


def _places(epochs: Ints, kept: Ints | None) -> Ints:
    return epochs if kept is None else np.searchsorted(kept, epochs, "right") - 1


class Columns:
    """The mean or the peak over time, in a fixed number of columns that widen as time goes on."""

    def __init__(self, rows: int, peak: bool = False) -> None:
        self.width = 1  # places per column
        self.end = 0  # one past the last place
        self._join = np.fmax if peak else np.add
        self._empty = np.nan if peak else 0.0
        self._totals = np.full((COLUMNS, rows), self._empty)
        self._counts = None if peak else np.zeros((COLUMNS, rows))

    def add(self, places: Ints, values: Floats) -> None:
        """`places` rise, and each has a row of `values`, in which NaN is no data."""
        self.end = max(self.end, int(places[-1]) + 1)
        while self.end > COLUMNS * self.width:
            self._widen()
        columns, starts = np.unique(places // self.width, return_index=True)
        if self._counts is not None:
            known = ~np.isnan(values)
            self._counts[columns] += np.add.reduceat(known, starts, dtype=np.int32)
            values = values if known.all() else np.where(known, values, 0)
        joined = self._join.reduceat(values, starts)
        self._totals[columns] = self._join(self._totals[columns], joined)

    def _widen(self) -> None:
        self.width *= 2
        for table in (self._totals, self._counts):
            if table is not None:
                table[: COLUMNS // 2] = self._join(table[::2], table[1::2])
                table[COLUMNS // 2 :] = self._empty

    def edges(self) -> Floats:
        """Of the columns, in places."""
        return np.minimum(np.arange(-(-self.end // self.width) + 1.0) * self.width, self.end)

    def values(self) -> Floats:
        """Of shape (columns, rows)."""
        used = -(-self.end // self.width)
        with np.errstate(invalid="ignore"):
            return (self._totals if self._counts is None else self._totals / self._counts)[:used]


class Watched:
    """A `Source` that keeps the spectrum or the power of what another one yields."""

    def __init__(
        self, source: Source, layout: Layout, first_epoch: int, kept: Ints | None = None
    ) -> None:
        self.info = info = source.info
        self._kept = kept
        self.first_epoch, self.epoch_s = first_epoch, layout.epoch_s
        self.band_hz: tuple[float, float] | None = None  # None for a single power
        self._source = source
        self.per_epoch, bins = layout.windows, 1  # places in time
        if info.kind == "iq":
            self.per_epoch = -(-layout.epoch_samples // BINS)
            bins = layout.epoch_samples // self.per_epoch
            if self.per_epoch > 16:  # worth a few samples, for the faster FFT
                self.per_epoch, bins = layout.epoch_samples // BINS, BINS
            window = np.hanning(bins + 2)[1:-1]
            self._window = (window / np.sqrt(bins * np.sum(window**2))).astype(np.float32)
            rate_hz = info.rate_hz or 1
            low_hz = (info.center_hz or 0) - rate_hz * (bins // 2 + 0.5) / bins
            self.band_hz = low_hz, low_hz + rate_hz
        elif (centers_hz := info.bin_centers_hz) is not None and len(centers_hz) > 1:
            step_hz = float(np.median(np.diff(centers_hz)))
            self.band_hz = centers_hz[0] - step_hz / 2, centers_hz[-1] + step_hz / 2
            span_hz = self.band_hz[1] - self.band_hz[0]
            bins = min(BINS, round(span_hz / step_hz))
            rows = ((centers_hz - self.band_hz[0]) / span_hz * bins).astype(int)
            self._rows, self._starts = np.unique(rows, return_index=True)
        self._bins = bins
        self.power = Columns(bins)

    def blocks(self, layout: Layout) -> Generator[Block, None, None]:
        with closing(self._source.blocks(layout)) as blocks:
            for block in blocks:
                if isinstance(block, IqEpochs):
                    self._add_samples(block)
                elif isinstance(block, PowerEpochs):
                    self._add_rows(block)
                yield block

    def _add_samples(self, block: IqEpochs) -> None:
        frames = block.values[:, : self.per_epoch * 2 * self._bins]
        frames = frames.reshape(len(frames), self.per_epoch, -1)
        most = _PIECE_SAMPLES // self._bins
        epochs = max(1, most // self.per_epoch)
        for epoch in range(0, len(frames), epochs):
            for frame in range(0, self.per_epoch, most):
                piece = signed(frames[epoch : epoch + epochs, frame : frame + most])
                samples = piece.astype(np.float32).reshape(-1, 2 * self._bins).view(np.complex64)
                by_epoch = samples.reshape(len(piece), -1)
                by_epoch -= by_epoch.mean(axis=1, keepdims=True)  # the DC offset
                samples *= self._window / np.float32(full_scale(block.values.dtype))
                power = np.fft.fftshift(np.abs(np.fft.fft(samples)) ** 2, axes=1)
                first = (block.first_epoch + epoch) * self.per_epoch + frame
                self.power.add(first + np.arange(len(power)), power)

    def _add_rows(self, block: PowerEpochs) -> None:
        power = block.power.reshape(-1, block.power.shape[2])
        if self.band_hz:  # by the peak, so that a narrow signal stays in sight
            pooled = np.full((len(power), self._bins), np.nan)
            pooled[:, self._rows] = np.fmax.reduceat(power, self._starts, axis=1)
            power = pooled
        epochs, rows = np.divmod(np.arange(len(power)), self.per_epoch)
        places = _places(block.first_epoch + epochs, self._kept) * self.per_epoch + rows
        self.power.add(np.maximum.accumulate(places), power)


class Strip:
    """The highest verdict of each channel, and the strongest evidence in any, on one timeline."""

    def __init__(self, first: Outcome) -> None:
        self.timeline = first.closed.timeline
        self.zero = first.closed.epoch if self.timeline.plan.live else 0  # live ones are far from 0
        self.kept = session_epochs(self.timeline)
        self.verdicts = Columns(len(self.timeline.keys), peak=True)
        self.evidence = Columns(1, peak=True)  # the sum over its threshold

    def add(self, outcomes: Sequence[Outcome]) -> None:
        rows = [outcome.decisions for outcome in outcomes]
        epochs = _places(np.array([each.closed.epoch - self.zero for each in outcomes]), self.kept)
        self.verdicts.add(epochs, np.array([[_CODES[d.decision] for d in r] for r in rows], float))
        ratios = [
            [(d.statistic or 0) / d.threshold if d.threshold else np.nan for d in row]
            for row in rows
        ]
        self.evidence.add(epochs, np.fmax.reduce(ratios, axis=1, keepdims=True))


class Overview(Output):
    """A strip for each length of epoch, and the first transmissions."""

    def __init__(self) -> None:
        self.strips: dict[object, Strip] = {}
        self.transmissions: list[Event] = []
        self.count = 0
        self._joiner = Joiner()

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        whole = self._joiner.finished(events)
        self.count += len(whole)
        self.transmissions += whole[: MAX_BOXES - len(self.transmissions)]
        by_grid: dict[object, list[Outcome]] = {}
        for outcome in outcomes:
            by_grid.setdefault(outcome.closed.timeline.grid, []).append(outcome)
        for grid, alike in by_grid.items():
            if grid not in self.strips:
                self.strips[grid] = Strip(alike[0])
            self.strips[grid].add(alike)
