"""Keeping detail only around transmissions, to spare an SD card."""

import math
from collections import deque
from collections.abc import Hashable

from coopsense.common.events import Event
from coopsense.fusion.history.packing import PackedEpoch
from coopsense.fusion.history.run import Run

MARGIN_S, LEAST_MARGIN_EPOCHS = 2.0, 5
LONGEST_S = 60.0  # or one station that never pauses would keep everything
_MOST_WAITING_BYTES = 16 << 20
_ANNOUNCING_EPOCHS = 64


class Thinner:
    """An event is told some time after it begins or ends, so epochs wait here for that long."""

    def __init__(self, run: Run) -> None:
        epoch_s, options = run.timeline.plan.epoch_s or 1, run.event_options
        self._margin = max(LEAST_MARGIN_EPOCHS, math.ceil(round(MARGIN_S / epoch_s, 6)))
        self._longest = math.ceil(round(LONGEST_S / epoch_s, 6))
        delay_s = max(options.min_duration_s or 0, options.hold_s or 0, MARGIN_S)
        self._memory = self._margin + math.ceil(delay_s / epoch_s) + _ANNOUNCING_EPOCHS
        self._waiting: deque[PackedEpoch] = deque()
        self._waiting_bytes = 0
        self._wanted: dict[Hashable, list[range]] = {}

    def note(self, identity: Hashable, event: Event) -> None:
        margin, first, last = self._margin, event.first_epoch, event.last_epoch
        start = range(first - margin, first + self._longest)
        if event.state == "ongoing":
            self._wanted[identity] = [start]
        else:
            end = range(last - margin, last + margin + 1)
            self._wanted[identity] = [range(start.start, min(start.stop, end.stop)), end]

    def add(self, packed: PackedEpoch) -> None:
        self._waiting.append(packed)
        self._waiting_bytes += packed.size

    def take(self, newest: int) -> list[PackedEpoch]:
        """The waiting epochs that are wanted, now that the run has come to `newest`."""
        spans = [span for spans in self._wanted.values() for span in spans]
        self._wanted = {key: each for key, each in self._wanted.items() if each[-1].stop > newest}
        taken: list[PackedEpoch] = []
        if spans:
            waiting, self._waiting = self._waiting, deque()
            for packed in waiting:
                wanted = any(packed.epoch in span for span in spans)
                (taken if wanted else self._waiting).append(packed)
            self._waiting_bytes -= sum(packed.size for packed in taken)
        while len(self._waiting) > self._memory or self._waiting_bytes > _MOST_WAITING_BYTES:
            self._waiting_bytes -= self._waiting.popleft().size
        return taken
