"""Closing epochs from recorded reports. `detect` and a replay both do it here."""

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
    lineup = Lineup(origin if isinstance(origin, Timeline) else Timeline(Plan(False, None), origin))
    for name in nodes:
        lineup.expect(name, None)
    by_length: dict[EpochLength, list[Iterator[Report]]] = {}
    for stream in map(iter, streams):
        if (first := next(stream, None)) is not None:
            by_length.setdefault(_enrol(lineup, first), []).append(chain([first], stream))
    for epoch_s in by_length:
        lineup.regroup(epoch_s)
    yield from heapq.merge(
        *[_epochs(lineup, epoch_s, alike, ledger) for epoch_s, alike in by_length.items()],
        key=lambda closed: (closed.epoch + 1) * (closed.timeline.plan.epoch_s or 1),
    )


def _enrol(lineup: Lineup, report: Report) -> EpochLength:
    earlier = lineup.plan_of(report.id)
    try:
        if earlier and (difference := report.plan.difference(earlier)):
            raise Refused("plan", difference)
        return lineup.enrol(report.id, report.plan)
    except Refused as misfit:
        raise CoopsenseError(f"{report.id} cannot be fused with the others: {misfit}") from None


def _epochs(
    lineup: Lineup, epoch_s: EpochLength, streams: list[Iterator[Report]], ledger: Ledger
) -> Iterator[ClosedEpoch]:
    timeline = lineup.timeline(epoch_s)
    expected = None if timeline.plan.live else 0
    lists_gaps = timeline.times is None or timeline.times.lists_gaps
    for epoch, group in groupby(heapq.merge(*streams, key=_epoch_of), _epoch_of):
        reports: dict[str, Report] = {}
        for report in group:
            if reports.setdefault(report.id, report) is not report:
                explanation = f"{report.id} has several reports for epoch {epoch}; one is used"
                ledger.count("duplicate", report.id, explanation)
            elif report.plan != lineup.plan_of(report.id):
                _enrol(lineup, report)
        expected = epoch if expected is None or not lists_gaps else expected
        if epoch - expected > MAX_FILLED_GAP:
            explanation = f"no node has data for epochs {expected} to {epoch - 1}; none is listed"
            ledger.count("skipped_epochs", str(expected), explanation, epoch - expected)
        else:
            yield from (lineup.close(epoch_s, gap, {}) for gap in range(expected, epoch))
        expected = epoch + 1
        yield lineup.close(epoch_s, epoch, reports)
