"""A `Source` of rows of power, each of which knows its time."""

from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from coopsense.common.arrays import Floats, Ints
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural
from coopsense.node.sources.base import Block, Layout, PowerEpochs, SourceInfo
from coopsense.node.sources.files.options import Say
from coopsense.node.sources.text.times import Clock, RowTimes

BLOCK_VALUES = 1 << 16
MAX_EPOCH_VALUES = 1 << 24
_BLOCK_EPOCHS = 4000
_SHORT_GAP_EPOCHS = 16
_WILDEST_DB = 300  # loggers write -999 for no value

Pieces = Iterable[tuple[Ints, Floats]]  # rising rows, and their power of shape (rows, bins)


def as_power(values: Floats, decibels: bool) -> Floats:
    """Linear power, with NaN for whatever no receiver can have measured."""
    with np.errstate(invalid="ignore"):
        if decibels:
            return 10 ** (np.where(np.abs(values) < _WILDEST_DB, values, np.nan) / 10)
        return np.where((values > 0) & (values < 1e150), values, np.nan)


def time_fields(times: RowTimes, clock: Clock) -> dict[str, Any]:
    """The fields of `SourceInfo` that tell when its rows are."""
    fields = {"length": int(times.grid[-1]) + 1, "row_s": times.step if times.seconds else None}
    if clock.dated and 0 <= times.starts[0] < 1e10:
        fields["start_time" if clock.absolute else "local_start"] = float(times.starts[0])
    return fields


@dataclass(frozen=True)
class PowerRows:
    """`slots` numbers the rows, and L slots make an epoch. Without them, the times' grid does."""

    info: SourceInfo
    times: RowTimes
    pieces: Callable[[], Pieces]
    say: Say
    noun: str = "row"
    slots: Ints | None = None
    lists_gaps: bool = True  # a few epochs without data are handed on, as NaN
    averaged: Floats | None = None  # how much lies behind each row, over the usual

    def blocks(self, layout: Layout) -> Generator[Block, None, None]:
        info, windows = self.info, layout.windows
        bins = 1 if info.bin_centers_hz is None else len(info.bin_centers_hz)
        slots = (self._grid(layout) if self.slots is None else self.slots) - layout.skip
        if (rows := int((slots >= 0).sum())) < windows:
            raise CoopsenseError(
                f"{info.name} is shorter than one epoch: it has {plural(rows, self.noun)}, and "
                f"an epoch takes {windows:,}; record for longer, or lower --windows"
            )
        if windows * bins > MAX_EPOCH_VALUES:
            raise CoopsenseError(
                f"{windows:,} rows of {bins:,} bins are too many for one epoch; lower --windows"
            )
        slots[slots >= (slots[-1] + 1) // windows * windows] = -1
        if unused := int((slots < 0).sum()):
            self.say(
                f"left out {plural(unused, self.noun)} beyond the whole epochs of {windows:,}; "
                "--windows 1 judges each"
            )
        size = max(1, min(BLOCK_VALUES // (windows * bins), _BLOCK_EPOCHS)) * windows
        block, first = np.empty((0, windows, bins)), 0  # and the number of its first slot
        runs = partial(self._runs, slots=slots)
        for numbers, power in self.pieces():
            places = slots[numbers]
            places, power = places[places >= 0], power[places >= 0]
            while len(places):
                if places[0] >= first + len(block) * windows:
                    yield from runs(block, first // windows)
                    first = int(places[0]) // windows * windows
                    block = np.full((size // windows, windows, bins), np.nan)
                count = np.searchsorted(places, first + size)
                block.reshape(size, bins)[places[:count] - first] = power[:count]
                places, power = places[count:], power[count:]
        yield from runs(block, first // windows)

    def _grid(self, layout: Layout) -> Ints:
        times = self.times
        if times.seconds and layout.epoch_s:
            times = replace(times, step=layout.epoch_s / layout.windows)
        off = np.abs(times.starts[0] + times.grid * times.step - times.starts).max()
        if times.seconds and off > 2 * max(times.step, times.tick):
            self.say(
                f"uneven {self.noun}s are put on an even grid here, up to "
                f"{off / times.step:,.0f} steps from their times; detect, given only tables or "
                "sweeps, keeps each one's own time"
            )
        return times.grid

    def _runs(self, block: Floats, first: int, slots: Ints) -> Iterator[PowerEpochs]:
        used = np.flatnonzero(~np.isnan(block).all(axis=(1, 2)))
        cuts = np.flatnonzero(np.diff(used) > 1 + _SHORT_GAP_EPOCHS * self.lists_gaps) + 1
        for run in np.split(used, cuts) if len(used) else ():
            epoch, power, looks = first + int(run[0]), block[run[0] : run[-1] + 1], None
            if self.averaged is not None and self.info.looks:
                wanted = epoch * power.shape[1] + np.arange(power[..., 0].size)
                looks = self.info.looks * np.interp(
                    wanted, slots[slots >= 0], self.averaged[slots >= 0]
                )
            yield PowerEpochs(
                epoch, power, None if looks is None else looks.reshape(power.shape[:2])
            )
