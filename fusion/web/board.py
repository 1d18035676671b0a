"""What the deciding thread leaves for the web server's thread to read.

Nothing here is done per report, and neither thread ever waits for the other.
"""

import heapq
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from coopsense.common.events import Event
from coopsense.common.results import Outcome, Verdict
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.outputs.states import ChannelStates
from coopsense.fusion.status import Snapshot
from coopsense.fusion.web.trace import Trace

STALLED_S = 5.0
RECENT_EVENTS = 50
STRONGEST_NODES = 5

# For each output that can fail, a function that says what is wrong with it now, or None.
Troubles = Mapping[str, Callable[[], str | None]]


@dataclass(frozen=True)
class Latest:
    """The newest epoch, and what belongs with it."""

    outcome: Outcome
    states: Mapping[str | None, Verdict]
    trace: Trace


def _abridged(event: Event) -> Event:
    heard = ((snr_db, node) for node, snr_db in event.peak_snr_db.items() if snr_db is not None)
    strongest = heapq.nlargest(STRONGEST_NODES, heard)
    return replace(event, peak_snr_db={node: snr_db for snr_db, node in strongest})


class Board(Output):
    def __init__(
        self, pfa: float, troubles: Troubles, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.pfa = pfa
        self._troubles = troubles
        self.started = time.time()
        self.latest: Latest | None = None
        self.snapshot = Snapshot(self.started, [], 0, {}, 0)
        self.events: list[Event] = []  # newest first
        self.reports = 0
        self.decisions: Counter[tuple[str | None, Verdict]] = Counter()
        self.transmissions: Counter[str | None] = Counter()
        self._states = ChannelStates()
        self._clock = clock
        self._alive_at = clock()

    @property
    def healthy(self) -> bool:
        """Whether the deciding loop is turning, with or without nodes."""
        return self._clock() - self._alive_at < STALLED_S

    def states(self, latest: Latest) -> Mapping[str | None, Verdict]:
        """What a stalled loop last said is no longer known to hold."""
        return latest.states if self.healthy else dict.fromkeys(latest.states, "unknown")

    def problems(self) -> dict[str, str | None]:
        return {name: ask() for name, ask in list(self._troubles.items())}

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        self._alive_at = self._clock()
        self._states.update(outcomes, events)
        for event in events:
            self._note(event)
        newest, trace = (self.latest.outcome, self.latest.trace) if self.latest else (None, None)
        for outcome in outcomes:
            if not (newest and trace and outcome.closed.follows(newest.closed)):
                trace = Trace(outcome.closed.timeline)
            trace.add(outcome)
            newest = outcome
            self.reports += len(outcome.closed.reports)
            self.decisions.update((each.channel, each.decision) for each in outcome.decisions)
        if newest and trace:
            self.latest = Latest(newest, self._states.by_label, trace)

    def observed(self, snapshot: Snapshot) -> None:
        self._alive_at = self._clock()
        self.snapshot = snapshot

    def _note(self, event: Event) -> None:
        self.transmissions[event.channel] += event.state == "ongoing"
        others = [
            each
            for each in self.events
            if not (each.state == "ongoing" and each.channel == event.channel)
        ]
        # Those that are still on come first, so that short ones never push them off the list.
        events = sorted([_abridged(event), *others], key=lambda each: each.state != "ongoing")
        self.events = events[:RECENT_EVENTS]
