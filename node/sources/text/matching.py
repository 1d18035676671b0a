"""Matching the rows of receivers that were each logged by a schedule of their own."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from coopsense.common.arrays import Bools, Floats, Ints
from coopsense.node.sources.text.times import SLACK, RowTimes

# Rows halfway between two others keep their side, instead of changing it with each jitter.
_SAME_PACKET_S = 0.5
_MUCH_NEARER = (1 - SLACK) / SLACK


def match_rows(receivers: Sequence[RowTimes]) -> tuple[RowTimes, list[Ints]]:
    """The moments at which any receiver has a row, and for each receiver those of its rows.

    A moment has the time of the receiver with the most rows among those that share it.
    """
    ranked = sorted(dict.fromkeys(receivers), key=lambda r: (-len(r.starts), r.starts[0]))
    first = ranked[0]
    step = min(own.step for own in ranked if 2 * len(own.starts) > len(first.starts))
    starts, ends = first.starts, first.ends.copy()
    labels = np.arange(len(starts))  # which stay with the moments when others come between
    found = {first: labels}
    most_s = _SAME_PACKET_S if _are_packets(ranked) else np.inf
    for own in ranked[1:]:
        places, matched = _nearest(own.starts, starts, min(SLACK * min(step, own.step), most_s))
        ends[places[matched]] = np.maximum(ends[places[matched]], own.ends[matched])
        found[own] = len(labels) + np.cumsum(~matched) - 1
        found[own][matched] = labels[places[matched]]
        before = places[~matched]
        labels = np.insert(labels, before, found[own][~matched])
        starts = np.maximum.accumulate(np.insert(starts, before, own.starts[~matched]))
        ends = np.insert(ends, before, own.ends[~matched])
    ends = np.minimum(np.maximum.accumulate(ends), np.append(starts[1:], np.inf))
    moments = np.argsort(labels)
    numbered = {own: moments[labels] for own, labels in found.items()}
    merged = RowTimes(starts, ends, step, first.seconds, first.tick)
    return merged, [numbered[own] for own in receivers]


def _are_packets(receivers: Sequence[RowTimes]) -> bool:
    """Rows that keep no pace, but come at several receivers at once. Only stamps join those."""
    stamps = np.sort(np.concatenate([own.starts for own in receivers]))
    steps = np.concatenate([np.diff(own.starts) / own.step for own in receivers])
    together = np.count_nonzero(np.diff(stamps) <= _SAME_PACKET_S) > len(stamps) / 2
    return bool(together and np.count_nonzero(np.abs(steps - 1) > 0.25) > len(steps) / 3)


def _nearest(times: Floats, moments: Floats, reach: float) -> tuple[Ints, Bools]:
    """For each time, the moment that it joins or else goes before, and whether it joins."""
    places, matched = np.empty(len(times), np.int64), np.zeros(len(times), bool)
    own, theirs = [*times.tolist(), np.inf], [*moments.tolist(), np.inf, np.inf]
    place = 0
    for row, time in enumerate(own[:-1]):
        place = max(place, bisect_left(theirs, time, place) - 1)
        distance = abs(time - theirs[place])
        if theirs[place] < time and (
            distance > reach or theirs[place + 1] - time < _MUCH_NEARER * distance
        ):
            place += 1
            distance = theirs[place] - time
        places[row] = place
        if distance <= reach and abs(own[row + 1] - theirs[place]) >= _MUCH_NEARER * distance:
            matched[row] = True
            place += 1
    return places, matched
