"""A transmission, and where it came from. The fields are the JSON that users read."""

from typing import Any, Literal

from msgspec import Struct, field

from coopsense.common.results import Key

State = Literal["ongoing", "ended", "cut"]


class Location(Struct):
    time: str | None
    lat: float | None
    lon: float | None
    region: dict[str, Any] | None  # GeoJSON that holds the transmitter 9 times in 10
    area_m2: float | None
    heard_by: list[str]
    flags: list[str]


class Event(Struct):
    """One transmission on one channel. `emission` and `channel` tell it from all others."""

    channel: str | None
    first_epoch: int
    last_epoch: int
    start: str | None  # UTC
    end: str | None
    start_s: float | None  # from the start of a recording
    end_s: float | None
    duration_s: float | None
    peak_snr_db: dict[str, float | None]  # by node; None at one that did not hear it
    # `ongoing` when first announced, `ended` once silence follows, `cut` if the data ran out.
    state: State
    flags: list[str]
    center_hz: float | None = None  # an offset where the tuning is not known
    bandwidth_hz: float | None = None
    heard_by: list[str] = field(default_factory=list)
    emission: int | None = None  # shared by the events of one transmission
    name: str | None = None  # the channel's
    local_start: str | None = None  # by a file's own clock, whose time zone is not known
    local_end: str | None = None
    location: Location | None = None
    band: str | None = None  # what is searched, where `channel` is None and the tuning is known
    snr_db: float | None = None  # within its own box, at the node that hears it best
    occupied_bandwidth_hz: float | None = None  # holds 99% of the power over the noise
    emitter: int | None = None  # shared by the transmissions of one device
    emitter_name: str | None = None  # the user's name for that device

    @property
    def key(self) -> Key:
        return Key(self.channel, self.band)
