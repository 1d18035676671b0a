"""Putting recordings that started at different times on one timeline."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coopsense.common.arrays import Floats, Ints
from coopsense.common.epochs import iso_time
from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.messages import Recording


def shared_origin(recordings: Sequence[Recording]) -> float | None:
    """The Unix time of epoch 0: the earliest start, if every recording has a start time."""
    spans = []
    for recording in recordings:
        if recording.start_time is None or recording.rate_hz is None:
            return None
        duration_s = recording.length / recording.rate_hz if recording.length else math.inf
        spans.append((recording.start_time, recording.start_time + duration_s))
    spans.sort()
    origin, covered_until = spans[0]
    for start, end in spans[1:]:
        if start >= covered_until:
            raise CoopsenseError(
                f"the recordings do not overlap: one starts at {iso_time(start)}, after the "
                f"earlier ones end at {iso_time(covered_until)}; judge them separately, "
                "or give --no-align to count each from its first sample"
            )
        covered_until = max(covered_until, end)
    return origin


def shared_local_origin(recordings: Sequence[Recording]) -> float | None:
    """The same by the recordings' own clocks, which are taken to be in one unknown zone."""
    return shared_origin([Recording(r.rate_hz, r.length, r.local_start) for r in recordings])


@dataclass(frozen=True, eq=False)
class EpochTimes:
    """When the epochs of tables and sweeps begin. The one after a row marks that row's end."""

    epochs: Ints
    offsets_s: Floats
    lists_gaps: bool  # whether the epochs between them are lost rows, and not pauses

    def offset_s(self, epoch: float) -> float:
        after = int(np.searchsorted(self.epochs, math.floor(epoch), "right"))
        near = slice(max(0, after - 1), after + 1)
        return float(np.interp(epoch, self.epochs[near], self.offsets_s[near]))
