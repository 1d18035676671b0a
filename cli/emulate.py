"""`coopsense emulate`."""

import signal
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import click
from click.core import ParameterSource

from coopsense.cli.console import print_json, say
from coopsense.cli.options.base import (
    ADDRESS,
    DECIBELS,
    DURATION,
    DURATION_OR_ZERO,
    FREQUENCY,
    RATE,
    collect,
    json_option,
    stack,
)
from coopsense.cli.options.settings import config_option
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import printable
from coopsense.common.units import format_hz, format_seconds
from coopsense.common.wire.addresses import parse_address
from coopsense.lab.emulator.control import EmulatorControl
from coopsense.lab.emulator.dongle import Flaws
from coopsense.lab.emulator.protocol import DEFAULT_CONTROL, State
from coopsense.lab.emulator.server import FREE_PORT, MAX_RECEIVERS, Emulator, EmulatorOptions
from coopsense.lab.emulator.transmitter import Keying

_port_options = stack(
    click.option(
        "--receivers",
        type=click.IntRange(1, MAX_RECEIVERS),
        metavar="N",
        default=1,
        show_default=True,
        help="How many dongles to emulate.",
    ),
    click.option(
        "--bind",
        type=ADDRESS,
        default="127.0.0.1:1234",
        show_default=True,
        help="The first receiver's address; the others follow it. Port 0 gives free ports.",
    ),
    click.option(
        "--shared", type=ADDRESS, help="One more address, which gives each client a free receiver."
    ),
    click.option(
        "--control",
        type=ADDRESS,
        help=f"The control port.  [default: {DEFAULT_CONTROL}; with --bind, a free one]",
    ),
    click.option("--insecure", is_flag=True, help="Listen beyond loopback, open to anyone."),
)

_transmitter_options = stack(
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
        "--spread",
        "spread_db",
        type=DECIBELS,
        default=0.0,
        help="The first receiver's SNR minus the last's; the rest lie evenly between.",
    ),
)

_flaw_options = stack(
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
    click.option("--ideal", is_flag=True, help="White, steady noise: no flaw but the 8 bits."),
    click.option(
        "--seed",
        type=click.IntRange(min=0),
        metavar="S",
        help="Fixes each receiver's flaws and noise.  [default: new each run]",
    ),
)


@click.group("emulate", invoke_without_command=True, subcommand_metavar="[COMMAND]")
@_port_options
@_transmitter_options
@_flaw_options
@json_option
@config_option
def command(**flags: Any) -> None:
    """Serve simulated dongles over the rtl_tcp protocol, all hearing one transmitter.

    Without a COMMAND it prints its addresses and serves until interrupted. A COMMAND steers an
    emulator that is already running.
    """
    ctx = click.get_current_context()
    if ctx.invoked_subcommand:
        ctx.obj = flags
        return
    if (flags["on_s"] is None) != (flags["off_s"] is None):
        raise CoopsenseError("a cycle needs both --on and --off, such as --on 1s --off 2s")
    cycle_s = flags["on_s"] and (flags["on_s"], flags["off_s"])
    usual_ports = ctx.get_parameter_source("bind") is ParameterSource.DEFAULT
    flags["control"] = flags["control"] or (
        parse_address(DEFAULT_CONTROL) if usual_ports else FREE_PORT
    )
    flags["keying"] = Keying(flags["transmitter"] == "on", flags["snr_db"], cycle_s)
    flags["flaws"] = collect(Flaws, flags)
    with suppress(KeyboardInterrupt), Emulator(collect(EmulatorOptions, flags)) as emulator:
        state = emulator.state()
        _show(state, flags["as_json"])
        say(f"switch the transmitter with: coopsense emulate on|off --control {state.control}")
        while True:
            signal.pause()


def _show(state: State, as_json: bool) -> None:
    if as_json:
        print_json(state)
        return
    keying = "on" if state.on else "off"
    if state.cycle_s:
        keying = "on for {} and off for {}".format(*map(format_seconds, state.cycle_s))
    lines = [f"transmitter  {keying}, SNR {state.snr_db:g} dB"]
    for receiver in state.receivers:
        gain = "AGC" if receiver.gain_db is None else f"{receiver.gain_db:g} dB"
        tuning = f"{format_hz(receiver.center_hz)}Hz, {format_hz(receiver.rate_hz)}S/s, {gain}"
        use = f"  serves {receiver.client} at {tuning}" if receiver.client else ""
        lines.append(f"receiver {receiver.receiver:<3} {receiver.source}{use}")
    if state.shared:
        lines.append(f"shared       {state.shared}")
    lines.append(f"control      {state.control}")
    print("\n".join(map(printable, lines)), flush=True)


def _steering(name: str, summary: str, *parameters: Callable[..., Any]) -> None:
    """Add the command that calls `EmulatorControl`'s method of the same name."""

    # Unknown options pass as arguments, so that a negative number needs no "--" before it.
    @command.command(name, help=summary, context_settings={"ignore_unknown_options": True})
    @stack(*parameters)
    @click.option(
        "--control",
        type=ADDRESS,
        help=f"The emulator's control port.  [default: {DEFAULT_CONTROL}]",
    )
    @json_option
    @click.pass_obj
    def steer(outer: dict[str, Any], /, as_json: bool, **values: Any) -> None:
        control = EmulatorControl(values.pop("control") or outer["control"] or DEFAULT_CONTROL)
        _show(getattr(control, name)(**values), as_json or outer["as_json"])


_receiver = click.option(
    "--receiver", type=click.IntRange(min=0), metavar="K", help="Which, from 0.  [default: all]"
)
_seconds = click.argument("seconds", type=DURATION_OR_ZERO, metavar="DURATION")

_steering("status", "Show the transmitter and the receivers.")
_steering(
    "on",
    "Switch the transmitter on.",
    click.option("--snr", "snr_db", type=DECIBELS, help="Also set its power, as an SNR."),
)
_steering("off", "Switch the transmitter off.")
_steering(
    "power",
    "Set the transmitter's power, as an SNR in dB.",
    click.argument("snr_db", type=DECIBELS),
)
_steering(
    "cycle",
    "Switch the transmitter on and off in turn.",
    click.argument("on_s", type=DURATION, metavar="ON"),
    click.argument("off_s", type=DURATION_OR_ZERO, metavar="OFF"),
)
_steering("stall", "Hang a dongle: no samples, on an open connection.", _seconds, _receiver)
_steering("delay", "Hold samples back, then send them all.", _seconds, _receiver)
_steering("unplug", "Drop the client, and turn new ones away.", _seconds, _receiver)
_steering(
    "lose",
    "Drop samples without a mark.",
    click.argument("samples", type=click.IntRange(min=0)),
    _receiver,
)
_steering(
    "gain",
    "Step a receiver's gain by so many dB, unknown to its client.",
    click.argument("step_db", type=DECIBELS),
    _receiver,
)
