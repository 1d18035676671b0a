"""What the page reads from a history. It reads in short turns, so that nothing waits long."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from coopsense.common.errors import CoopsenseError
from coopsense.fusion.history.archive import Archive
from coopsense.fusion.web.spectra import Spectra
from coopsense.fusion.web.timescale import SLOTS
from coopsense.fusion.web.trace import Trace
from coopsense.fusion.web.transmissions import Transmission

MOST_RECALLS = 4
MOST_SPECTRA = 100_000  # read for one window, the newest first
_TURN_S = 0.02
_FIRST_PAGE, _PAGE = 201, 2000  # transmissions

Among = tuple[Spectra, float]


class Recall:
    """One span of the history up to `until_s`, which is read from its end backwards.

    Its spectra are drawn apart, or `among` others up to the time when those begin.
    """

    def __init__(self, span_s: int, until_s: float, among: Among | None) -> None:
        self.trace = Trace([span_s])
        self.spectra, self._spectra_until_s = among or (Spectra(), until_s)
        self.unread = SLOTS
        self._slot_s = span_s / SLOTS
        self._until_s = until_s
        self._slots_per_turn = 1
        self._spectra_left = MOST_SPECTRA

    def read_some(self, archive: Archive, earliest_s: float) -> None:
        began, slots = time.thread_time(), min(self._slots_per_turn, self.unread)
        until_s = self._until_s
        since_s = (math.ceil(round(until_s / self._slot_s, 3)) - slots) * self._slot_s
        for outcome in archive.outcomes(since_s, until_s):
            if outcome.closed.timeline.plan.live:
                self.trace.add(outcome)
        if self._spectra_left > 0 and since_s < self._spectra_until_s:
            stored = archive.spectra(since_s, min(until_s, self._spectra_until_s))
            self._spectra_left -= len(stored)
            self.spectra.recall(stored)
        self._until_s, self.unread = since_s, self.unread - slots if since_s > earliest_s else 0
        quick = time.thread_time() - began < _TURN_S
        self._slots_per_turn = 2 * slots if quick else max(1, slots // 2)


class Past:
    """A history that cannot be read leaves the page with what is in memory, and a `trouble`."""

    def __init__(self, archive: Archive) -> None:
        self.trouble: str | None = None
        self._archive = archive
        self._recalls: dict[tuple[int, float], Recall] = {}  # the last one wanted comes last
        self._earliest_s: float | None = None

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
            self.trouble = None
        except CoopsenseError as error:
            self.trouble = str(error)

    def earliest_s(self) -> float:
        if self._earliest_s is None and self._archive.path.exists():
            with self._reading():
                self._earliest_s = (self._archive.span() or (None,))[0]
        return math.inf if self._earliest_s is None else self._earliest_s

    def recall(self, span_s: int, until_s: float, among: Among | None) -> Recall:
        key = span_s, until_s
        recall = self._recalls.pop(key, None) or Recall(span_s, until_s, among)
        self._recalls = dict([*self._recalls.items(), (key, recall)][-MOST_RECALLS:])
        return recall

    def read_some(self) -> bool:
        """Returns whether there is more to read."""
        unread = [recall for recall in self._recalls.values() if recall.unread]
        if not unread or not self._archive.path.exists():
            return False
        with self._reading():
            unread[-1].read_some(self._archive, self.earliest_s())
        return not self.trouble

    def transmissions(self, before_s: float) -> Iterator[Transmission]:
        """Those of live runs that began before a time, the newest first."""
        count, seen = _FIRST_PAGE, set[tuple[int, int]]()
        while self._archive.path.exists():
            stored = self._archive.transmissions(until=before_s, newest=count)
            new = [each for each in stored if (each.run, each.number) not in seen]
            page = [Transmission(t.number, tuple(t.events), t.positions) for t in new]
            page.sort(key=lambda each: -each.start_s)
            yield from (each for each in page if each.events[0].start_s is None)
            if len(stored) < count:
                return
            # Several may begin at once, so the pages overlap.
            seen = {(each.run, each.number) for each in stored}
            timed = [each.start_s for each in page if each.events[0].start]
            before_s, count = (min(timed) + 0.001, _PAGE) if timed else (before_s, 2 * count)
