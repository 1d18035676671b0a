"""Flags that say how reports become decisions and events, and how those are printed."""

import click

from coopsense.cli.options.base import DURATION_OR_ZERO, Decorator, json_option, pfa_option, stack

min_nodes_option = click.option(
    "--min-nodes",
    type=click.IntRange(min=1),
    default=1,
    show_default=True,
    metavar="N",
    help="With fewer reports than this, the decision is unknown.",
)

rule_options = stack(
    pfa_option,
    min_nodes_option,
    click.option(
        "--corroborate",
        type=click.IntRange(min=1),
        default=1,
        show_default=True,
        metavar="K",
        help="Fewer than K nodes cannot raise an alarm.",
    ),
)

event_options = stack(
    click.option(
        "--min-duration",
        "min_duration_s",
        type=DURATION_OR_ZERO,
        help="The shortest transmission.  [default: 3 epochs, or 1 beyond doubt]",
    ),
    click.option(
        "--hold",
        "hold_s",
        type=DURATION_OR_ZERO,
        help="The longest pause within one transmission.  [default: 50ms, or 3 epochs if longer]",
    ),
)

console_options = stack(
    json_option,
    click.option("--events", is_flag=True, help="Print transmissions in place of decisions."),
    click.option("--per-node", is_flag=True, help="With --json, add each node's report."),
)


def epochs_option(help_text: str) -> Decorator:
    return click.option("--epochs", type=click.IntRange(min=1), metavar="E", help=help_text)
