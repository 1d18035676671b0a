"""A channel: the slice of spectrum that gets one decision per epoch."""

from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

from coopsense.common.errors import CoopsenseError
from coopsense.common.units import format_hz, parse_hz, show_hz

MAX_CHANNELS = 1024
MAX_NAME_LENGTH = 64


class Channel(Struct, frozen=True, array_like=True, gc=False):
    """At radio frequency where the source's centre is known, else an offset from it."""

    center_hz: Annotated[float, Meta(ge=-1e13, le=1e13)]
    width_hz: Annotated[float, Meta(gt=0, le=1e13)]

    @property
    def low_hz(self) -> float:
        return self.center_hz - self.width_hz / 2

    @property
    def high_hz(self) -> float:
        return self.center_hz + self.width_hz / 2

    @property
    def label(self) -> str:
        """The channel as `--channel` takes it, such as `433.92M:25k`."""
        return f"{format_hz(self.center_hz)}:{format_hz(self.width_hz)}"

    def describe(self) -> str:
        """For people, such as `433.92 MHz (25 kHz)`."""
        return f"{show_hz(self.center_hz, self.width_hz / 10)} ({show_hz(self.width_hz)})"


class NamedChannel(NamedTuple):
    name: str
    channel: Channel


def parse_named_channel(text: str) -> Channel | NamedChannel:
    """Read `CENTER:WIDTH` or `NAME=CENTER:WIDTH`."""
    name, equals, place = text.rpartition("=")
    name, channel = name.strip(), parse_channel(place)
    if equals and not (1 <= len(name) <= MAX_NAME_LENGTH and name.isprintable()):
        raise CoopsenseError(
            f"{name[:80]!r} cannot name a channel; give 1 to {MAX_NAME_LENGTH} printable characters"
        )
    return NamedChannel(name, channel) if equals else channel


def parse_channel(text: str) -> Channel:
    """Read `CENTER:WIDTH`."""
    center, colon, width = text.partition(":")
    if not colon:
        raise CoopsenseError(f"{text!r} is not CENTER:WIDTH; write it like 433.92M:25k")
    channel = Channel(parse_hz(center), parse_hz(width))
    if channel.width_hz <= 0:
        raise CoopsenseError(f"the channel {text!r} has no width; write it like 433.92M:25k")
    return channel
