"""What the page reads from a history. It reads in short turns, so that nothing waits long."""

import math
import time
from collections.abc import Container, Iterator
from contextlib import contextmanager
from itertools import groupby, pairwise

from coopsense.common.errors import CoopsenseError
from coopsense.fusion.emitters.choice import Choice
from coopsense.fusion.history.archive import Archive
from coopsense.fusion.outputs.transmissions import number_of
from coopsense.fusion.web.spectra import Spectra
from coopsense.fusion.web.timescale import SLOTS
from coopsense.fusion.web.trace import Trace
from coopsense.fusion.web.transmissions import Shown

MOST_RECALLS = 4
MOST_SPECTRA = 100_000  # read for one window, the newest first
_TURN_S = 0.02
_NEAR_S = 2.0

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
        last = math.ceil(round(until_s / self._slot_s, 3))
        edges = [*(slot * self._slot_s for slot in range(last - slots, last)), until_s]
        for stretch, columns in zip(pairwise(edges), archive.columns(edges), strict=True):
            if columns:
                self.trace.add_columns(*stretch, columns)
        since_s = edges[0]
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
    def reading(self) -> Iterator[None]:
        try:
            yield
            self.trouble = None
        except (CoopsenseError, OSError) as error:
            self.trouble = str(error)

    def earliest_s(self) -> float:
        if self._earliest_s is None and self._archive.path.exists():
            with self.reading():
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
        with self.reading():
            unread[-1].read_some(self._archive, self.earliest_s())
        return not self.trouble

    def transmissions(
        self, before_s: float, but: Container[int], choice: Choice
    ) -> Iterator[Shown]:
        """Those that began before a time, the newest first."""
        if not self._archive.path.exists():
            return
        for number, events in groupby(self._archive.newest_events(before_s, choice), number_of):
            if number not in but:
                found = Shown(number, tuple(events))
                # A fusion center that was killed stored no end.
                if choice.holds(found.whole):
                    yield (found.ongoing and self.find(number, found.start_s)) or found

    def find(self, number: int, near_s: float) -> Shown | None:
        """With its end as far as it was seen, and the places where the nodes then stood."""
        for stored in self._archive.transmissions(near_s - _NEAR_S, near_s + _NEAR_S):
            if number_of(stored.events[0]) == number:
                return Shown(number, tuple(stored.events), stored.positions)
        return None
