"""The emulator's flags for its transmitters and its places."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import click

from coopsense.cli.console import say
from coopsense.cli.options.base import (
    DECIBELS,
    DURATION,
    DURATION_OR_ZERO,
    FILE,
    Parsed,
    collect,
    flags_of,
    stack,
    type_of,
)
from coopsense.cli.options.location import POSITION
from coopsense.common import values
from coopsense.common.errors import CoopsenseError
from coopsense.common.places.position import Position
from coopsense.lab.emulator.terrain import RADIUS_M, WALKING_M_S, Route, scatter
from coopsense.lab.emulator.transmitter import Keying, TransmitterOptions
from coopsense.offline.location.site_file import read_sites

_one_transmitter = stack(
    click.option(
        "--transmitter",
        type=click.Choice(["on", "off"]),
        help="How the transmitter starts, without a cycle.  "
        "[default: off, or on with --calls or --hops]",
    ),
    click.option("--on", "on_s", type=DURATION, help="Cycle: time on; needs --off."),
    click.option("--off", "off_s", type=DURATION_OR_ZERO, help="Cycle: time off; needs --on."),
    click.option(
        "--phase",
        "phase_s",
        type=DURATION_OR_ZERO,
        default="0",
        help="Cycle: begin this much later.",
    ),
    flags_of(TransmitterOptions),
    click.option(
        "--snr",
        "snr_db",
        type=DECIBELS,
        default=-5.0,
        show_default=True,
        help="The signal over the noise within the signal's width.",
    ),
    click.option(
        "--position",
        "points",
        type=POSITION,
        multiple=True,
        help="Where it is. Given several times, it goes round through them.",
    ),
    click.option(
        "--speed",
        "speed_m_s",
        type=type_of(values.amount("m/s", 0, 1000)),
        default=WALKING_M_S,
        show_default=True,
        help="How fast it goes round.",
    ),
)


def transmitter_from(flags: Mapping[str, Any]) -> TransmitterOptions:
    if (flags["on_s"] is None) != (flags["off_s"] is None):
        raise CoopsenseError("a cycle needs both --on and --off, such as --on 1s --off 2s")
    cycle_s = flags["on_s"] and (flags["on_s"], flags["off_s"])
    on = flags["transmitter"] == "on" if flags["transmitter"] else flags["calls"] or flags["hops"]
    return replace(
        collect(TransmitterOptions, flags),
        keying=Keying(bool(on), flags["snr_db"], cycle_s, flags["phase_s"]),
        route=Route(flags["points"], flags["speed_m_s"]) if flags["points"] else None,
    )


@click.command(add_help_option=False)
@_one_transmitter
def _another(**flags: Any) -> TransmitterOptions:
    return transmitter_from(flags)


def _parse_another(text: str) -> TransmitterOptions:
    """A position holds commas and spaces too, so only a following word ends a value."""
    settings = re.split(r"[\s,]+(?=-*[a-z]{2,}\s*(?:[=,\s]|$))", text.strip(" ,"))
    arguments = [
        f"--{re.sub(r'[=: ]+', '=', setting.lstrip('-'), count=1)}" for setting in settings
    ]
    try:
        made: TransmitterOptions = _another.main(
            ["--transmitter=on", *arguments], "also", standalone_mode=False
        )
    except click.UsageError as error:
        raise CoopsenseError(
            f"{error.format_message().rstrip('.')}; write it like frequency=433.95M,width=6k,snr=8"
        ) from None
    return made


transmitter_options = stack(
    _one_transmitter,
    click.option(
        "--also",
        type=Parsed("flag=value,...", _parse_another),
        multiple=True,
        help="One more transmitter, by its flags in one word, such as frequency=433.95M,snr=8. "
        "Without a cycle it is on. Repeatable.",
    ),
)

ground_options = stack(
    click.option("--around", type=POSITION, help="Scatter the receivers around this place."),
    click.option(
        "--radius",
        "radius_m",
        type=type_of(values.amount("metres", 20, 100_000)),
        default=RADIUS_M,
        show_default=True,
        help="How far they are scattered.",
    ),
    click.option(
        "--sites", type=FILE, help="Put a receiver at each row of this table of id,lat,lon."
    ),
)


def sites_from(flags: Mapping[str, Any]) -> tuple[Position, ...]:
    """Each receiver's position; none unless a flag places them."""
    count = flags["receivers"]
    if not flags["sites"]:
        around = flags["around"]
        return tuple(scatter(around, count or 1, flags["radius_m"])) if around else ()
    if flags["around"]:
        raise CoopsenseError("--sites and --around both place the receivers; give only one")
    sites = tuple(read_sites(flags["sites"], say).values())
    if len(sites) < (count or 0):
        raise CoopsenseError(
            f"{flags['sites']} places only {len(sites)} of {count} receivers; add rows to it"
        )
    return sites[:count]
