"""Putting timed rows on an even grid, so that a missing row is a gap and shifts nothing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural
from coopsense.common.units import format_seconds
from coopsense.node.sources.files.options import Say
from coopsense.node.sources.text.spool import Spool

TIME, LINE = 0, 1  # the spool's first columns; a row without a time has NaN
LEFT_OUT = -1
_SAMPLE_ROWS = 100_000
_SLACK = 0.75  # steps by which a row may be early or late; a missing row makes it 1
_SMALL_SETBACK_STEPS, _SMALL_SETBACK_S = 10, 60
_SUMMER_S = 3600
_MAX_SLOTS = 1e13


@dataclass(frozen=True)
class Clock:
    """What a file's times are."""

    seconds: bool = True  # else they only count the rows
    local: bool = False  # they may go back an hour when summer time ends
    rounding_s: float = 0  # the writer is known to cut them to this
    noun: str = "row"


class Grid:
    """`slots` holds the place of each row of the spool, or LEFT_OUT."""

    def __init__(
        self, name: str, spool: Spool, clock: Clock, row_s: float | None, say: Say
    ) -> None:
        self._name, self._clock, self._say = name, clock, say
        times = _sample(spool)
        moves = np.sign(np.diff(times[np.isfinite(times)]))
        if moves.sum() < -0.9 * np.abs(moves).sum():
            say(f"{name} has its newest {clock.noun} first, and is read from the end")
            spool.backwards = True
            times = _sample(spool)
        step, self._coarse = _find_step(times, clock.rounding_s)
        self.row_s = row_s or (step if clock.seconds else None)
        if step and row_s and clock.seconds:
            if 0.5 <= row_s / step <= 2:
                step = row_s
            else:
                say(f"{name}: its times rise by {step:.4g} a {clock.noun}, and show only the gaps")
        self.start = _first_time(times, step or 0, self._coarse)
        self.length = 0
        placed = self._place(spool, step) if step else range(spool.rows)
        self.slots = Spool(1, ((slot,) for slot in placed))
        self.length = self.length or spool.rows

    def _place(self, spool: Spool, step: float) -> Iterator[int]:
        assert self.start is not None
        origin, last = self.start, -math.inf
        spread = self._coarse / step  # a coarse stamp stands for any of this many slots
        slack = max(_SLACK, self._clock.rounding_s / step * 0.999)
        free = missing = crowded = first_crowded = 0
        for time, line in zip(spool.values(TIME), spool.values(LINE), strict=True):
            if time < last - step:
                origin -= self._summer_shift(last - time, step, int(line))
            last = last if math.isnan(time) else time
            due = (time - origin) / step
            if due > _MAX_SLOTS:
                raise CoopsenseError(
                    f"the time in line {line:.0f} of {self._name} is far from the rest; mend it"
                )
            if free > due + spread + slack:
                crowded, first_crowded = crowded + 1, first_crowded or int(line)
                yield LEFT_OUT
                continue
            if free < due - slack:
                missing, free = missing + round(due) - free, round(due)
            yield free
            free += 1
        self.length = free
        self._report(spool.rows, missing, crowded, first_crowded)

    def _summer_shift(self, back: float, step: float, line: int) -> float:
        """The hour to add where summer time ends. A small step back only costs the overlap."""
        clock = self._clock
        if back <= max(_SMALL_SETBACK_STEPS * step, _SMALL_SETBACK_S * clock.seconds) and not (
            clock.local and back + step > _SUMMER_S - step / 2
        ):
            return 0
        if clock.local and -step <= _SUMMER_S - back <= 3 * step + self._coarse + 60:
            self._say(f"{self._name}: summer time seems to end in line {line}; an hour is added")
            return _SUMMER_S
        amount = format_seconds(back) if clock.seconds else f"{back:g}"
        raise CoopsenseError(
            f"line {line} of {self._name} goes back by {amount}; "
            "sort the rows by time, or split the file there"
        )

    def _report(self, rows: int, missing: int, crowded: int, line: int) -> None:
        noun = self._clock.noun
        if crowded > max(3, rows / 4):
            raise CoopsenseError(
                f"the times in {self._name} are out of order or too uneven, as in line {line}; "
                "sort the rows by time, or give the shortest step as --row-interval"
            )
        if crowded:
            self._say(
                f"{self._name}: left out {plural(crowded, noun)} whose time is already taken, "
                f"first in line {line}"
            )
        if missing:
            self._say(f"{self._name}: its times show gaps of {plural(missing, noun)} in all")


def _sample(spool: Spool) -> Floats:
    return np.fromiter(islice(spool.values(TIME), _SAMPLE_ROWS), float)


def _find_step(times: Floats, rounding_s: float) -> tuple[float | None, float]:
    """The time from row to row, and the stamps' own step where several rows share one."""
    rows = np.flatnonzero(np.isfinite(times))
    moves = np.diff(times[rows])
    changes = np.flatnonzero(moves)
    if not (moves > 0).any():
        return None, 0
    coarse = 0.0
    spans, counts = moves[changes], np.diff(rows)[changes]
    if len(changes) < 0.8 * len(moves):
        # The first and the last stamp may have only some of their rows.
        counts = np.diff(rows[np.append(0, changes + 1)])
        if len(changes) > 1 and (spans[1:] > 0).any():
            spans, counts = spans[1:], counts[1:]
        coarse = float(np.quantile(spans[spans > 0], 0.5, method="lower"))
    each = spans if coarse else spans / counts
    middle = np.quantile(each[each > 0], 0.5, method="lower")
    usual = (each > middle / 3) & (each < 1.6 * middle)
    # With a step of 1.3 s, stamps in whole seconds rise by 1 or by 2, and 2 is no gap.
    rounded = (each > 0) & (each <= middle + rounding_s) & ~usual
    if rounded.mean() > 0.1 and rounded.sum() > 3:
        usual |= rounded
    step = float(spans[usual].sum() / counts[usual].sum())
    doubt = min(0.6 * step, 2 * np.ptp((spans / counts)[usual]) + 2 * np.spacing(times[rows[-1]]))
    return _roundest(step, doubt / counts[usual].sum()), coarse


def _roundest(step: float, doubt: float) -> float:
    """Files that were logged alike must get the very same step, or they cannot be fused."""
    candidates = (float(f"{step:.{digits}g}") for digits in range(1, 13))
    return next((c for c in candidates if abs(c - step) <= doubt + 1e-9 * step), step)


def _first_time(times: Floats, step: float, coarse: float) -> float | None:
    """Of the first row, which may have no stamp, or be the last to bear a coarse one."""
    rows = np.flatnonzero(np.isfinite(times))
    if not len(rows):
        return None
    first = float(times[rows[0]] - rows[0] * step)
    if coarse:
        change = np.flatnonzero(times > times[rows[0]])[:1]
        if len(change) and times[change[0]] - times[rows[0]] < 1.6 * coarse:
            first = max(first, float(times[change[0]] - change[0] * step))
    return first
