"""Levels by time and frequency at each of the page's time scales, in a fixed amount of memory."""

import itertools
import math
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coopsense.common.arrays import Floats, Ints
from coopsense.fusion.web.timescale import SLOTS, SPANS_S, Window, slots_of

STEP_DB = 0.5
# The rows kept for each span, which reach back 3 min, 15 min, 2 h and 24 h.
_ROWS = dict(zip(SPANS_S, (1800, 900, 600, SLOTS), strict=True))
_NEVER = -(2**62)

Levels = NDArray[np.uint8]  # steps over a waterfall's base; 0 is no data

# Each write has its own number, so a page can ask for what is new. A restart repeats none.
_stamps = itertools.count(time.time_ns() // 1000)


class Axis(NamedTuple):
    """Equal bins."""

    low_hz: float
    high_hz: float
    bins: int

    @property
    def width_hz(self) -> float:
        return self.high_hz - self.low_hz

    @property
    def bin_hz(self) -> float:
        return self.width_hz / self.bins


class Seen(NamedTuple):
    """What a page already has: the rows before `end_s`, as they were at a stamp."""

    stamp: int = 0
    end_s: float = math.inf


def rebin(levels: Levels, old: Axis, new: Axis) -> Levels:
    """Where bins are joined their peak is kept, so that no narrow signal is lost."""
    if old == new:
        return levels
    edges_hz = new.low_hz + new.bin_hz * np.arange(new.bins) + min(old.bin_hz, new.bin_hz) / 2
    starts = np.floor((edges_hz - old.low_hz) / old.bin_hz)
    inside = (starts > -max(1, new.bin_hz / old.bin_hz)) & (starts < old.bins)
    result = np.zeros((*levels.shape[:-1], new.bins), np.uint8)
    if inside.any():
        firsts = starts[inside].clip(0).astype(np.intp)
        result[..., inside] = np.maximum.reduceat(levels, firsts, axis=-1)
    return result


class _Scale:
    """A ring of rows, each the peak of one slot."""

    def __init__(self, span_s: int, bins: int) -> None:
        self.span_s, rows = span_s, _ROWS[span_s]
        self.levels: Levels = np.zeros((rows, bins), np.uint8)
        self.slots: Ints = np.full(rows, _NEVER)
        self.stamps: Ints = np.zeros(rows, np.int64)
        self.newest = _NEVER

    def add(self, start_s: float, end_s: float, levels: Levels, stamp: int) -> None:
        rows = len(self.slots)
        slots = slots_of(start_s, end_s, self.span_s)
        self.newest = max(self.newest, slots[-1])
        for slot in range(max(slots.start, self.newest + 1 - rows), slots.stop):
            row = slot % rows
            if self.slots[row] == slot:
                np.maximum(self.levels[row], levels, out=self.levels[row])
            else:
                self.slots[row], self.levels[row] = slot, levels
            self.stamps[row] = stamp

    def reaches(self, time_s: float) -> bool:
        return time_s * SLOTS / self.span_s > self.newest - len(self.slots)


class Waterfall:
    def __init__(self, axis: Axis, base_db: float) -> None:
        self.axis = axis
        self.base_db = base_db
        self._made = self._stamp = next(_stamps)
        self._scales = [_Scale(span_s, axis.bins) for span_s in SPANS_S]

    def quantize(self, levels_db: Floats) -> Levels:
        """NaN is no data."""
        steps = np.rint((levels_db - self.base_db) / STEP_DB).clip(1, 255)
        return np.where(np.isnan(steps), 0, steps).astype(np.uint8)

    def add(self, start_s: float, end_s: float, axis: Axis, levels_db: Floats) -> None:
        levels, self._stamp = rebin(self.quantize(levels_db), axis, self.axis), next(_stamps)
        for scale in self._scales:
            scale.add(start_s, end_s, levels, self._stamp)

    def move_to(self, axis: Axis) -> None:
        for scale in self._scales:
            scale.levels = rebin(scale.levels, self.axis, axis)
        self.axis = axis
        self._made = self._stamp = next(_stamps)

    def view(self, window: Window, seen: Seen) -> dict[str, Any]:
        """The rows of a window that the page has not seen.

        Where the window's own scale has forgotten them, they come from a coarser one.
        """
        scales = [scale for scale in self._scales if scale.span_s >= window.span_s]
        scale = next((each for each in scales if each.reaches(window.start_s)), scales[-1])
        slot_s = scale.span_s / SLOTS
        first, last = (slot * window.span_s // scale.span_s for slot in window.slots[:: SLOTS - 1])
        slots = np.arange(first, last + 1)
        rows = slots % len(scale.slots)
        whole = seen.stamp < self._made
        unseen = (scale.stamps[rows] > seen.stamp) | ((slots + 1.5) * slot_s > seen.end_s)
        new = (scale.slots[rows] == slots) & (whole | unseen)
        return self.axis._asdict() | {
            "base_db": self.base_db,
            "step_db": STEP_DB,
            "slot_s": slot_s,
            "stamp": self._stamp,
            "whole": whole,
            "slots": slots[new].tolist(),
            "levels": scale.levels[rows[new]].tobytes(),
        }
