"""What the user asks of a radio."""

from dataclasses import dataclass
from typing import Literal

from coopsense.common import values
from coopsense.common.errors import CoopsenseError
from coopsense.common.options import RADIOS, option
from coopsense.common.units import parse_hz

DEFAULT_RATE_HZ = 250_000
DEFAULT_CENTER_HZ = 433_920_000
DEFAULT_GAIN_DB = 29.7
_MOST_PPM = 488  # what the RTL2832U's correction register holds


@dataclass(frozen=True)
class Scan:
    low_hz: float
    high_hz: float
    bin_hz: float | None = None  # the widest that will do


def _gain(text: str) -> float:
    if text.strip().lower() in ("auto", "agc"):
        raise CoopsenseError(
            "automatic gain hides the very changes of power that are sensed; "
            f"give a fixed gain, such as {DEFAULT_GAIN_DB}"
        )
    gain_db = values.number(text.lower().removesuffix("db"))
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


@dataclass(frozen=True)
class RadioOptions:
    """None leaves the choice to the radio's own default, or to whoever started its server."""

    gain_db: float | None = option(
        "--gain",
        values.Kind("dB", _gain),
        RADIOS,
        "A dongle's fixed gain; 0 is 0 dB, never AGC.",
        default_text=str(DEFAULT_GAIN_DB),
    )
    ppm: int | None = option(
        "--ppm",
        values.count("PPM", _MOST_PPM, least=-_MOST_PPM),
        RADIOS,
        "A dongle's crystal error, in whole parts per million.",
        default_text="0, or the server's",
    )
    scan: Scan | None = option(
        "--scan",
        values.Kind("low:high[:bin]", _scan),
        RADIOS,
        "rtlsdr: sweep a range that is wider than the dongle, such as 88M:108M, with "
        "rtl_power. A short burst can fall between its visits.",
    )
    live: bool = option(
        "--live",
        values.SWITCH,
        RADIOS,
        "Standard input, or a named pipe, comes from a radio as it listens: samples or "
        "sweeps, which are timed by their arrival.",
    )
    bias_tee: bool | None = option(
        "--bias-tee/--no-bias-tee",
        values.SWITCH,
        RADIOS,
        "rtl_tcp and --scan: power an amplifier over the coax.",
        default_text="as a server has it",
    )
    direct_sampling: bool | None = option(
        "--direct-sampling/--no-direct-sampling",
        values.SWITCH,
        RADIOS,
        "Bypass the tuner, as an RTL-SDR Blog V3 must below 24M.",
        default_text="as the driver or server has it",
    )
    digital_agc: bool = option(
        "--digital-agc",
        values.SWITCH,
        RADIOS,
        "rtl_tcp: for the few dongles that are deaf without it. It hides wide signals.",
    )
    zmq_key: str | None = option(
        "--zmq-key",
        values.text("KEY"),
        RADIOS,
        "zmq: take only the messages with this key.",
        default_text="the first key heard",
    )
    # A radio shares these flags with files, and `FileOptions` declares them.
    rate_hz: float | None = None
    center_hz: float | None = None
    format: str | None = None  # what a GNU Radio sink or a pipe sends
    units: Literal["db", "linear"] | None = None  # of a pipe's sweeps
    row_s: float | None = None  # the time over which sweeps are averaged into one row

    @property
    def steers_dongle(self) -> bool:
        switches = (self.ppm, self.bias_tee, self.direct_sampling, self.digital_agc)
        return self.gain_db is not None or any(switches)
