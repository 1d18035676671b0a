"""What the user asks of events, and the same in epochs."""

import math
from dataclasses import dataclass

from coopsense.common import values
from coopsense.common.options import DECIDING, option
from coopsense.common.wire.evidence import HOLD_S, HOLD_STEPS

_CLOCKS_S = 0.025  # by so much, the nodes' times of one edge may differ
_LAG_S = 0.2  # a node has told of a signal so long after it began
_PATIENCE_S, _PATIENCE_EPOCHS = 6.0, 64  # after which it has told of an open one again
_WEAK_HOLD_S = 0.3  # three rows of scores


@dataclass(frozen=True)
class EventOptions:
    """Where a recording's rate is not known, the two times count epochs."""

    min_duration_s: float | None = option(
        "--min-duration",
        values.DURATION_OR_ZERO,
        DECIDING,
        "The shortest transmission.",
        default_text="any in a search; else 3 epochs, or 1 if very strong",
    )
    hold_s: float | None = option(
        "--hold",
        values.DURATION_OR_ZERO,
        DECIDING,
        "The longest pause within one transmission.",
        default_text="50ms; longer for weak signals and sweeps",
    )
    false_events_s: float = option(
        "--false-events",
        values.DURATION,
        DECIDING,
        "The mean time between the events that noise makes in a searched band.",
        default=86400.0,
    )
    corroborate: int = 1  # the rule's


class Timing:
    """All in epochs. A sharp edge is that of a strong signal, timed by its cells."""

    def __init__(self, options: EventOptions, epoch_s: float | None) -> None:
        self.per_s = per_s = 1 / (epoch_s or 1)
        self.least = None if options.min_duration_s is None else options.min_duration_s * per_s
        self.hold = max(HOLD_STEPS, HOLD_S * per_s)  # between alarms
        self.sharp_hold = HOLD_S * per_s if epoch_s else math.inf
        self._weak_hold = max(_WEAK_HOLD_S * per_s, HOLD_STEPS * (per_s < 1))
        if options.hold_s is not None:
            self.hold = self.sharp_hold = self._weak_hold = options.hold_s * per_s
        self.holds_longer = (options.hold_s or 0) > HOLD_S  # than a node does by default
        self.clocks = _CLOCKS_S * per_s if epoch_s else 1
        self.lag = _LAG_S * per_s if epoch_s else self.hold
        self.patience = max(_PATIENCE_S * per_s, _PATIENCE_EPOCHS) if epoch_s else 1000
        self._false_events_s = options.false_events_s

    def between(self, sharp: bool) -> float:
        """The longest pause between two findings of one transmission."""
        return min(self.sharp_hold, self.hold) if sharp else self._weak_hold

    def false_share(self, tests_per_s: float) -> float:
        """The rate for each test. Strong and faint signals have half of the false events each."""
        return min(max(0.5 / (self._false_events_s * tests_per_s), 1e-100), 0.1)
