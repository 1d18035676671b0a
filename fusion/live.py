"""The logic of a live fusion center: which reports count, and when an epoch closes."""

import math
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from coopsense.common import values
from coopsense.common.epochs import MAX_FILLED_GAP, same_epoch_length
from coopsense.common.ledger import Ledger
from coopsense.common.options import NETWORK, option
from coopsense.common.results import ClosedEpoch
from coopsense.common.units import format_seconds
from coopsense.common.wire.messages import (
    STATUS_INTERVAL_S,
    Plan,
    Refused,
    Report,
    Status,
    longest_pause_s,
)
from coopsense.fusion.lane import Lane
from coopsense.fusion.lineup import Lineup
from coopsense.fusion.roster import MAX_NODES, SILENT_S, Node, Roster

SWEEP_S = 0.25
MIN_EPOCH_S, MAX_EPOCH_S = 0.001, 86_400.0


@dataclass(frozen=True)
class LiveOptions:
    nodes: int | None = option(
        "--nodes",
        values.count("N", MAX_NODES),
        NETWORK,
        "Start when N nodes are there. A replay waits for them, a live run for 5 s at most.",
    )
    epoch_s: float | None = option(
        "--epoch",
        values.DURATION,
        NETWORK,
        "Refuse live nodes with another epoch length.",
        default_text="on each channel, that of most nodes",
    )
    deadline_s: float = option(
        "--deadline",
        values.DURATION,
        NETWORK,
        "How long after an epoch's end to wait for missing reports.",
        default=1.0,
    )
    max_offset_s: float = option(
        "--max-offset",
        values.DURATION,
        NETWORK,
        "Refuse a node whose clock is further off than this.",
        default=0.5,
    )
    forget_s: float = option(
        "--forget",
        values.DURATION,
        NETWORK,
        "Stop listing a node as missing after this much silence.",
        default=86_400.0,
    )


