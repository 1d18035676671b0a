"""`coopsense node`."""

import signal
from contextlib import ExitStack, closing
from typing import Any

import click

from coopsense.cli.console import say
from coopsense.cli.options.base import FILE, collect, flags_of
from coopsense.cli.options.clips import clip_options, keep_clips
from coopsense.cli.options.deciding import epochs_option
from coopsense.cli.options.link import link_options, link_settings
from coopsense.cli.options.peers import hold_option, peer_options
from coopsense.cli.options.settings import config_option
from coopsense.cli.options.source import open_source, source_options
from coopsense.common.wire.report_log import LogWriter
from coopsense.fusion.outputs.lines import describe_plans
from coopsense.node.links.live import LiveLink
from coopsense.node.links.replay import ReplayLink
from coopsense.node.pipeline import Pipeline, PipelineOptions
from coopsense.node.runner import run_live, run_replay


@click.command(
    "node",
    epilog="\b\nExamples:\n"
    "  coopsense node --source rtlsdr --center 433.8M --fusion center.local:5555 --keys keys\n"
    "  coopsense node --source rtlsdr --scan 88M:108M\n"
    "  coopsense node --config site.toml --id roof",
)
@link_options
@source_options
@flags_of(PipelineOptions)
@hold_option
@epochs_option("Stop after E epochs.")
@click.option("--log", type=FILE, help="Also append the reports here, for 'coopsense detect'.")
@clip_options
@peer_options
@config_option
def command(**flags: Any) -> None:
    """Run one sensor: read a source, and send one report per epoch to the fusion center.

    Without --fusion it reports to tcp://127.0.0.1:5555. A recording is replayed as fast as the
    fusion center decides. SIGUSR1 accepts the present level as the noise floor. With --peer or
    --listen, nodes add their statistics among themselves, and each prints the decisions.
    """
    settings = link_settings(flags)
    source = open_source(flags["source"], flags, settings.node_id)
    source, on_notice = keep_clips(source, flags, settings.node_id)
    pipeline = Pipeline(settings.node_id, source, collect(PipelineOptions, flags), say)
    pipeline.check_data()
    signal.signal(signal.SIGUSR1, lambda *_: pipeline.sensor.accept_floor())
    with ExitStack() as stack:
        log = flags["log"] and stack.enter_context(closing(LogWriter(flags["log"], say)))
        if source.info.live:
            say(f"node {settings.node_id} senses {describe_plans([pipeline.plan])}")
        if flags["peers"] or flags["listen"]:
            from coopsense.cli.peer import run_peer  # other nodes need not load the fusion rule

            run_peer(pipeline, settings.keys, log, flags)
        elif source.info.live:
            link = LiveLink(settings, pipeline.boot, pipeline.plan, say, on_notice)
            run_live(pipeline, link, log, flags["epochs"], say)
        else:
            replay = ReplayLink(settings, pipeline.boot, pipeline.recording, say)
            run_replay(pipeline, replay, log, flags["epochs"], say)
