"""Closing epochs from recorded reports. `detect`, a replay and a `Stream` all do it here."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from operator import attrgetter

from coopsense.common.epochs import MAX_FILLED_GAP
from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.results import ClosedEpoch, Timeline
from coopsense.common.wire.messages import Plan, Refused, Report
from coopsense.fusion.lineup import EpochLength, Lineup

_epoch_of = attrgetter("epoch")


def merge_reports(
    streams: Iterable[Iterable[Report]],
    nodes: Iterable[str],
    origin: Timeline | float | None,
    ledger: Ledger,
) -> Iterator[ClosedEpoch]:
    """Every epoch from the first report to the last, given streams whose epochs rise.

    Epochs of different lengths come in the order in which they end. `origin` is the Unix time
    of epoch 0, or a timeline that tells more of when the epochs are.
    """
    timeline = origin if isinstance(origin, Timeline) else Timeline(Plan(False, None), origin)
    started = [(first, rest) for rest in map(iter, streams) if (first := next(rest, None))]
    merger = Merger([(first.id, first.plan) for first, _ in started], timeline, ledger, nodes)
    by_length: dict[EpochLength, list[Iterator[Report]]] = {}
    for (first, rest), epoch_s in zip(started, merger.epoch_lengths, strict=True):
        by_length.setdefault(epoch_s, []).append(chain([first], rest))
    yield from heapq.merge(
        *[merger.close(epoch_s, alike) for epoch_s, alike in by_length.items()],
        key=lambda closed: (closed.epoch + 1) * (closed.timeline.plan.epoch_s or 1),
    )


class Merger:
    """`epoch_lengths` has one for each of the `plans`. The `expected` nodes may never report."""

    def __init__(
        self,
        plans: Iterable[tuple[str, Plan]],
        timeline: Timeline,
        ledger: Ledger,
        expected: Iterable[str] = (),
    ) -> None:
        self._lineup, self._ledger = Lineup(timeline), ledger
        for node in expected:
            self._lineup.expect(node, None)
        self.epoch_lengths = [self._enrol(node, plan) for node, plan in plans]
        for epoch_s in dict.fromkeys(self.epoch_lengths):
            self._lineup.regroup(epoch_s)
        self._next: dict[EpochLength, int] = {}

    def close(
        self, epoch_s: EpochLength, streams: Iterable[Iterable[Report]]
    ) -> Iterator[ClosedEpoch]:
        """The epochs up to the streams' last. A later call goes on from there."""
        lineup, ledger = self._lineup, self._ledger
        timeline = lineup.timeline(epoch_s)
        lists_gaps = timeline.times is None or timeline.times.lists_gaps
        for epoch, group in groupby(heapq.merge(*streams, key=_epoch_of), _epoch_of):
            reports: dict[str, Report] = {}
            for report in group:
                if reports.setdefault(report.id, report) is not report:
                    explanation = f"{report.id} has several reports for epoch {epoch}; one is used"
                    ledger.count("duplicate", report.id, explanation)
                elif report.plan != lineup.plan_of(report.id):
                    self._enrol(report.id, report.plan)
            due = (
                self._next.get(epoch_s, epoch if timeline.plan.live else 0) if lists_gaps else epoch
            )
            if epoch - due > MAX_FILLED_GAP:
                explanation = f"no node has data for epochs {due} to {epoch - 1}; none is listed"
                ledger.count("skipped_epochs", str(due), explanation, epoch - due)
            else:
                yield from (lineup.close(epoch_s, gap, {}) for gap in range(due, epoch))
            self._next[epoch_s] = epoch + 1
            yield lineup.close(epoch_s, epoch, reports)

    def _enrol(self, node: str, plan: Plan) -> EpochLength:
        earlier = self._lineup.plan_of(node)
        try:
            if earlier and (difference := plan.difference(earlier)):
                raise Refused("plan", difference)
            return self._lineup.enrol(node, plan)
        except Refused as misfit:
            raise CoopsenseError(f"{node} cannot be fused with the others: {misfit}") from None
