"""`coopsense detect`."""

import sys
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from coopsense.cli.console import say
from coopsense.cli.options.base import FILE, collect
from coopsense.cli.options.deciding import (
    console_options,
    epochs_option,
    event_options,
    rule_options,
)
from coopsense.cli.options.files import file_options
from coopsense.cli.options.pipeline import pipeline_options, read_pipeline_options
from coopsense.cli.options.source import tuning_options
from coopsense.common.errors import CoopsenseError, import_extra
from coopsense.common.ledger import Ledger
from coopsense.common.text import plural, printable
from coopsense.fusion.decider import Decider
from coopsense.fusion.events import EventOptions
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.outputs.console import Console, ConsoleOptions, Summary
from coopsense.fusion.rule import Rule
from coopsense.node.sources.files.options import FileOptions
from coopsense.offline.nodes import OfflineNodes

if TYPE_CHECKING:
    from coopsense.offline.annotations import Annotations
    from coopsense.offline.picture import Picture


@click.command("detect")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@tuning_options
@file_options
@pipeline_options
@epochs_option("Stop after deciding E epochs.")
@rule_options
@event_options
@console_options
@click.option("--decisions", is_flag=True, help="Print every decision, as --json does.")
@click.option(
    "--annotate",
    type=FILE,
    help="Add the transmissions to this .sigmf-meta file as annotations. It is made if need be, "
    "and keeps all that it holds.",
)
@click.option(
    "--plot",
    type=FILE,
    help="Draw the recordings and the decisions into this .png, .svg or .pdf file.",
)
def command(files: tuple[str, ...], **flags: Any) -> None:
    """Find transmissions in recordings, with the decisions that a network would make.

    Each FILE is one node: IQ samples, a sweep, a table of energies, or a log from 'node --log'.
    '-' is standard input. It prints when a signal was on and how strong; --json prints every
    decision.
    """
    ledger, rule, summary = Ledger(say), collect(Rule, flags), Summary()
    console = _console_options(flags)
    with ExitStack() as stack:
        nodes = OfflineNodes(
            files, collect(FileOptions, flags), read_pipeline_options(flags), ledger, say
        )
        stack.enter_context(closing(nodes))
        if rule.needed > len(nodes.names):
            raise CoopsenseError(
                f"a decision needs {rule.needed} nodes and the files hold {len(nodes.names)}; "
                "lower --min-nodes or --corroborate"
            )
        saved = _saved_outputs(nodes, flags)
        say(f"{plural(len(nodes.names), 'node')}, {nodes.plan.describe()}")
        outputs: list[Output] = [*saved, Console(sys.stdout, console), summary]
        decider = Decider(rule, collect(EventOptions, flags), outputs, flags["epochs"])
        try:
            decider.decide_all(nodes.epochs())
        finally:
            decider.finish()
    for output in saved:
        output.save()
    ledger.summarize()
    for warning in summary.warnings():
        say(warning)
    if not console.as_json:
        print(printable(summary.totals()))


def _saved_outputs(nodes: OfflineNodes, flags: Mapping[str, Any]) -> "list[Annotations | Picture]":
    """They are written only after a whole run, and loaded only when asked for."""
    outputs: list[Annotations | Picture] = []
    if flags["annotate"]:
        from coopsense.offline import annotations

        outputs.append(
            annotations.Annotations(flags["annotate"], nodes.pipelines, flags["encoding"], say)
        )
    if flags["plot"]:
        import_extra("matplotlib", "plot", "--plot")
        from coopsense.offline import picture

        outputs.append(picture.Picture(flags["plot"], nodes, flags["pfa"]))
    return outputs


def _console_options(flags: Mapping[str, Any]) -> ConsoleOptions:
    """People want transmissions by default, and programs want decisions."""
    options = collect(ConsoleOptions, flags)
    return options if options.as_json or flags["decisions"] else replace(options, events=True)
