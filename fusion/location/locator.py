"""Giving events their location, and following a transmitter while it is on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from coopsense.common.events import Event, Location
from coopsense.common.places.local_map import distance_m
from coopsense.common.results import Key, Outcome
from coopsense.fusion.location import flags
from coopsense.fusion.location.finder import Finder
from coopsense.fusion.location.fix import MIN_RECEIVERS, Fix
from coopsense.fusion.location.hearing import Hearing

LIVE_FIXES = 2  # after one epoch
_FIX_EVERY_S = 0.05  # on average, which leaves most of the time free however short epochs are
_REFRESH_S, _REFRESH_EPOCHS = 1.0, 10  # the latter where their length is not known
_RETELL_REFRESHES = 10  # even a transmitter that stands still
_NEWS = 0.03  # of the region's width
_MOVED_MASS = 0.5


@dataclass
class _Emission:
    lead: Event  # its strongest event
    open: set[Key]
    age: float = math.inf  # since its last fix, in refreshes
    until: int | None = None  # the last epoch of that fix
    first: Fix | None = None
    location: Location | None = None
    told: Location | None = None
    untold: int = 0


class Locator:
    """Call `hear` with new outcomes, send those out, and only then call `locate`.

    On live data one call makes at most `most_fixes`, so that it ends long before the next
    decision is due. Events never wait: beyond that, they go out with the location that they had.
    """

    def __init__(self, finder: Finder | None = None, most_fixes: float = math.inf) -> None:
        self.finder = finder or Finder()
        self._most_fixes = most_fixes
        self._hearing = Hearing()
        self._emissions: dict[int | None, _Emission] = {}
        self._placed = bool(self.finder.names)
        self._left = most_fixes  # that may be made now

    def hear(self, outcomes: Sequence[Outcome]) -> bool:
        """Whether there is any locating to do in this network."""
        for closed in (outcome.closed for outcome in outcomes):
            epoch_s = closed.timeline.plan.epoch_s
            earned = self._left + (epoch_s or 1) / _FIX_EVERY_S
            self._left = min(earned, self._most_fixes) if closed.timeline.plan.live else math.inf
            if not self._placed:
                told = sum(report.position is not None for report in closed.reports.values())
                self._placed = told >= MIN_RECEIVERS
            for emission in self._emissions.values():
                if emission.lead.key in closed.timeline.indexes:
                    emission.age += epoch_s / _REFRESH_S if epoch_s else 1 / _REFRESH_EPOCHS
        if self._placed:
            self._hearing.add(outcomes)
        return self._placed

    def locate(self, events: Sequence[Event], ongoing: Callable[[], list[Event]]) -> list[Event]:
        """The events with their locations, and then open ones again whose location is news."""
        for event in events:
            self._note(event)
        located = []
        for event in events:
            emission = self._note(event)
            if event.state != "ongoing" or emission.until is None:
                self._refresh(emission, event.last_epoch)
            emission.told = emission.location
            located.append(replace(event, location=emission.location))
            if event.state != "ongoing":
                emission.open.discard(event.key)
        self._emissions = {number: each for number, each in self._emissions.items() if each.open}
        if self._left >= 1 and any(emission.age >= 1 for emission in self._emissions.values()):
            located += self._follow(ongoing())
        return located

    def _note(self, event: Event) -> _Emission:
        emission = self._emissions.setdefault(event.emission, _Emission(event, set()))
        emission.open.add(event.key)
        if event.key == emission.lead.key or strength(event) > strength(emission.lead):
            emission.lead = event
        return emission

    def _follow(self, events: list[Event]) -> list[Event]:
        emissions = {event.emission: self._note(event) for event in events}
        news = set()
        for number, emission in sorted(emissions.items(), key=lambda item: -item[1].age):
            if emission.age >= 1 and self._refresh(emission, emission.lead.last_epoch):
                emission.untold += 1
                if emission.untold >= _RETELL_REFRESHES or _is_news(emission):
                    emission.told, emission.untold = emission.location, 0
                    news.add(number)
        return [
            replace(event, location=emissions[event.emission].location)
            for event in events
            if event.emission in news
        ]

    def _refresh(self, emission: _Emission, until: int) -> bool:
        """Whether it has a new location."""
        if self._left < 1 or until == emission.until:
            return False
        self._left -= 1
        emission.age, emission.until = 0, until
        heard = self._hearing.of(emission.lead, until)
        if not (heard and (fix := self.finder.fix(heard))):
            return False
        first = emission.first = emission.first or fix
        moved = _lies_off(fix, first) and _lies_off(first, fix)
        emission.location = fix.location(heard.time, [flags.MOVING] * moved)
        return True


def strength(event: Event) -> float:
    return max((db for db in event.peak_snr_db.values() if db is not None), default=-math.inf)


def _lies_off(fix: Fix, other: Fix) -> bool:
    return other.mass_before(fix.position) > _MOVED_MASS


def _is_news(emission: _Emission) -> bool:
    old, new = emission.told, emission.location
    if not (old and new) or (old.flags, old.heard_by) != (new.flags, new.heard_by):
        return True
    moved_m = distance_m(*([each.lat or 0, each.lon or 0] for each in (old, new)))
    return bool(moved_m > _NEWS * math.sqrt(new.area_m2 or 0))
