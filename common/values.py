"""The kinds of value that users give, as flags, as settings or as keywords in Python."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coopsense.common.channels import parse_channel, parse_named_channel
from coopsense.common.errors import CoopsenseError
from coopsense.common.units import parse_hz, parse_seconds

_LEAST_BYTES = 1_000_000
_SIZE = re.compile(r"\s*([0-9]{1,15}(?:\.[0-9]+)?)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Kind:
    """How a value is typed. Where `name` has colons, Python may give the parts as a tuple."""

    name: str  # stands for the value in `--help`
    parse: Callable[[str], Any]  # raises CoopsenseError
    show: Callable[[Any], str] = str  # a default, as `parse` reads it
    choices: tuple[str, ...] = ()


def number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise CoopsenseError(f"{text!r} is not a number; write it like 0.01, -12.5 or 1e-6")


def between(
    low: float, high: float, cure: str = "", parse: Callable[[str], float] = number
) -> Callable[[str], float]:
    def checked(text: str) -> float:
        if not low <= (value := parse(text)) <= high:
            raise CoopsenseError(f"{text} is impossible; give {cure or f'{low:g} to {high:g}'}")
        return value

    return checked


def amount(name: str, low: float, high: float) -> Kind:
    return Kind(name, between(low, high))


def count(name: str = "N", most: float = math.inf, least: int = 1) -> Kind:
    def parse(text: str) -> int:
        value = number(text)
        if not (value.is_integer() and least <= value <= most):
            limit = f"to {most:,}" if most < 1e9 else "up"
            raise CoopsenseError(f"{text} is impossible; give a whole number from {least} {limit}")
        return int(text) if text.isdecimal() else int(value)  # a float would round a long seed

    return Kind(name, parse)


def choice(*choices: str) -> Kind:
    def parse(text: str) -> str:
        if text.lower() not in choices:
            raise CoopsenseError(f"{text!r} is not known; give {' or '.join(map(repr, choices))}")
        return text.lower()

    return Kind("choice", parse, choices=choices)


def text(name: str) -> Kind:
    return Kind(name, str)


def _probability(text: str) -> float:
    from coopsense.common.laws.null_law import check_pfa  # few commands need to load it

    return check_pfa(number(text))


def parse_size(text: str) -> int:
    if match := _SIZE.fullmatch(text):
        power = " kmgt".index((match[2] or " ").lower())
        size = int(float(match[1]) * (1024 if match[3] else 1000) ** power)
        if size >= _LEAST_BYTES:
            return size
    raise CoopsenseError(f"{text!r} is not a size of 1M or more; write it like 500M or 2G")


def _show_duration(value_s: float) -> str:
    for unit, unit_s in (("d", 86_400), ("h", 3600), ("min", 60)):
        if value_s > unit_s and not value_s % unit_s:
            return f"{value_s / unit_s:g}{unit}"
    return f"{value_s * 1e3:g}ms" if 0 < value_s < 1 else f"{value_s:g}s"


SWITCH = Kind("switch", bool)
FILE = Kind("file", Path)
FOLDER = Kind("dir", Path)
NUMBER = Kind("number", number)
POWER = Kind("power", between(1e-300, 1e300, "a positive linear power, not dB"))
DECIBELS = Kind("dB", between(-200, 200, "-200 to 200 dB"))
PROBABILITY = Kind("probability", _probability)
FREQUENCY = Kind("hz", between(0, 1e12, "a frequency from 0 to 1000G", parse_hz))
RATE = Kind("hz", between(1, 1e10, "1 to 10G samples a second, such as 2.4M", parse_hz))
DURATION = Kind(
    "duration", between(1e-6, 1e10, "a positive time, such as 2s", parse_seconds), _show_duration
)
DURATION_OR_ZERO = Kind(
    "duration", between(0, 1e10, "0 or a positive time", parse_seconds), _show_duration
)
SIZE = Kind("size", parse_size, lambda size: f"{size / 1e9:g}G")
CHANNEL = Kind("center:width", parse_channel)
NAMED_CHANNEL = Kind("[name=]center:width", parse_named_channel)
