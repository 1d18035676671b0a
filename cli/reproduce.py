"""`coopsense reproduce`."""

from pathlib import Path

import click

from coopsense.cli.console import print_json
from coopsense.cli.options.base import json_option
from coopsense.cli.simulate import monte_carlo_options, workers_of
from coopsense.cli.steps import progress_bar
from coopsense.lab.studies.api import counting, open_workers
from coopsense.lab.studies.reproduce import FULL_RUNS, QUICK_RUNS, Reproduction


@click.command(
    "reproduce",
    epilog="\b\nExamples:\n"
    "  coopsense reproduce --out results --quick\n"
    "  coopsense reproduce --out results --force --cluster tcp://127.0.0.1:8786",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    metavar="DIR",
    help="The folder for the pictures and CSV files.",
)
@click.option("--quick", is_flag=True, help=f"Use {QUICK_RUNS:,} runs in place of {FULL_RUNS:,}.")
@click.option("--force", is_flag=True, help="Replace the files of an earlier run.")
@monte_carlo_options
@json_option
def command(
    out: Path,
    quick: bool,
    force: bool,
    seed: int,
    workers: int | None,
    cluster: str | None,
    as_json: bool,
) -> None:
    """Make every result of the paper's section V again, each as a PNG and a CSV file.

    It needs the plot extra.
    """
    job = Reproduction(out, QUICK_RUNS if quick else FULL_RUNS, seed)
    job.prepare(force)
    with (
        open_workers(workers_of(workers, cluster), cluster) as pool,
        progress_bar("Simulating") as progress,
    ):
        tables = job.measure(pool, counting(progress, job.total_runs))
    for saved in job.save(tables):
        if as_json:
            print_json(saved)
        else:
            print(f"{saved.picture}  {saved.csv}")
