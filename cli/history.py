"""`coopsense history`."""

import io
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, get_args

import click
import msgspec
from msgspec.structs import asdict

from coopsense.cli.console import say
from coopsense.cli.options.base import (
    DURATION_OR_ZERO,
    FILE,
    PFA,
    Parsed,
    collect,
    json_option,
    stack,
)
from coopsense.common import values
from coopsense.common.errors import CoopsenseError, import_extra
from coopsense.common.events import Event
from coopsense.common.results import Decision, Verdict
from coopsense.common.text import printable
from coopsense.common.units import parse_hz
from coopsense.fusion.emitters.choice import parse_frequency
from coopsense.fusion.history import by_frequency, export
from coopsense.fusion.history.floors import read_floors
from coopsense.fusion.history.queries import Queries
from coopsense.fusion.history.reader import Part, Reader, open_history
from coopsense.fusion.history.salvage import salvage
from coopsense.fusion.history.selection import Selection, parse_moment, parse_wanted_channel
from coopsense.fusion.history.summaries import (
    Occupancy,
    RunSummary,
    occupancy,
    summarize_run,
)
from coopsense.fusion.outputs.lines import describe_decision, describe_event
from coopsense.fusion.outputs.records import NODE_COLUMNS, row_per_node, with_reports
from coopsense.fusion.outputs.spreadsheet import write_csv
from coopsense.fusion.outputs.transmissions import join

_MOMENT = Parsed("time", lambda text: parse_moment(text, time.time()))
_EPOCH, _COUNT = click.IntRange(min=0), click.IntRange(min=1)
_EXCLUSIVE = (
    {"as_json": "--json", "as_csv": "--csv"},
    {"events": "--events", "occupancy": "--occupancy", "list_runs": "--runs", "only": "--only"},
    {
        "events": "--events",
        "occupancy": "--occupancy",
        "list_runs": "--runs",
        "per_node": "--per-node",
    },
)

_selecting = stack(
    click.option(
        "--since",
        type=_MOMENT,
        help="From this time on: 2026-01-05T10:00 (UTC unless it says), or 2h for 2 h ago.",
    ),
    click.option("--until", type=_MOMENT, help="Up to this time, without it."),
    click.option("--from-epoch", type=_EPOCH, metavar="E", help="From this epoch on."),
    click.option("--to-epoch", type=_EPOCH, metavar="E", help="Up to this epoch, with it."),
    click.option(
        "--channel",
        "channels",
        type=Parsed("channel", parse_wanted_channel),
        multiple=True,
        help="A channel such as 433.92M:25k, or a frequency within one. Repeatable.",
    ),
    click.option(
        "--frequency",
        "frequencies",
        type=Parsed("center:width", parse_frequency),
        multiple=True,
        help="Only transmissions that touch this, such as 433.92M:50k. Repeatable.",
    ),
    click.option(
        "--emitter",
        "emitters",
        type=click.IntRange(1, 2**62),
        multiple=True,
        metavar="N",
        help="Only this emitter's transmissions; see 'coopsense emitters'. Repeatable.",
    ),
    click.option(
        "--run", "runs", type=_COUNT, multiple=True, metavar="N", help="See --runs. Repeatable."
    ),
    click.option("--only", type=click.Choice(get_args(Verdict)), help="Only such decisions."),
)
_deciding_again = stack(
    click.option("--pfa", type=PFA, help="Decide again at this false-alarm probability."),
    click.option("--min-nodes", type=_COUNT, metavar="N", help="Decide again, needing N reports."),
    click.option(
        "--corroborate", type=_COUNT, metavar="K", help="Decide again, needing K nodes to agree."
    ),
    click.option(
        "--min-duration",
        "min_duration_s",
        type=DURATION_OR_ZERO,
        help="Find transmissions again, with this as the shortest.",
    ),
    click.option(
        "--hold",
        "hold_s",
        type=DURATION_OR_ZERO,
        help="Find transmissions again, with this as the longest pause within one.",
    ),
)


