"""`coopsense detect`."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO, cast

import click
from click.core import ParameterSource

from coopsense.cli.console import say
from coopsense.cli.options.base import collect, flags_of
from coopsense.cli.options.deciding import (
    console_options,
)
from coopsense.cli.options.settings import named_config_option
from coopsense.cli.progress import Beneath, Progress
from coopsense.common.text import printable
from coopsense.common.wire.report_log import is_report_log
from coopsense.fusion.outputs.console import Console, ConsoleOptions
from coopsense.offline.cores import usable_cores
from coopsense.offline.job import JOB_OPTIONS, Job, JobOptions


@click.command(
    "detect",
    epilog="\b\nExamples:\n"
    "  coopsense detect capture_433.92M_250k.cu8 --plot capture.png\n"
    "  coopsense detect roof.sigmf-meta shed.sigmf-meta --events --csv > events.csv\n"
    "  coopsense detect sweeps.csv --channel gate=433.92M:200k --time-zone Europe/Vienna",
)
@click.argument(
    "files", nargs=-1, required=True, metavar="FILE...", type=click.Path(readable=False)
)
@flags_of(JOB_OPTIONS)
@console_options
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, with the rows of --json.")
@click.option("--decisions", is_flag=True, help="Print every decision, as --json does.")
@named_config_option
def command(files: tuple[str, ...], **flags: Any) -> None:
    """Find transmissions in recordings, with the decisions that a network would make.

    Each FILE is one node: IQ samples, a sweep, a table of energies, or a log from 'node --log'.
    '-' is standard input. It prints a line for each transmission: when, at which frequency, how
    long and how strong. --json and --csv print every decision, or with --events each transmission.
    """
    console, bar = _console_options(flags), Progress(sys.stderr)

    def remark(text: str) -> None:
        bar.close()
        say(text)

    job = Job(files, _job_options(files, flags), remark)
    if (count := job.nodes.epoch_count) and len({plan.epoch_s for plan in job.nodes.plans}) == 1:
        bar.epochs = min(count, flags["epochs"] or count)
    console = replace(console, name_nodes=len(job.nodes.names) > 1)
    summary = job.run([Console(cast(TextIO, Beneath(bar)), console), bar])
    if not (console.as_json or console.as_csv):
        print(printable(summary.totals()))


def _job_options(files: tuple[str, ...], flags: Mapping[str, Any]) -> JobOptions:
    flags = {**flags, "workers": flags["workers"] or usable_cores()}
    options = JobOptions.of(flags)
    if is_report_log(Path(files[0])):  # it is sensed already, by these very settings if any
        source_of = click.get_current_context().get_parameter_source
        typed = {k: v for k, v in flags.items() if source_of(k) is not ParameterSource.DEFAULT_MAP}
        return replace(options, pipeline=JobOptions.of(typed).pipeline)
    return options


def _console_options(flags: Mapping[str, Any]) -> ConsoleOptions:
    """People want transmissions by default, and programs want decisions."""
    options = collect(ConsoleOptions, flags)
    if options.as_json and options.as_csv:
        raise click.UsageError("--json and --csv do not go together; give one of them")
    for_programs = options.as_json or options.as_csv
    return options if for_programs or flags["decisions"] else replace(options, events=True)
