"""`--help` with its options grouped by what the user is doing, the common ones first."""

import re
from functools import partial
from operator import itemgetter

import click

from coopsense.cli.options.base import Declared
from coopsense.common.options import (
    DECIDING,
    HISTORY,
    LISTENING,
    LOCATING,
    NETWORK,
    NOISE,
    OUTPUT,
    RADIOS,
    SAVING,
)

# A title, and its options in order. An option goes to the first section that names it, or else to
# the one that it was declared with.
Section = tuple[str, str]

_DECIDING = "pfa min-nodes corroborate min-duration"

_SECTIONS: dict[str, list[Section]] = {
    "detect": [
        ("Common", "rate center channel pfa plot events json csv config"),
        (OUTPUT.title, "decisions per-node"),
    ],
    "node": [
        ("Common", "source center rate gain channel fusion keys id position config"),
        (SAVING.title, "log clips"),
        (
            "Peers, without a fusion center",
            f"peer listen insecure nodes deadline {_DECIDING} false-events events json per-node",
        ),
    ],
    "fusion": [
        ("Common", "bind keys pfa events json http history config"),
        ("Alerts", "alert alert-on settle alert-test"),
        (NETWORK.title, "insecure"),
        ("The page", "token-file tiles tiles-credit mark"),
        (HISTORY.title, "history-detail"),
        ("For other programs", "per-node publish mqtt home-assistant"),
    ],
    "doctor": [("Common", "source center rate gain fusion keys id config")],
    "record": [("Common", "source center rate gain duration config")],
    "emulate": [
        ("Common", "receivers snr frequency on off config"),
        ("The transmitter", "transmitter width carrier calls hops pulses phase also"),
        ("Places", "around radius sites position speed"),
        ("Serving", "bind shared control insecure"),
    ],
    "history": [
        ("What to print", "events occupancy by-frequency bin plot runs json csv per-node"),
        ("Selecting", "since until frequency emitter channel run only from-epoch to-epoch"),
        ("Deciding again", f"{_DECIDING} hold"),
    ],
    "emitters": [
        ("Common", "all json csv name mute unmute merge split"),
    ],
    "locate": [("Common", "sites survey plot json geojson pool since until")],
    "survey": [("Common", "sites truth out json")],
}
# After the common options, these sections come first.
_FIRST = [each.title for each in (RADIOS, LISTENING, DECIDING, LOCATING, NOISE)]
# click's notation, such as 1<=x<=1000. A value out of range is refused with its limits.
_RANGE = re.compile(r"(; |(?<=\[))([\d.e+-]+<=?)?x[<>]=?[\d.e+-]+(?=[;\]])")


def with_grouped_help(command: click.Command) -> click.Command:
    """Commands declare their options as click does it; only their display is changed."""
    command.format_options = partial(_format_options, command)  # type: ignore[method-assign]
    if isinstance(command, click.Group):
        for each in command.commands.values():
            with_grouped_help(each)
    return command


def _format_options(command: click.Command, ctx: click.Context, out: click.HelpFormatter) -> None:
    listed = _SECTIONS.get(command.name or "", [])
    names = [name for _, own in listed for name in own.split()]
    titles = {name: title for title, own in reversed(listed) for name in own.split()}
    rest = "Other" if listed else "Options"
    rows: dict[str, list[tuple[int, tuple[str, str]]]] = {}
    for option in command.get_params(ctx):
        if isinstance(option, click.Option) and (row := option.get_help_record(ctx)):
            name = max(option.opts, key=len).lstrip("-")
            own = option.declared.section.title if listed and isinstance(option, Declared) else rest
            place = names.index(name) if name in titles else len(names)
            rows.setdefault(titles.get(name, own), []).append((place, _plain(*row)))
    order = [title for title, _ in listed]
    order[1:1] = [title for title in _FIRST if title not in order]
    for title in dict.fromkeys([*order, *(title for title in rows if title != rest), rest]):
        if title in rows:
            with out.section(title):
                out.write_dl([row for _, row in sorted(rows[title], key=itemgetter(0))], col_max=24)
    if isinstance(command, click.Group):
        command.format_commands(ctx, out)


def _plain(usage: str, text: str) -> tuple[str, str]:
    text = _RANGE.sub("", text).replace("[; ", "[").removesuffix("[]").rstrip()
    return usage.replace("INTEGER RANGE", "N").replace("FLOAT RANGE", "NUMBER"), text
