"""`coopsense threshold`."""

import click

from coopsense.cli.console import print_json
from coopsense.cli.options.base import json_option
from coopsense.cli.options.deciding import pfa_option
from coopsense.common.laws.null_law import MAX_LAW_NODES, threshold


@click.command(
    "threshold",
    epilog="\b\nExamples:\n"
    "  coopsense threshold --nodes 5\n"
    "  coopsense threshold --nodes 1000 --pfa 1e-6 --json",
)
@click.option(
    "--nodes",
    type=click.IntRange(1, MAX_LAW_NODES),
    required=True,
    metavar="N",
    help="The number of reports summed.",
)
@pfa_option
@json_option
def command(nodes: int, pfa: float, as_json: bool) -> None:
    """Print the level that the sum of N reports exceeds at the false-alarm rate, on noise."""
    level = threshold(nodes, pfa)
    if as_json:
        print_json({"nodes": nodes, "pfa": pfa, "threshold": level})
    else:
        print(f"{level:.6f}")
