"""Flags that fill `RadioOptions`, apart from the rate and the centre frequency."""

import click

from coopsense.cli.options.base import NUMBER, Parsed, stack
from coopsense.common.errors import CoopsenseError
from coopsense.common.units import parse_hz
from coopsense.node.sources.radios.options import DEFAULT_GAIN_DB, Scan


def _gain(text: str) -> float:
    if text.strip().lower() in ("auto", "agc"):
        raise CoopsenseError(
            "automatic gain hides the very changes of power that are sensed; "
            f"give a fixed gain, such as {DEFAULT_GAIN_DB}"
        )
    gain_db: float = NUMBER.convert(text.lower().removesuffix("db"), None, None)
    if not -10 <= gain_db <= 50:
        raise CoopsenseError(f"no tuner has {text} dB; give 0 to 49.6, in dB and not in tenths")
    return gain_db


def _scan(text: str) -> Scan:
    if text.count(":") not in (1, 2):
        raise CoopsenseError(f"{text!r} is not a range; write it like 88M:108M or 88M:108M:25k")
    scan = Scan(*map(parse_hz, text.split(":")))
    if scan.low_hz >= scan.high_hz:
        raise CoopsenseError(f"{text} does not rise; give its two ends with units, like 88M:108M")
    return scan


radio_options = stack(
    click.option(
        "--scan",
        type=Parsed("low:high[:bin]", _scan),
        help="rtlsdr: sweep a range that is wider than the dongle, such as 88M:108M, with "
        "rtl_power. A short burst can fall between its visits.",
    ),
    click.option(
        "--live",
        is_flag=True,
        help="Standard input, or a named pipe, comes from a radio as it listens: samples or "
        "sweeps, which are timed by their arrival.",
    ),
    click.option(
        "--gain",
        "gain_db",
        type=Parsed("dB", _gain),
        help=f"A dongle's fixed gain; 0 is 0 dB, never AGC.  [default: {DEFAULT_GAIN_DB}]",
    ),
    click.option(
        "--ppm",
        type=click.IntRange(-488, 488),  # what the RTL2832U's correction register holds
        metavar="PPM",
        help="A dongle's crystal error, in whole parts per million.  [default: 0, or the server's]",
    ),
    click.option(
        "--bias-tee/--no-bias-tee",
        default=None,
        help="rtl_tcp and --scan: power an amplifier over the coax.  [default: as a server has it]",
    ),
    click.option(
        "--direct-sampling/--no-direct-sampling",
        default=None,
        help="Bypass the tuner, as an RTL-SDR Blog V3 must below 24M.  "
        "[default: as the driver or server has it]",
    ),
    click.option(
        "--digital-agc",
        is_flag=True,
        help="rtl_tcp: for the few dongles that are deaf without it. It hides wide signals.",
    ),
    click.option(
        "--zmq-key",
        metavar="KEY",
        help="zmq: take only the messages with this key.  [default: the first key heard]",
    ),
)
