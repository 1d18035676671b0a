"""Putting recordings that started at different times on one timeline."""

import math
from collections.abc import Sequence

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
