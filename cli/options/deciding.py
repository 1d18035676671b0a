"""Flags that say how reports become decisions and events, and how those are printed."""

import click

from coopsense.cli.options.base import Decorator, flags_of, json_option, stack
from coopsense.fusion.rule import Rule

pfa_option = flags_of(Rule, only="pfa")

console_options = stack(
    json_option,
    click.option("--events", is_flag=True, help="Print transmissions in place of decisions."),
    click.option("--per-node", is_flag=True, help="With --json, add each node's report."),
)


def epochs_option(help_text: str) -> Decorator:
    return click.option("--epochs", type=click.IntRange(min=1), metavar="E", help=help_text)
