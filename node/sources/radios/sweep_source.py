"""Any running sweep program, as a `Source`."""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Protocol

import numpy as np

from coopsense.common.errors import CoopsenseError
from coopsense.common.units import format_seconds
from coopsense.node.sources.base import Block, Layout, Outage, PowerEpochs, SourceInfo
from coopsense.node.sources.radios.cutter import STALE_S
from coopsense.node.sources.radios.driver import Chunk, Feed, RadioError
from coopsense.node.sources.radios.keeper import Keeper
from coopsense.node.sources.radios.sweep_grid import GRACE_S, SweepGrid, round_row_s
from coopsense.node.sources.radios.sweep_lines import HopReader, Sweep, SweepShape
from coopsense.node.sources.sweeps.sweep_tools import Hop

_MOST_EPOCH_VALUES = 1 << 22
_STALL_S = 1.5  # without even a poll
_BACKLOG_S = 0.5  # the time that it takes to read one


class SweepFeed(Feed, Protocol):
    shape: SweepShape
    silence_s: float  # how long it may go without a sweep


def sweep_info(
    name: str, shape: SweepShape, row_s: float, settings: dict[str, str | float]
) -> SourceInfo:
    return SourceInfo(
        name,
        "power",
        live=True,
        row_s=row_s,
        bin_centers_hz=shape.bins.centers_hz,
        hop_starts=shape.bins.hop_starts,
        settings={"device": name, **settings},
    )


class SweepSource:
    def __init__(self, feed: SweepFeed, say: Callable[[str], None]) -> None:
        assert feed.info.row_s
        self.feed = feed
        self.info = feed.info
        self.row_s = feed.info.row_s
        self.pace = Pace(feed, self.row_s, say)
        self._say = say

    def rows(self, patient: bool = True) -> Generator[PowerEpochs | Outage, None, None]:
        grid = SweepGrid(self.row_s)
        keeper: Keeper[PowerEpochs] = Keeper(
            self.feed, lambda now_s, _: SweepReception(self.feed, grid, self.pace, now_s), self._say
        )
        return keeper.events(patient, pause_s=2 * self.row_s + GRACE_S)

    def blocks(self, layout: Layout) -> Generator[Block, None, None]:
        """Epochs with all of their rows. Skipping stale ones lets a slow node catch up."""
        windows, bins = layout.windows, len(self.feed.shape.bins.centers_hz)
        if windows * bins > _MOST_EPOCH_VALUES:
            raise CoopsenseError(
                f"{windows:,} rows of {bins:,} bins are too many for one epoch; lower --windows"
            )
        held: list[PowerEpochs] = []
        told = ""
        with closing(self.rows()) as rows:
            for row in rows:
                if isinstance(row, Outage):
                    yield row
                    continue
                if told != self.pace.coverage:
                    told = self.pace.coverage
                    self._say(f"{self.info.name}: {told}")
                epoch, place = divmod(row.first_epoch, windows)
                held = [*held[:place], row]
                whole = len(held) == windows and held[0].first_epoch == epoch * windows
                if whole and time.time() < (row.first_epoch + 2) * self.row_s + STALE_S:
                    power = np.concatenate([each.power for each in held], axis=1)
                    looks = np.hstack([each.looks for each in held if each.looks is not None])
                    yield PowerEpochs(epoch, power, looks)


class Pace:
    """How often the program gets round, which only listening tells."""

    def __init__(self, feed: SweepFeed, row_s: float, say: Callable[[str], None]) -> None:
        self.coverage = ""  # how long each frequency is heard, once that has been measured
        self._feed, self._row_s, self._say = feed, row_s, say
        self._sweeps: list[Sweep] = []
        self._span_s = 0.0
        self._warned = False

    def note(self, sweep: Sweep, took_s: float, left_gap: bool) -> None:
        if not self.coverage:
            self._sweeps.append(sweep)
            self._span_s += took_s
            if self._span_s >= min(self._row_s, 1) / 2:
                self.coverage = self._feed.shape.describe_coverage(self._sweeps, self._span_s)
                self._sweeps = []
        if left_gap and not self._warned:
            self._warned = True
            enough_s = round_row_s(1.1 * max(took_s, self._row_s))
            self._say(
                f"{self._feed.info.name}: a sweep took {format_seconds(round(took_s, 2))}, and an "
                f"epoch got none; if that goes on, give --epoch {enough_s:g}s"
            )


class SweepReception:
    """Judging one run of the program. It is given the time, as `Reception` is."""

    def __init__(self, feed: SweepFeed, grid: SweepGrid, pace: Pace, now_s: float) -> None:
        grid.restart()
        self._feed, self._grid, self._pace = feed, grid, pace
        self._reader = HopReader()
        self._hops: dict[float, Hop] = {}
        self._silent_at = now_s + feed.start_timeout_s
        self._heard_s = self._fresh_at = now_s
        self._latest_s: float | None = None  # when the latest sweep ended

    def hear(
        self, chunk: Chunk | None, now_s: float, utc_offset_s: float
    ) -> list[PowerEpochs | Outage]:
        """Raises `RadioError` when the program should be started again."""
        grid, now = self._grid, now_s + utc_offset_s
        if now_s - self._heard_s > _STALL_S:  # what piled up meanwhile is not of the present
            grid.restart()
            self._latest_s, self._fresh_at = None, now_s + _BACKLOG_S
        self._heard_s = now_s
        events = grid.advance(now)
        for hop in self._reader.read(chunk.data) if chunk else ():
            if sweep := self._feed.shape.gather(hop, self._hops):
                self._silent_at = now_s + self._feed.silence_s
                if now_s < self._fresh_at:
                    continue
                if self._latest_s is not None:
                    self._pace.note(sweep, now_s - self._latest_s, grid.empty_rows > 0)
                self._latest_s = now_s
                events += grid.advance(now, sweep.power, sweep.looks)
        if now_s > self._silent_at:
            raise RadioError(self._feed.explain_silence())
        return events
