"""The logic of a live fusion center: which reports count, and when an epoch closes."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from coopsense.common.epochs import MAX_FILLED_GAP, epoch_at, same_epoch_length
from coopsense.common.ledger import Ledger
from coopsense.common.results import ClosedEpoch, Timeline
from coopsense.common.text import plural
from coopsense.common.units import format_seconds
from coopsense.common.wire.messages import Plan, Refused, Report, Status
from coopsense.fusion.roster import SILENT_S, Node, Roster
from coopsense.fusion.table import EpochTable

# After a start, decisions are held back so that all the nodes that are coming can be in them.
SETTLE_S = 0.5
WAIT_FOR_NODES_S = 5.0
SWEEP_S = 0.25
MIN_EPOCH_S, MAX_EPOCH_S = 0.001, 86_400.0


@dataclass(frozen=True)
class LiveOptions:
    nodes: int | None = None
    epoch_s: float | None = None
    deadline_s: float = 1.0
    max_offset_s: float = 0.5
    forget_s: float = 86_400.0


class LiveCenter:
    """Every method is given the time. The plan in force is the one that most nodes follow."""

    def __init__(self, options: LiveOptions, ledger: Ledger, now: float) -> None:
        self.roster = Roster(ledger, options.forget_s)
        self.timeline: Timeline | None = None
        self.table: EpochTable | None = None
        self.used = 0
        self._options = options
        self._ledger = ledger
        self._plan: Plan | None = None
        self._valid_since = self._now = self._swept_at = now
        self._holding = True
        self._first_report_at: float | None = None
        self._fullest_epoch = 0
        self._all_silent = False

    def take_report(self, report: Report, now: float) -> None:
        """Use a report, or raise `Refused`."""
        node = self.roster.admit(report, now)
        if report.seq != node.next_seq:
            self.roster.count_losses(node, report.seq)
        node.next_seq = max(report.seq + 1, node.next_seq or 0)
        try:
            self._add(node, report, self._check(node, report, now), now)
        except Refused as refusal:
            node.refusal = refusal.with_traceback(None)
            raise
        node.report, node.reported_at, node.refusal, node.outage = report, now, None, None
        self.used += 1

    def take_status(self, status: Status, now: float) -> None:
        node = self.roster.admit(status, now)
        self.roster.set_outage(node, status.outage, now)
        try:
            self._check(node, status, now)
        except Refused as refusal:
            node.refusal = refusal.with_traceback(None)
            raise

    def _check(self, node: Node, message: Report | Status, now: float) -> EpochTable:
        if message.sent is None or not message.plan.live:
            raise Refused("plan", "it replays a recording; start another fusion center", node.id)
        offset_s = node.note_clock(message.sent, now)
        if abs(offset_s) > self._options.max_offset_s:
            node.plan = None  # it has no say in the plan
            raise Refused(
                "clock",
                f"its clock is {abs(offset_s):.2f} s {'ahead of' if offset_s > 0 else 'behind'} "
                "the fusion center's; synchronise both, with chrony for example",
                node.id,
            )
        if message.plan != self._plan:
            self._check_plan(node, message.plan, now)
        node.plan = self._plan
        assert self.table is not None
        return self.table

    def _check_plan(self, node: Node, plan: Plan, now: float) -> None:
        wanted_s = self._options.epoch_s
        if not MIN_EPOCH_S <= (plan.epoch_s or 0) <= MAX_EPOCH_S:
            raise Refused("plan", "a live epoch lasts from 1 ms to a day; change --epoch", node.id)
        if wanted_s and not same_epoch_length(plan.epoch_s, wanted_s):
            reason = f"it senses {plan.describe()}; give it --epoch {wanted_s:g}s"
            raise Refused("plan", reason, node.id)
        if self._plan is None:
            self._adopt(plan, now)
        elif difference := plan.difference(self._plan):
            node.plan = plan
            raise Refused("plan", difference, node.id)

    def _add(self, node: Node, report: Report, table: EpochTable, now: float) -> None:
        end = (report.epoch + 1) * table.epoch_s
        if end > now + 2 * self._options.max_offset_s:
            reason = f"it reports an epoch that ends in {end - now:.2f} s; check its clock"
            raise Refused("clock", reason, node.id)
        if now < end + table.deadline_s:
            node.timely_at = now
            if node.id not in self.roster.awaited:
                self.roster.awaited.add(node.id)
                self._first_report_at = self._first_report_at or now
                self._fullest_epoch = max(self._fullest_epoch, report.epoch)
            # Decided before its deadline, so without waiting for this node: it is not to blame.
            if report.epoch < table.next_epoch and (
                node.report is None or report.epoch > node.report.epoch
            ):
                reason = "an epoch was decided just before it joined; later ones wait for it"
                raise Refused("joining", reason, node.id)
        table.add(report)

    def _adopt(self, plan: Plan, now: float) -> None:
        assert plan.epoch_s
        self._plan, self.timeline = plan, Timeline(plan)
        self.table = EpochTable(plan.epoch_s, self._options.deadline_s, 0)
        # An epoch that ended before this process began may have been decided by its predecessor.
        first = max(epoch_at(self._valid_since, plan.epoch_s), self.table.first_open_at(now))
        self.table.skip_to(first)
        self._holding, self._first_report_at, self._fullest_epoch = True, None, 0
        self._adopted_at = now
        self.roster.awaited.clear()
        self._ledger.notice(f"sensing {plan.describe()}", now)

    def close_epochs(self, now: float, backlog: bool = False) -> list[ClosedEpoch]:
        """The epochs that are ready. With a `backlog` of unread messages, deadlines wait."""
        closed = self._follow_clock(now)
        if self.table is None:
            return closed
        if not backlog and abs(now - self._swept_at) >= SWEEP_S:
            self._swept_at = now
            closed += self._sweep(self.table, now)
        if self._holding and not self._release(self.table, now):
            return closed
        return closed + self._wrap(
            self.table.close(-math.inf if backlog else now, self.roster.awaited)
        )

    def flush(self) -> list[ClosedEpoch]:
        """Close the epochs that have reports, without waiting for more."""
        return [] if self.table is None else self._wrap(self.table.flush())

    def wake_at(self) -> float:
        """When `close_epochs` must be called again, if no message comes."""
        if self.table is None or self._holding:
            return self._now + 0.05
        return min(self.table.deadline(self.table.next_epoch), self._now + SWEEP_S)

    def _wrap(self, epochs: Iterable[tuple[int, dict[str, Report]]]) -> list[ClosedEpoch]:
        assert self.timeline
        known = self.roster.nodes.keys()
        return [
            ClosedEpoch(self.timeline, epoch, reports, sorted(known - reports.keys()))
            for epoch, reports in epochs
        ]

    def _release(self, table: EpochTable, now: float) -> bool:
        """Whether the wait after a start is over."""
        wanted, first_at = self._options.nodes, self._first_report_at
        if wanted and len(self.roster.awaited) >= wanted:
            if unused := table.skip_to(self._fullest_epoch):
                explanation = f"decisions begin now that {plural(wanted, 'node')} can report"
                self._ledger.count("before_start", None, explanation, unused)
        elif first_at is None:
            # With no report at all, the output should still say so before long.
            if now - self._adopted_at < WAIT_FOR_NODES_S + table.epoch_s:
                return False
        elif now - first_at < min(WAIT_FOR_NODES_S if wanted else SETTLE_S, 1000 * table.epoch_s):
            return False
        elif wanted:
            there = len(self.roster.awaited)
            self._ledger.notice(f"going on with {there} of the {wanted} nodes expected", now)
        table.skip_empty()
        self._holding = False
        return True

    def _follow_clock(self, now: float) -> list[ClosedEpoch]:
        """Start afresh after a large step of our own clock."""
        step_s, self._now = now - self._now, now
        if self.table is None:
            self._valid_since = min(self._valid_since, now)
            return []
        overdue = self.table.first_open_at(now) - self.table.next_epoch
        if (
            step_s >= -self.table.deadline_s - self._options.max_offset_s
            and overdue <= MAX_FILLED_GAP
        ):
            return []
        closed = self.flush()
        self._ledger.count(
            "clock_step",
            str(now),
            f"this machine's clock moved by {format_seconds(step_s)}; "
            "epoch numbers follow it, and go on from the new time",
        )
        assert self._plan
        self._valid_since = now
        self._adopt(self._plan, now)
        return closed

    def _sweep(self, table: EpochTable, now: float) -> list[ClosedEpoch]:
        self.roster.sweep(now, patience_s=table.deadline_s + 2 * table.epoch_s)
        heard = [node for node in self.roster.nodes.values() if not (node.left or node.silent)]
        if not heard and not self._all_silent:
            self._ledger.notice("all nodes are silent; decisions are unknown", now)
        self._all_silent = not heard
        others = [node.plan for node in heard if node.plan and node.plan is not self._plan]
        if others and now - self._adopted_at > SILENT_S:
            plan, votes = Counter(others).most_common(1)[0]
            if votes > sum(node.plan is self._plan for node in heard):
                closed = self.flush()
                self._valid_since = now
                self._adopt(plan, now)
                return closed
        return []
