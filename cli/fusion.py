"""`coopsense fusion`."""

import signal
from contextlib import ExitStack, closing
from typing import Any

import click

from coopsense.cli.console import buffered_stdout, say
from coopsense.cli.options.base import ADDRESS, collect, flags_of
from coopsense.cli.options.deciding import (
    console_options,
    epochs_option,
)
from coopsense.cli.options.link import DEFAULT_FUSION, insecure_option, key_folder, keys_option
from coopsense.cli.options.location import location_options, read_finder
from coopsense.cli.options.outputs import open_outputs, output_options
from coopsense.cli.options.settings import config_option
from coopsense.common.ledger import Ledger
from coopsense.common.wire.keys import FUSION
from coopsense.common.wire.listener import Listener
from coopsense.fusion.alerts.output import send_test
from coopsense.fusion.decider import Decider
from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.live import LiveOptions
from coopsense.fusion.location.locator import LIVE_FIXES, Locator
from coopsense.fusion.outputs.console import Console, ConsoleOptions
from coopsense.fusion.outputs.lone_advice import LoneAdvice
from coopsense.fusion.outputs.network_advice import NetworkAdvice
from coopsense.fusion.rule import Rule
from coopsense.fusion.server import Server


@click.command(
    "fusion",
    epilog="\b\nExamples:\n"
    "  coopsense fusion --events --http 127.0.0.1:8080\n"
    "  coopsense fusion --keys keys --bind 0.0.0.0:5555 --history site.db\n"
    "  coopsense fusion --nodes 2 --json",
)
@click.option(
    "--bind", type=ADDRESS, default=DEFAULT_FUSION, show_default=True, help="Where to listen."
)
@keys_option
@insecure_option
@flags_of(LiveOptions)
@epochs_option("Stop after deciding E epochs.")
@flags_of(Rule)
@flags_of(EventOptions)
@location_options
@console_options
@output_options
@config_option
def command(**flags: Any) -> None:
    """Run the fusion center: add the nodes' reports and decide, once per epoch and channel.

    It serves live nodes until it is stopped, or a replay of recordings until they end. Nodes may
    watch different channels or bands; each is decided from the nodes that watch it.
    """
    if (flags["alert_test"] or flags["alert_on"]) and not flags["alerts"]:
        raise click.UsageError("alerts have nowhere to go; give --alert URL")
    if flags["alert_test"]:
        send_test(flags["alerts"], say)
        return
    ledger, catalog = Ledger(say), Catalog()
    rule = collect(Rule, flags)
    locator = Locator(read_finder(flags), LIVE_FIXES)
    with ExitStack() as stack:
        listener = Listener(flags["bind"], key_folder(flags), FUSION, flags["insecure"], ledger)
        stack.enter_context(closing(listener))
        console = Console(buffered_stdout(), collect(ConsoleOptions, flags))
        outputs = [*open_outputs(flags, console, catalog, stack), LoneAdvice(say)]
        outputs.append(NetworkAdvice(say))
        decider = Decider(
            rule, collect(EventOptions, flags), outputs, flags["epochs"], locator, catalog
        )
        server = Server(listener, collect(LiveOptions, flags), decider, ledger)

        def stop(number: int, _frame: object) -> None:
            server.stop()
            signal.signal(number, signal.default_int_handler)  # a second one does not wait

        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, stop)
        say(f"listening on {listener.address}{' with keys' if flags['keys'] else ''}")
        server.run()
