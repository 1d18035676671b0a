"""A source that a program fills, in blocks of any size."""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural
from coopsense.node.sources.base import Block, IqEpochs, Layout, Outage, PowerEpochs, SourceInfo
from coopsense.node.sources.files.options import FileOptions, Say
from coopsense.node.sources.iq.stream import BLOCK_BYTES, BLOCK_EPOCHS
from coopsense.node.sources.text.power_rows import as_power
from coopsense.offline.api.arrays import (
    Known,
    as_array,
    in_decibels,
    power_info,
    power_rows,
    sample_bytes,
    sample_type_of,
)

_LARGEST_VALUE = 1e15  # beyond it, sums of squares overflow float32
_MOST_UNMENTIONED = 0.01


class Feed:
    """Where its data runs out it yields an `Outage`, which hands control back to the program."""

    def __init__(
        self, name: str, first: Any, known: Known, options: FileOptions, live: bool, say: Say
    ) -> None:
        self._known, self._options, self._say = known, options, say
        array = as_array(name, first)
        self._type = sample_type_of(name, array, known, options)
        if self._type is None:
            self._units = options.units
            info = power_info(name, known, options)
        elif self._type.real:
            raise CoopsenseError("a stream takes no real samples; give them to detect, whole")
        else:
            times = known.times(options.time_zone)
            info = SourceInfo(name, rate_hz=known.rate_hz, center_hz=known.center_hz, **times)
        if live and not (info.rate_hz if self._type else info.row_s):
            raise CoopsenseError(
                "a live stream needs times; give --rate, or for powers --row-interval"
            )
        if live and info.start_time is None:
            raise CoopsenseError("a live stream runs on UTC; give --start a zone, or --time-zone")
        self.info = replace(info, live=live)
        self.ended = False
        self._held: list[NDArray[Any]] = []  # a row for each sample, or for each time
        self._count = self._taken = self._wanted = 0
        self._odd_bytes = np.empty(0, np.uint8)

    @property
    def ready(self) -> bool:
        """Whether there is anything to sense."""
        return self.ended or self._count >= self._wanted

    def checked(self, block: Any) -> NDArray[Any]:
        """A block as `add` takes it. This changes nothing, so a bad one does no harm."""
        name = self.info.name
        array = as_array(name, block)
        if not array.size:
            return np.empty(0, np.uint8)
        if sample_type_of(name, array, self._known, self._options) != self._type:
            raise CoopsenseError(
                f"this block of {name} is {array.dtype}, unlike the first; keep to one type"
            )
        if self._type is None:
            rows = power_rows(name, array, self._known)
            in_decibels(name, rows, self._units)
            return rows
        data = sample_bytes(name, array)
        data = np.concatenate([self._odd_bytes, data]) if len(self._odd_bytes) else data
        if self._type.kind == "f":
            values = self._type.to_native(data[: len(data) - len(data) % self._type.sample_bytes])
            if len(wrong := np.flatnonzero(~(np.abs(values) < _LARGEST_VALUE))):
                raise CoopsenseError(
                    f"sample {wrong[0] // 2:,} of this block of {name} is {values[wrong[0]]}; "
                    "mend the block, and push it again"
                )
        return data

    def add(self, data: NDArray[Any]) -> None:
        """Keeps a copy, since a radio's buffer is soon used again."""
        if not data.size:
            return
        if self._type is None:
            decibels = in_decibels(self.info.name, data, self._units)
            if np.isfinite(data).any():
                self._units = "db" if decibels else "linear"
            rows = as_power(data.astype(np.float64), decibels)
        else:
            whole = len(data) - len(data) % self._type.sample_bytes
            self._odd_bytes = data[whole:].copy()
            rows = self._type.to_native(data[:whole].copy()).reshape(-1, 2)
        self._held.append(rows)
        self._count += len(rows)

    def blocks(self, layout: Layout) -> Generator[Block, None, None]:
        size = layout.epoch_samples if self._type else layout.windows
        epoch, skip = self._on_the_grid(layout, size)
        self._wanted = size + skip
        while self._count >= self._wanted or not self.ended:
            if self._count < self._wanted:
                yield Outage("it waits for the next block")
                continue
            rows = (np.concatenate(self._held) if len(self._held) > 1 else self._held[0])[skip:]
            whole = len(rows) - len(rows) % size
            self._held, self._count = [rows[whole:].copy()], len(rows) - whole
            self._taken, self._wanted, skip = self._taken + whole, size, 0
            epochs = rows[:whole].reshape(whole // size, size, -1)
            step = max(1, min(BLOCK_BYTES // epochs[0].nbytes, BLOCK_EPOCHS))
            for part in (epochs[at : at + step] for at in range(0, len(epochs), step)):
                yield (
                    IqEpochs(epoch, part.reshape(len(part), -1))
                    if self._type
                    else PowerEpochs(epoch, part)
                )
                epoch += len(part)
        if layout.tail and self._taken and self._count:
            yield IqEpochs.tail(epoch, np.concatenate(self._held), layout)
        else:
            self._judge_tail(size)

    def _on_the_grid(self, layout: Layout, size: int) -> tuple[int, int]:
        """The first epoch's number, and how much comes before it. Live, epochs count from 1970."""
        if not (self.info.live and layout.epoch_s and self.info.start_time):
            return 0, 0
        epochs = round(self.info.start_time / layout.epoch_s, 4)
        return math.ceil(epochs), round((math.ceil(epochs) - epochs) * size)

    def _judge_tail(self, size: int) -> None:
        name, noun = self.info.name, "sample" if self._type else "row"
        if not self._taken:
            raise CoopsenseError(
                f"{name} is shorter than one epoch: it has {plural(self._count, noun)}, and an "
                f"epoch takes {size:,}; push more, or give a shorter --epoch"
            )
        if (unused := self._count / (self._count + self._taken)) > _MOST_UNMENTIONED:
            self._say(
                f"{name}: {unused:.0%} of its {noun}s fill no whole epoch and are not judged; "
                "a shorter --epoch leaves out less"
            )
