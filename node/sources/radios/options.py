"""What the user asks of a radio."""

from dataclasses import dataclass

DEFAULT_RATE_HZ = 250_000
DEFAULT_CENTER_HZ = 433_920_000
DEFAULT_GAIN_DB = 29.7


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
    format: str | None = None  # the items that a GNU Radio sink sends

    @property
    def steers_dongle(self) -> bool:
        switches = (self.ppm, self.bias_tee, self.direct_sampling, self.digital_agc)
        return self.gain_db is not None or any(switches)
