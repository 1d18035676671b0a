"""Whether an emitter repeats regularly, from the starts of its latest transmissions."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

MOST_STARTS = 64
_FEWEST_BEATS = 4
_JITTER = 0.1  # of the period
_REGULAR = 0.75  # the share of the intervals that must be on the beat
_MOST_MISSED = 4
_TIMING_S, _JITTERS = 0.02, 6  # how far from its beat a start may be
_REPEATS = 0.2  # of the period: many sensors send each message several times


class Rhythm(NamedTuple):
    period_s: float
    jitter_s: float  # the median deviation from it
    beats: int
    latest: Sequence[float] = ()  # the starts within its last few periods, with their repeats

    def expects(self, start_s: float, within_s: float = 0.0) -> bool:
        """Whether that is a whole number of periods after one of the latest starts."""
        slack_s = min(_TIMING_S + _JITTERS * self.jitter_s, _JITTER * self.period_s)
        return any(
            1 <= (beats := round((start_s - before_s) / self.period_s)) <= _MOST_MISSED + 1
            and abs(start_s - before_s - beats * self.period_s) < slack_s + within_s
            for before_s in self.latest
        )


def rhythm_of(starts: Sequence[float]) -> Rhythm | None:
    """Tried first with a message's repeats taken as one, lest they pass for the period."""
    if len(starts) <= _FEWEST_BEATS:
        return None
    ordered = sorted(starts)
    long_s = sorted(b - a for a, b in pairwise(ordered))[-_FEWEST_BEATS]
    firsts = [b for a, b in pairwise([-math.inf, *ordered]) if b - a > _REPEATS * long_s]
    if not (rhythm := _beat(firsts) or _beat(ordered)):
        return None
    return rhythm._replace(latest=[s for s in ordered if s > ordered[-1] - 3 * rhythm.period_s])


def _beat(starts: Sequence[float]) -> Rhythm | None:
    gaps = [b - a for a, b in pairwise(starts)]
    if len(gaps) < _FEWEST_BEATS:
        return None
    guess_s = sorted(gaps)[len(gaps) // 3]  # a missed transmission only ever lengthens a gap
    if guess_s <= 0:
        return None
    steady = [
        (gap, beats)
        for gap in gaps
        if 1 <= (beats := round(gap / guess_s)) <= _MOST_MISSED + 1
        and abs(gap - beats * guess_s) <= _JITTER * guess_s
    ]
    steady_s = sum(gap for gap, _ in steady)
    # One long pause may be the receivers'; several are the emitter's own.
    if len(steady) < max(_REGULAR * len(gaps), _FEWEST_BEATS) or 2 * steady_s < sum(gaps) - max(
        gaps
    ):
        return None
    period_s = steady_s / sum(beats for _, beats in steady)
    jitter_s = median_low(abs(gap - beats * period_s) for gap, beats in steady)
    return Rhythm(period_s, jitter_s, len(steady))
