"""Each channel's state at a glance: steadier than its decisions, which include false alarms."""

import math
from collections.abc import Collection, Mapping, Sequence

from coopsense.common import health
from coopsense.common.events import Event
from coopsense.common.results import Key, Outcome, Verdict
from coopsense.fusion.emitters.sorter import is_sorted

WHOLE_BAND = "band"  # its name where null cannot stand: in a topic or a metric's label
SHOWN_ON_S = 2.0  # after a transmission, whose emitter is known for sure only at its end


class ChannelStates:
    """A channel is `unknown` as its newest decision is, else `present` during a transmission.

    Those of muted emitters do not count.
    """

    def __init__(self) -> None:
        self.by_key: dict[Key, Verdict] = {}  # replaced on each update, never changed
        self._open: dict[tuple[Key, int | None], Event] = {}
        self._newest: dict[Key, Verdict] = {}

    def update(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        for event in events:
            if event.state == "ongoing":
                self._open[event.key, event.emission] = event
            else:
                self._open.pop((event.key, event.emission), None)
        # Each epoch length has its own outcomes, which say nothing of the others' channels.
        for outcome in {each.closed.timeline.grid: each for each in outcomes}.values():
            verdicts = (decision.decision for decision in outcome.decisions)
            self._newest.update(zip(outcome.closed.timeline.keys, verdicts, strict=True))
        if outcomes:
            decided = outcomes[-1].closed.still_decided
            self._newest = {key: verdict for key, verdict in self._newest.items() if decided(key)}
        # While a muted emitter is on, a receiver's by-product is most likely its own.
        muted = any(health.MUTED in event.flags for event in self._open.values())
        quiet = {health.MUTED, health.IMAGE} if muted else set()
        on = {key for (key, _), event in self._open.items() if quiet.isdisjoint(event.flags)}
        self.by_key = {
            key: "unknown" if verdict == "unknown" else "present" if key in on else "absent"
            for key, verdict in self._newest.items()
        }


class EmitterStates:
    """Which named emitters are on. One thread may ask while another updates."""

    def __init__(self) -> None:
        self._until: dict[int, float] = {}

    def update(self, events: Sequence[Event], now: float) -> None:
        for event in events:
            followed = event.emitter_name or event.emitter in self._until
            if event.emitter and followed and is_sorted(event):
                until = math.inf if event.state == "ongoing" else now + SHOWN_ON_S
                self._until = self._until | {event.emitter: until}

    def on(self, now: float) -> set[int]:
        return {number for number, until in self._until.items() if now < until}


def by_label(states: Mapping[Key, Verdict]) -> dict[str | None, Verdict]:
    """With all searched bands together, under None."""
    labelled = {key.channel: state for key, state in states.items()}
    if None in labelled:
        labelled[None] = overall([state for key, state in states.items() if key.channel is None])
    return labelled


def overall(states: Collection[Verdict]) -> Verdict:
    """The state of all channels together. It is `absent` only if each of them is."""
    if "present" in states:
        return "present"
    return "absent" if states and "unknown" not in states else "unknown"
