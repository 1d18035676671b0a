"""Decisions and events out of a history: as they were stored, or decided again."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

from coopsense.common.events import Event
from coopsense.common.results import Outcome
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.events.tracker import EventTracker
from coopsense.fusion.history.numbering import Numbered, number_events
from coopsense.fusion.history.past_events import PastEvents
from coopsense.fusion.history.reader import Part, Reader
from coopsense.fusion.history.stored_emitters import read_catalog
from coopsense.fusion.outputs.transmissions import Joiner, number_of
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
            return (event for events in self.transmissions(part) for event in events)
        past = PastEvents(self.reader, part)
        return self._chosen(part, past.whole(past.touching()))

    def transmissions(self, part: Part) -> Iterator[list[Event]]:
        """The events of each transmission together, in the order of the transmissions' ends."""
        stored = PastEvents(self.reader, part).transmissions
        for events in self._recognised(part) if self.finds_again else stored():
            if chosen := list(self._chosen(part, events)):
                yield chosen

    @cached_property
    def _numbered(self) -> Numbered:
        reader = self.reader
        return Numbered(read_catalog(reader), {}) if reader.has_emitters else number_events(reader)

    def _chosen(self, part: Part, events: Iterable[Event]) -> Iterator[Event]:
        for event in events:
            if not (self.reader.has_emitters or self.finds_again):
                event.emitter = self._numbered.emitters.get((part.number, number_of(event)))
            # One that was left ongoing may turn out to have ended before the selection.
            if event.last_epoch >= part.epochs.start and part.choice.holds(event):
                yield event

    def _recognised(self, part: Part) -> Iterator[list[Event]]:
        """What is found again gets the stored emitter that it fits, if any."""
        joiner, catalog = Joiner(), self._numbered.catalog
        for told in self._found_again(part):
            for each in (each for each in joiner.add([told]) if not each.ongoing):
                number = catalog.recognise(each.whole)
                yield [catalog.labels.put_on(event, number) for event in each.events]

    def _found_again(self, part: Part) -> Iterator[Event]:
        # Version 1 kept `corroborate` with the rule alone.
        given: dict[str, Any] = {"corroborate": part.run.rule.corroborate} | self._event_options
        tracker = EventTracker(dataclasses.replace(part.run.event_options, **given))

        def told() -> Iterator[Event]:
            for outcome in self.outcomes(part, with_reports=True):
                yield from tracker.add(outcome)
            yield from tracker.finish()

        return (each for each in told() if each.key in part.channels)
