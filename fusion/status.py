"""A snapshot of the network for those who watch it."""

from collections.abc import Mapping
from typing import Literal

from msgspec import Struct, field

from coopsense.common import health
from coopsense.common.text import plural
from coopsense.fusion.events.crystals import Crystal
from coopsense.fusion.live import LiveCenter
from coopsense.fusion.roster import Node

NodeState = Literal["reporting", "joining", "learning", "no_data", "refused", "silent", "left"]
_JOINING_S = 5.0  # and two epochs: how long a first report may take before that is a fault


class NodeStatus(Struct, gc=False):
    id: str
    state: NodeState
    reason: str | None  # in words, why it is not contributing
    clock_offset_s: float | None  # positive if its clock is ahead
    reported_at: float | None  # Unix time of its last report that was used
    lost: int  # reports that never arrived
    gaps: int  # epochs that its source skipped
    position: tuple[float, float] | None = None  # latitude and longitude


class Snapshot(Struct, gc=False):
    time: float
    nodes: list[NodeStatus]
    reports: int  # used so far
    refused: dict[str, int]  # the counters of docs/network.md
    pending_epochs: int
    problems: dict[str, str] = field(default_factory=dict)  # by kind, in words
    crystals: Mapping[str, Crystal] = field(default_factory=dict)  # by node, once measured


def _is_joining(node: Node, now: float) -> bool:
    code = node.refusal and node.refusal.code
    if code == "joining":
        return True
    if node.report or code not in (None, "late"):
        return False
    return now - node.clock.since < _JOINING_S + 2 * (node.lane.epoch_s if node.lane else 0)


def _state(node: Node, now: float) -> tuple[NodeState, str | None]:
    if node.left:
        return "left", f"it stopped: {node.outage}" if node.outage else "it was stopped"
    if node.shed:
        return "refused", "the fusion center is overloaded, and has no room for it"
    if node.silent:
        return "silent", "nothing is heard from it; check its power, its network and its key"
    if node.outage:
        return "no_data", node.outage
    if _is_joining(node, now):
        return "joining", str(node.refusal or "its first report is awaited")
    if node.refusal:
        return "refused", str(node.refusal)
    if node.report is None:
        return "no_data", "it has not sent a report yet"
    if all(value is None for value in node.report.statistic):
        if health.LEARNING in node.report.flags:
            return "learning", health.ADVICE[health.LEARNING]
        return "no_data", health.ADVICE[health.GAP]
    return "reporting", None


def _problems(center: LiveCenter) -> dict[str, str]:
    problems = {"overload": center.overload} if center.overload else {}
    nodes = center.roster.nodes.values()
    if troubled := [node for node in nodes if node.problem and not (node.left or node.silent)]:
        first, *others = troubled
        more = f"; {plural(len(others), 'other node')} too" if others else ""
        problems["nodes"] = f"node {first.id} {first.problem}{more}"
    return problems


def take_snapshot(center: LiveCenter, refused: Mapping[str, int], now: float) -> Snapshot:
    nodes = [
        NodeStatus(
            node.id,
            *_state(node, now),
            node.clock.ahead_s,
            node.reported_at,
            node.lost,
            node.report.gaps if node.report else 0,
            node.report.position if node.report else None,
        )
        for node in center.roster.nodes.values()
    ]
    pending = sum(len(lane.table) for lane in center.lanes.values())
    return Snapshot(now, nodes, center.used, dict(refused), pending, _problems(center))