@click.command(
    "history",
    epilog="\b\nExamples:\n"
    "  coopsense history site.db --events --since 2h\n"
    "  coopsense history site.db --occupancy --csv > hours.csv\n"
    "  coopsense history site.db --occupancy --since 7d --plot week.png\n"
    "  coopsense history site.db --events --pfa 1e-6",
)
@click.argument("file", type=FILE)
@click.option("--events", is_flag=True, help="Print transmissions in place of decisions.")
@click.option("--occupancy", is_flag=True, help="Print each channel's occupancy per hour.")
@click.option(
    "--by-frequency",
    is_flag=True,
    help="Give the occupancy for each frequency bin, from the transmissions.",
)
@click.option(
    "--bin",
    "bin_hz",
    type=Parsed("hz", values.between(1, 1e10, "a width such as 25k", parse_hz)),
    help=f"The width of those bins.  [default: about 1/{by_frequency.USUAL_BINS} of the band]",
)
@click.option(
    "--plot",
    type=FILE,
    help="Draw that occupancy by time of day, and the noise floors, into a .png, .svg or .pdf.",
)
@click.option("--runs", "list_runs", is_flag=True, help="List the runs that the file holds.")
@click.option("--salvage", type=FILE, help="Copy what is readable of a damaged file here.")
@_selecting
@_deciding_again
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@click.option("--per-node", is_flag=True, help="With --json or --csv, add each node's report.")
def command(file: Path, **flags: Any) -> None:
    """Read what 'fusion --history FILE' stored, also while it is running.

    Decisions and transmissions are printed as fusion printed them. With --pfa and the like they
    are worked out again from the nodes' stored reports. The file is never changed.
    """
    _imply_flags(flags)
    _check_flags(flags)
    if flags["salvage"]:
        for table, (rows, whole) in salvage(file, flags["salvage"]).items():
            click.echo(f"{printable(table)}: {rows:,} saved{'' if whole else ', the rest is lost'}")
        return
    if isinstance(sys.stdout, io.TextIOWrapper):  # PYTHONUNBUFFERED would cost a write a line
        sys.stdout.reconfigure(write_through=False)
    with open_history(file) as reader:
        selection = collect(Selection, flags)
        parts = _selected(file, reader.parts(selection), selection)
        queries = Queries(reader, flags)
        summary = flags["events"] or flags["occupancy"]
        if not flags["list_runs"] and (queries.finds_again or not summary):
            _say_what_is_gone(reader, parts)
        if flags["list_runs"]:
            runs = (summarize_run(queries, part) for part in parts)
            _print(flags, RunSummary, runs, export.describe_run)
        elif flags["by_frequency"]:
            _by_frequency(queries, parts, flags)
        elif flags["occupancy"]:
            _print(flags, Occupancy, occupancy(queries, parts), export.describe_occupancy)
        elif flags["events"]:
            _print(flags, Event, _events(queries, parts, flags), describe_event)
        elif flags["per_node"]:
            _print_per_node(flags, _decisions(queries, parts, flags))
        else:
            bands = {key.band for part in parts for key in part.channels}
            describe = partial(describe_decision, with_band=len(bands) > 1)
            _print(flags, Decision, _decisions(queries, parts, flags), describe)
    sys.stdout.flush()


def _imply_flags(flags: dict[str, Any]) -> None:
    """Only transmissions have a frequency and an emitter."""
    chosen = flags["frequencies"] or flags["emitters"]
    if chosen and (flags["list_runs"] or flags["only"] or flags["per_node"]):
        raise click.UsageError(
            "--frequency and --emitter select transmissions; "
            "leave out --runs, --only and --per-node"
        )
    by_bin = flags["bin_hz"] or flags["plot"] or (chosen and flags["occupancy"])
    flags["by_frequency"] |= bool(by_bin)
    flags["occupancy"] |= flags["by_frequency"]
    flags["events"] |= bool(chosen and not flags["occupancy"])


