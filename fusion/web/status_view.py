"""The JSON of `/status`. See docs/integrations.md."""

import math
import time
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.structs import asdict

from coopsense.common import health
from coopsense.common.channels import MAX_CHANNELS, Channel
from coopsense.common.epochs import iso_time
from coopsense.common.events import Event
from coopsense.common.results import Key
from coopsense.common.wire.messages import Report
from coopsense.fusion.moments import start_of
from coopsense.fusion.outputs.states import overall
from coopsense.fusion.status import NodeStatus
from coopsense.fusion.web.board import Board, Latest
from coopsense.fusion.web.transmissions import RECENT_EVENTS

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
    flag_channels: dict[str, list[str]] | None = None  # of the flags that hold for only some
    channel_index: int | None = None  # in `channels`, of the one that its levels are of
    lines_hz: tuple[float, ...] = ()
    position: tuple[float, float] | None = None
    ppm: float | None = None  # its crystal's error, which is what its `--ppm` lacks
    ppm_advice: str | None = None


def known_nodes(board: Board, latest: Latest | None) -> list[NodeStatus]:
    """A replay has no roster, so its nodes are those of the newest epoch."""
    if latest is None or latest.timeline.plan.live:
        return board.snapshot.nodes
    closed = latest.newest.closed
    ended = "its recording has no data here"
    return [
        NodeStatus(name, "reporting", None, None, None, 0, 0, report.position)
        for name, report in closed.reports.items()
    ] + [NodeStatus(name, "no_data", ended, None, None, 0, 0) for name in closed.absent]


class _Heard(NamedTuple):
    report: Report
    own: int  # the channel's index in the report
    channel_index: int
    total: float  # of all that watch the channel


def _heard(latest: Latest, chosen: Key | None) -> dict[str, _Heard]:
    """What each node said of the chosen channel, or else of the first that it watches."""
    heard: dict[str, _Heard] = {}
    places = sorted(enumerate(latest.places.items()), key=lambda place: place[1][0] != chosen)
    seen: set[int] = set()
    for number, (_, (outcome, index)) in places:
        closed = outcome.closed
        teams = set(
            map(id, closed.coverage.by_decision.get(index, ()) if closed.coverage else [closed])
        )
        if not teams <= seen:
            seen |= teams
            watching = closed.watching(index)
            total = math.fsum(report.statistic[own] or 0.0 for report, own in watching)
            heard = {r.id: _Heard(r, own, number, total) for r, own in watching} | heard
    return heard


def _fill(view: NodeView, report: Report, own: int, channel_index: int, total: float) -> None:
    view.statistic = value = report.statistic[own]
    view.snr_db, view.noise_db = report.snr_db[own], report.noise_db[own]
    view.clipping, view.flags, view.channel_index = report.clipping, report.flags, channel_index
    if report.flag_channels and (channels := report.plan.channels):
        view.flag_channels = {
            flag: [_label(channels[number]) for number in numbers if number < len(channels)]
            for flag, numbers in report.flag_channels.items()
        }
    if value is not None:
        view.share = value / total if total else 0.0
    elif view.state == "reporting" and health.LEARNING in report.flags_at(own):
        view.state, view.reason = "learning", health.ADVICE[health.LEARNING]
    elif view.state == "reporting":
        view.state, view.reason = "no_data", "it has no data for this channel"


@lru_cache(4 * MAX_CHANNELS)
def _label(channel: Channel) -> str:
    return channel.label


def node_views(board: Board, latest: Latest | None, chosen: Key | None) -> list[NodeView]:
    heard = _heard(latest, chosen) if latest else {}
    now, views = board.snapshot.time, []
    for node in known_nodes(board, latest):
        age_s = None if node.reported_at is None else round(now - node.reported_at, 3)
        offset_s = node.clock_offset_s and round(node.clock_offset_s, 6)
        view = NodeView(node.id, node.state, node.reason, offset_s, age_s, node.lost, node.gaps)
        view.position, view.lines_hz = node.position, board.spectra.lines_hz(node.id)
        view.ppm, view.ppm_advice = board.snapshot.crystals.get(node.id, (None, None))
        if said := heard.get(node.id):
            _fill(view, *said)
        elif latest and node.state == "reporting":
            view.state, view.reason = "missing", "its report missed the newest decision"
        views.append(view)
    return views


def status_view(board: Board, latest: Latest | None, chosen: Key | None) -> dict[str, Any]:
    """All but `events`. If `chosen` is not being decided, the levels are of the first channel."""
    plan = latest.timeline.plan if latest else None
    decisions, states = (latest.decisions, board.states(latest)) if latest else ({}, {})
    chosen = chosen if chosen in decisions else next(iter(decisions), None)
    # The names of missing nodes are in `nodes`; 64 channels would repeat them 64 times.
    channels = [
        asdict(each) | {"nodes_missing": len(each.missing), "state": states[key]}
        for key, each in decisions.items()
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
        "channel": chosen and chosen.channel,
        "band": chosen and chosen.band,
        "nodes": node_views(board, latest, chosen),
        "reports": board.reports,
        "refused": board.snapshot.refused,
        "problems": {name: text for name, text in board.problems().items() if text}
        | board.snapshot.problems,
    }


def recent_events(board: Board) -> list[Event]:
    """Those that are still on come first, so that short ones never push them off the list."""
    labels = board.catalog.labels
    unmuted = (each for each in board.log.newest_first() if each.whole.emitter not in labels.muted)
    events = [
        labels.put_on(e, e.emitter) for t in islice(unmuted, RECENT_EVENTS) for e in t.abridged
    ]
    events.sort(key=lambda each: (each.state == "ongoing", start_of(each)), reverse=True)
    return events[:RECENT_EVENTS]
