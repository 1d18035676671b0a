"""What the user asks of events, and the same in epochs."""

import math
from dataclasses import dataclass

from coopsense.common import values
from coopsense.common.options import DECIDING, option

_HOLD_EPOCHS, _HOLD_S = 3, 0.05
_SAME_EDGE_S, _SAME_EDGE_EPOCHS = 0.025, 2
_SETTLING_S = 0.15


@dataclass(frozen=True)
class EventOptions:
    """Where a recording's rate is not known, the two times count epochs."""

    min_duration_s: float | None = option(
        "--min-duration",
        values.DURATION_OR_ZERO,
        DECIDING,
        "The shortest transmission.",
        default_text="3 epochs, or 1 beyond doubt",
    )
    hold_s: float | None = option(
        "--hold",
        values.DURATION_OR_ZERO,
        DECIDING,
        "The longest pause within one transmission.",
        default_text="50ms, or 3 epochs if longer",
    )
    corroborate: int = 1  # the rule's


class Timing:
    """All in epochs. A sharp edge is that of a strong signal, timed by its cells."""

    def __init__(self, options: EventOptions, epoch_s: float | None) -> None:
        per_s = 1 / (epoch_s or 1)
        self.least = None if options.min_duration_s is None else options.min_duration_s * per_s
        self.hold = max(_HOLD_EPOCHS, _HOLD_S * per_s)
        self.sharp_hold = _HOLD_S * per_s if epoch_s else math.inf
        if options.hold_s is not None:
            self.hold = self.sharp_hold = options.hold_s * per_s
        # How far apart edges may lie that belong together.
        self.sharp_slack = _SAME_EDGE_S * per_s if epoch_s else _SAME_EDGE_EPOCHS
        self.slack = max(self.sharp_slack, _HOLD_EPOCHS)
        # A signal's first moments are often its least typical, so it is not announced in them.
        self.settling = _SETTLING_S * per_s if epoch_s else 0
