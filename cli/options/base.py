"""Flag types, and the glue between flags and the dataclasses that carry them."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from coopsense.common.channels import parse_channel, parse_named_channel
from coopsense.common.errors import CoopsenseError
from coopsense.common.units import parse_hz, parse_seconds
from coopsense.common.wire.addresses import parse_address

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Options = TypeVar("Options", bound="DataclassInstance")
Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class Parsed(click.ParamType[Any]):
    """A flag read by one of our parsers. Defaults and settings go through it as text too."""

    def __init__(self, name: str, parse: Callable[[str], object]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(str(value))
        except CoopsenseError as error:
            self.fail(str(error), param, ctx)


def _number(text: str) -> float:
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


def _pfa(text: str) -> float:
    from coopsense.common.laws.null_law import check_pfa  # scipy is slow to load; few flags need it

    return check_pfa(_number(text))


NUMBER = Parsed("number", _number)
POWER = Parsed("power", _between(_number, 1e-300, 1e300, "a positive linear power, not dB"))
DECIBELS = Parsed("dB", _between(_number, -200, 200, "-200 to 200 dB"))
PFA = Parsed("probability", _pfa)
FREQUENCY = Parsed("hz", _between(parse_hz, 0, 1e12, "a frequency from 0 to 1000G"))
RATE = Parsed("hz", _between(parse_hz, 1, 1e10, "1 to 10G samples a second, such as 2.4M"))
DURATION = Parsed("duration", _between(parse_seconds, 1e-6, 1e10, "a positive time, such as 2s"))
DURATION_OR_ZERO = Parsed("duration", _between(parse_seconds, 0, 1e10, "0 or a positive time"))
CHANNEL = Parsed("center:width", parse_channel)
NAMED_CHANNEL = Parsed("[name=]center:width", parse_named_channel)
ADDRESS = Parsed("address", parse_address)
FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON Lines.")
pfa_option = click.option(
    "--pfa",
    type=PFA,
    default=0.01,
    show_default=True,
    help="False-alarm probability per epoch and channel.",
)


def stack(*decorators: Decorator) -> Decorator:
    """Several flags as one decorator; `--help` lists them in this order."""

    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def collect(kind: type[Options], flags: Mapping[str, Any]) -> Options:
    """Fill a dataclass from the flags that bear its fields' names."""
    names = (field.name for field in dataclasses.fields(kind))
    return kind(**{name: flags[name] for name in names if name in flags})
