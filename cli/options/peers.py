"""Flags with which a node decides with its neighbours, and not through a fusion center."""

from dataclasses import replace

import click

from coopsense.cli.options.base import ADDRESS, DURATION, Parsed, flags_of, stack
from coopsense.cli.options.deciding import console_options
from coopsense.cli.options.link import insecure_option
from coopsense.common.options import LISTENING, options_of
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.rule import Rule
from coopsense.node.peers.mesh import parse_peer
from coopsense.node.peers.messages import MAX_PEERS

_HOLD = next(each for each in options_of(EventOptions) if each.name == "hold")
_HOLD_HELP = (
    "The longest pause within one transmission, with or without peers: this node cuts its "
    "signals by it. Give a fusion center the same."
)
hold_option = flags_of([replace(_HOLD, help=_HOLD_HELP, section=LISTENING)])

peer_options = stack(
    click.option(
        "--peer",
        "peers",
        type=Parsed("[name@]address", parse_peer),
        multiple=True,
        help="Decide with this neighbour, and use no fusion center. Repeatable.",
    ),
    click.option("--listen", type=ADDRESS, help="Where neighbours can reach this peer."),
    insecure_option,
    click.option(
        "--nodes",
        type=click.IntRange(1, MAX_PEERS),
        metavar="N",
        help="How many peers replay a recording each; all wait until they are there.",
    ),
    click.option(
        "--deadline",
        "deadline_s",
        type=DURATION,
        default="2s",
        show_default=True,
        help="How long after a live epoch's end to wait for the peers' sums.",
    ),
    flags_of(Rule, without="corroborate"),
    flags_of(EventOptions, without="hold"),
    console_options,
)