def _by_frequency(queries: Queries, parts: Sequence[Part], flags: Mapping[str, Any]) -> None:
    if plot := flags["plot"]:
        import_extra("matplotlib", "plot", "--plot")
        from coopsense.offline.drawing.occupancy import draw_occupancy
        from coopsense.offline.drawing.saving import check_picture_path, save_picture

        check_picture_path(plot)
    grids = by_frequency.grids_of(queries, parts, flags["bin_hz"])
    if plot:
        save_picture(draw_occupancy(grids, read_floors(queries.reader, parts)), plot)
    if not plot or flags["as_json"] or flags["as_csv"]:
        _print(flags, by_frequency.BinOccupancy, by_frequency.rows_of(grids), export.describe_bin)


def _check_flags(flags: Mapping[str, Any]) -> None:
    for group in _EXCLUSIVE:
        if len(given := [flag for name, flag in group.items() if flags[name]]) > 1:
            raise click.UsageError(f"{' and '.join(given)} do not go together; give one of them")
    if flags["per_node"] and not (flags["as_json"] or flags["as_csv"]):
        raise click.UsageError("--per-node has no text form; add --json or --csv")
    if None not in (flags["since"], flags["until"]) and flags["since"] > flags["until"]:
        raise click.UsageError("--since is later than --until; swap them")


def _selected(file: Path, parts: Sequence[Part], selection: Selection) -> list[Part]:
    """The parts that hold something, with a word on why others do not."""
    if parts and not any(part.channels for part in parts):
        labels = [key.channel or key.band or "the whole band" for key in parts[-1].run.names]
        held = ", ".join(labels) if len(labels) <= 4 else f"{labels[0]} to {labels[-1]}"
        raise CoopsenseError(f"{file} has no such channel; its newest run has {held}")
    if selection.by_time and not all(part.run.timed for part in parts):
        say("recordings without a start time are left out; use --from-epoch and --to-epoch")
    selected = [part for part in parts if part.epochs]
    if not selected:
        say("nothing is selected; see --runs" if parts else f"{file} holds no decisions")
    return selected


def _say_what_is_gone(reader: Reader, parts: Sequence[Part]) -> None:
    """What is worked out from the detail must not pass for the whole of the selected time."""
    if any(part.run.thinned for part in parts):
        why = "were kept only around transmissions (--history-detail)"
    elif any(reader.lacks_detail(part) for part in parts):
        why = "are gone for a part of this time (--history-size; see --runs)"
    else:
        return
    say(f"decisions and reports {why}; plain --events and --occupancy cover all of it")


def _events(queries: Queries, parts: Sequence[Part], flags: Mapping[str, Any]) -> Iterator[Event]:
    """Programs get an event for each channel, and people one for each transmission."""
    for part in parts:
        if flags["as_json"] or flags["as_csv"]:
            yield from queries.events(part)
        else:
            yield from map(join, queries.transmissions(part))


def _decisions(queries: Queries, parts: Sequence[Part], flags: Mapping[str, Any]) -> Iterator[Any]:
    per_node, only = flags["per_node"], flags["only"]
    for part in parts:
        for outcome in queries.outcomes(part, per_node):
            records = with_reports(outcome) if per_node else outcome.decisions
            for decision, record in zip(outcome.decisions, records, strict=True):
                if only in (None, decision.decision) and decision.key in part.channels:
                    yield record


def _print_json(records: Iterable[object]) -> None:
    encode = msgspec.json.Encoder().encode
    sys.stdout.writelines(f"{encode(record).decode()}\n" for record in records)


def _print(
    flags: Mapping[str, Any],
    kind: type[msgspec.Struct],
    records: Iterable[Any],
    describe: Callable[[Any], str],
) -> None:
    if flags["as_json"]:
        _print_json(records)
    elif flags["as_csv"]:
        write_csv(sys.stdout, kind.__struct_fields__, map(asdict, records))
    else:
        sys.stdout.writelines(f"{describe(record)}\n" for record in records)


def _print_per_node(flags: Mapping[str, Any], records: Iterable[Mapping[str, Any]]) -> None:
    if flags["as_json"]:
        _print_json(records)
    else:
        rows = (row for record in records for row in row_per_node(record))
        write_csv(sys.stdout, (*Decision.__struct_fields__, *NODE_COLUMNS), rows)
