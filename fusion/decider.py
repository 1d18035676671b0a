"""The last stage of every run: closed epochs become decisions and events, and go out."""

from collections.abc import Iterable, Sequence

from coopsense.common.events import Event
from coopsense.common.results import ClosedEpoch, Outcome
from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.emitters.sorter import Sorter
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.events.tracker import EventTracker
from coopsense.fusion.location.locator import Locator
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.outputs.network_advice import crystal_advice
from coopsense.fusion.rule import Rule
from coopsense.fusion.status import Snapshot

_DECISIONS_PER_BATCH = 256


class Decider:
    """Outputs are served in order, so one that stores decisions goes before one that prints."""

    def __init__(
        self,
        rule: Rule,
        events: EventOptions,
        outputs: Sequence[Output],
        epochs: int | None = None,
        locator: Locator | None = None,
        catalog: Catalog | None = None,
    ) -> None:
        self.rule = rule
        self._tracker = EventTracker(events)
        self.catalog = catalog or Catalog()
        self._sorter = Sorter(self.catalog, self._tracker.ongoing)
        self._outputs = list(outputs)
        self._locator = locator or Locator()
        self._remaining = epochs
        self._waiting: list[ClosedEpoch] = []

    @property
    def done(self) -> bool:
        """Whether the number of epochs that was asked for is reached."""
        return self._remaining == 0

    def add_output(self, output: Output) -> None:
        self._outputs.append(output)

    def decide(self, epochs: Sequence[ClosedEpoch]) -> None:
        if epochs:
            self.emit(self.rule.decide(epochs))

    def decide_all(self, epochs: Iterable[ClosedEpoch]) -> None:
        """Decide recorded epochs in batches. Those before an error still go out."""
        try:
            for closed in epochs:
                self._waiting.append(closed)
                size = len(self._waiting) * len(closed.timeline.labels)
                if size >= _DECISIONS_PER_BATCH or len(self._waiting) == self._remaining:
                    self.decide_waiting()
                if self.done:
                    return
        finally:
            self.decide_waiting()

    def decide_waiting(self) -> None:
        """Decide the part of a batch that `decide_all` holds, as when its input stalls."""
        waiting, self._waiting = self._waiting, []
        self.decide(waiting)

    def emit(self, outcomes: Sequence[Outcome]) -> None:
        if self._remaining is not None:
            outcomes = outcomes[: self._remaining]
            self._remaining -= len(outcomes)
        # Decisions go out first where they would else wait for the search, or for a location.
        locating = self._locator.hear(outcomes)
        if early := locating or any(map(_is_searched_live, outcomes)):
            for output in self._outputs if outcomes else ():
                output.decided(outcomes, [])
        events = [e for each in outcomes for e in self._sorter.add(each, self._tracker.add(each))]
        self._send([] if early else outcomes, events, locating)

    def _send(self, outcomes: Sequence[Outcome], events: Sequence[Event], locating: bool) -> None:
        if locating:
            events = self._locator.locate(events, self._sorter.ongoing)
        self._sorter.note_places(events)
        for output in self._outputs if outcomes or events else ():
            output.decided(outcomes, events)

    def observe(self, snapshot: Snapshot) -> None:
        for node in snapshot.nodes:
            node.position = self._locator.finder.position_of(node.id, node.position)
        snapshot.crystals = self._tracker.crystals.shown()
        if problem := self._tracker.problem():
            snapshot.problems["search"] = problem
        for output in self._outputs:
            output.observed(snapshot)

    def advice(self) -> list[str]:
        """For the end of a run, before `finish`."""
        problem = self._tracker.problem()
        return crystal_advice(self._tracker.crystals.shown()) + ([problem] if problem else [])

    def finish(self) -> None:
        """End the events that are still open."""
        self._send([], self._sorter.sort(self._tracker.finish()), self._locator.hear([]))


def _is_searched_live(outcome: Outcome) -> bool:
    closed = outcome.closed
    return closed.timeline.plan.live and any(report.scores for report in closed.reports.values())
