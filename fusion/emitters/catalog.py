"""The emitters that are known, in bounded memory. One thread adds, and any may read."""

import heapq
import math
from collections.abc import Iterable
from itertools import islice

from coopsense.common import health
from coopsense.common.events import Event
from coopsense.fusion.emitters.labels import Labels
from coopsense.fusion.emitters.matching import Match, match
from coopsense.fusion.emitters.profile import Profile
from coopsense.fusion.emitters.record import Record
from coopsense.fusion.emitters.traits import Traits, traits_of

MOST_EMITTERS = 2000
LASTING_S = 5.0  # a transmission is sorted after this long, if it has not ended
HOPS_SEEN_S = 2.0  # a hopper is known for one within this
_FORGOTTEN_AT_ONCE = 100
_MOST_COMPARED = 32  # the last heard of those near a frequency, and of those that may have hopped
_HEARD_TO_CONFIRM = 3
_CLEAR_DB = 6.0  # under this SNR, one transmission may be noise
_SURELY_S = 60.0  # but not one that lasts this long
_TENTATIVE_S = 6 * 3600.0


class Catalog:
    def __init__(self) -> None:
        self.records: dict[int, Record] = {}
        self.labels = Labels()
        self.watched_s = 0.0  # for how long there were decisions, over all restarts
        self.deaf_until_s = -math.inf  # the end of the first epoch after the last without data
        self.last_number = self.forgotten = 0
        self.ready = True  # not while a history's numbers are unread, which new ones would repeat
        self._reach_hz: dict[int, tuple[float, float]] = {}  # the last heard comes last
        self._tentative: list[Record] = []
        self._changed: set[int] = set()

    def restore(self, records: Iterable[Record], watched_s: float, last_number: int) -> None:
        self.records = {each.number: each for each in sorted(records, key=lambda r: r.heard_at)}
        self._reach_hz = {number: r.profile.reach_hz() for number, r in self.records.items()}
        self.watched_s, self.last_number, self.ready = watched_s, last_number, True

    def take_changed(self) -> list[Record]:
        """What is to be stored since this was last asked."""
        changed, self._changed = self._changed, set()
        return [self.records[number] for number in changed]

    def recognise(self, event: Event) -> int | None:
        """The emitter that it fits, without learning from it."""
        record = self._match(traits_of(event, self.deaf_until_s)).record
        return record.number if record else None

    def hear(self, event: Event, heard: "Heard | None" = None) -> "Heard | None":
        """Count a transmission for its emitter, which is a new one if none fits.

        One that is ongoing may be heard again, with what this returned. Only its end teaches.
        """
        traits, over = traits_of(event, self.deaf_until_s), event.state != "ongoing"
        if heard is None or heard.record.number not in self.records:
            if not self.ready or health.IMAGE in event.flags:
                return None
            if not (heard := self._begin(event, traits)):
                return None
        record = heard.record
        record.go_on(event, traits.length_s - heard.length_s, self.watched_s)
        heard.length_s = traits.length_s
        if heard.founder and record.count == 1:
            record.profile = Profile.of(traits)
        elif over:
            hopped = record.profile.hops
            record.profile.learn(traits)
            if record.profile.hops and not hopped:
                self._doubt_strays(record)
        record.confirmed |= traits.length_s >= _SURELY_S
        self._reach_hz.pop(record.number, None)
        self._reach_hz[record.number] = record.profile.reach_hz()
        self._changed.add(record.number)
        return heard

    def locate(self, number: int, event: Event) -> None:
        if event.location and (record := self.records.get(number)):
            record.locate(event.location)
            self._changed.add(number)

    def _match(self, traits: Traits) -> Match:
        low_hz, high_hz = (traits.center_hz + side * traits.width_hz for side in (-0.5, 0.5))
        near = [n for n, (low, high) in self._reach_hz.items() if low < high_hz and low_hz < high]
        if len(near) > 2 * _MOST_COMPARED:
            busiest = heapq.nlargest(_MOST_COMPARED, near, key=lambda n: self.records[n].count)
            near = sorted({*busiest, *near[-_MOST_COMPARED:]})
        recent = islice(reversed(self._reach_hz), _MOST_COMPARED)
        return match(traits, [self.records[n] for n in near], (self.records[n] for n in recent))

    def _begin(self, event: Event, traits: Traits) -> "Heard | None":
        known, doubtful = self._match(traits)
        weak = traits.coarse or (event.snr_db is not None and event.snr_db < _CLEAR_DB)
        if not known and (traits.coarse or (weak and health.LONE in event.flags)):
            known = self._promoted(event, traits)
            if not known and traits.length_s < LASTING_S:
                return None
        record = known or self._enrol(Record.of(0, event, traits, self.watched_s))
        record.begin(event, traits, self.watched_s)
        clear = not (known or doubtful or weak or event.state == "cut")
        record.confirmed |= clear or record.count >= _HEARD_TO_CONFIRM
        return Heard(record, founder=not known)

    def _promoted(self, event: Event, traits: Traits) -> Record | None:
        """What may be noise gets no number until it comes back: M-of-N track initiation."""
        recent = [r for r in self._tentative if self.watched_s - r.heard_at < _TENTATIVE_S]
        record = match(traits, recent, ()).record
        self._tentative = [each for each in recent[-_MOST_COMPARED:] if each is not record]
        if record and record.count + 1 >= _HEARD_TO_CONFIRM:
            return self._enrol(record)
        if record:
            record.profile.learn(traits)
        record = record or Record.of(0, event, traits, self.watched_s)
        record.begin(event, traits, self.watched_s)
        record.go_on(event, traits.length_s, self.watched_s)
        self._tentative.append(record)
        return None

    def _enrol(self, record: Record) -> Record:
        if len(self.records) >= MOST_EMITTERS:
            self._forget(heapq.nsmallest(_FORGOTTEN_AT_ONCE, self._unlabelled(), key=_worth))
        record.number = self.last_number = self.last_number + 1
        self.records[record.number] = record
        return record

    def _doubt_strays(self, hopper: Record) -> None:
        """Before it was known to hop, some of its hops may have passed for devices of their own."""
        for number in islice(reversed(self._reach_hz), _MOST_COMPARED):
            other = self.records[number]
            alike = 0.5 < other.profile.width_hz / hopper.profile.width_hz < 2
            if other is not hopper and alike and self.watched_s - other.found_at < HOPS_SEEN_S:
                other.confirmed = False

    def forget_before(self, at: float) -> None:
        self._forget([record for record in self._unlabelled() if record.heard_at < at])

    def _unlabelled(self) -> list[Record]:
        labels = self.labels
        plain = (r for n, r in self.records.items() if n not in labels.by_number)
        return [record for record in plain if len(labels.members(record.number)) == 1]

    def _forget(self, records: Iterable[Record]) -> None:
        for number in (record.number for record in records):
            del self.records[number], self._reach_hz[number]
            self._changed.discard(number)
            self.forgotten += 1


def _worth(record: Record) -> tuple[int, float]:
    """A flood of strangers pushes out its own kind, and not the regulars."""
    return min(record.count, 10), record.heard_at


class Heard:
    """A transmission that has been counted."""

    def __init__(self, record: Record, founder: bool) -> None:
        self.record, self.founder = record, founder
        self.length_s = 0.0  # so far
