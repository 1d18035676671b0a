"""Decisions and events out of a history: as they were stored, or decided again."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from operator import attrgetter
from typing import Any

from coopsense.common.events import Event
from coopsense.common.results import Outcome
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.events.tracker import EventTracker
from coopsense.fusion.history.past_events import PastEvents
from coopsense.fusion.history.reader import Part, Reader
from coopsense.fusion.outputs.transmissions import Joiner
from coopsense.fusion.rule import Rule


def _overrides(kind: type[Rule | EventOptions], settings: Mapping[str, Any]) -> dict[str, Any]:
    names = (field.name for field in dataclasses.fields(kind))
    return {name: settings[name] for name in names if settings.get(name) is not None}


class Queries:
    """`settings` may hold fields of `Rule` and `EventOptions`, which replace each run's own."""

    def __init__(self, reader: Reader, settings: Mapping[str, Any]) -> None:
        self.reader = reader
        self._rule = _overrides(Rule, settings)
        self._event_options = _overrides(EventOptions, settings)

    @property
    def decides_again(self) -> bool:
        return bool(self._rule)

    @property
    def finds_again(self) -> bool:
        return bool(self._rule or self._event_options)

    def outcomes(self, part: Part, with_reports: bool) -> Iterator[Outcome]:
        """Of all channels, since a transmission may span several."""
        rule = dataclasses.replace(part.run.rule, **self._rule)
        for batch in self.reader.outcomes(part, with_reports or self.decides_again):
            yield from rule.decide([each.closed for each in batch]) if self.decides_again else batch

    def events(self, part: Part) -> Iterator[Event]:
        """Each event once. Those that are found again see only the selected epochs."""
        if self.finds_again:
            return (event for event in self._found_again(part) if event.state != "ongoing")
        past = PastEvents(self.reader, part)
        return self._touching(part, past.whole(past.touching()))

    def transmissions(self, part: Part) -> Iterator[list[Event]]:
        """The events of each transmission together, in the order of the transmissions' ends."""
        if self.finds_again:
            joiner = Joiner()
            for event in self._found_again(part):
                yield from (list(each.events) for each in joiner.add([event]) if not each.ongoing)
            return
        # Ordered before they are read, so that a month of them need not be held.
        past = PastEvents(self.reader, part)
        entries = past.touching()
        ends = {entry.transmission: place for place, entry in enumerate(entries)}
        entries.sort(key=lambda entry: ends[entry.transmission])
        for emission, group in groupby(
            self._touching(part, past.whole(entries)), attrgetter("emission")
        ):
            events = list(group)
            yield from ([event] for event in events) if emission is None else [events]

    @staticmethod
    def _touching(part: Part, events: Iterable[Event]) -> Iterator[Event]:
        """One that was left ongoing may turn out to have ended before the selection."""
        start = part.epochs.start
        return (event for event in events if event.last_epoch >= start)

    def _found_again(self, part: Part) -> Iterator[Event]:
        # Version 1 kept `corroborate` with the rule alone.
        given: dict[str, Any] = {"corroborate": part.run.rule.corroborate} | self._event_options
        tracker = EventTracker(dataclasses.replace(part.run.event_options, **given))

        def told() -> Iterator[Event]:
            for outcome in self.outcomes(part, with_reports=True):
                yield from tracker.add(outcome)
            yield from tracker.finish()

        return (each for each in told() if each.key in part.channels)
