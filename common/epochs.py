"""The UTC epoch grid: live epoch k covers [k, k + 1) epoch lengths after 1970."""

import math
from datetime import UTC, datetime, timedelta

# Epochs without data are listed as unknown, but a longer run of them is only mentioned.
MAX_FILLED_GAP = 10_000

_UNIX_ZERO = datetime(1970, 1, 1, tzinfo=UTC)


def epoch_at(time_s: float, epoch_s: float) -> int:
    """The epoch that holds a Unix time."""
    return math.floor(time_s / epoch_s)


def same_epoch_length(a_s: float | None, b_s: float | None) -> bool:
    """Whether two epoch lengths are equal but for rounding. None is an unknown length."""
    if a_s is None or b_s is None:
        return a_s is b_s
    return math.isclose(a_s, b_s, rel_tol=1e-12)


def iso_time(time_s: float) -> str:
    """A Unix time as RFC 3339 in UTC, to the nearest millisecond."""
    moment = _UNIX_ZERO + timedelta(milliseconds=round(time_s * 1000))
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
