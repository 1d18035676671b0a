"""Decisions and events out of a history: as they were stored, or decided again."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from msgspec.structs import replace

from coopsense.common.events import Event
from coopsense.common.results import Outcome
from coopsense.fusion.events import EventOptions, EventTracker
from coopsense.fusion.history.reader import Part, Reader
from coopsense.fusion.history.selection import Selection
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

    def outcomes(self, part: Part, with_reports: bool) -> Iterator[list[Outcome]]:
        rule = dataclasses.replace(part.run.rule, **self._rule)
        for batch in self.reader.outcomes(part, with_reports or self.decides_again):
            yield rule.decide([each.closed for each in batch]) if self.decides_again else batch

    def events(self, part: Part) -> Iterator[Event]:
        """Each transmission once. Those that are found again see only the selected epochs."""
        if self._rule or self._event_options:
            options = dataclasses.replace(part.run.event_options, **self._event_options)
            yield from _track(self.outcomes(part, with_reports=True), options)
            return
        for event in self.reader.events(part):
            whole = self._complete(part, event) if event.state == "ongoing" else event
            if whole.last_epoch >= part.epochs.start:
                yield whole

    def _complete(self, part: Part, begun: Event) -> Event:
        """Follow an event whose end is not stored: fusion is still running, or was killed."""
        run = part.run
        channel = run.timeline.labels.index(begun.channel)
        channels, timeline = Selection(
            channels=run.timeline.plan.channels[channel : channel + 1]
        ).narrow(run.timeline)
        epochs = range(begun.first_epoch, part.stored.stop)
        rest = Part(part.number, run, part.stored, epochs, channels, timeline)
        found = next(_track(self.reader.outcomes(rest, with_reports=True), run.event_options), None)
        if found is None:
            return replace(begun, state="cut")
        # Its first epochs may have been pruned.
        epoch_s = timeline.plan.epoch_s
        return replace(
            found,
            first_epoch=begun.first_epoch,
            start=begun.start,
            start_s=begun.start_s,
            duration_s=epoch_s and round((found.last_epoch + 1 - begun.first_epoch) * epoch_s, 9),
        )


def _track(batches: Iterable[list[Outcome]], options: EventOptions) -> Iterator[Event]:
    tracker = EventTracker(options)
    for batch in batches:
        for outcome in batch:
            yield from (event for event in tracker.add(outcome) if event.state != "ongoing")
    yield from tracker.finish()
