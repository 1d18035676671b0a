"""Each channel's state at a glance: steadier than its decisions, which include false alarms."""

from collections.abc import Collection, Sequence

from coopsense.common.events import Event
from coopsense.common.results import Outcome, Verdict

WHOLE_BAND = "band"  # its name where null cannot stand: in a topic or a metric's label


class ChannelStates:
    """A channel is `unknown` as its newest decision is, else `present` during a transmission."""

    def __init__(self) -> None:
        self.by_label: dict[str | None, Verdict] = {}  # replaced on each update, never changed
        self._transmitting: set[str | None] = set()
        self._newest: Outcome | None = None

    def update(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        for event in events:
            if event.state == "ongoing":
                self._transmitting.add(event.channel)
            else:
                self._transmitting.discard(event.channel)
        if outcomes:
            self._newest = outcomes[-1]
        states: dict[str | None, Verdict] = {}
        for decision in self._newest.decisions if self._newest else ():
            known: Verdict = "present" if decision.channel in self._transmitting else "absent"
            states[decision.channel] = "unknown" if decision.decision == "unknown" else known
        self.by_label = states


def overall(states: Collection[Verdict]) -> Verdict:
    """The state of all channels together. It is `absent` only if each of them is."""
    if "present" in states:
        return "present"
    return "absent" if states and "unknown" not in states else "unknown"
