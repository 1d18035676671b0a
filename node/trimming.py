"""Keeping a report within the limits of a message, however many signals its epoch holds."""

from bisect import bisect_right
from itertools import accumulate
from typing import TypeVar

from coopsense.common import health
from coopsense.common.wire.evidence import MAX_BOXES, MAX_DETECTIONS, Box, Detection
from coopsense.common.wire.messages import MAX_MESSAGE_BYTES, Report, encode

_MOST_BYTES = MAX_MESSAGE_BYTES - 64  # leaves room for a flag and the time of sending
_BOXES_BYTES = 4096  # that detections leave for the strongest boxes

Signal = TypeVar("Signal", Box, Detection)


def trim(report: Report) -> None:
    """The weakest signals make room. Events come from detections, so boxes go first."""
    boxes, detections = report.boxes or (), report.detections or ()
    few = len(boxes) <= MAX_BOXES and len(detections) <= 2 * MAX_DETECTIONS
    if not (boxes or detections) or (few and len(encode(report)) <= _MOST_BYTES):
        return
    report.boxes = report.detections = ()
    room = _MOST_BYTES - len(encode(report))
    reserved = min(len(encode(boxes)), _BOXES_BYTES)
    report.detections = _strongest(detections, 2 * MAX_DETECTIONS, room - reserved)
    report.boxes = _strongest(boxes, MAX_BOXES, room - len(encode(report.detections)))
    if len(report.detections) < len(detections):
        report.flags += (health.CROWDED,)


def _strongest(signals: tuple[Signal, ...], most: int, room: int) -> tuple[Signal, ...]:
    """As many as fit in so many bytes, in their old order."""
    order = sorted(range(len(signals)), key=lambda index: -signals[index].score)[:most]
    sizes = list(accumulate(len(encode(signals[index])) for index in order))
    return tuple(signals[index] for index in sorted(order[: bisect_right(sizes, room)]))
