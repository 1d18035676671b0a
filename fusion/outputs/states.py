"""Each channel's state at a glance: steadier than its decisions, which include false alarms."""

from collections.abc import Collection, Mapping, Sequence

from coopsense.common.events import Event
from coopsense.common.results import Key, Outcome, Verdict

WHOLE_BAND = "band"  # its name where null cannot stand: in a topic or a metric's label


class ChannelStates:
    """A channel is `unknown` as its newest decision is, else `present` during a transmission."""

    def __init__(self) -> None:
        self.by_key: dict[Key, Verdict] = {}  # replaced on each update, never changed
        self._open: set[tuple[Key, int | None]] = set()
        self._newest: dict[Key, Verdict] = {}

    def update(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        for event in events:
            if event.state == "ongoing":
                self._open.add((event.key, event.emission))
            else:
                self._open.discard((event.key, event.emission))
        # Each epoch length has its own outcomes, which say nothing of the others' channels.
        for outcome in {each.closed.timeline.grid: each for each in outcomes}.values():
            verdicts = (decision.decision for decision in outcome.decisions)
            self._newest.update(zip(outcome.closed.timeline.keys, verdicts, strict=True))
        if outcomes:
            decided = outcomes[-1].closed.still_decided
            self._newest = {key: verdict for key, verdict in self._newest.items() if decided(key)}
        on = {key for key, _ in self._open}
        self.by_key = {
            key: "unknown" if verdict == "unknown" else "present" if key in on else "absent"
            for key, verdict in self._newest.items()
        }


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
