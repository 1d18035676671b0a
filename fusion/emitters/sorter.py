"""The stage after the tracker, which gives each event its emitter.

A transmission is sorted for good when it ends, or once it has lasted some seconds. Until then its
events bear the emitter that fits what is known of it, if any.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from coopsense.common import health
from coopsense.common.events import Event
from coopsense.common.results import Outcome
from coopsense.fusion.emitters.catalog import LASTING_S, Catalog, Heard
from coopsense.fusion.moments import ASSUMED_EPOCH_S, moment
from coopsense.fusion.outputs.transmissions import Joiner, Transmission, number_of

Ongoing = Callable[[], list[Event]]


def is_sorted(event: Event) -> bool:
    """Whether its emitter is final."""
    return event.state != "ongoing" or (event.duration_s or 0) >= LASTING_S


@dataclass
class _Open:
    due_at: float  # when to look at it again
    number: int | None = None
    heard: Heard | None = None
    tried: bool = False  # the catalog may refuse it, and must not count it again


class Sorter:
    """`ongoing` gives the events that are not over, as they stand."""

    def __init__(self, catalog: Catalog, ongoing: Ongoing) -> None:
        self._catalog, self._ongoing = catalog, ongoing
        self._joiner = Joiner()
        self._open: dict[int, _Open] = {}
        self._unplaced: dict[int, int] = {}  # the emitters of transmissions that have just ended
        self._labels = catalog.labels
        self._now_s = self._looked_at = 0.0
        self._known_s = -math.inf  # the end of the last epoch that had data

    def add(self, outcome: Outcome, events: Sequence[Event]) -> list[Event]:
        """An epoch's events with their emitters; then ongoing ones again, if theirs is news."""
        self._watch(outcome)
        told, catalog = self.sort(events), self._catalog
        relabelled, self._labels = self._labels is not catalog.labels, catalog.labels
        if self._open and (relabelled or abs(catalog.watched_s - self._looked_at) >= 1):
            self._looked_at = catalog.watched_s
            told += self._look_again(relabelled)
        return told

    def sort(self, events: Sequence[Event]) -> list[Event]:
        if not events:
            return []
        ending = {number_of(event) for event in events if event.state != "ongoing"}
        numbers = {
            each.number: self._sort(each, each.number in ending)
            for each in self._joiner.add(events)
        }
        return [self._catalog.labels.put_on(e, numbers[number_of(e)]) for e in events]

    def ongoing(self) -> list[Event]:
        return [self._labelled(event) for event in self._ongoing()]

    def note_places(self, events: Sequence[Event]) -> None:
        """Events get their locations after their emitters."""
        for event in reversed(events) if self._unplaced else ():
            if number := self._unplaced.pop(number_of(event), None):
                self._catalog.locate(number, event)
        self._unplaced.clear()

    def _watch(self, outcome: Outcome) -> None:
        """Epochs of several lengths come interleaved, and a clock may step either way."""
        timeline = outcome.closed.timeline
        epoch_s = timeline.plan.epoch_s or ASSUMED_EPOCH_S
        now_s = moment(timeline, outcome.closed.epoch) + epoch_s
        step_s = now_s - self._now_s
        if step_s > 0 and any(each.decision != "unknown" for each in outcome.decisions):
            self._catalog.watched_s += min(step_s, epoch_s)
            if now_s - self._known_s > 1.5 * epoch_s:
                self._catalog.deaf_until_s = now_s
            self._known_s = now_s
        if not -LASTING_S - epoch_s < step_s < 0:
            self._now_s, self._known_s = now_s, self._known_s if step_s >= 0 else -math.inf

    def _sort(self, transmission: Transmission, for_good: bool) -> int | None:
        catalog, whole = self._catalog, transmission.whole
        state = self._open.setdefault(transmission.number, _Open(catalog.watched_s + LASTING_S))
        for_good |= (whole.duration_s or 0) >= LASTING_S  # as after a sweep's first long epoch
        if for_good and transmission.ongoing and len(transmission.events) > 1 and not state.heard:
            # One of its channels has ended, and the others were last told when they began.
            others = [e for e in self._ongoing() if number_of(e) == transmission.number]
            if health.IMAGE in whole.flags or not others:
                for_good = False
            else:
                whole = self._joiner.add(others)[0].whole
        if for_good and (not state.tried or (state.heard and not transmission.ongoing)):
            state.heard, state.tried = catalog.hear(whole, state.heard), True
        state.number = state.heard.record.number if state.heard else catalog.recognise(whole)
        if not transmission.ongoing:
            del self._open[transmission.number]
            if state.heard:
                self._unplaced[transmission.number] = state.heard.record.number
        return state.number

    def _look_again(self, relabelled: bool) -> list[Event]:
        now_at = self._catalog.watched_s
        due = {number: each.number for number, each in self._open.items() if each.due_at <= now_at}
        if not (due or relabelled):
            return []
        events = [event for event in self._ongoing() if number_of(event) in self._open]
        news = set()
        for each in self._joiner.add(event for event in events if number_of(event) in due):
            state = self._open[each.number]
            first, state.due_at = not state.heard, now_at + LASTING_S
            state.heard, state.tried = self._catalog.hear(each.whole, state.heard), True
            if state.heard and first:
                state.number = state.heard.record.number
                news.add(each.number)
        return [self._labelled(e) for e in events if relabelled or number_of(e) in news]

    def _labelled(self, event: Event) -> Event:
        state = self._open.get(number_of(event))
        return self._catalog.labels.put_on(event, state.number if state else None)
