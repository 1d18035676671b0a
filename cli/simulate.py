"""`coopsense simulate`."""

from itertools import groupby
from typing import Any, get_args

import click

from coopsense.cli.console import print_json
from coopsense.cli.options.base import DECIBELS, Decorator, json_option, stack
from coopsense.cli.options.deciding import pfa_option
from coopsense.cli.steps import progress_bar
from coopsense.common.laws.scenario import Signal
from coopsense.lab.studies.api import simulate
from coopsense.lab.studies.detectors import DETECTORS
from coopsense.lab.studies.study import MOST, Result, Study
from coopsense.lab.studies.workers import MAX_WORKERS, usable_cores

monte_carlo_options = stack(
    click.option(
        "--seed",
        type=click.IntRange(min=0),
        default=Study.seed,
        show_default=True,
        metavar="S",
        help="The same seed gives the same results, with any number of workers.",
    ),
    click.option(
        "--workers",
        type=click.IntRange(1, MAX_WORKERS),
        metavar="W",
        help="Processes to work with.  [default: one for each core]",
    ),
    click.option(
        "--cluster",
        metavar="ADDRESS",
        help="Work on this Dask scheduler's workers instead. It needs the cluster extra.",
    ),
)


def workers_of(workers: int | None, cluster: str | None) -> int | None:
    return workers or (None if cluster else usable_cores())


def _count(flag: str, metavar: str, text: str) -> Decorator:
    name = flag.removeprefix("--")
    default, kind = getattr(Study, name), click.IntRange(1, MOST[name])
    return click.option(
        flag, type=kind, default=default, show_default=True, metavar=metavar, help=text
    )


@click.command(
    "simulate",
    epilog="\b\nExamples:\n"
    "  coopsense simulate --pfa 0.1\n"
    "  coopsense simulate --nodes 5 --snr -11 --snr -8 --detector L-MP --json\n"
    "  coopsense simulate --pfa 1e-6 --runs 100000000 --cluster tcp://127.0.0.1:8786",
)
@_count("--nodes", "N", "Nodes, placed anew in each run.")
@_count("--window", "M", "Complex samples in a window.")
@_count("--windows", "L", "Windows in an epoch.")
@click.option(
    "--snr",
    type=DECIBELS,
    multiple=True,
    default=Study.snrs_db,
    show_default=True,
    help="The nodes' mean SNR. Repeatable.",
)
@click.option(
    "--signal",
    type=click.Choice(get_args(Signal)),
    default=Study.signal,
    show_default=True,
    help="What the source sends.",
)
@pfa_option
@_count("--runs", "R", "Runs at each SNR, and at most as many with the source off.")
@click.option(
    "--detector",
    type=click.Choice(list(DETECTORS)),
    multiple=True,
    help="Run only this detector. Repeatable.  [default: all]",
)
@click.option(
    "--mac-snr",
    type=DECIBELS,
    help="Also add the local statistics over a multiple-access channel, whose receiver noise is "
    "this far under one node's report on noise alone.",
)
@monte_carlo_options
@json_option
def command(as_json: bool, **flags: Any) -> None:
    """Compare the paper's detectors by Monte Carlo, in its scenario.

    Runs with the source off set each threshold, and runs with it on give the miss probability.
    Where the paper's asymptotic threshold applies, its real false-alarm rate is measured too.
    """
    flags["workers"] = workers_of(flags["workers"], flags["cluster"])
    with progress_bar("Simulating") as progress:
        results = simulate(**flags, progress=progress)
    if as_json:
        for result in results:
            print_json(result)
    else:
        _print_tables(flags, results)


def _print_tables(flags: dict[str, Any], results: list[Result]) -> None:
    print(
        "N={nodes}, M={window}, L={windows}, {signal} source, "
        "false-alarm rate {pfa:g}, {runs:,} runs".format_map(flags)
    )
    for snr_db, group in groupby(results, lambda result: result.snr_db):
        rows = list(group)
        print(f"\nSNR {snr_db:g} dB, thresholds from runs with the source off")
        print(f"{'detector':<16}{'misses':<11}95% interval")
        for row in rows:
            print(f"{row.detector:<16}{row.pmd:<11.4g}{row.pmd_low:.3g} to {row.pmd_high:.3g}")
        _print_asymptotic([row for row in rows if row.asymptotic_pfa is not None])


def _print_asymptotic(rows: list[Result]) -> None:
    if not rows:
        return
    print(f"\nSNR {rows[0].snr_db:g} dB, the asymptotic threshold")
    print(f"{'detector':<16}{'misses':<11}{'in theory':<11}{'false alarms':<14}95% interval")
    for row in rows:
        theory = "" if row.theory_pmd is None else f"{row.theory_pmd:.4g}"
        print(
            f"{row.detector:<16}{row.asymptotic_pmd:<11.4g}{theory:<11}{row.asymptotic_pfa:<14.4g}"
            f"{row.asymptotic_pfa_low:.3g} to {row.asymptotic_pfa_high:.3g}"
        )
