"""`coopsense emitters`."""

import sys
from collections.abc import Mapping
from typing import Any

import click
from msgspec.structs import asdict

from coopsense.cli.console import print_json, say
from coopsense.cli.options.base import Parsed, flags_of, json_option
from coopsense.common.emitters import Emitter
from coopsense.common.errors import CoopsenseError
from coopsense.common.options import OUTPUT
from coopsense.common.text import plural
from coopsense.fusion.emitters import words
from coopsense.fusion.emitters.labels import Edit
from coopsense.fusion.emitters.listing import list_emitters
from coopsense.fusion.history.labelling import edit_labels, upgrade_for
from coopsense.fusion.outputs.spreadsheet import write_csv
from coopsense.offline.cores import usable_cores
from coopsense.offline.emitters import catalog_of
from coopsense.offline.job import JOB_OPTIONS, JobOptions
from coopsense.offline.location.inputs import history_among


def _numbers(text: str) -> list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isascii() and part.isdigit() and len(part) < 19 for part in parts):
        raise CoopsenseError(f"{text!r:.40} is no emitter's number; write it like 3, or 3,7")
    return list(map(int, parts))


def _naming(text: str) -> Edit:
    number, equals, name = text.partition("=")
    if not equals or "," in number:
        raise CoopsenseError(f"{text!r:.40} is not NUMBER=NAME; write it like 3=gate")
    return Edit(_numbers(number)[0], name=name)


def _merging(text: str) -> Edit:
    first, *others = _numbers(text)
    if not set(others) - {first}:
        raise CoopsenseError("a merge takes two emitters or more; write it like 3,7")
    return Edit(first, merge=tuple(others))


_NUMBERS = Parsed("n,...", _numbers)


@click.command(
    "emitters",
    epilog="\b\nExamples:\n"
    "  coopsense emitters site.db\n"
    "  coopsense emitters site.db --name 3=gate --mute 5 --merge 3,7\n"
    "  coopsense emitters roof_433.92M_250k.cu8 shed_433.92M_250k.cu8 --json",
)
@click.argument(
    "files", nargs=-1, required=True, metavar="FILE...", type=click.Path(readable=False)
)
@click.option("--all", "with_muted", is_flag=True, help="List the muted ones too.")
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@click.option(
    "--name",
    type=Parsed("n=name", _naming),
    multiple=True,
    help="Name an emitter; N= takes its name away. Each of these flags is repeatable.",
)
@click.option(
    "--mute", type=_NUMBERS, multiple=True, help="Keep it out of lists, the state and alerts."
)
@click.option("--unmute", type=_NUMBERS, multiple=True, help="Undo --mute.")
@click.option(
    "--merge",
    type=Parsed("n,n,...", _merging),
    multiple=True,
    help="These are one device, which goes by the first number.",
)
@click.option("--split", type=_NUMBERS, multiple=True, help="Undo the merges of an emitter.")
@flags_of(each for each in JOB_OPTIONS if each.section is not OUTPUT)
def command(files: tuple[str, ...], **flags: Any) -> None:
    """List the devices that were heard, each with its transmissions summed up.

    FILE is a history, or recordings or logs as for 'detect'. In a history they can be named, muted
    and merged, also while fusion runs.
    """
    if flags["as_json"] and flags["as_csv"]:
        raise click.UsageError("--json and --csv do not go together; give one of them")
    if edits := _edits(flags):
        if not (history := history_among(files)):
            raise CoopsenseError(
                f"{files[0]} is no history, and only that keeps names, mutes and merges; "
                "give the file of 'fusion --history'"
            )
        upgrade_for(history, edits, say)
        edit_labels(history, edits)
    options = JobOptions.of({**flags, "workers": flags["workers"] or usable_cores()})
    known = list_emitters(catalog_of(files, options, say), with_muted=True)
    listed = [each for each in known if flags["with_muted"] or not each.muted]
    if flags["as_json"]:
        for each in listed:
            print_json(each)
    elif flags["as_csv"]:
        write_csv(sys.stdout, Emitter.__struct_fields__, map(asdict, listed))
    elif listed:
        click.echo("\n".join(words.table(listed)))
    muted = len(known) - len(listed)
    say(plural(len(listed), "emitter") + f", and {muted:,} muted, which --all lists" * bool(muted))


def _edits(flags: Mapping[str, Any]) -> list[Edit]:
    def numbers(flag: str) -> list[int]:
        return [number for given in flags[flag] for number in given]

    return [
        *(Edit(number, split=True) for number in numbers("split")),
        *flags["merge"],
        *flags["name"],
        *(Edit(number, muted=True) for number in numbers("mute")),
        *(Edit(number, muted=False) for number in numbers("unmute")),
    ]
