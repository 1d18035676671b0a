"""The time axis that the charts and the waterfalls share."""

import math
from typing import Literal, NamedTuple

from coopsense.common.results import Timeline

SPANS_S = (30, 300, 3600, 86_400)
SLOTS = 300  # in each span: the columns of a chart, and the rows of a waterfall

Clock = Literal["utc", "local", "seconds", "epochs"]


def clock_of(timeline: Timeline) -> Clock:
    if timeline.unix_time(0) is not None:
        return "utc"
    if timeline.plan.epoch_s is None:
        return "epochs"
    return "seconds" if timeline.local_origin is None else "local"


def slots_of(start_s: float, end_s: float, span_s: int) -> range:
    """The slots whose middles lie in a stretch of time, or else the one that holds its middle."""
    slot_s = span_s / SLOTS
    if end_s - start_s > 1.001 * slot_s:
        return range(round(start_s / slot_s), round(end_s / slot_s))
    middle = math.floor((start_s + end_s) / 2 / slot_s)
    return range(middle, middle + 1)


class Window(NamedTuple):
    """The stretch of time that is shown: `SLOTS` slots, counted from time 0, up to `last`."""

    span_s: int
    last: int

    @classmethod
    def ending(cls, end_s: float, span_s: int) -> "Window":
        return cls(span_s, math.ceil(round(end_s * SLOTS / span_s, 3)) - 1)

    @property
    def slot_s(self) -> float:
        return self.span_s / SLOTS

    @property
    def slots(self) -> range:
        return range(self.last + 1 - SLOTS, self.last + 1)

    @property
    def start_s(self) -> float:
        return self.slots.start * self.span_s / SLOTS

    @property
    def end_s(self) -> float:
        return self.slots.stop * self.span_s / SLOTS
