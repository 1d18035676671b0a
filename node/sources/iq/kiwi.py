"""KiwiSDR's GPS times: before each block of samples, a chunk has its second of the GPS week."""

import struct
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.text import plural
from coopsense.node.sources.files.options import Say
from coopsense.node.sources.iq.stream import Segment

_STAMP = struct.Struct("<BxII")  # the age of the last fix, seconds, nanoseconds
_NO_FIX = 255
_WEEK_S = 7 * 86400
_GPS_ZERO = datetime(1980, 1, 6, tzinfo=UTC) - timedelta(seconds=18)  # leap seconds, since 2017


def place_by_gps(
    name: str,
    segments: Sequence[Segment],
    stamps: Sequence[bytes],
    rate_hz: float,
    about: datetime | None,
    say: Say,
) -> tuple[list[Segment], datetime | None]:
    """The blocks with gaps where some were lost, and the start. `about` tells the week."""
    # What each stamp takes the file's start to be. A lost block makes all later ones later.
    starts_s = np.array([_week_s(stamp) for stamp in stamps])
    starts_s -= np.array([segment.tick for segment in segments]) / rate_hz
    half_block_s = (segments[0].length or 0) / rate_hz / 2
    # The first stamps are left over from an earlier listener, so each needs another's support.
    agree = np.abs(_within_week(np.diff(starts_s))) < half_block_s
    sound = np.flatnonzero(np.append(agree, False) | np.append(False, agree))
    if not len(sound):
        say(f"{name}: the receiver had no GPS time")
        return list(segments), about
    late_s = _within_week(np.diff(starts_s[sound]))
    lost = np.zeros(len(segments), np.int64)
    lost[sound[1:]] = np.where(late_s > half_block_s, (late_s * rate_hz).round(), 0)
    if lost.any():
        gaps = plural(int(np.count_nonzero(lost)), "gap")
        say(f"{name} lacks {plural(int(lost.sum()), 'sample')} in {gaps}")
    shifts = lost.cumsum().tolist()
    placed = [s._replace(tick=s.tick + shift) for s, shift in zip(segments, shifts, strict=True)]
    if not (about and about.tzinfo):
        say(f"{name}: its GPS times lack the week; start its name like 20260105T100000Z, in UTC")
        return placed, about
    off_s = _within_week(starts_s[sound[:1]] - (about - _GPS_ZERO).total_seconds())[0]
    return placed, about + timedelta(seconds=float(off_s))


def _week_s(stamp: bytes) -> float:
    age, seconds, nanoseconds = _STAMP.unpack(stamp.ljust(_STAMP.size, b"\0")[: _STAMP.size])
    return (
        float(seconds + nanoseconds / 1e9) if age != _NO_FIX and seconds + nanoseconds else np.nan
    )


def _within_week(spans_s: Floats) -> Floats:
    return (spans_s + _WEEK_S / 2) % _WEEK_S - _WEEK_S / 2
