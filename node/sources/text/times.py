"""When each row of a file begins and ends, however unevenly the rows were logged."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coopsense.common.arrays import Bools, Floats, Ints
from coopsense.node.sources.files.options import Say

SLACK = 0.75  # steps by which a row may be early or late; a missing row makes it 1
_TICKS_S = (86400, 3600, 60, 1, 0.1, 0.01)
_FINEST_TICK_S = 0.001
# Rows that come at random then have a pause in fewer than one of 200 steps.
_PAUSE_SCATTERS = 12
_NEIGHBOURS = 4


@dataclass(frozen=True)
class Clock:
    """What a file's times are."""

    seconds: bool = True  # else they only count the rows
    dated: bool = False
    absolute: bool = False  # dated in UTC
    local: bool = False  # they may go back an hour when summer time ends
    rounding_s: float = 0  # the writer is known to cut them to this
    noun: str = "row"


@dataclass(frozen=True, eq=False)
class RowTimes:
    """By the file's own clock. A row lasts until the next one, unless a pause lies between."""

    starts: Floats
    ends: Floats
    step: float  # the usual time from one row to the next
    seconds: bool = True  # else they count steps
    tick: float = 0  # to which the stamps are rounded

    def shifted(self, by: float) -> "RowTimes":
        return RowTimes(self.starts + by, self.ends + by, self.step, self.seconds, self.tick)

    @cached_property
    def grid(self) -> Ints:
        """Each row's place on an even grid. Rows that crowd each other push the later ones on."""
        due = (self.starts - self.starts[0]) / self.step
        slack = max(SLACK, 0.999 * self.tick / self.step)
        after_pause = np.append(False, self.ends[:-1] < self.starts[1:])
        earliest = np.where(after_pause, due.round(), np.ceil(due - slack)).clip(0)
        rows = np.arange(len(due))
        return np.maximum.accumulate(earliest.astype(np.int64) - rows) + rows


def row_times(name: str, stamps: Floats, clock: Clock, row_s: float | None, say: Say) -> RowTimes:
    """`stamps` never fall, and are NaN where a row has none. `row_s` is the user's step."""
    known = np.flatnonzero(np.isfinite(stamps))
    step = find_step(stamps, clock.rounding_s)
    if not step:
        starts = (stamps[known[0]] if len(known) else 0) + np.arange(len(stamps) + 1) * (row_s or 1)
        lone = clock.seconds and len(known) == len(stamps) == 1  # it stands for its second
        return RowTimes(starts[:-1], starts[1:], row_s or 1, bool(row_s) or lone)
    if len(known) < len(stamps):
        stamps = _filled(stamps, known, step)
    if clock.seconds and 0.5 <= (row_s or step) / step <= 2:
        return _spread(stamps, row_s or step, True)
    if clock.seconds:
        say(f"{name}: its times rise by {step:.4g} a {clock.noun}, and show only the gaps")
    stamps = stamps[0] + (stamps - stamps[0]) * (row_s or 1) / step
    return _spread(stamps, row_s or 1, bool(row_s))


def _filled(stamps: Floats, known: Ints, step: float) -> Floats:
    """A row without a stamp follows the one before."""
    rows = np.arange(len(stamps))
    before = known[(np.searchsorted(known, rows, "right") - 1).clip(0)]
    following: Floats = stamps[before] + (rows - before) * step
    return np.minimum(following, np.interp(rows, known, stamps[known], right=np.inf))


def _spread(stamps: Floats, step: float, seconds: bool) -> RowTimes:
    """Rows that share a stamp divide the time that it stands for, such as its second."""
    distinct, firsts, counts = np.unique(stamps, return_index=True, return_counts=True)
    gaps, tick = np.diff(distinct), _tick(distinct)
    usual = float(np.median(counts))
    spacing = np.minimum(tick, np.append(gaps, tick)) / np.maximum(counts, usual)
    opening = distinct.copy()
    if gaps[0] < 1.5 * tick:  # the log began part of the way through its first stamp
        opening[0] += max(0, usual - counts[0]) * spacing[0]
    ranks = np.arange(len(stamps)) - firsts.repeat(counts)
    starts = opening.repeat(counts) + ranks * spacing.repeat(counts)
    ends = np.append(starts[1:], np.inf)
    closing = np.append(_pauses(gaps, step * usual, tick), True)
    lasts = (firsts + counts - 1)[closing]
    ends[lasts] = np.minimum(ends[lasts], (opening + counts * np.maximum(step, spacing))[closing])
    return RowTimes(starts, ends, step, seconds, tick if seconds else 0)


def _tick(stamps: Floats) -> float:
    for tick in _TICKS_S:
        if np.abs(stamps - (stamps / tick).round() * tick).max() < 1e-6:
            return tick
    return min(_FINEST_TICK_S, float(np.diff(stamps).min()))


def _pauses(gaps: Floats, usual: float, tick: float) -> Bools:
    """Which gaps stand out, both in the whole file and among their neighbours."""
    quartile, middle = np.quantile(gaps, [0.25, 0.5], method="lower")
    slack = max(SLACK * usual, 0.999 * tick, _PAUSE_SCATTERS * (middle - quartile))
    long: Bools = gaps > usual + slack
    around = np.flatnonzero(long)[:, None] + np.arange(2 * _NEIGHBOURS + 1)
    nearby = np.median(np.pad(gaps, _NEIGHBOURS, constant_values=usual)[around], axis=1)
    long[long] = gaps[long] > (1 + SLACK) * nearby
    return long


def find_step(stamps: Floats, rounding_s: float = 0) -> float | None:
    """The usual time from row to row, also where several rows share a stamp."""
    rows = np.flatnonzero(np.isfinite(stamps))
    moves = np.diff(stamps[rows])
    changes = np.flatnonzero(moves)
    if not (moves > 0).any():
        return None
    spans, counts = moves[changes], np.diff(rows)[changes]
    if shared := len(changes) < 0.8 * len(moves):
        # The first and the last stamp may have only some of their rows.
        counts = np.diff(rows[np.append(0, changes + 1)])
        if len(changes) > 1 and (spans[1:] > 0).any():
            spans, counts = spans[1:], counts[1:]
    each = spans if shared else spans / counts
    middle = np.quantile(each[each > 0], 0.5, method="lower")
    usual = (each > middle / 3) & (each < 1.6 * middle)
    # With a step of 1.3 s, stamps in whole seconds rise by 1 or by 2, and 2 is no gap.
    rounded = (each > 0) & (each <= middle + rounding_s) & ~usual
    if rounded.mean() > 0.1 and rounded.sum() > 3:
        usual |= rounded
    step = float(spans[usual].sum() / counts[usual].sum())
    doubt = min(0.6 * step, 2 * np.ptp((spans / counts)[usual]) + 2 * np.spacing(stamps[rows[-1]]))
    return _roundest(step, doubt / counts[usual].sum())


def _roundest(step: float, doubt: float) -> float:
    """Files that were logged alike must get the very same step, to share a grid in a replay."""
    candidates = (float(f"{step:.{digits}g}") for digits in range(1, 13))
    return next((c for c in candidates if abs(c - step) <= doubt + 1e-9 * step), step)
