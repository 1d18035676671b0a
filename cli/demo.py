"""`coopsense demo`."""

import statistics
import sys
import webbrowser
from contextlib import suppress
from dataclasses import replace
from typing import Any

import click
from msgspec.structs import asdict

from coopsense.cli.console import print_json, say
from coopsense.cli.options.base import ADDRESS, collect, flags_of, json_option
from coopsense.cli.options.deciding import pfa_option
from coopsense.common.places.position import show_position
from coopsense.common.results import Decision
from coopsense.common.text import plural
from coopsense.lab import demo
from coopsense.lab.processes import Children
from coopsense.node.sources.sim import SimOptions

_EPOCHS = 500
_EPOCHS_WITH_PAGE = 180_000
_MARKS = {"present": "#", "absent": ".", "unknown": "?"}
_LONGEST_ROW, _LONGEST_BAR = 50, 40


@click.command(
    "demo",
    epilog="\b\nExamples:\n"
    "  coopsense demo\n"
    "  coopsense demo --open\n"
    "  coopsense demo --nodes 10 --snr -12 --pfa 0.001",
)
@click.option(
    "--nodes",
    type=click.IntRange(1, 64),
    metavar="N",
    help="How many node processes to start.  [default: 5; with --open 9, for the map]",
)
@click.option(
    "--epochs",
    type=click.IntRange(min=1),
    metavar="E",
    help=f"How many epochs of 20 ms to decide.  [default: {_EPOCHS}; with the page, an hour]",
)
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=demo.SEED,
    show_default=True,
    metavar="S",
    help="Places the nodes. The default has none close by; with 0, one needs no help.",
)
@flags_of(SimOptions, without="on off seed")
@pfa_option
@click.option("--open", "open_page", is_flag=True, help="Serve the live page, and open a browser.")
@click.option("--http", type=ADDRESS, help="Serve the live page here, such as 127.0.0.1:8080.")
@json_option
def command(**flags: Any) -> None:
    """Watch a fusion center and simulated nodes decide together, as separate processes.

    A transmitter goes on and off. The decisions appear beside the truth, and then the measured
    rates of false alarm and detection, and how well it was located. The last lines compare the
    best single node with all together. Ctrl-C ends it early.
    """
    http = flags["http"].host_port if flags["http"] else "127.0.0.1:0" * flags["open_page"]
    options = demo.DemoOptions(
        flags["nodes"] or (9 if flags["open_page"] else 5),
        flags["epochs"] or (_EPOCHS_WITH_PAGE if http else _EPOCHS),
        flags["pfa"],
        replace(collect(SimOptions, flags), on_s=demo.ON_S, off_s=demo.OFF_S),
        http or None,
    )

    def page_ready(url: str) -> None:
        say(f"the live page is at {url}")
        if flags["open_page"] and not webbrowser.open(url):
            say("no browser was found; open that address yourself")

    say(f"starting a fusion center and {plural(options.nodes, 'node')}")
    score, chart = demo.Score(), _Chart()
    with suppress(KeyboardInterrupt), Children() as children:
        for decision, on in demo.run_demo(children, options, score, page_ready):
            if flags["as_json"]:
                print_json(asdict(decision) | {"truth": "on" if on else "off"})
            else:
                chart.add(decision, on)
    if flags["as_json"]:
        print_json(_summary(score, options.pfa))
    else:
        chart.end_row()
        print(f"\nfalse alarms  {_describe(score.alarms(on=False))}; {options.pfa:.2%} was asked")
        print(f"detections    {_describe(score.alarms(on=True))}")
        if score.errors_m:
            print(
                f"location      off by {statistics.median(score.errors_m):,.0f} m (median); "
                f"the 90% region held {show_position(demo.TRANSMITTER)} in {score.in_region} of "
                f"{plural(len(score.errors_m), 'transmission')}"
            )
        if score.unknown:
            print(f"unknown       {plural(score.unknown, 'epoch')}")
        if options.nodes > 1 and (best := score.best_node()):
            (node, alone), together = best, score.alarms(on=True)
            print("\nthe gain: how often the transmitter was found, at that false-alarm rate")
            for who, rate in (f"the best node alone ({node})", alone), ("all together", together):
                share = rate.value or 0
                print(f"  {who:<30}{share:5.0%}  {'#' * round(_LONGEST_BAR * share)}")


class _Chart:
    """One row for each spell of the transmitter, and one mark for each decision as it comes."""

    def __init__(self) -> None:
        self._on: bool | None = None
        self._row: list[str] = []

    def add(self, decision: Decision, on: bool) -> None:
        if self._on is None:
            print("\ntime (UTC)   truth  decisions, one each 20 ms:  # present  . absent")
        if on != self._on or len(self._row) == _LONGEST_ROW:
            self.end_row()
            print(f"{(decision.time or '')[11:22]}  {'ON' if on else 'off':<5}  ", end="")
        self._on = on
        self._row.append(decision.decision)
        print(_MARKS[decision.decision], end="", flush=True)

    def end_row(self) -> None:
        if row := self._row:
            padding = " " * (_LONGEST_ROW - len(row))
            sys.stdout.write(f"{padding}  {row.count('present'):>2} of {len(row)} present\n")
        self._row = []


def _describe(rate: demo.Rate) -> str:
    if rate.value is None:
        return "no epoch to measure them in"
    low, high = rate.interval
    return (
        f"{rate.value:6.2%}  ({rate.hits} of {plural(rate.epochs, 'epoch')}; "
        f"95% interval {low:.2%} to {high:.2%})"
    )


def _summary(score: demo.Score, pfa: float) -> dict[str, object]:
    false_alarms, detections = score.alarms(on=False), score.alarms(on=True)
    best_node, alone = score.best_node() or (None, None)
    return {
        "pfa": pfa,
        "pfa_measured": false_alarms.value,
        "pfa_interval": false_alarms.interval,
        "pd_measured": detections.value,
        "pd_interval": detections.interval,
        "epochs_off": false_alarms.epochs,
        "epochs_on": detections.epochs,
        "epochs_unknown": score.unknown,
        "position": demo.TRANSMITTER,
        "located": len(score.errors_m),
        "in_region": score.in_region,
        "error_m": round(statistics.median(score.errors_m), 1) if score.errors_m else None,
        "best_node": best_node,
        "pd_best_node": alone and alone.value,
        "pd_best_node_interval": alone and alone.interval,
    }
