"""`coopsense simulate`."""

import sys
from itertools import groupby
from typing import Any, get_args

import click

from coopsense.cli.console import print_json
from coopsense.cli.options.base import DECIBELS, Decorator, collect, json_option, pfa_option, stack
from coopsense.common.laws.scenario import Signal
from coopsense.lab.studies.detectors import DETECTORS
from coopsense.lab.studies.montecarlo import run_study
from coopsense.lab.studies.study import Result, Study
from coopsense.lab.studies.workers import Workers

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
        type=click.IntRange(1, 256),
        metavar="W",
        help="Processes to work with.  [default: one for each core]",
    ),
)


def _count(flag: str, metavar: str, most: int, text: str) -> Decorator:
    default = getattr(Study, flag.removeprefix("--"))
    kind = click.IntRange(1, most)
    return click.option(
        flag, type=kind, default=default, show_default=True, metavar=metavar, help=text
    )


@click.command("simulate")
@_count("--nodes", "N", 10_000, "Nodes, placed anew in each run.")
@_count("--window", "M", 10**9, "Complex samples in a window.")
@_count("--windows", "L", 100_000, "Windows in an epoch.")
@click.option(
    "--snr",
    "snrs_db",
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
@_count("--runs", "R", 10**12, "Runs at each SNR, and at most as many with the source off.")
@click.option(
    "--detector",
    "detectors",
    type=click.Choice(list(DETECTORS)),
    multiple=True,
    help="Run only this detector. Repeatable.  [default: all]",
)
@click.option(
    "--mac-snr",
    "mac_snr_db",
    type=DECIBELS,
    help="Also add the local statistics over a multiple-access channel, whose receiver noise is "
    "this far under one node's report on noise alone.",
)
@monte_carlo_options
@json_option
def command(pfa: float, workers: int | None, as_json: bool, **flags: Any) -> None:
    """Compare the paper's detectors by Monte Carlo, in its scenario.

    Runs with the source off set each threshold, and runs with it on give the miss probability.
    Where the paper's asymptotic threshold applies, its real false-alarm rate is measured too.
    """
    flags["pfas"] = (pfa,)
    flags["snrs_db"] = tuple(dict.fromkeys(flags["snrs_db"]))
    flags["detectors"] = tuple(dict.fromkeys(flags["detectors"] or DETECTORS))
    study = collect(Study, flags)
    with (
        Workers(workers) as pool,
        click.progressbar(length=study.total_runs, label="Simulating", file=sys.stderr) as bar,
    ):
        results = run_study(study, pool, bar.update)
    if as_json:
        for result in results:
            print_json(result)
    else:
        _print_tables(study, results)


def _print_tables(study: Study, results: list[Result]) -> None:
    print(
        f"N={study.nodes}, M={study.window}, L={study.windows}, {study.signal} source, "
        f"false-alarm rate {study.pfas[0]:g}, {study.runs:,} runs"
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
