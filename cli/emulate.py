"""`coopsense emulate`."""

import signal
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import click
from click.core import ParameterSource

from coopsense.cli.console import print_json, say
from coopsense.cli.options import scene
from coopsense.cli.options.base import (
    ADDRESS,
    DECIBELS,
    DURATION,
    DURATION_OR_ZERO,
    collect,
    flags_of,
    json_option,
    stack,
)
from coopsense.cli.options.settings import config_option
from coopsense.common.places.position import show_position
from coopsense.common.text import plural, printable
from coopsense.common.units import format_hz, format_seconds, show_hz
from coopsense.common.wire.addresses import parse_address
from coopsense.lab.emulator.control import EmulatorControl
from coopsense.lab.emulator.flaws import Flaws
from coopsense.lab.emulator.protocol import DEFAULT_CONTROL, State, TransmitterState
from coopsense.lab.emulator.server import FREE_PORT, MAX_RECEIVERS, Emulator, EmulatorOptions
from coopsense.lab.emulator.terrain import Propagation

_port_options = stack(
    click.option(
        "--receivers",
        type=click.IntRange(1, MAX_RECEIVERS),
        metavar="N",
        help="How many dongles to emulate.  [default: 1, or one for each of --sites]",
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


@click.group(
    "emulate",
    invoke_without_command=True,
    subcommand_metavar="[COMMAND]",
    epilog="\b\nExamples:\n"
    "  coopsense emulate --receivers 3 --on 2s --off 8s\n"
    "  coopsense emulate --clicks 3 --image -35 --also frequency=433.95M,width=6k,snr=8\n"
    "  coopsense emulate --frequency 446.05M --calls 8:12.5k --snr 20\n"
    "  coopsense emulate burst 50ms --snr 20",
)
@_port_options
@scene.transmitter_options
@scene.ground_options
@flags_of(Propagation)
@flags_of(Flaws)
@flags_of(EmulatorOptions, only="spread seed")
@json_option
@config_option
def command(**flags: Any) -> None:
    """Serve simulated dongles over the rtl_tcp protocol, all hearing the same transmitters.

    Without a COMMAND it prints its addresses and serves until interrupted. A COMMAND steers an
    emulator that is already running.
    """
    ctx = click.get_current_context()
    if ctx.invoked_subcommand:
        ctx.obj = flags
        return
    usual_ports = ctx.get_parameter_source("bind") is ParameterSource.DEFAULT
    flags["control"] = flags["control"] or (
        parse_address(DEFAULT_CONTROL) if usual_ports else FREE_PORT
    )
    flags["sites"] = scene.sites_from(flags)
    flags["receivers"] = flags["receivers"] or len(flags["sites"]) or 1
    flags |= vars(scene.transmitter_from(flags))
    with suppress(KeyboardInterrupt), Emulator(collect(EmulatorOptions, flags)) as emulator:
        state = emulator.state()
        _show(state, flags["as_json"])
        say(f"switch the transmitter with: coopsense emulate on|off --control {state.control}")
        while True:
            signal.pause()


def _describe(sent: TransmitterState) -> str:
    keying = "on" if sent.on else "off"
    if sent.cycle_s:
        keying = "on for {} and off for {}".format(*map(format_seconds, sent.cycle_s))
    parts = [keying, f"SNR {sent.snr_db:g} dB"]
    if sent.pulses_s:
        parts.append("pulses of {} with gaps of {}".format(*map(format_seconds, sent.pulses_s)))
    for what, raster in ("calls", sent.calls), ("hops", sent.hops):
        if raster:
            channels = plural(raster.channels, "channel")
            parts.append(f"{what} on {channels} {show_hz(raster.spacing_hz)} apart")
    if sent.frequency_hz is not None:
        parts.append(show_hz(sent.frequency_hz, 1e3))
    if sent.width_hz and not sent.carrier:
        parts.append(f"{show_hz(sent.width_hz)} wide")
    if sent.position:
        parts.append(f"at {show_position(sent.position)}")
    return ", ".join(parts)


def _show(state: State, as_json: bool) -> None:
    if as_json:
        print_json(state)
        return
    lines = [
        f"transmitter {sent.transmitter or ''} {_describe(sent)}" for sent in state.transmitters
    ]
    for receiver in state.receivers:
        gain = "AGC" if receiver.gain_db is None else f"{receiver.gain_db:g} dB"
        tuning = f"{format_hz(receiver.center_hz)}Hz, {format_hz(receiver.rate_hz)}S/s, {gain}"
        use = f"  serves {receiver.client} at {tuning}" if receiver.client else ""
        place = f"  at {show_position(receiver.position)}" if receiver.position else ""
        lines.append(f"receiver {receiver.receiver:<3} {receiver.source}{place}{use}")
    if state.shared:
        lines.append(f"shared       {state.shared}")
    lines.append(f"control      {state.control}")
    print("\n".join(map(printable, lines)), flush=True)


_EXAMPLES = {
    "status": ("", "--json"),
    "on": ("", "--snr 10 --transmitter 1"),
    "off": ("", "--transmitter 1"),
    "burst": ("50ms", "2s --snr 20"),
    "power": ("-5", "12 --transmitter 1"),
    "cycle": ("1s 2s", "100ms 5s --transmitter 1"),
    "stall": ("5s", "1min --receiver 0"),
    "delay": ("2s", "500ms --receiver 0"),
    "unplug": ("5s", "1min --receiver 0"),
    "lose": ("50000", "1000 --receiver 0"),
    "gain": ("1.5", "-3 --receiver 0"),
}


def _steering(name: str, summary: str, *parameters: Callable[..., Any]) -> None:
    """Add the command that calls `EmulatorControl`'s method of the same name."""
    examples = "".join(f"\n  coopsense emulate {name} {each}".rstrip() for each in _EXAMPLES[name])

    # Unknown options pass as arguments, so that a negative number needs no "--" before it.
    @command.command(
        name,
        help=summary,
        epilog=f"\b\nExamples:{examples}",
        context_settings={"ignore_unknown_options": True},
    )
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
_transmitter = click.option(
    "--transmitter", type=click.IntRange(min=0), default=0, metavar="K", help="Which.  [default: 0]"
)
_snr = click.option("--snr", "snr_db", type=DECIBELS, help="Also set its power, as an SNR.")

_steering("status", "Show the transmitters and the receivers.")
_steering("on", "Switch a transmitter on.", _snr, _transmitter)
_steering("off", "Switch a transmitter off.", _transmitter)
_steering(
    "burst",
    "Switch a transmitter on for exactly so long.",
    click.argument("seconds", type=DURATION, metavar="DURATION"),
    _snr,
    _transmitter,
)
_steering(
    "power",
    "Set a transmitter's power, as an SNR in dB.",
    click.argument("snr_db", type=DECIBELS),
    _transmitter,
)
_steering(
    "cycle",
    "Switch a transmitter on and off in turn.",
    click.argument("on_s", type=DURATION, metavar="ON"),
    click.argument("off_s", type=DURATION_OR_ZERO, metavar="OFF"),
    _transmitter,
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
