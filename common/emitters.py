"""An emitter: the transmissions of one device. The fields are the JSON that users read."""

from msgspec import Struct


class Emitter(Struct):
    emitter: int  # as in its events
    name: str | None
    muted: bool
    center_hz: float | None  # an offset where `tuned` is false
    bandwidth_hz: float | None
    low_hz: float | None  # the edges of all that it uses: of a hopper's channels, for one
    high_hz: float | None
    tuned: bool
    hops: bool
    duration_s: float | None  # the usual length of a transmission
    period_s: float | None  # None unless it repeats regularly
    count: int
    share: float  # of the watched time since it was first heard
    first_heard: str | None  # UTC
    last_heard: str | None
    first_s: float | None  # from the start of a recording
    last_s: float | None
    heard_by: list[str]  # the strongest first
    snr_db: float | None
    lat: float | None
    lon: float | None
    area_m2: float | None
    merged: list[int]  # the numbers that the user merged into this one
