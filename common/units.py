"""Frequencies and durations as people write them."""

import math
import re

from coopsense.common.errors import CoopsenseError

_QUANTITY = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([a-zA-Zµ/]*)\s*")
_HERTZ = {
    prefix + unit: scale
    for prefix, scale in {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}.items()
    for unit in ("", "hz", "sps", "s/s")
}
_SECONDS = {
    "us": 1e-6,
    "µs": 1e-6,
    "ms": 1e-3,
    "": 1.0,
    "s": 1.0,
    "m": 60.0,
    "min": 60.0,
    "h": 3600.0,
    "d": 86400.0,
}


def _parse(text: str, units: dict[str, float], what: str, examples: str) -> float:
    match = _QUANTITY.fullmatch(text)
    if match and match[2].lower() in units:
        # Fifteen digits undo the binary error of the product, so 433.92M is a whole number.
        value = float(f"{float(match[1]) * units[match[2].lower()]:.15g}")
        if math.isfinite(value):
            return value
    raise CoopsenseError(f"{text!r} is not a {what}; write it like {examples}")


def parse_hz(text: str) -> float:
    """Read a frequency or a sample rate, such as `433.92M` or `250ksps`."""
    return _parse(text, _HERTZ, "frequency", "433.92M, 250k or 2400000")


def parse_seconds(text: str) -> float:
    """Read a duration, such as `100ms`. A bare number is in seconds."""
    return _parse(text, _SECONDS, "duration", "100ms, 2s, 5min or 1h")


def format_hz(value_hz: float) -> str:
    """Write a frequency, to the millihertz, in the short form that `parse_hz` reads."""
    for suffix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(value_hz) >= scale:
            return f"{round(value_hz, 3) / scale:.14g}{suffix}"
    return f"{round(value_hz, 3):g}"


def format_seconds(value_s: float) -> str:
    """Write a duration for people, to four digits."""
    for unit, scale, least in (("h", 3600, 7200), ("min", 60, 120), ("s", 1, 1)):
        if abs(value_s) >= least:
            return f"{value_s / scale:.4g} {unit}"
    return f"{value_s * 1e3:.4g} ms"


def show_hz(value_hz: float, detail_hz: float | None = None) -> str:
    """For people, such as `433.921 MHz`: fine enough to show `detail_hz`, or else three digits."""
    size = max(abs(value_hz), 1.0)
    power = min(int(math.log10(size)) // 3, 3)
    step_hz = (detail_hz or size) / (10 if detail_hz else 100)
    decimals = min(max(3 * power - math.floor(math.log10(step_hz)), 0), 3 * power)
    digits = f"{value_hz / 1000**power:.{decimals}f}"
    return f"{digits.rstrip('0').rstrip('.') if decimals else digits} {' kMG'[power].strip()}Hz"
