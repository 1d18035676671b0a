"""`coopsense plan`."""

from typing import Any, get_args

import click

from coopsense.cli.console import print_json
from coopsense.cli.options.base import (
    DECIBELS,
    DURATION,
    NUMBER,
    RATE,
    json_option,
)
from coopsense.cli.options.deciding import pfa_option
from coopsense.common import values
from coopsense.common.text import plural
from coopsense.common.units import format_hz, format_seconds
from coopsense.lab.studies import api
from coopsense.lab.studies.planning import MAX_NODES, MAX_SAMPLES, Plan
from coopsense.lab.studies.search_sensitivity import LONGEST_S
from coopsense.lab.studies.sensitivity import Fading

_YEAR_S = 365.25 * 86_400


@click.command(
    "plan",
    epilog="\b\nExamples:\n"
    "  coopsense plan --nodes 4 --time 100ms --bandwidth 25k\n"
    "  coopsense plan --snr -16 --time 100ms --bandwidth 25k --fading rayleigh\n"
    "  coopsense plan --nodes 4 --snr -12 --noise-uncertainty 0.1\n"
    "  coopsense plan --search 2.4M --nodes 4 --time 2s --bandwidth 12k",
)
@click.option("--nodes", type=click.IntRange(1, MAX_NODES), metavar="N", help="Nodes that listen.")
@click.option(
    "--time",
    "--epoch",
    "time",
    type=DURATION,
    help="Listening time per decision; in a search, the signal's length.",
)
@click.option("--snr", type=DECIBELS, help="Signal over noise at each node, within the bandwidth.")
@click.option(
    "--bandwidth",
    "--rate",
    "bandwidth",
    type=RATE,
    default="2.4M",
    show_default=True,
    help="The channel's width, or the sample rate if the whole band is sensed; in a search, the "
    "signal's width.",
)
@click.option(
    "--search",
    type=RATE,
    help="Plan for a search of a band this wide, in which the signal may be anywhere at any time.",
)
@click.option(
    "--false-events",
    type=DURATION,
    help="In a search, the mean time between false events, in place of --pfa.  [default: 1d]",
)
@pfa_option
@click.option(
    "--pd",
    type=NUMBER,
    default=0.9,
    show_default=True,
    metavar="PROBABILITY",
    help="The detection probability wanted.",
)
@click.option(
    "--noise-uncertainty",
    type=DECIBELS,
    default=0,
    show_default=True,
    help="The noise may be this far above or below its assumed level; plan for the worst.",
)
@click.option(
    "--fading",
    type=click.Choice(get_args(Fading)),
    default="none",
    show_default=True,
    help="With rayleigh, each node fades on its own and --snr is the mean.",
)
@json_option
def command(as_json: bool, **flags: Any) -> None:
    """Give two of --nodes, --time and --snr, and get the least of the third that does the job.

    With all three, get the detection probability. The answer is for the calibrated statistic on
    white noise; real receivers need a margin.
    """
    plan = api.plan(**flags)
    if as_json:
        print_json(plan)
        return
    print(_answer(plan))
    print(_conditions(plan))
    if plan.snr_wall_db is not None:
        print(_wall(plan, plan.snr_wall_db))


def _answer(plan: Plan) -> str:
    if plan.solved_for == "pd":
        verdict = "meets" if plan.reachable else "falls short of"
        return f"Detection probability: {plan.pd_reached:.5f}, which {verdict} {plan.pd:g}"
    if plan.nodes is None:
        return f"Out of reach, even with {MAX_NODES:,} nodes"
    if plan.time_s is None and plan.search_hz:
        return f"Out of reach: a search adds up {format_seconds(LONGEST_S)} of a signal at most"
    if plan.time_s is None:
        return f"Out of reach, even in {MAX_SAMPLES / plan.bandwidth_hz / _YEAR_S:.3g} years"
    return {
        "snr_db": f"Weakest signal: {plan.snr_db:.2f} dB SNR at each node",
        "nodes": f"Nodes needed: {plan.nodes:,}",
        "time_s": f"Time needed: {format_seconds(plan.time_s)} ({plan.samples:,} samples a node)",
    }[plan.solved_for]


def _conditions(plan: Plan) -> str:
    parts = []
    if plan.solved_for != "nodes" and plan.nodes:
        parts.append(plural(plan.nodes, "node"))
    if plan.solved_for != "time_s" and plan.time_s:
        parts.append(format_seconds(plan.time_s))
    if plan.solved_for != "snr_db":
        parts.append(f"{plan.snr_db:g} dB SNR")
    parts.append(f"a bandwidth of {format_hz(plan.bandwidth_hz)}")
    if plan.search_hz and plan.false_events_s:
        parts.append(f"a search of {format_hz(plan.search_hz)}")
        parts.append(f"a false event in {values.DURATION.show(plan.false_events_s)}")
    else:
        parts.append(f"false alarms {plan.pfa:g}")
    if plan.solved_for != "pd":
        parts.append(f"detection {plan.pd:g}")
    if plan.fading == "rayleigh":
        parts.append("Rayleigh fading")
    if plan.noise_uncertainty_db:
        parts.append(f"noise known to within {plan.noise_uncertainty_db:g} dB")
    elif not plan.search_hz:
        parts.append("noise known exactly (see --noise-uncertainty)")
    return f"For {', '.join(parts)}."


def _wall(plan: Plan, wall_db: float) -> str:
    if plan.reachable or plan.snr_db is None or plan.snr_db > wall_db:
        return f"The SNR wall is at {wall_db:.2f} dB: under it, listening longer does not help."
    helpless = "no listening time" + (" or number of nodes" if plan.fading == "none" else "")
    return (
        f"The signal is under the SNR wall of {wall_db:.2f} dB, where {helpless} is enough. "
        "Know the noise better, or sense a narrower channel to raise the SNR."
    )
