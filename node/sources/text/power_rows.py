"""A `Source` of rows of power, each of which knows its place in time."""

from collections.abc import Callable, Generator, Iterable
from typing import Any

import numpy as np

from coopsense.common.arrays import Floats, Ints
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural
from coopsense.node.sources.base import Block, Layout, PowerEpochs, SourceInfo

BLOCK_VALUES = 1 << 16
MAX_EPOCH_VALUES = 1 << 24
_BLOCK_EPOCHS = 4000
_WILDEST_DB = 300  # loggers write -999 for no value

Pieces = Iterable[tuple[Ints, Floats]]  # rising slots, and their power of shape (rows, bins)


def as_power(values: Floats, decibels: bool) -> Floats:
    """Linear power, with NaN for whatever no receiver can have measured."""
    with np.errstate(invalid="ignore"):
        if decibels:
            return 10 ** (np.where(np.abs(values) < _WILDEST_DB, values, np.nan) / 10)
        return np.where((values > 0) & (values < 1e150), values, np.nan)


def start_fields(start: float | None, absolute: bool, dated: bool) -> dict[str, Any]:
    """The field of `SourceInfo` that a file's first time belongs in."""
    if start is None or not dated or not 0 <= start < 1e10:
        return {}
    return {"start_time" if absolute else "local_start": start}


class PowerRows:
    def __init__(self, info: SourceInfo, pieces: Callable[[], Pieces], noun: str = "row") -> None:
        self.info = info
        self._pieces = pieces
        self._noun = noun

    def blocks(self, layout: Layout) -> Generator[Block, None, None]:
        info, windows = self.info, layout.windows
        bins = 1 if info.bin_centers_hz is None else len(info.bin_centers_hz)
        rows = max(0, (info.length or 0) - layout.skip)
        if rows < windows:
            raise CoopsenseError(
                f"{info.name} is shorter than one epoch: it has {plural(rows, self._noun)}, and "
                f"an epoch takes {windows:,}; record for longer, or lower --windows"
            )
        if windows * bins > MAX_EPOCH_VALUES:
            raise CoopsenseError(
                f"{windows:,} rows of {bins:,} bins are too many for one epoch; lower --windows"
            )
        end = rows // windows * windows
        size = max(1, min(BLOCK_VALUES // (windows * bins), _BLOCK_EPOCHS)) * windows
        block = np.empty((0, bins))
        first = used = 0  # the block's first slot, and how many of them reach its last row
        for slots, power in self._pieces():
            slots = slots - layout.skip
            wanted = (slots >= 0) & (slots < end)
            slots, power = slots[wanted], power[wanted]
            while len(slots):
                if slots[0] >= first + len(block):
                    yield from _epochs(block, first, used, windows)
                    first = int(slots[0]) // windows * windows
                    block = np.full((size, bins), np.nan)
                count = np.searchsorted(slots, first + size)
                block[slots[:count] - first] = power[:count]
                used = int(slots[count - 1]) - first + 1
                slots, power = slots[count:], power[count:]
        yield from _epochs(block, first, used, windows)


def _epochs(block: Floats, first: int, used: int, windows: int) -> Iterable[PowerEpochs]:
    if used:
        power = block.reshape(-1, windows, block.shape[1])
        yield PowerEpochs(first // windows, power[: -(-used // windows)])
