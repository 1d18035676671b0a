"""Reading the values that users give, as flags, as settings or as keywords in Python."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from coopsense.common.errors import CoopsenseError
from coopsense.common.units import parse_hz, parse_seconds

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Options = TypeVar("Options", bound="DataclassInstance")


def number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise CoopsenseError(f"{text!r} is not a number; write it like 0.01, -12.5 or 1e-6")


def _between(
    parse: Callable[[str], float], low: float, high: float, cure: str
) -> Callable[[str], float]:
    def checked(text: str) -> float:
        if not low <= (value := parse(text)) <= high:
            raise CoopsenseError(f"{text} is impossible; give {cure}")
        return value

    return checked


def probability(text: str) -> float:
    from coopsense.common.laws.null_law import check_pfa  # few commands need to load it

    return check_pfa(number(text))


power = _between(number, 1e-300, 1e300, "a positive linear power, not dB")
decibels = _between(number, -200, 200, "-200 to 200 dB")
frequency = _between(parse_hz, 0, 1e12, "a frequency from 0 to 1000G")
rate = _between(parse_hz, 1, 1e10, "1 to 10G samples a second, such as 2.4M")
duration = _between(parse_seconds, 1e-6, 1e10, "a positive time, such as 2s")
duration_or_zero = _between(parse_seconds, 0, 1e10, "0 or a positive time")


def collect(kind: type[Options], values: Mapping[str, Any]) -> Options:
    """Fill a dataclass from the values that bear its fields' names."""
    names = (field.name for field in dataclasses.fields(kind))
    return kind(**{name: values[name] for name in names if name in values})
