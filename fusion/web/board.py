"""What the deciding thread leaves for the web server's thread to read.

It takes one glance at each report, and neither thread ever waits for the other.
"""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from coopsense.common import health
from coopsense.common.channels import MAX_CHANNELS
from coopsense.common.events import Event
from coopsense.common.results import Decision, Key, Outcome, Timeline, Verdict
from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.events.lone import LoneWatch
from coopsense.fusion.moments import moment
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.outputs.states import ChannelStates
from coopsense.fusion.status import Snapshot
from coopsense.fusion.web.spectra import Spectra
from coopsense.fusion.web.trace import Trace
from coopsense.fusion.web.transmissions import TransmissionLog

STALLED_S = 5.0

# For each output that can fail, a function that says what is wrong with it now, or None.
Troubles = Mapping[str, Callable[[], str | None]]


@dataclass(frozen=True)
class Latest:
    """The newest epoch of each length, and what belongs with them."""

    outcomes: Sequence[Outcome]  # the shortest epoch first
    newest: Outcome
    states: Mapping[Key, Verdict]

    @property
    def timeline(self) -> Timeline:
        return self.outcomes[0].closed.timeline

    @property
    def end_s(self) -> float:
        return max(moment(each.closed.timeline, each.closed.epoch + 1) for each in self.outcomes)

    @cached_property
    def places(self) -> dict[Key, tuple[Outcome, int]]:
        """For all that is being decided: its newest epoch, and its index there."""
        return {
            key: (outcome, index)
            for outcome in self.outcomes
            for index, key in enumerate(outcome.closed.timeline.keys)
            if self.newest.closed.still_decided(key)
        }

    @cached_property
    def decisions(self) -> dict[Key, Decision]:
        return {key: outcome.decisions[index] for key, (outcome, index) in self.places.items()}


class Board(Output):
    def __init__(
        self,
        pfa: float,
        troubles: Troubles,
        clock: Callable[[], float] = time.monotonic,
        catalog: Catalog | None = None,
        settle_s: float = 0.0,
    ) -> None:
        self.catalog, self.settle_s = catalog or Catalog(), settle_s
        self.pfa = pfa
        self._troubles = troubles
        self.started = time.time()
        self.latest: Latest | None = None
        self.snapshot = Snapshot(self.started, [], 0, {}, 0)
        self.reports = 0
        self.decisions: Counter[tuple[Key, Verdict]] = Counter()
        self.log = TransmissionLog()
        self.lone_advice: list[str] = []
        self.trace = Trace()
        self.spectra = Spectra()
        self._streams: dict[object, Outcome] = {}  # the newest on each grid of epochs
        self._states = ChannelStates()
        self._lone = LoneWatch()
        self._clock = clock
        self._alive_at = clock()

    @property
    def healthy(self) -> bool:
        """Whether the deciding loop is turning, with or without nodes."""
        return self._clock() - self._alive_at < STALLED_S

    def states(self, latest: Latest) -> Mapping[Key, Verdict]:
        """What a stalled loop last said is no longer known to hold."""
        states = latest.states if self.healthy else {}
        return {key: states.get(key, "unknown") for key in latest.places}

    def problems(self) -> dict[str, str | None]:
        return {name: ask() for name, ask in list(self._troubles.items())}

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        self._alive_at = self._clock()
        self._states.update(outcomes, events)
        if events:
            self.log.note(events, self._is_bulk)
            self._lone.add([event for event in events if health.MUTED not in event.flags])
            self.lone_advice = self._lone.advice()
        for outcome in outcomes:
            self._add(outcome)
        if newest := outcomes[-1] if outcomes else self.latest and self.latest.newest:
            streams = sorted(self._streams.values(), key=_epoch_s)
            self.latest = Latest(streams, newest, self._states.by_key)

    def _is_bulk(self, event: Event) -> bool:
        record = self.catalog.records.get(event.emitter or 0)
        return health.MUTED in event.flags or bool(record and record.profile.hops)

    def observed(self, snapshot: Snapshot) -> None:
        self._alive_at = self._clock()
        self.snapshot, self.spectra.crystals = snapshot, snapshot.crystals

    def _add(self, outcome: Outcome) -> None:
        closed, grid = outcome.closed, outcome.closed.timeline.grid
        if (before := self._streams.get(grid)) and closed.epoch <= before.closed.epoch:
            self._streams, self.trace, self.spectra = {}, Trace(), Spectra()  # a clock was set back
        self._streams = {
            other: last
            for other, last in self._streams.items()
            if any(map(closed.still_decided, last.closed.timeline.keys))
        } | {grid: outcome}
        decided = sum(len(each.decisions) for each in self._streams.values())
        if len(self.trace.rows) > decided + MAX_CHANNELS:  # most of its channels have gone
            self.trace = Trace()
        self.trace.add(outcome)
        self.spectra.add(closed)
        self.reports += len(closed.reports)
        verdicts = (each.decision for each in outcome.decisions)
        self.decisions.update(zip(closed.timeline.keys, verdicts, strict=True))


def _epoch_s(outcome: Outcome) -> float:
    return outcome.closed.timeline.plan.epoch_s or 0
