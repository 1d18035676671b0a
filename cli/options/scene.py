"""The emulator's flags for its transmitters, its ground and its receivers' flaws."""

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
    FREQUENCY,
    RATE,
    Parsed,
    collect,
    stack,
)
from coopsense.cli.options.location import POSITION
from coopsense.common.errors import CoopsenseError
from coopsense.common.places.position import Position
from coopsense.common.units import parse_seconds
from coopsense.lab.emulator.flaws import Flaws
from coopsense.lab.emulator.terrain import RADIUS_M, WALKING_M_S, Propagation, Route, scatter
from coopsense.lab.emulator.transmitter import Cycle, Keying, TransmitterOptions
from coopsense.offline.location.site_file import read_sites


def _amount(name: str, low: float, high: float) -> Parsed:
    def parse(text: str) -> float:
        try:
            if low <= (value := float(text)) <= high:
                return value
        except ValueError:
            pass
        raise CoopsenseError(f"{text!r} will not do; give a plain number from {low:g} to {high:g}")

    return Parsed(name, parse)


def _pulses(text: str) -> Cycle:
    times_s = [parse_seconds(part) for part in text.split(":")]
    if len(times_s) != 2 or not all(1e-6 <= time_s <= 1e10 for time_s in times_s):
        raise CoopsenseError(f"{text!r} is not a pulse and a gap; write them like 1ms:4ms")
    return times_s[0], times_s[1]


_one_transmitter = stack(
    click.option(
        "--transmitter",
        type=click.Choice(["on", "off"]),
        default="off",
        show_default=True,
        help="How the transmitter starts, without a cycle.",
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
    click.option(
        "--pulses",
        "pulses_s",
        type=Parsed("pulse:gap", _pulses),
        help="While it is on, send pulses, such as 1ms:4ms.",
    ),
    click.option(
        "--frequency",
        "frequency_hz",
        type=FREQUENCY,
        help="The signal's centre.  [default: wherever a receiver is tuned]",
    ),
    click.option(
        "--width", "width_hz", type=RATE, help="The signal's width.  [default: the sample rate]"
    ),
    click.option("--carrier", is_flag=True, help="Send a bare carrier instead of Gaussian noise."),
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
        type=_amount("m/s", 0, 1000),
        default=WALKING_M_S,
        show_default=True,
        help="How fast it goes round.",
    ),
)


def transmitter_from(flags: Mapping[str, Any]) -> TransmitterOptions:
    if (flags["on_s"] is None) != (flags["off_s"] is None):
        raise CoopsenseError("a cycle needs both --on and --off, such as --on 1s --off 2s")
    cycle_s = flags["on_s"] and (flags["on_s"], flags["off_s"])
    return replace(
        collect(TransmitterOptions, flags),
        keying=Keying(flags["transmitter"] == "on", flags["snr_db"], cycle_s, flags["phase_s"]),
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
        help="One more transmitter, by the flags from --transmitter to --speed. Without a cycle "
        "it is on. Repeatable.",
    ),
)

ground_options = stack(
    click.option("--around", type=POSITION, help="Scatter the receivers around this place."),
    click.option(
        "--radius",
        "radius_m",
        type=_amount("metres", 20, 100_000),
        default=RADIUS_M,
        show_default=True,
        help="How far they are scattered.",
    ),
    click.option(
        "--sites", type=FILE, help="Put a receiver at each row of this table of id,lat,lon."
    ),
    click.option(
        "--path-loss",
        type=_amount("exponent", 0, 8),
        default=Propagation.path_loss,
        show_default=True,
        help="The signal's power falls with this power of the distance.",
    ),
    click.option(
        "--shadowing",
        "shadowing_db",
        type=_amount("dB", 0, 20),
        default=Propagation.shadowing_db,
        show_default=True,
        help="The standard deviation of each path's shadowing.",
    ),
    click.option(
        "--spread",
        "spread_db",
        type=DECIBELS,
        default=0.0,
        help="The first receiver's SNR minus the last's; the rest lie evenly between.",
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


flaw_options = stack(
    click.option(
        "--drift",
        "drift_db",
        type=DECIBELS,
        default=Flaws.drift_db,
        show_default=True,
        help="The gain that a receiver loses as it warms up.",
    ),
    click.option(
        "--drift-time",
        "drift_s",
        type=DURATION,
        default="15min",
        show_default=True,
        help="The time constant of that drift.",
    ),
    click.option(
        "--crystal",
        "crystal_ppm",
        type=click.IntRange(0, 1000),
        metavar="PPM",
        default=round(Flaws.crystal_ppm),
        show_default=True,
        help="Each sample clock is off by up to this much.",
    ),
    click.option("--ideal", is_flag=True, help="White, steady noise: none of the usual flaws."),
    click.option("--mistune", is_flag=True, help="The crystal's error moves the tuning too."),
    click.option(
        "--agc",
        "agc_db",
        type=_amount("dB", 3, 60),
        help="Turn the gain down to hold the input at this much over the noise, whatever gain "
        "the client sets.",
    ),
    click.option(
        "--clicks",
        "clicks_per_s",
        type=_amount("per-second", 0, 10_000),
        default=0,
        help="Add clicks of some microseconds, at random times.",
    ),
    click.option(
        "--wandering-spurs",
        type=click.IntRange(0, 16),
        metavar="N",
        default=0,
        help="Add spurs whose level and frequency wander.",
    ),
    click.option(
        "--image",
        "image_db",
        type=_amount("dB", -200, 0),
        help="Mirror each signal about the centre at this level, such as -35.",
    ),
    click.option(
        "--seed",
        type=click.IntRange(min=0),
        metavar="S",
        help="Fixes each receiver's flaws and noise.  [default: new each run]",
    ),
)
