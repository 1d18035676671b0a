"""Telling a column of frequencies from one of times, where no header does."""

from typing import Literal

import numpy as np

from coopsense.common.arrays import Floats

_LEAST_POINTS = 20
_HIGHEST_HZ = 3e11
_HIGHEST_MHZ = 1e5  # and so the lowest end of a sweep in hertz
_UNIX_TIMES = (1e9, 2.2e9)  # the years 2001 to 2039
_LOGGER_STEPS_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5)


def usual_unit_hz(axis: Floats) -> float:
    """Instruments write hertz, and RF Explorer and wireless-microphone planners megahertz."""
    return 1.0 if axis.max() >= _HIGHEST_MHZ else 1e6


def is_frequency(axis: Floats, in_decibels: bool) -> Literal["yes", "maybe", "no"]:
    """An analyser's points are even, and unlike a clock's they seldom start at 0 or step by 1."""
    first, last = axis[0], axis[-1]
    step = (last - first) / max(1, len(axis) - 1)
    if len(axis) < _LEAST_POINTS or first < 0 or step <= 0 or last > _HIGHEST_HZ:
        return "no"
    in_hertz = usual_unit_hz(axis) == 1
    rounding = max(1 if in_hertz else 0.001, step / 100)
    if np.abs(axis - np.linspace(first, last, len(axis))).max() > 1.001 * rounding:
        return "no"
    counts = first <= step  # as samples, or milliseconds since a start, would
    if not in_hertz:
        if counts or first < 1 or step.is_integer() or not in_decibels:
            return "no"
        return "maybe" if round(step, 6) in _LOGGER_STEPS_S else "yes"
    if step < 10 or (_UNIX_TIMES[0] < first < _UNIX_TIMES[1] and _is_clock_step(step)):
        return "no"
    if counts and step.is_integer():
        if not in_decibels:
            return "no"
        return "yes" if last % 1e6 == 0 and step >= 1e5 else "maybe"
    return "yes" if first % 100 == 0 or step >= 1e4 or not step.is_integer() else "maybe"


def _is_clock_step(step: float) -> bool:
    return step < 1000 or (step % 60 == 0 and 86_400 % step == 0)
