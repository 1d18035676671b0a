"""Putting rows in the order of time, where their stamps go back."""

import numpy as np

from coopsense.common.arrays import Floats, Ints
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural
from coopsense.common.units import format_seconds
from coopsense.node.sources.files.options import Say
from coopsense.node.sources.text.times import Clock, find_step

_SMALL_SETBACK_STEPS, _SMALL_SETBACK_S = 10, 60
_SUMMER_S = 3600
_MOST_STEPS = 1e13


class Stamped:
    """Rows' stamps, which are NaN where a row has none, and the lines that they are in."""

    def __init__(self, name: str, stamps: Floats, lines: Floats, clock: Clock, say: Say) -> None:
        self._name, self._lines, self._clock, self._say = name, lines, clock, say
        self._stamps = np.where(np.isfinite(stamps), stamps, np.nan)
        self._rows = np.arange(len(stamps))
        self._step = find_step(np.sort(self._stamps)) or 0
        known = np.flatnonzero(np.isfinite(stamps))
        distances = np.abs(stamps[known] - np.median(stamps[known])) if self._step else None
        if distances is not None and distances.max() > _MOST_STEPS * self._step:
            line = lines[known[distances.argmax()]]
            raise CoopsenseError(
                f"the time in line {line:.0f} of {name} is far from the rest; mend it"
            )

    def as_written(self) -> Floats:
        """The stamps of rows that cannot be moved. A clock that is set back a little waits."""
        if self._is_newest_first():
            raise CoopsenseError(f"{self._name} runs backwards in time; sort its rows by time")
        self._end_summer_time()
        self._refuse_setback()
        return np.where(np.isnan(self._stamps), np.nan, np.fmax.accumulate(self._stamps))

    def by_time(self, contents: Floats) -> tuple[Ints, Floats]:
        """The rows in order, and their stamps. `contents` is equal for rows that read the same."""
        if self._is_newest_first():
            self._say(f"{self._name} has its newest row first, and is read from the end")
            self._rows = self._rows[::-1]
        self._end_summer_time()
        self._drop_repeats(contents)
        later, _ = self._setbacks()
        if len(later):
            stamps = self._stamps[self._rows]
            stamped = np.maximum.accumulate(np.arange(len(stamps)) * np.isfinite(stamps))
            order = np.argsort(np.nan_to_num(stamps[stamped], nan=-np.inf), kind="stable")
            # A row or a stretch in the wrong place takes few cuts. Two runs that cover the
            # same time take many, and sorting would shuffle them into each other.
            if (np.diff(order) != 1).sum() > 4 * len(later) + 2 * _SMALL_SETBACK_STEPS:
                self._refuse_setback()
            self._say(f"{self._name}: its times go back in line {self._line(later[0])}; sorted")
            self._rows = self._rows[order]
        return self._rows, self._stamps[self._rows]

    def _line(self, place: int) -> int:
        return int(self._lines[self._rows[place]])

    def _moves(self) -> tuple[Ints, Floats]:
        """The place of each stamped row but the first, and its time since the one before."""
        stamps = self._stamps[self._rows]
        known = np.flatnonzero(np.isfinite(stamps))
        return known[1:], np.diff(stamps[known])

    def _setbacks(self) -> tuple[Ints, Floats]:
        places, moves = self._moves()
        return places[moves < 0], -moves[moves < 0]

    def _is_newest_first(self) -> bool:
        signs = np.sign(self._moves()[1])
        return bool(signs.sum() < -0.9 * np.abs(signs).sum())

    def _end_summer_time(self) -> None:
        clock, step = self._clock, self._step
        places, backs = self._setbacks()
        if not clock.local or len(places) > 1 + len(self._rows) / 100:
            return
        short_s = _SUMMER_S - backs
        for place in places[(short_s >= -step) & (short_s <= 3 * step + 2 * _SMALL_SETBACK_S)]:
            line = self._line(place)
            self._say(f"{self._name}: summer time seems to end in line {line}; an hour is added")
            self._stamps[self._rows[place:]] += _SUMMER_S

    def _drop_repeats(self, contents: Floats) -> None:
        """As where exports overlap. Rows that share stamps as a habit may be alike by chance."""
        moves = self._moves()[1]
        if (moves > 0).all() or (moves == 0).mean() > 0.2:
            return
        firsts = np.unique(contents[self._rows], return_index=True)[1]
        repeats = np.isfinite(self._stamps[self._rows])
        repeats[firsts] = False
        if repeats.any():
            self._say(
                f"{self._name}: left out {plural(int(repeats.sum()), 'row')} that it holds twice, "
                f"first in line {self._line(int(repeats.argmax()))}"
            )
            self._rows = self._rows[~repeats]

    def _refuse_setback(self) -> None:
        small = max(_SMALL_SETBACK_STEPS * self._step, _SMALL_SETBACK_S * self._clock.seconds)
        for place, back in zip(*self._setbacks(), strict=True):
            if back > small:
                amount = format_seconds(back) if self._clock.seconds else f"{back:g}"
                raise CoopsenseError(
                    f"line {self._line(place)} of {self._name} goes back by {amount}; "
                    "sort the rows by time, or split the file there"
                )
