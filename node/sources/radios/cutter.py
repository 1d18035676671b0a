"""Cutting time-stamped samples into the epochs of the UTC grid."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coopsense.common.units import format_seconds
from coopsense.node.sources.base import IqEpochs, Layout, Outage
from coopsense.node.sources.radios.stamping import Run
from coopsense.node.sources.radios.timeline import TOLERANCE_S

# The fusion center refuses epochs after 1 s, and skipping them lets a slow node catch up.
STALE_S = 0.9
# A clock that is set back by less is waited for, so that epoch numbers still rise.
LONGEST_WAIT_S = 1.0
_MOST_OVERLAP = 0.002


def clock_set_back(back_s: float) -> Outage:
    return Outage(
        f"the system clock was set back by about {format_seconds(back_s)}, so epoch "
        "numbers start again lower; let the clock synchronise before the node starts"
    )


class EpochCutter:
    """Each epoch starts at the sample taken at its grid time.

    With a fast crystal a few samples between epochs go unused, and with a slow one a few serve
    twice. Where more than that would be shared, an epoch is left out.
    """

    def __init__(self, layout: Layout, rate_hz: float) -> None:
        assert layout.epoch_s, "a live layout has an epoch length"
        self._epoch_s = layout.epoch_s
        self._rate_hz = rate_hz
        self._size = layout.epoch_samples
        excess = max(0.0, self._size - layout.epoch_s * rate_hz)
        self._overlap = math.ceil(excess + _MOST_OVERLAP * self._size)
        self._next_epoch: int | None = None
        self._parts: list[NDArray[Any]] = []
        self._held = 0  # samples in the parts
        self._fresh = True  # no epoch has been cut since the last break

    def cut(self, run: Run, now: float) -> Iterator[IqEpochs | Outage]:
        """The epochs that this run completes. `now` is Unix time."""
        if not run.joined:
            self._parts, self._held, self._fresh = [], 0, True
        back_s = (self._next_epoch or 0) * self._epoch_s - run.start_time
        if self._next_epoch is not None and back_s > LONGEST_WAIT_S + self._epoch_s:
            self._next_epoch = None
            yield clock_set_back(back_s)
        origin = run.start_time - self._held / self._rate_hz
        self._parts.append(run.values)
        self._held += run.count
        starts, used = self._choose(origin, now)
        if starts:
            values = np.concatenate(self._parts)
            self._parts = [values]
            rows = [values[2 * start : 2 * (start + self._size)] for start in starts.values()]
            yield from _consecutive(list(starts), rows)
        self._discard(used)

    def _choose(self, origin: float, now: float) -> tuple[dict[int, int], int]:
        """Where each complete epoch starts, and how many held samples are of no more use."""
        starts: dict[int, int] = {}
        earliest = 0
        while True:
            slack_s = 0.0 if self._fresh else TOLERANCE_S
            from_time = max(
                origin + earliest / self._rate_hz - slack_s, now - STALE_S - self._epoch_s
            )
            epoch = math.ceil(from_time / self._epoch_s)
            if self._next_epoch is not None:
                epoch = max(epoch, self._next_epoch)
            start = max(earliest, round((epoch * self._epoch_s - origin) * self._rate_hz))
            if start + self._size > self._held:
                # The origin may yet move a little, so some samples before the start are kept.
                keep_from = start - round(TOLERANCE_S * self._rate_hz)
                return starts, max(earliest, min(keep_from, self._held))
            starts[epoch] = start
            earliest = start + self._size - self._overlap
            self._next_epoch, self._fresh = epoch + 1, False

    def _discard(self, count: int) -> None:
        self._held -= count
        while count:
            if (size := len(self._parts[0]) // 2) > count:
                self._parts[0] = self._parts[0][2 * count :]
                return
            del self._parts[0]
            count -= size


def _consecutive(epochs: list[int], rows: list[NDArray[Any]]) -> Iterator[IqEpochs]:
    first = 0
    for end in range(1, len(epochs) + 1):
        if end == len(epochs) or epochs[end] != epochs[end - 1] + 1:
            block = rows[first][None] if end == first + 1 else np.stack(rows[first:end])
            yield IqEpochs(epochs[first], block)
            first = end
