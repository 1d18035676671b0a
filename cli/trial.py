"""`coopsense trial`."""

import sys
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path

import click

from coopsense.cli.console import print_json, say
from coopsense.cli.options.base import DURATION_OR_ZERO, FILE, FOLDER, PFA, json_option
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural, printable
from coopsense.lab.trials.commands import Commands
from coopsense.lab.trials.plan import TrialPlan, read_plan
from coopsense.lab.trials.report import PAGE, prepare_folder, write_report
from coopsense.lab.trials.results import Summary
from coopsense.lab.trials.rig import open_rig
from coopsense.lab.trials.runner import Progress, Runner, Voice
from coopsense.lab.trials.schedule import Schedule, level_text
from coopsense.lab.trials.stopping import Stopped, Stopper
from coopsense.lab.trials.wording import duration, summary_lines

CLAIM_NOT_MET = 3


@click.command(
    "trial",
    epilog="\b\nExamples:\n"
    "  coopsense trial deploy/trials/emulated.toml --out emulated-trial\n"
    "  coopsense trial hardware.toml --dry-run\n"
    "  coopsense trial --report first-trial --guard 2s --out wider-guard",
)
@click.argument("plan_file", metavar="[PLAN.toml]", type=FILE, required=False)
@click.option("--out", type=FOLDER, help="A new folder for the data and the report.")
@click.option(
    "--pfa",
    type=PFA,
    help="The false-alarm rate to try. A testbed is set to it; a running network must have it.",
)
@click.option(
    "--dry-run", is_flag=True, help="Check the plan and print its schedule; send nothing."
)
@click.option(
    "--report",
    "stored",
    type=FOLDER,
    help="Make the report again from this trial's data, in place or in --out.",
)
@click.option(
    "--guard",
    "guard_s",
    type=DURATION_OR_ZERO,
    help="With --report: leave out this much on both sides of a switch.  [default: the plan's]",
)
@click.option("--strict", is_flag=True, help="Exit with status 3 unless both claims are met.")
@json_option
def command(
    plan_file: Path | None,
    out: Path | None,
    pfa: float | None,
    dry_run: bool,
    stored: Path | None,
    guard_s: float | None,
    strict: bool,
    as_json: bool,
) -> None:
    """Measure a network against a transmitter that follows a seeded schedule.

    The plan says how to switch the transmitter and where the fusion center publishes, or starts
    an emulated network of its own. However the trial ends, it switches the transmitter off.
    """
    if stored:
        if plan_file or pfa or dry_run:
            raise click.UsageError("--report reads stored data; drop the plan, --pfa and --dry-run")
        summary = write_report(stored, out or stored, guard_s)
        _show(summary, out or stored, as_json)
    elif not plan_file or not (out or dry_run):
        raise click.UsageError("give a plan and --out, or --report with a trial's folder")
    elif guard_s is not None:
        raise click.UsageError("--guard goes with --report; a plan sets it under [schedule]")
    else:
        plan = read_plan(plan_file, flags_of, pfa)
        if isinstance(plan.transmitter, Commands):
            plan.transmitter.check_programs()
        if dry_run or not out:
            _show_schedule(plan.schedule, as_json)
            return
        summary = _run(plan, out, as_json)
    if strict and (summary.pfa_verdict, summary.pd_verdict) != ("met", "met"):
        sys.exit(CLAIM_NOT_MET)


def flags_of(name: str) -> list[str]:
    params = import_module(f"coopsense.cli.{name}").command.params
    return [flag[2:] for param in params for flag in param.opts if flag.startswith("--")]


def _run(plan: TrialPlan, out: Path, as_json: bool) -> Summary:
    def progress(burst: Progress) -> None:
        if as_json:
            print_json(burst)
            return
        level = printable(level_text(burst.level, plan.schedule.unit))
        found = f"present in {burst.present:,} of {plural(burst.epochs, 'epoch')}"
        print(f"burst {burst.burst} of {burst.bursts} at {level}: {found}", flush=True)

    prepare_folder(out)
    with Stopper() as stopper:
        with ExitStack() as stack:
            try:
                rig = open_rig(plan, out, stack, stopper)
            except Stopped:
                sys.exit(128 + (stopper.number or 0))
            runner = Runner(plan, rig, out, Voice(say, progress), stopper)
            end = runner.run()
        if runner.off_problem:  # said before anything else can fail
            with suppress(OSError):
                say(f"THE TRANSMITTER MAY STILL BE ON: {runner.off_problem}")
        summary = write_report(out, out) if runner.started else None
    if summary:
        _show(summary, out, as_json)
    if end.state == "failed":
        raise CoopsenseError(end.reason)
    if runner.off_problem:
        raise CoopsenseError("the transmitter may still be on; switch it off by hand")
    if end.state == "interrupted" or not summary:
        sys.exit(128 + stopper.number if stopper.number else 1)
    return summary


def _show(summary: Summary, folder: Path, as_json: bool) -> None:
    if as_json:
        print_json(summary)
    else:
        lines = [*summary_lines(summary), f"report        {folder / PAGE}"]
        print("\n".join(map(printable, lines)), flush=True)
    for warning in summary.warnings:
        say(warning)


def _show_schedule(schedule: Schedule, as_json: bool) -> None:
    start_s = 0.0
    for step in schedule.steps():
        if as_json:
            times = {"start_s": round(start_s, 6), "hold_s": step.hold_s}
            print_json({"type": "step", "level": step.level, **times})
        else:
            state = "off" if step.level is None else level_text(step.level, schedule.unit)
            print(f"{start_s:10.2f} s  {printable(state)} for {duration(step.hold_s)}")
        start_s += step.hold_s
    say(
        f"{plural(schedule.bursts, 'burst')} in {duration(schedule.duration_s)}, "
        f"with {duration(schedule.scored_silence_s)} of silence to score"
    )
