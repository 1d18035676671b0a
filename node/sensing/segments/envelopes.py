"""Telling by their envelopes that two segments are of one signal."""

import math
from collections.abc import Callable

import numpy as np

from coopsense.common.arrays import Cells
from coopsense.node.sensing.segments.cutting import LINE_BINS, ON, Dwell, Segment

# An amplitude varies by this share if it is keyed. The gain's own error gives every signal less.
_KEYED = 0.15
LEAST_ROWS = 8
NEAR_BINS = 16
_LEAST_LINES = 4  # fewer may be even by chance


def likeness(dwell: Dwell, model: Segment, other: Segment, rows: slice) -> tuple[float, int]:
    """The correlation of two envelopes over these rows, and how many those are.

    It is positive only if both are keyed.
    """
    one, two = (_envelope(dwell, segment, rows) for segment in (model, other))
    if len(one) < LEAST_ROWS:
        return 0.0, 0
    power, own, shared = float(one @ one), float(two @ two), float(one @ two)
    if shared >= 0 and min(power, own) < _KEYED**2 * len(one):
        return 0.0, len(one)
    return shared / math.sqrt(power * own), len(one)


def _envelope(dwell: Dwell, segment: Segment, rows: slice) -> Cells:
    """The amplitude's departure from its mean, as a share of that."""
    power = dwell.excess[rows, segment.low : segment.high].sum(axis=1)
    amplitude = np.sqrt(np.maximum(power, 0))
    envelope: Cells = amplitude * (len(amplitude) / max(float(amplitude.sum()), 1e-9)) - 1
    return envelope


def joined(dwell: Dwell, segments: list[Segment], timed: bool) -> list[Segment]:
    """Join the parts into which valleys have cut one signal's spectrum.

    Unless the rows are short enough to be `timed`, neighbours fade and start together by chance.
    """
    if not timed:
        return _with_one(dwell, segments, comb) if (comb := _comb(segments)) else segments
    count = len(segments)
    for of_one, least in (_keyed_together, 2), (_take_turns, 2), (_rise_together, 3):
        segments = _joined_by(of_one, least, dwell, segments)
    # What has been joined has new neighbours.
    return segments if len(segments) == count else _joined_by(_keyed_together, 2, dwell, segments)


def _joined_by(
    of_one: Callable[[Dwell, list[Segment], Segment], bool],
    least: int,
    dwell: Dwell,
    segments: list[Segment],
) -> list[Segment]:
    groups: list[list[Segment]] = []
    for segment in segments:
        if group := next((g for g in groups[-3:] if of_one(dwell, g, segment)), None):
            group.append(segment)
        else:
            groups.append([segment])
    for group in groups:
        if len(group) >= least:
            segments = _with_one(dwell, segments, group)
    return segments


def _keyed_together(dwell: Dwell, group: list[Segment], other: Segment) -> bool:
    one = group[-1]
    first, end = max(one.start, other.start), min(one.end, other.end)
    if other.bins.start - one.bins.stop > NEAR_BINS or end - first < LEAST_ROWS:
        return False
    if other.low < one.high:  # as two may, once each has been joined
        return True
    correlation, rows = likeness(dwell, one, other, slice(math.ceil(first), int(end)))
    # Slow keying makes rows alike, so even many of them must agree well.
    return correlation > 0.5 + 1.5 / math.sqrt(max(rows, 1))


def _take_turns(_: Dwell, group: list[Segment], other: Segment) -> bool:
    """As the parts of a chirp do."""
    one = group[-1]
    if max(one.start, other.start) > min(one.end, other.end) + 1 or not _on_a_pedestal(one, other):
        return False
    return 2 * int(np.count_nonzero(one.on & other.on)) <= min(one.rows, other.rows) + 1


def _rise_together(_: Dwell, group: list[Segment], other: Segment) -> bool:
    return _start_together(group[0], other) and _on_a_pedestal(group[-1], other)


def _comb(segments: list[Segment]) -> list[Segment]:
    """Bare lines that begin together on an even grid are the spectrum of one periodic signal."""
    lines = [each for each in segments if each.high - each.low < LINE_BINS]
    if len(lines) < _LEAST_LINES:
        return []
    strongest = max(lines, key=lambda each: each.power)
    lines = [each for each in lines if _start_together(strongest, each)]
    if len(lines) < _LEAST_LINES:
        return []
    steps = np.diff([each.low + each.high for each in lines]) / 2
    counts = np.rint(steps / max(steps.min(), 1))
    even = (
        steps.min() > LINE_BINS and np.abs(steps - counts * steps.sum() / counts.sum()).max() <= 1
    )
    return lines if even else []


def _start_together(one: Segment, other: Segment) -> bool:
    return abs(one.start - other.start) <= 2 and one.start >= 1


def _on_a_pedestal(one: Segment, other: Segment) -> bool:
    """Whether the valley between them stays well over the noise."""
    valley = float(max(one.energy[-1] / one.rows, other.energy[0] / other.rows))
    return one.bins.stop == other.bins.start and valley > max(ON * min(one.snr, other.snr), 0.5)


def _with_one(dwell: Dwell, segments: list[Segment], group: list[Segment]) -> list[Segment]:
    """The segments, with one for the group and all that lies within it."""
    rows = slice(int(min(s.start for s in group)), math.ceil(max(s.end for s in group)))
    bins = slice(min(s.bins.start for s in group), max(s.bins.stop for s in group))
    if not (whole := dwell.measure(rows, bins)):
        return segments
    others = [each for each in segments if not (each in group or _within(each, whole))]
    return sorted([*others, whole], key=lambda each: (each.low, each.start))


def _within(part: Segment, whole: Segment) -> bool:
    inside = whole.bins.start <= part.low and part.high <= whole.bins.stop
    return inside and whole.start - 2 <= part.start and part.end <= whole.end + 2
