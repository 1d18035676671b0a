"""Measured rates, and what they can and cannot show."""

import math
from typing import Literal

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray
from scipy import special

from coopsense.common.laws.intervals import binomial_interval

Flags = NDArray[np.bool_]
Finding = Literal["met", "missed", "too_short"]

# The chance that a trial of the advised length shows a promise to be kept, when it is.
POWER = 0.9
# How unlikely a pattern must be under independent epochs before the report mentions it.
ODD = 1e-3


class Rate(Struct, frozen=True):
    """A share of epochs with its exact 95% interval; all null without epochs."""

    hits: int
    epochs: int
    rate: float | None
    low: float | None
    high: float | None


def rate_of(hits: int, epochs: int) -> Rate:
    if not epochs:
        return Rate(0, 0, None, None, None)
    return Rate(hits, epochs, hits / epochs, *binomial_interval(hits, epochs))


def share(flags: Flags) -> Rate:
    return rate_of(int(flags.sum()), len(flags))


def judge_false_alarms(measured: Rate, pfa: float, factor: float) -> Finding:
    """No count proves that a rate equals `pfa`. It can show it to be under `factor` times that."""
    if measured.low is None or measured.high is None:
        return "too_short"
    if measured.low > pfa:
        return "missed"
    return "met" if measured.high <= factor * pfa else "too_short"


def judge_detection(measured: Rate, target: float) -> Finding:
    if measured.low is None or measured.high is None:
        return "too_short"
    if measured.high < target:
        return "missed"
    return "met" if measured.low >= target else "too_short"


def silent_epochs_needed(pfa: float, factor: float) -> int:
    """Enough silent epochs to show, with probability `POWER`, that an exact `pfa` is met."""
    if pfa < 1e-6:  # only the expected count matters here, and the special functions overflow
        return _two_digits(silent_epochs_needed(1e-6, factor) * 1e-6 / pfa)
    epochs = _two_digits(1 / pfa)
    while True:
        unlucky = min(math.ceil(special.bdtrik(POWER, epochs, pfa)), epochs)
        if binomial_interval(unlucky, epochs)[1] <= factor * pfa:
            return epochs
        epochs = _two_digits(epochs * 1.05)


def _two_digits(value: float) -> int:
    step: int = 10 ** max(math.floor(math.log10(value)) - 1, 0)
    return math.ceil(value / step) * step


def bunching_p_value(flags: Flags) -> float:
    """The chance that independent epochs put these hits into so few runs (Wald-Wolfowitz)."""
    total, hits = len(flags), int(flags.sum())
    if hits in (0, total):
        return 1.0
    from scipy import stats  # slow to load, and a trial should start at once

    # C(total - hits + 1, r) C(hits - 1, r - 1) of the C(total, hits) orders have r runs of hits.
    runs = int(flags[0]) + int((flags[1:] & ~flags[:-1]).sum())
    return float(stats.hypergeom.cdf(runs, total, total - hits + 1, hits))


def excess_p_value(hits: int, epochs: int, rate: float) -> float:
    """The chance of at least `hits` in `epochs` at that rate."""
    return float(special.bdtrc(hits - 1, epochs, rate)) if hits else 1.0
