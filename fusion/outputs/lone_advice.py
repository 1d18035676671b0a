"""Telling the operator of a node that keeps making events by itself."""

import math
import time
from collections.abc import Callable, Sequence

from coopsense.common import health
from coopsense.common.events import Event
from coopsense.common.results import Outcome
from coopsense.fusion.events.lone import LoneWatch
from coopsense.fusion.outputs.base import Output

REPEAT_S = 3600.0


class LoneAdvice(Output):
    """Speaks when one more node needs it, and hourly for as long as such events go on."""

    def __init__(
        self, say: Callable[[str], None], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._say = say
        self._clock = clock
        self._watch = LoneWatch()
        self._said_at, self._named = -math.inf, 0

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        self._watch.add(events)
        if any(health.LONE in event.flags for event in events):
            advice, now = self._watch.advice(), self._clock()
            if len(advice) > self._named or (advice and now - self._said_at >= REPEAT_S):
                self._said_at, self._named = now, len(advice)
                for line in advice:
                    self._say(line)
