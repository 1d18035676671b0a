"""Choosing events by their frequency and their emitter."""

from collections.abc import Sequence
from typing import NamedTuple

from coopsense.common.channels import Channel, parse_channel
from coopsense.common.events import Event
from coopsense.common.units import parse_hz
from coopsense.fusion.emitters.traits import box_of


class Choice(NamedTuple):
    """An event must touch one of the frequencies and be of one of the emitters, where given."""

    frequencies: Sequence[Channel] = ()
    emitters: Sequence[int] = ()  # with all the numbers that are merged with them
    but: Sequence[int] = ()  # emitters to leave out

    def holds(self, event: Event) -> bool:
        if event.emitter in self.but or (self.emitters and event.emitter not in self.emitters):
            return False
        box = box_of(event) if self.frequencies else None
        return not self.frequencies or bool(box and self.touches(box.low_hz, box.high_hz))

    def touches(self, low_hz: float, high_hz: float) -> bool:
        return any(each.low_hz <= high_hz and low_hz <= each.high_hz for each in self.frequencies)


ANY = Choice()


def parse_frequency(text: str) -> Channel:
    """Read `CENTER:WIDTH`, or a bare frequency."""
    return parse_channel(text) if ":" in text else Channel(parse_hz(text), 1.0)
