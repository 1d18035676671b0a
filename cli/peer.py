"""`coopsense node --peer`: a node that prints the network's decisions itself."""

from collections.abc import Mapping
from contextlib import closing
from typing import Any

from coopsense.cli.console import buffered_stdout, say
from coopsense.cli.options.base import collect
from coopsense.common.alignment import shared_local_origin, shared_origin
from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.results import NetworkSum, Timeline
from coopsense.common.text import plural
from coopsense.common.wire.keys import KeyFolder
from coopsense.common.wire.report_log import LogWriter
from coopsense.fusion.decider import Decider
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.outputs.console import Console, ConsoleOptions
from coopsense.fusion.rule import Rule
from coopsense.node.peers.live import LivePeer
from coopsense.node.peers.mesh import Mesh
from coopsense.node.peers.messages import LinkState
from coopsense.node.peers.replay import ReplayPeer
from coopsense.node.pipeline import Pipeline
from coopsense.node.runner import run_live, run_replay


def _timeline(pipeline: Pipeline) -> Timeline:
    if pipeline.plan.live:
        return Timeline(pipeline.plan)
    recordings = pipeline.recordings
    return Timeline(pipeline.plan, shared_origin(recordings), shared_local_origin(recordings))


def run_peer(
    pipeline: Pipeline, keys: KeyFolder | None, log: LogWriter | None, flags: Mapping[str, Any]
) -> None:
    live = pipeline.source.info.live
    if flags["fusion"]:
        raise CoopsenseError("peers use no fusion center; give --fusion, or --peer and --listen")
    if not (live or flags["nodes"]):
        raise CoopsenseError("peers that replay must know when all are there; give --nodes N")
    ledger, rule, epochs = Ledger(say), collect(Rule, flags), flags["epochs"]
    console = Console(buffered_stdout(), collect(ConsoleOptions, flags))
    decider = Decider(rule, collect(EventOptions, flags), [console], epochs)
    timeline: Timeline | None = None

    def deliver(network: NetworkSum) -> None:
        nonlocal timeline
        timeline = timeline or _timeline(pipeline)
        decider.emit([rule.decide_sum(timeline, network)])

    name = pipeline.node_id
    own = LinkState(name, pipeline.boot, 0, (), None if live else pipeline.recording)
    mesh = Mesh(name, flags["listen"], flags["peers"], keys, flags["insecure"], ledger)
    peer: LivePeer | ReplayPeer
    with closing(mesh):
        if mesh.listener:
            say(f"listening on {mesh.listener.address}{' with keys' if keys else ''}")
        try:
            if live:
                peer = LivePeer(mesh, own, pipeline.plan, flags["deadline_s"], deliver, ledger)
                run_live(pipeline, peer, log, epochs, say)
            else:
                peer = ReplayPeer(mesh, own, flags["nodes"], deliver, ledger)
                run_replay(pipeline, peer, log, epochs, say)
        finally:
            decider.finish()
    ledger.summarize()
    say(f"sent {plural(peer.shares_sent, 'sum')} and {plural(peer.beacons_sent, 'beacon')}")
