"""`coopsense record`."""

from pathlib import Path
from typing import Any

import click

from coopsense.cli.console import print_json, say
from coopsense.cli.options.base import DURATION, FILE, json_option
from coopsense.cli.options.link import id_option
from coopsense.cli.options.settings import config_option
from coopsense.cli.options.source import open_source, source_options
from coopsense.common.text import plural, printable
from coopsense.common.units import format_seconds
from coopsense.node.recorder import record


@click.command(
    "record",
    epilog="\b\nExamples:\n"
    "  coopsense record garden --source rtlsdr --center 433.8M --duration 30s\n"
    "  coopsense record night --source rtl_tcp://roof:1234 --center 7.1M --direct-sampling",
)
@click.argument("name", type=FILE)
@source_options
@click.option(
    "--duration",
    "duration_s",
    type=DURATION,
    help="Stop once this much is saved.  [default: at Ctrl-C]",
)
@id_option
@json_option
@config_option
def command(name: Path, **flags: Any) -> None:
    """Save a source as NAME.sigmf-meta and NAME.sigmf-data.

    Each gap starts a new capture with its own time. The recording is valid whenever it is
    stopped, and an existing one is never overwritten.
    """
    source = open_source(flags["source"], flags, flags["node_id"] or name.name)
    if source.info.live and not flags["duration_s"]:
        say("recording until Ctrl-C")
    saved = record(source, name, flags["duration_s"], say)
    if flags["as_json"]:
        print_json(saved)
        return
    length = f" ({format_seconds(saved.seconds)})" if saved.seconds else ""
    gaps = f", with {plural(saved.gaps, 'gap')}" if saved.gaps else ""
    print(printable(f"saved {plural(saved.samples, 'sample')}{length}{gaps} as {saved.meta}"))
