"""Who the live nodes are, which process speaks for each, and how their clocks stand."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter

from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.text import printable
from coopsense.common.wire.clocks import ClockOffset
from coopsense.common.wire.messages import (
    REMINDER_S,
    FromNode,
    Leave,
    Plan,
    Refused,
    Report,
    check_node_id,
)
from coopsense.fusion.lane import Lane

MAX_NODES = 10_000
# A node that is quiet for longer than this has been replaced if another process claims its name;
# and for longer than SILENT_S, it is gone or cut off. Both grow by its `slack_s`.
HANDOVER_S = 1.0
SILENT_S = 2.0


@dataclass(slots=True)
class Node:
    id: str
    boot: int
    heard_at: float
    clock: ClockOffset
    lane: Lane | None = None  # where its reports go
    plan: Plan | None = None  # what it last sent, if that may be followed
    slack_s: float = 0.0  # by how much its pauses may be longer, as its epochs are long
    report: Report | None = None  # the newest that was used
    reported_at: float | None = None
    timely_at: float = -math.inf  # when a report last came before its deadline
    next_seq: int | None = None
    lost: int = 0
    outage: str | None = None
    problem: str | None = None  # as of its last status
    problem_at: float = -math.inf
    refusal: Refused | None = None  # why its messages are not used, until one is
    left: bool = False
    silent: bool = False
    shed: bool = False  # it is turned away, as the fusion center is overloaded
    rival_since: float | None = None  # when another process claimed this name
    rival_at: float = -math.inf

    def is_pending(self) -> bool:
        """Whether its last report still waits for a decision."""
        return bool(self.lane and self.report and self.report.epoch >= self.lane.table.next_epoch)

    def stop_awaiting(self) -> None:
        if self.lane:
            self.lane.awaited.discard(self.id)


class Roster:
    """`forgotten` is told of each node that is dropped."""

    def __init__(self, ledger: Ledger, forget_s: float, forgotten: Callable[[Node], None]) -> None:
        self.nodes: dict[str, Node] = {}
        self._ledger = ledger
        self._forget_s = forget_s
        self._forgotten = forgotten
        self._gone: list[Node] = []  # as of the last sweep; the longest gone is last

    def admit(self, message: FromNode, now: float) -> Node:
        """The node that a message speaks for, or `Refused`."""
        node = self.nodes.get(message.id)
        if node is None:
            node = self._join(message, now, "joined")
        elif node.boot != message.boot:
            self._check_handover(node, now)
            lane, node = node.lane, self._join(message, now, "restarted")
            node.lane = lane
        elif node.shed:
            node.shed = node.silent = False
        elif node.silent:
            node.silent = False
            self._ledger.notice(f"node {node.id} is back", now)
        node.heard_at = now
        return node

    def _join(self, message: FromNode, now: float, verb: str) -> Node:
        try:
            check_node_id(message.id)
        except CoopsenseError as error:
            raise Refused("malformed", str(error)) from None
        while message.id not in self.nodes and len(self.nodes) >= MAX_NODES:
            if not self._gone:
                reason = f"the limit of {MAX_NODES:,} nodes is reached; use a second fusion center"
                raise Refused("too_many_nodes", reason, message.id)
            gone = self._gone.pop()
            if self.nodes.get(gone.id) is gone and now - gone.heard_at > SILENT_S + gone.slack_s:
                if gone.is_pending() and len(self.nodes) < 2 * MAX_NODES:
                    break  # it goes once its reports are used
                self._forget(gone, now)
        node = self.nodes[message.id] = Node(message.id, message.boot, now, ClockOffset(now))
        self._ledger.notice(f"node {node.id} {verb}", now)
        return node

    def _check_handover(self, node: Node, now: float) -> None:
        """Refuse a second process while the first may still be alive."""
        if node.left or abs(now - node.heard_at) > HANDOVER_S + node.slack_s:
            return
        if node.rival_since is None or now - node.rival_at > SILENT_S + node.slack_s:
            node.rival_since = now
        node.rival_at = now
        if node.heard_at > node.rival_since:
            reason = "another running node has this id; give each node its own --id"
            raise Refused("duplicate_id", reason, node.id)
        reason = "its id was in use a moment ago; after a restart this passes within 2 s"
        raise Refused("handover", reason, node.id)

    def count_losses(self, node: Node, seq: int) -> None:
        """Account for the reports before number `seq` that never came."""
        if node.next_seq is not None and seq > node.next_seq:
            node.lost += seq - node.next_seq
            explanation = f"reports of node {node.id} were lost on the way; node --log keeps them"
            self._ledger.count("lost", node.id, explanation, seq - node.next_seq)

    def leave(self, message: Leave, now: float) -> None:
        node = self.nodes.get(message.id)
        if node and node.boot == message.boot and not node.left:
            self.count_losses(node, message.reports)
            node.left, node.outage, node.heard_at = True, message.error, now
            node.stop_awaiting()
            why = f": {message.error}" if message.error else ""
            self._ledger.notice(f"node {node.id} left{why}", now)

    def shed(self, message: FromNode) -> None:
        """Go on without a node, whose reports until it is heard again are not lost on the way."""
        if node := self.nodes.get(message.id):
            node.shed, node.next_seq = True, None
            node.stop_awaiting()

    def end_shedding(self) -> None:
        """Whoever has not come back by now is silent."""
        for node in self.nodes.values():
            node.shed = False

    def set_outage(self, node: Node, outage: str | None, now: float) -> None:
        if outage:
            node.stop_awaiting()
            if outage != node.outage:
                self._ledger.notice(f"node {node.id} has no data: {outage}", now)
        node.outage = outage

    def set_problem(self, node: Node, problem: str | None, now: float) -> None:
        if problem and problem != node.problem:
            self._ledger.notice(f"node {node.id} {printable(problem)}", now)
        node.problem, node.problem_at = problem, now

    def sweep(self, now: float) -> None:
        """Stop waiting for nodes that no longer report in time, and forget those long gone."""
        self._gone = []
        for node in list(self.nodes.values()):
            node.heard_at = min(node.heard_at, now)  # our clock may have been set back
            quiet_s = now - node.heard_at
            if node.lane and now - node.timely_at > node.lane.patience_s:
                node.stop_awaiting()
            if quiet_s <= SILENT_S + node.slack_s:
                if node.problem and now - node.problem_at > 3 * REMINDER_S:
                    node.problem = None
                continue
            if not (node.silent or node.left or node.shed):
                node.silent = True
                self._ledger.notice(f"node {node.id} has gone silent", now)
            if quiet_s > self._forget_s:
                self._forget(node, now)
            else:
                self._gone.append(node)
        self._gone.sort(key=attrgetter("heard_at"), reverse=True)

    def _forget(self, node: Node, now: float) -> None:
        self._forgotten(self.nodes.pop(node.id))
        self._ledger.notice(f"node {node.id} is no longer counted as missing", now)
