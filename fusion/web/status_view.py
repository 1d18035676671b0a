"""The JSON of `/status`. See docs/watch.md."""

import math
import time
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict

from coopsense.common import health
from coopsense.common.epochs import iso_time
from coopsense.common.wire.messages import Report
from coopsense.fusion.outputs.states import overall
from coopsense.fusion.status import NodeStatus
from coopsense.fusion.web.board import Board, Latest

VERSION = 1


class NodeView(Struct, gc=False):
    """A node, with what it said of one channel in the newest epoch."""

    id: str
    state: str
    reason: str | None
    clock_offset_s: float | None
    last_report_age_s: float | None
    lost: int
    gaps: int
    statistic: float | None = None
    share: float | None = None
    snr_db: float | None = None
    noise_db: float | None = None
    clipping: float | None = None
    flags: tuple[str, ...] = ()


def known_nodes(board: Board, latest: Latest | None) -> list[NodeStatus]:
    """A replay has no roster, so its nodes are those of the newest epoch."""
    if latest is None or latest.outcome.closed.timeline.plan.live:
        return board.snapshot.nodes
    closed = latest.outcome.closed
    ended = "its recording has no data here"
    return [NodeStatus(name, "reporting", None, None, None, 0, 0) for name in closed.reports] + [
        NodeStatus(name, "no_data", ended, None, None, 0, 0) for name in closed.absent
    ]


def _fill(view: NodeView, report: Report, channel: int, total: float) -> None:
    view.statistic = value = report.statistic[channel]
    view.snr_db, view.noise_db = report.snr_db[channel], report.noise_db[channel]
    view.clipping, view.flags = report.clipping, report.flags
    if value is not None:
        view.share = value / total if total else 0.0
    elif view.state == "reporting" and health.LEARNING in report.flags:
        view.state, view.reason = "learning", health.ADVICE[health.LEARNING]
    elif view.state == "reporting":
        view.state, view.reason = "no_data", "it has no data for this channel"


def node_views(board: Board, latest: Latest | None, channel: int) -> list[NodeView]:
    reports = latest.outcome.closed.reports if latest else {}
    total = math.fsum(report.statistic[channel] or 0.0 for report in reports.values())
    now, views = board.snapshot.time, []
    for node in known_nodes(board, latest):
        age_s = None if node.reported_at is None else round(now - node.reported_at, 3)
        offset_s = node.clock_offset_s and round(node.clock_offset_s, 6)
        view = NodeView(node.id, node.state, node.reason, offset_s, age_s, node.lost, node.gaps)
        if report := reports.get(node.id):
            _fill(view, report, channel, total)
        elif latest and node.state == "reporting":
            view.state, view.reason = "missing", "its report missed the newest decision"
        views.append(view)
    return views


def status_view(board: Board, latest: Latest | None, channel: int) -> dict[str, Any]:
    plan = latest.outcome.closed.timeline.plan if latest else None
    decisions, states = (latest.outcome.decisions, board.states(latest)) if latest else ([], {})
    # The names of missing nodes are in `nodes`; 64 channels would repeat them 64 times.
    channels = [
        asdict(each) | {"nodes_missing": len(each.missing), "state": states[each.channel]}
        for each in decisions
    ]
    for each in channels:
        del each["missing"]
    return {
        "version": VERSION,
        "time": iso_time(time.time()),
        "started": iso_time(board.started),
        "healthy": board.healthy,
        "mode": "waiting" if plan is None else "live" if plan.live else "replay",
        "state": overall(states.values()),
        "pfa": board.pfa,
        "epoch_s": plan and plan.epoch_s,
        "channels": channels,
        "channel": channels[channel]["channel"] if channels else None,
        "nodes": node_views(board, latest, channel),
        "events": board.events,
        "reports": board.reports,
        "refused": board.snapshot.refused,
        "problems": {name: text for name, text in board.problems().items() if text},
    }
