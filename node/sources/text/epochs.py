"""Cutting rows into epochs that count rows, and that keep the rows' own times."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from coopsense.common.alignment import EpochTimes
from coopsense.common.arrays import Floats, Ints
from coopsense.common.epochs import MAX_FILLED_GAP
from coopsense.common.errors import CoopsenseError
from coopsense.common.units import format_seconds
from coopsense.common.wire.messages import Recording
from coopsense.node.sources.text.matching import match_rows
from coopsense.node.sources.text.power_rows import PowerRows
from coopsense.node.sources.text.times import SLACK, RowTimes

_NEARLY = 0.95


def on_shared_grid(own: Recording, recordings: Sequence[Recording]) -> Recording:
    """Without each other's times, nodes of nearly one pace take the fastest, which fits all."""
    fastest_hz = max((recording.rate_hz or 0 for recording in recordings), default=0)
    near = own.rate_hz and _NEARLY * fastest_hz < own.rate_hz < fastest_hz
    return structs.replace(own, rate_hz=fastest_hz) if near else own


def rows_per_epoch(
    row_s: float | None, windows: int | None, epoch_s: float | None, default: int
) -> int:
    if not (epoch_s and row_s):
        return windows or default
    fitted = round(epoch_s / row_s)
    if fitted < 1 or windows not in (None, fitted):
        raise CoopsenseError(
            f"--epoch {format_seconds(epoch_s)} does not fit rows that are "
            f"{format_seconds(row_s)} apart; give only --windows, the rows per epoch"
        )
    return fitted


class Schedule:
    """The rows of several sources, matched by time. `aligned` says that they share a clock."""

    def __init__(self, sources: Sequence[PowerRows], aligned: bool) -> None:
        self._sources = sources
        clocks = dict.fromkeys(source.times for source in sources)
        moved = {own: own if aligned else own.shifted(-own.starts[0]) for own in clocks}
        self.times, self._moments = match_rows([moved[source.times] for source in sources])
        self.row_s = self.times.step if self.times.seconds else None

    def power(self) -> Floats:
        """Linear, with a row for each moment and a column for each source. NaN is no reading.

        A sweep gives the mean of its bins.
        """
        table = np.full((len(self.times.starts), len(self._sources)), np.nan)
        for column, (source, moments) in enumerate(zip(self._sources, self._moments, strict=True)):
            for rows, power in source.pieces():
                table[moments[rows], column] = np.ma.masked_invalid(power).mean(1).filled(np.nan)
        return table

    def cut(self, windows: int) -> tuple[list[PowerRows], EpochTimes]:
        """The sources as if they had one start and one step, and the times of their epochs."""
        times = self.times
        slots, lists_gaps = _slots(times, windows)
        sources = [
            replace(
                source,
                info=replace(
                    source.info,
                    row_s=self.row_s,
                    length=int(slots[-1]) + 1,
                    start_time=None,
                    local_start=None,
                ),
                slots=slots[moments],
                lists_gaps=lists_gaps,
            )
            for source, moments in zip(self._sources, self._moments, strict=True)
        ]
        epochs, firsts, counts = np.unique(slots // windows, return_index=True, return_counts=True)
        # An epoch ends where the next begins, or else with its last row.
        edges, chosen = np.unique(np.append(epochs, epochs + 1), return_index=True)
        starts = times.starts[firsts] - slots[firsts] % windows * times.step  # if rows are lost
        moments = np.maximum.accumulate(np.append(starts, times.ends[firsts + counts - 1])[chosen])
        # Times since 1970 are exact to less than a microsecond.
        offsets = (moments - times.starts[0]).round(6 if times.starts[0] > 1e6 else 9)
        return sources, EpochTimes(edges, offsets, lists_gaps)


def _slots(times: RowTimes, windows: int) -> tuple[Ints, bool]:
    """Each row's number, which skips what a pause had room for; and whether rows are just lost.

    Only an even schedule can lose rows. Where more would be missing than are there, the log is
    made of separate sessions.
    """
    room = (times.starts[1:] - times.ends[:-1]) / times.step
    missing = np.append(0, np.where(room > SLACK, room.round(), 0)).astype(np.int64)
    even = np.median(np.abs(times.ends - times.starts - times.step)) < max(
        times.step / 4, times.tick
    )
    lost = bool(even and missing[missing <= MAX_FILLED_GAP * windows].sum() < len(missing))
    if not lost:  # each session starts an epoch
        firsts = np.flatnonzero(missing)
        missing[firsts] += -(np.diff(firsts, prepend=0) + missing[firsts]) % windows
    return np.cumsum(missing + 1) - 1, lost
