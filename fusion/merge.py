"""Closing epochs from recorded reports. `detect` and a replay both do it here."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from coopsense.common.epochs import MAX_FILLED_GAP
from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.results import ClosedEpoch, Timeline
from coopsense.common.wire.messages import Report

_epoch_of = attrgetter("epoch")


def merge_reports(
    streams: Iterable[Iterable[Report]], nodes: Iterable[str], origin: float | None, ledger: Ledger
) -> Iterator[ClosedEpoch]:
    """Every epoch from the first report to the last, given streams whose epochs rise."""
    names = sorted(nodes)
    timeline = None
    for epoch, group in groupby(heapq.merge(*streams, key=_epoch_of), _epoch_of):
        reports: dict[str, Report] = {}
        for report in group:
            if timeline is None:
                timeline = Timeline(report.plan, origin)
                expected = epoch if report.plan.live else 0
            if report.plan != timeline.plan and (misfit := report.plan.difference(timeline.plan)):
                raise CoopsenseError(f"{report.id} cannot be fused with the others: {misfit}")
            if reports.setdefault(report.id, report) is not report:
                explanation = f"{report.id} has several reports for epoch {epoch}; one is used"
                ledger.count("duplicate", report.id, explanation)
        assert timeline
        if epoch - expected > MAX_FILLED_GAP:
            explanation = f"no node has data for epochs {expected} to {epoch - 1}; none is listed"
            ledger.count("skipped_epochs", str(expected), explanation, epoch - expected)
        else:
            yield from (ClosedEpoch(timeline, gap, {}, names) for gap in range(expected, epoch))
        expected = epoch + 1
        absent = [name for name in names if name not in reports]
        yield ClosedEpoch(timeline, epoch, reports, absent)