class LiveCenter:
    """Every method is given the time. Of plans that conflict, that of most nodes holds."""

    def __init__(self, options: LiveOptions, ledger: Ledger, now: float) -> None:
        self.roster = Roster(ledger, options.forget_s, self._forget)
        self.lanes: dict[float, Lane] = {}  # by epoch length
        self.used = 0
        self.lag_s = 0.0  # how long a message may have waited here before it is taken
        self.overload: str | None = None  # in words, while nodes are turned away
        self.lineup = Lineup()
        self._options = options
        self._ledger = ledger
        self._valid_since = self._now = self._swept_at = self._voted_at = now
        self._all_silent = False

    @property
    def bulk(self) -> float:
        """By how much a pass over all nodes is put off, so that it keeps a small share of time."""
        return min(max(1.0, len(self.roster.nodes) / 2500), 4.0)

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
        self.roster.set_problem(node, status.problem, now)
        try:
            self._check(node, status, now)
        except Refused as refusal:
            node.refusal = refusal.with_traceback(None)
            raise

    def _check(self, node: Node, message: Report | Status, now: float) -> Lane:
        if message.sent is None or not message.plan.live:
            self._sideline(node, message.plan)
            raise Refused("plan", "it replays a recording; start another fusion center", node.id)
        if abs(node.clock.note(message.sent, now)) > self._options.max_offset_s:
            node.plan = None  # it has no say in the plan
            node.slack_s = longest_pause_s(message.plan) - STATUS_INTERVAL_S
            if node.lane is None:
                self.lineup.expect(node.id, message.plan)
            raise self._blame_clock(node, now)
        if node.lane and message.plan == node.plan:
            return node.lane
        node.slack_s = longest_pause_s(message.plan) - STATUS_INTERVAL_S
        try:
            node.plan = None
            self._check_epoch(node, message.plan)
            node.plan = message.plan
            return self._enrol(node, message.plan, now)
        except Refused:
            self._sideline(node, message.plan)
            raise

    def _blame_clock(self, node: Node, now: float) -> Refused:
        ahead_s = node.clock.ahead_s
        if node.clock.may_be_delay(now) or 0 < -ahead_s <= self._options.max_offset_s + self.lag_s:
            reason = "its messages are delayed, so its clock cannot be checked yet"
            return Refused("joining", reason, node.id)
        how = f"{ahead_s:.2f} s ahead of the fusion center's"
        if ahead_s < 0:
            how = f"{-ahead_s:.2f} s behind the fusion center's, unless the way takes that long"
        reason = f"its clock is {how}; synchronise both, with chrony for example"
        return Refused("clock", reason, node.id)

    def _check_epoch(self, node: Node, plan: Plan) -> None:
        wanted_s = self._options.epoch_s
        if not MIN_EPOCH_S <= (plan.epoch_s or 0) <= MAX_EPOCH_S:
            raise Refused("plan", "a live epoch lasts from 1 ms to a day; change --epoch", node.id)
        if wanted_s and not same_epoch_length(plan.epoch_s, wanted_s):
            reason = f"it senses {plan.describe()}; give it --epoch {wanted_s:g}s"
            raise Refused("plan", reason, node.id)

    def _enrol(self, node: Node, plan: Plan, now: float) -> Lane:
        earlier, is_new = self.lineup.plan_of(node.id), plan not in self.lineup.plans
        epoch_s = self.lineup.enrol(node.id, plan)
        assert epoch_s
        if earlier != plan:
            self._leave_lane(node)
        if is_new:
            self._ledger.notice(f"sensing {plan.describe()}", now)
        if epoch_s not in self.lanes:
            self.lanes[epoch_s] = Lane(epoch_s, self._options.deadline_s, self._valid_since, now)
        node.lane = self.lanes[epoch_s]
        return node.lane

    def _sideline(self, node: Node, plan: Plan) -> None:
        """Keep a node out of the sums. It is missing from what it would watch."""
        self.lineup.expect(node.id, plan)
        self._leave_lane(node)

    def _forget(self, node: Node) -> None:
        self.lineup.forget(node.id)
        self._leave_lane(node)

    def _leave_lane(self, node: Node) -> None:
        """Its pending reports go too, since they follow a plan that is no longer its own."""
        if node.lane:
            node.stop_awaiting()
            if withdrawn := node.lane.table.withdraw(node.id):
                self._ledger.counts["handover"] += withdrawn
            node.lane = None

    def _add(self, node: Node, report: Report, lane: Lane, now: float) -> None:
        table = lane.table
        end = (report.epoch + 1) * table.epoch_s
        if end > now + 2 * self._options.max_offset_s:
            reason = f"it reports an epoch that ends in {end - now:.2f} s; check its clock"
            raise Refused("clock", reason, node.id)
        if now < end + table.deadline_s:
            node.timely_at = now
            if node.id not in lane.awaited:
                lane.await_node(node.id, report.epoch, now)
            # Decided before its deadline, so without waiting for this node: it is not to blame.
            if report.epoch < table.next_epoch and (
                node.report is None or report.epoch > node.report.epoch
            ):
                reason = "an epoch was decided just before it joined; later ones wait for it"
                raise Refused("joining", reason, node.id)
        elif report.epoch < table.next_epoch and now - self.lag_s < end + table.deadline_s:
            reason = "its report waited past the decision, as the fusion center was stalled or busy"
            raise Refused("late", reason, node.id)
        table.add(report)

    def close_epochs(self, now: float, backlog: bool = False) -> list[ClosedEpoch]:
        """The epochs that are ready. With a `backlog` of unread messages, deadlines wait."""
        if self.roster.nodes and not backlog and abs(now - self._swept_at) >= SWEEP_S * self.bulk:
            self._swept_at = now
            self._sweep(now)
        closed = self._follow_clock(now)
        for lane in self._lanes_in_use():
            if not lane.holding or self._release(lane, now):
                ready = lane.table.close(-math.inf if backlog else now, lane.awaited)
                closed += self._wrap(lane, ready)
        return closed

    def flush(self) -> list[ClosedEpoch]:
        """Close the epochs that have reports, without waiting for more."""
        return [c for lane in self._lanes_in_use() for c in self._wrap(lane, lane.table.flush())]

    def wake_at(self) -> float:
        """When `close_epochs` must be called again, if no message comes."""
        times = [
            self._now + 0.05 if lane.holding else lane.table.deadline(lane.table.next_epoch)
            for lane in self.lanes.values()
        ]
        return min([*times, self._now + SWEEP_S])

    def _lanes_in_use(self) -> list[Lane]:
        if len(self.lanes) > 1:  # the last one always stays
            for unused_s in self.lanes.keys() - self.lineup.epoch_lengths:
                del self.lanes[unused_s]
                self._valid_since = self._now  # should it come back, no epoch is decided twice
        return list(self.lanes.values())

    def _wrap(
        self, lane: Lane, epochs: Iterable[tuple[int, dict[str, Report]]]
    ) -> list[ClosedEpoch]:
        return [self.lineup.close(lane.epoch_s, epoch, reports) for epoch, reports in epochs]

    def _release(self, lane: Lane, now: float) -> bool:
        there = sum(len(each.awaited) for each in self.lanes.values())
        if released := lane.release(self._options.nodes, there, now, self._ledger):
            self.lineup.regroup(lane.epoch_s)
        return released

    def _follow_clock(self, now: float) -> list[ClosedEpoch]:
        """Start afresh after a large step of our own clock."""
        step_s, self._now = now - self._now, now
        self._valid_since = min(self._valid_since, now)
        closed = []
        stepped = [lane for lane in self._lanes_in_use() if self._has_stepped(lane, step_s, now)]
        for lane in stepped:
            closed += self._wrap(lane, lane.table.flush())
            lane.restart(now, now)
        if stepped:
            self._valid_since = now
            self._ledger.count(
                "clock_step",
                str(now),
                f"this machine's clock moved by {format_seconds(step_s)}; "
                "epoch numbers follow it, and go on from the new time",
            )
        return closed

    def _has_stepped(self, lane: Lane, step_s: float, now: float) -> bool:
        table = lane.table
        overdue = table.first_open_at(now) - table.next_epoch
        return step_s < -table.deadline_s - self._options.max_offset_s or overdue > MAX_FILLED_GAP

    def _sweep(self, now: float) -> None:
        self.roster.sweep(now)
        heard = [
            node
            for node in self.roster.nodes.values()
            if not (node.left or node.silent or node.shed)
        ]
        if self.lanes and not heard and not self._all_silent:
            self._ledger.notice("all nodes are silent; decisions are unknown", now)
        self._all_silent = not heard
        if abs(now - self._voted_at) > SILENT_S:
            self._vote([node for node in heard if node.plan], now)

    def _vote(self, voters: list[Node], now: float) -> None:
        """A refused plan takes the place of those in its way, if more nodes follow it."""
        for plan, votes in Counter(node.plan for node in voters if not node.lane).most_common(8):
            assert plan
            rivals = self.lineup.rivals(plan)
            if rivals and votes > sum(node.id in rivals for node in voters):
                for name in rivals:
                    self._sideline(self.roster.nodes[name], self.lineup.plan_of(name) or plan)
                # At once, lest a rival's next message take the place back.
                with suppress(Refused):
                    self._enrol(next(node for node in voters if node.plan == plan), plan, now)
                self._voted_at = now
                return
