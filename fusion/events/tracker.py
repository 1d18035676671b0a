"""Announcing and ending transmissions."""

import math
from collections.abc import Callable

from coopsense.common.events import Event
from coopsense.common.results import Key, Outcome, Timeline
from coopsense.common.text import plural
from coopsense.fusion.events.crystals import Crystals
from coopsense.fusion.events.describing import describe
from coopsense.fusion.events.findings import Transmission
from coopsense.fusion.events.options import EventOptions, Timing
from coopsense.fusion.events.runs import Run
from coopsense.fusion.events.watch import Watch


class EventTracker:
    """Give it outcomes in order. Each event comes twice: as `ongoing`, and when it is over."""

    def __init__(self, options: EventOptions) -> None:
        self.crystals = Crystals()
        self._options = options
        self._streams: dict[object, _Stream] = {}
        self._emission = 0

    def add(self, outcome: Outcome) -> list[Event]:
        closed, timeline, events = outcome.closed, outcome.closed.timeline, []
        own = timeline.grid
        for grid, stream in list(self._streams.items()):
            if grid == own and closed.epoch <= stream.epoch:  # the clock was set back
                events += self._streams.pop(grid).cut(list(stream.watches))
            elif stream.watches:
                moved = () if grid == own else timeline.indexes
                gone = [k for k in stream.watches if k in moved or not closed.still_decided(k)]
                events += stream.cut(gone) if gone else []
            elif grid != own:
                del self._streams[grid]
        if own not in self._streams:
            self._streams[own] = _Stream(
                self._options, timeline, self._next_emission, self.crystals
            )
        return events + self._streams[own].add(outcome)

    def ongoing(self) -> list[Event]:
        """The events that are announced and not yet over, as they stand now."""
        return [event for stream in self._streams.values() for event in stream.ongoing()]

    def problem(self) -> str | None:
        """In words, if the search for faint signals has no room for some nodes."""
        watches = (watch for stream in self._streams.values() for watch in stream.watches.values())
        unused = sum(search.map.unused for watch in watches for search in watch.searches.values())
        if not unused:
            return None
        return (
            f"the search for faint signals has no room for the scores of {plural(unused, 'node')}; "
            "those count for strong signals only, and --no-scores saves their traffic"
        )

    def finish(self) -> list[Event]:
        """End the events that are still open."""
        streams, self._streams = self._streams.values(), {}
        return [event for stream in streams for event in stream.cut(list(stream.watches))]

    def _next_emission(self, least: int) -> int:
        self._emission = max(self._emission + 1, least)
        return self._emission


class _Stream:
    """All channels and bands whose epochs have one length."""

    def __init__(
        self,
        options: EventOptions,
        timeline: Timeline,
        number: Callable[[int], int],
        crystals: Crystals,
    ) -> None:
        self._options, self._timeline, self._next_emission = options, timeline, number
        self._timing, self._crystals = Timing(options, timeline.plan.epoch_s), crystals
        self.watches: dict[Key, Watch] = {}
        self.epoch = -1

    def add(self, outcome: Outcome) -> list[Event]:
        closed = outcome.closed
        events = self._settle(closed.epoch - 1) if closed.epoch > self.epoch + 1 else []
        self._timeline, self.epoch = closed.timeline, closed.epoch
        searched = len(closed.timeline.plan.channels)
        for index, decision in enumerate(outcome.decisions):
            present = decision.decision == "present"
            if not (present or self.watches or index >= searched):
                continue
            key = closed.timeline.keys[index]
            if (watch := self.watches.get(key)) is None:
                if not (present or index >= searched):
                    continue
                watch = Watch(key, self._timing, self._options.corroborate, self._crystals)
                self.watches[key] = watch
            watch.add(decision, closed.watching(index))
        return events + self._settle(closed.epoch)

    def ongoing(self) -> list[Event]:
        return [self._describe(each, over=False) for each in self._open() if each.emission]

    def cut(self, keys: list[Key]) -> list[Event]:
        for key in keys:
            self.watches[key].place_waiting(math.inf)
        events = self._announce()
        return events + self._end([t for key in keys for t in self.watches.pop(key).transmissions])

    def _settle(self, epoch: int) -> list[Event]:
        """Announce what has begun, and end what the hold time no longer bridges."""
        if not self.watches:
            return []
        events = self._announce()
        events += self._end([t for watch in self.watches.values() for t in watch.expire(epoch)])
        self.watches = {key: w for key, w in self.watches.items() if not (w.idle and key.channel)}
        return events

    def _open(self) -> list[Transmission]:
        return [each for watch in self.watches.values() for each in watch.transmissions]

    def _announce(self) -> list[Event]:
        new = [t for t in self._open() if not t.emission and self.watches[t.key].counts(t)]
        new.sort(key=_order)
        for transmission in new:
            # In channels, the parts of one signal have an event each, and one number.
            if isinstance(run := transmission.findings[0], Run) and transmission.key.channel:
                for other in self._open():
                    main = other.findings[0]
                    if (
                        other.emission
                        and other.key != transmission.key
                        and isinstance(main, Run)
                        and run.join(main, self._timing)
                    ):
                        transmission.emission = other.emission
                        break
            if not transmission.emission:
                # Live, the number is about its start in milliseconds, so no restart repeats it.
                live = self._timeline.plan.live
                start_s = self._timeline.unix_time(int(transmission.span()[0])) if live else 0
                transmission.emission = self._next_emission(round(1000 * (start_s or 0)))
        return [self._describe(each, over=False) for each in new]

    def _end(self, over: list[Transmission]) -> list[Event]:
        told = sorted((each for each in over if each.emission), key=_place)
        return [self._describe(each, over=True) for each in told]

    def _describe(self, transmission: Transmission, over: bool) -> Event:
        return describe(transmission, self._timeline, over, self._crystals.ppm)


def _order(transmission: Transmission) -> tuple[bool, float, float]:
    """By start and frequency. Of channels, the strongest comes first, and an image last."""
    first = transmission.findings[0]
    if isinstance(first, Run) and transmission.key.channel:
        return first.image, -(first.snr_db or 0), 0
    return False, *_place(transmission)


def _place(transmission: Transmission) -> tuple[float, float]:
    band = transmission.findings[0].band
    return round(transmission.span()[0], 6), band[0] if band else 0
