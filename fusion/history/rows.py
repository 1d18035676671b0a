"""Turning outcomes and events into rows, and dividing them into runs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from coopsense.common.events import Event
from coopsense.common.results import ClosedEpoch, Outcome
from coopsense.fusion.events import EventOptions
from coopsense.fusion.history.schema import Run, StoredReports, to_json
from coopsense.fusion.rule import Rule

_ROW_BYTES = 100

Rows = list[tuple[Run, tuple[object, ...]]]


@dataclass
class Batch:
    """Each row lacks its run's number, which only the file can give."""

    epochs: Rows = field(default_factory=list)
    decisions: Rows = field(default_factory=list)
    events: Rows = field(default_factory=list)
    size: int = 0  # roughly, in bytes


class Packer:
    def __init__(self, rule: Rule, event_options: EventOptions) -> None:
        self._rule = rule
        self._event_options = event_options
        self._current: tuple[Run, ClosedEpoch] | None = None
        self._event_runs: dict[str | None, Run] = {}  # of each channel's newest event

    def pack(self, outcomes: Sequence[Outcome], events: Sequence[Event], now: float) -> Batch:
        batch = Batch()
        alarms: dict[tuple[str | None, int], Run] = {}
        for outcome in outcomes:
            closed = outcome.closed
            if self._current and closed.follows(self._current[1]):
                run = self._current[0]
            else:
                run = Run(now, closed.timeline, self._rule, self._event_options)
            self._current = run, closed
            _add_outcome(batch, run, outcome, now)
            if events:
                alarms |= {(each.channel, each.epoch): run for each in outcome.decisions}
        for event in events:
            # An event is announced by its newest epoch, but may end after its run has.
            if event.state == "ongoing":
                self._event_runs[event.channel] = alarms[event.channel, event.last_epoch]
            run = self._event_runs[event.channel]
            channel, text = run.timeline.labels.index(event.channel), to_json(event)
            row = (event.first_epoch, channel, event.last_epoch, event.state, text)
            batch.events.append((run, row))
            batch.size += _ROW_BYTES + len(text)
        return batch


def _add_outcome(batch: Batch, run: Run, outcome: Outcome, now: float) -> None:
    closed, first = outcome.closed, outcome.decisions[0]
    reports: StoredReports = {
        node: (report.statistic, report.snr_db, report.noise_db, report.clipping, report.flags)
        for node, report in closed.reports.items()
    }
    texts = to_json(closed.absent), to_json(first.flags), to_json(reports)
    batch.epochs.append((run, (closed.epoch, first.time, now, *texts)))
    batch.size += _ROW_BYTES * (1 + len(outcome.decisions)) + sum(map(len, texts))
    for channel, each in enumerate(outcome.decisions):
        missing = None if each.missing == closed.absent else to_json(each.missing)
        figures = (each.statistic, each.threshold, each.p_value, each.nodes)
        row = (closed.epoch, channel, each.decision, *figures, missing, each.reason)
        batch.decisions.append((run, row))
        batch.size += len(missing or "")
