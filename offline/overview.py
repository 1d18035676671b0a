"""A recording and its decisions, boiled down to a picture's resolution as they stream by."""

from collections.abc import Generator, Sequence
from contextlib import closing

import numpy as np

from coopsense.common.arrays import Floats, Ints
from coopsense.common.events import Event
from coopsense.common.results import Outcome
from coopsense.fusion.outputs.base import Output
from coopsense.node.sensing.measuring.energy import full_scale, signed
from coopsense.node.sources.base import Block, IqEpochs, Layout, PowerEpochs, Source

COLUMNS = 1024
BINS = 256
MAX_EVENTS = 500
UNKNOWN, ABSENT, PRESENT = 0, 1, 2
_PIECE_SAMPLES = 1 << 16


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

    def values(self) -> Floats:
        """Of shape (columns, rows)."""
        used = -(-self.end // self.width)
        with np.errstate(invalid="ignore"):
            return (self._totals if self._counts is None else self._totals / self._counts)[:used]


class Watched:
    """A `Source` that keeps the spectrum or the power of what another one yields."""

    def __init__(self, source: Source, layout: Layout, first_epoch: int) -> None:
        self.info = info = source.info
        self.first_epoch = first_epoch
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
        self.power.add(block.first_epoch * self.per_epoch + np.arange(len(power)), power)


class Verdicts(Output):
    """Each channel's highest verdict, the strongest evidence in any, and the first events."""

    def __init__(self, channels: int, live: bool) -> None:
        self.zero = None if live else 0  # the first epoch; a live one is far from 0
        self.verdicts = Columns(channels, peak=True)
        self.evidence = Columns(1, peak=True)  # the sum over its threshold
        self.events: list[Event] = []
        self.event_count = 0

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        over = [event for event in events if event.state != "ongoing"]
        self.event_count += len(over)
        self.events += over[: MAX_EVENTS - len(self.events)]
        if not outcomes:
            return
        codes = {"unknown": UNKNOWN, "absent": ABSENT, "present": PRESENT}
        rows = [outcome.decisions for outcome in outcomes]
        if self.zero is None:
            self.zero = outcomes[0].closed.epoch
        epochs = np.array([outcome.closed.epoch - self.zero for outcome in outcomes])
        self.verdicts.add(epochs, np.array([[codes[d.decision] for d in r] for r in rows], float))
        ratios = [
            [(d.statistic or 0) / d.threshold if d.threshold else np.nan for d in row]
            for row in rows
        ]
        self.evidence.add(epochs, np.fmax.reduce(ratios, axis=1, keepdims=True))
