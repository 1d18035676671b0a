"""What the user asks of a radio."""

from dataclasses import dataclass
from typing import Literal

DEFAULT_RATE_HZ = 250_000
DEFAULT_CENTER_HZ = 433_920_000
DEFAULT_GAIN_DB = 29.7


@dataclass(frozen=True)
class Scan:
    low_hz: float
    high_hz: float
    bin_hz: float | None = None  # the widest that will do


@dataclass(frozen=True)
class RadioOptions:
    """None leaves the choice to the radio's own default, or to whoever started its server."""

    rate_hz: float | None = None
    center_hz: float | None = None
    gain_db: float | None = None
    ppm: int | None = None
    bias_tee: bool | None = None
    direct_sampling: bool | None = None
    digital_agc: bool = False
    zmq_key: str | None = None
    format: str | None = None  # what a GNU Radio sink or a pipe sends
    scan: Scan | None = None
    live: bool = False
    units: Literal["db", "linear"] | None = None  # of a pipe's sweeps
    row_s: float | None = None  # the time over which sweeps are averaged into one row

    @property
    def steers_dongle(self) -> bool:
        switches = (self.ppm, self.bias_tee, self.direct_sampling, self.digital_agc)
        return self.gain_db is not None or any(switches)
