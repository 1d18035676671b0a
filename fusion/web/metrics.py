"""Prometheus metrics, worked out at each scrape from what the board holds."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, cast, get_args

from prometheus_client import PROCESS_COLLECTOR, Metric, generate_latest
from prometheus_client.registry import Collector
from prometheus_client.samples import Sample

from coopsense.common.results import Key, Verdict
from coopsense.fusion.outputs.states import WHOLE_BAND
from coopsense.fusion.status import NodeState
from coopsense.fusion.web.board import Board, Latest
from coopsense.fusion.web.status_view import known_nodes

# Beyond this many pairs of node and channel, a node's levels are left to /status and the history.
MOST_NODE_CHANNELS = 4096
_SAMPLES_PER_TURN, _PAUSE_S = 25, 0.001

Series = Iterable[tuple[dict[str, str], float | None]]


def _family(name: str, description: str, series: Series) -> Metric:
    """A name that ends in `_total` is a counter's. What is not known has no sample."""
    name = f"coopsense_{name}"
    kind = "counter" if name.endswith("_total") else "gauge"
    family = Metric(name.removesuffix("_total"), description, kind)

    def samples() -> Iterator[Sample]:
        for count, (labels, value) in enumerate(series, 1):
            if value is not None:
                yield Sample(name, labels, value)
            # Writing 1,000 nodes takes longer than a decision may, so the GIL is given up often.
            if count % _SAMPLES_PER_TURN == 0:
                time.sleep(_PAUSE_S)

    family.samples = cast(Any, samples())
    return family


def _labels(latest: Latest) -> dict[Key, dict[str, str]]:
    """Whatever is searched is the channel `band`. Only several of those need telling apart."""
    several = sum(key.channel is None for key in latest.places) > 1
    return {
        key: {"channel": key.channel or WHOLE_BAND}
        | ({"band": key.band} if key.band and several else {})
        for key in latest.places
    }


def _center(board: Board) -> Iterator[Metric]:
    snapshot = board.snapshot
    for name, description, value in (
        ("healthy", "1 while the deciding loop turns.", board.healthy),
        ("pfa", "The false-alarm probability asked for.", board.pfa),
        ("reports_total", "Reports that were part of a decision.", board.reports),
        ("pending_epochs", "Epochs that have reports and no decision.", snapshot.pending_epochs),
    ):
        yield _family(name, description, [({}, value)])
    refused = (({"reason": code}, count) for code, count in snapshot.refused.items())
    yield _family("refused_total", "Messages that were refused or lost.", refused)
    working = (({"output": name}, not problem) for name, problem in board.problems().items())
    yield _family("output_up", "1 while the history or the MQTT link works.", working)


def _channels(board: Board, latest: Latest) -> Iterator[Metric]:
    labels, verdicts, states = _labels(latest), get_args(Verdict), board.states(latest)
    yield _family(
        "decisions_total",
        "Decisions made.",
        (
            (labels[key] | {"decision": verdict}, board.decisions[key, verdict])
            for key in labels
            for verdict in verdicts
        ),
    )
    begun = ((labels[key], board.log.begun[key]) for key in labels)
    yield _family("transmissions_total", "Transmissions that have begun.", begun)
    yield _family(
        "channel_state",
        "1 for the state that the channel is in, 0 for the others.",
        (
            (labels[key] | {"state": verdict}, states[key] == verdict)
            for key in labels
            for verdict in verdicts
        ),
    )
    for name, field, description in (
        ("statistic", "statistic", "The newest sum."),
        ("threshold", "threshold", "The threshold for the newest sum."),
        ("nodes_summed", "nodes", "The reports in the newest sum."),
    ):
        values = [(labels[key], getattr(each, field)) for key, each in latest.decisions.items()]
        yield _family(name, description, values)
    starts = [each.closed.timeline.unix_time(each.closed.epoch) for each in latest.outcomes]
    began: Series = [({}, max(filter(None, starts), default=None))]
    yield _family("last_decision_timestamp_seconds", "The start of the newest epoch.", began)


def _nodes(board: Board, latest: Latest | None) -> Iterator[Metric]:
    nodes = known_nodes(board, latest)
    counts = Counter(node.state for node in nodes)
    by_state = (({"state": state}, counts[state]) for state in get_args(NodeState))
    yield _family("nodes", "Known nodes.", by_state)
    up = (({"node": node.id}, node.state == "reporting") for node in nodes)
    yield _family("node_up", "1 while the node contributes.", up)

    def per_node(field: str) -> Series:
        return (({"node": node.id}, getattr(node, field)) for node in nodes)

    for name, field, description in (
        ("clock_offset_seconds", "clock_offset_s", "How far the node's clock is ahead."),
        ("last_report_timestamp_seconds", "reported_at", "When its last used report came."),
        ("lost_reports_total", "lost", "Its reports that never arrived."),
        ("gaps_total", "gaps", "Epochs that its source skipped."),
    ):
        yield _family(f"node_{name}", description, per_node(field))
    crystals = board.snapshot.crystals
    errors = (({"node": node.id}, crystals[node.id].ppm) for node in nodes if node.id in crystals)
    yield _family("node_crystal_ppm", "Its crystal's error against the median node.", errors)


def _levels(latest: Latest) -> Iterator[Metric]:
    reports = {node: each for last in latest.outcomes for node, each in last.closed.reports.items()}
    clipping = (({"node": node}, report.clipping) for node, report in reports.items())
    yield _family("node_clipping_ratio", "The share of its samples that clip.", clipping)
    labels = _labels(latest)

    def per_channel(field: str) -> Series:
        for key, (outcome, index) in latest.places.items():
            for report, own in outcome.closed.watching(index):
                yield labels[key] | {"node": report.id}, getattr(report, field)[own]

    if sum(len(report.statistic) for report in reports.values()) <= MOST_NODE_CHANNELS:
        yield _family("node_snr_db", "Its SNR in the newest epoch.", per_channel("snr_db"))
        yield _family("node_noise_db", "Its noise level.", per_channel("noise_db"))


class _BoardCollector(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[Metric]:
        board, latest = self._board, self._board.latest
        yield from _center(board)
        yield from _nodes(board, latest)
        if latest:
            yield from _channels(board, latest)
            yield from _levels(latest)
        for family in PROCESS_COLLECTOR.collect():
            name = family.samples[0].name
            yield _family(name, family.documentation, [({}, family.samples[0].value)])


def render_metrics(board: Board) -> bytes:
    """It sleeps now and then, so call it from a thread that may."""
    return generate_latest(cast(Any, _BoardCollector(board)))
