"""The picture's time axis, which follows each row's own time where rows come unevenly."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from matplotlib.axes import Axes

from coopsense.common.arrays import Floats
from coopsense.common.epochs import iso_time
from coopsense.common.events import Event
from coopsense.common.results import Timeline
from coopsense.common.units import format_seconds
from coopsense.fusion.outputs.lines import show_time
from coopsense.offline.drawing.overview import Strip

_UNITS = (("d", 86400, 4e5), ("h", 3600, 15e3), ("min", 60, 300), ("s", 1, 0.1), ("ms", 1e-3, -1))
_TICKS = 8


class TimeAxis:
    """Counts epochs where their length is not known, and where long pauses are left out."""

    def __init__(self, strips: Sequence[Strip]) -> None:
        first = strips[0]
        self._timeline = timeline = first.timeline
        self._zero_epoch, self._unit_s = first.zero, 1.0
        self._sessions = timeline.times if first.kept is not None else None
        self._zero_s = (timeline.unix_time(first.zero) or 0) if timeline.plan.live else 0
        span = max(self.edges(strip)[-1] for strip in strips)
        self.label = "epoch"
        if self._sessions:
            self.label = "time, without the pauses"
        elif timeline.plan.epoch_s:
            unit, self._unit_s = next((u, size) for u, size, least in _UNITS if span > least)
            start = _clock_time(timeline, first.zero)
            self.label = f"time ({unit})" + f" from {start}".replace(".000 ", " ") * bool(start)
        self.end = span / self._unit_s

    def mark(self, axes: Axes) -> None:
        axes.set_xlabel(self.label)
        axes.set_xlim(0, self.end)
        if self._sessions:
            places = np.linspace(0, self.end, _TICKS, endpoint=False).astype(int)
            axes.set_xticks(places, [self._moment(int(e)) for e in self._sessions.epochs[places]])

    def _moment(self, epoch: int) -> str:
        timeline = self._timeline
        if moment := _clock_time(timeline, epoch):
            day, clock, zone = moment.split()
            return f"{day}\n{clock[:8]} {zone}"
        offset_s = timeline.offset_s(epoch)
        return f"epoch {epoch}" if offset_s is None else format_seconds(offset_s)

    def edges(self, strip: Strip) -> Floats:
        return self.at(strip.zero + strip.verdicts.edges(), strip.timeline.plan.epoch_s)

    def at(self, epochs: Floats, epoch_s: float | None) -> Floats:
        if self._sessions:
            return epochs
        if times := self._timeline.times:
            return np.interp(epochs, times.epochs, times.offsets_s) / self._unit_s
        if not epoch_s:
            return epochs - self._zero_epoch
        return (epochs * epoch_s - self._zero_s) / self._unit_s

    def span(self, event: Event) -> tuple[float, float]:
        if event.start_s is not None and event.end_s is not None:
            start, end = event.start_s, event.end_s
        elif event.start and event.end:
            start, end = (
                datetime.fromisoformat(text).timestamp() - self._zero_s
                for text in (event.start, event.end)
            )
        else:
            start, end = event.first_epoch, event.last_epoch + 1
        if times := self._sessions:
            along = times.epochs if event.start_s is None else times.offsets_s
            start, end = np.interp([start, end], along, np.arange(len(along)))
        return start / self._unit_s, end / self._unit_s


def _clock_time(timeline: Timeline, epoch: int) -> str | None:
    utc, local = timeline.unix_time(epoch), timeline.local_time(epoch)
    return show_time(*(None if each is None else iso_time(each) for each in (utc, local)))
