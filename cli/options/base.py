"""Flag types, and the glue between flags and the dataclasses that carry them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from coopsense.common import values
from coopsense.common.channels import parse_channel, parse_named_channel
from coopsense.common.errors import CoopsenseError
from coopsense.common.values import collect as collect
from coopsense.common.wire.addresses import parse_address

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


NUMBER = Parsed("number", values.number)
POWER = Parsed("power", values.power)
DECIBELS = Parsed("dB", values.decibels)
PFA = Parsed("probability", values.probability)
FREQUENCY = Parsed("hz", values.frequency)
RATE = Parsed("hz", values.rate)
DURATION = Parsed("duration", values.duration)
DURATION_OR_ZERO = Parsed("duration", values.duration_or_zero)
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
