"""The emulator's control port: one JSON request a line, and one JSON reply to each."""

from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from coopsense.lab.air.traffic import Raster
from coopsense.lab.emulator.terrain import Route

VERSION = 1
DEFAULT_CONTROL = "127.0.0.1:1233"

Decibels = Annotated[float, Meta(ge=-200, le=200)]
Seconds = Annotated[float, Meta(ge=0, le=1e10)]


class _Request(
    Struct, tag_field="command", tag=str.lower, forbid_unknown_fields=True, omit_defaults=True
):
    pass


class Status(_Request):
    pass


class Switch(_Request, kw_only=True):
    transmitter: Annotated[int, Meta(ge=0)] = 0


class On(Switch):
    snr_db: Decibels | None = None


class Off(Switch):
    pass


class Power(Switch):
    snr_db: Decibels


class Cycle(Switch):
    on_s: Annotated[float, Meta(gt=0, le=1e10)]
    off_s: Seconds


class Burst(Switch):
    seconds: Annotated[float, Meta(gt=0, le=1e10)]
    snr_db: Decibels | None = None


class Fault(_Request, kw_only=True):
    receiver: Annotated[int, Meta(ge=0)] | None = None  # None is all of them


class Stall(Fault):
    seconds: Seconds


class Delay(Fault):
    seconds: Annotated[float, Meta(ge=0, le=60)]


class Unplug(Fault):
    seconds: Seconds


class Lose(Fault):
    samples: Annotated[int, Meta(ge=0, le=10**12)]


class Gain(Fault):
    step_db: Annotated[float, Meta(ge=-60, le=60)]


Request = Status | On | Off | Power | Cycle | Burst | Stall | Delay | Unplug | Lose | Gain


class ReceiverState(Struct):
    receiver: int
    source: str  # as --source takes it
    client: str | None
    rate_hz: int
    center_hz: int
    gain_db: float | None  # None under AGC
    snr_db: float  # of transmitter 0
    samples_sent: int
    samples_lost: int
    position: tuple[float, float] | None = None


class TransmitterState(Struct):
    transmitter: int
    on: bool
    snr_db: float
    cycle_s: tuple[float, float] | None
    phase_s: float
    pulses_s: tuple[float, float] | None
    frequency_hz: float | None
    width_hz: float | None
    carrier: bool
    position: tuple[float, float] | None  # now
    route: Route | None
    calls: Raster | None = None
    hops: Raster | None = None


class State(Struct):
    """The reply. A request takes effect from the sample at Unix time `time` on.

    The fields from `on` to `width_hz` repeat those of transmitter 0.
    """

    v: int
    time: float
    on: bool
    snr_db: float
    cycle_s: tuple[float, float] | None
    frequency_hz: float | None
    width_hz: float | None
    control: str
    shared: str | None
    receivers: list[ReceiverState]
    transmitters: list[TransmitterState] = []


def decode_request(line: bytes) -> Request:
    request: Request = msgspec.json.decode(line, type=Request)
    return request
