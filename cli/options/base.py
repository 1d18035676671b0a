"""Flag types, and the flags that dataclasses declare."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from coopsense.common import values
from coopsense.common.errors import CoopsenseError
from coopsense.common.options import Option, options_of
from coopsense.common.options import collect as collect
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


class Declared(click.Option):
    """A flag that knows its declaration, by which `--help` groups it."""

    def __init__(self, *names: Any, declared: Option, **settings: Any) -> None:
        super().__init__(*names, **settings)
        self.declared = declared


def type_of(kind: values.Kind) -> click.ParamType[Any]:
    """Paths and choices get click's own types, which the shell can complete."""
    if kind in (values.FILE, values.FOLDER):
        folder = kind is values.FOLDER
        return click.Path(file_okay=not folder, dir_okay=folder, path_type=Path)
    if kind.choices:
        return click.Choice(kind.choices, case_sensitive=False)
    return Parsed(kind.name, kind.parse)


def _flag(declared: Option) -> Decorator:
    text = declared.help + " Repeatable." * declared.repeatable
    settings: dict[str, Any]
    if declared.kind is values.SWITCH:
        settings = {"is_flag": True, "default": declared.default}
    else:
        settings = {"type": type_of(declared.kind), "multiple": declared.repeatable}
        if not (declared.default is None or declared.default_text or declared.repeatable):
            settings |= {"default": declared.kind.show(declared.default), "show_default": True}
    if declared.default_text:
        text += f"  [default: {declared.default_text}]"
    return click.option(
        declared.flag, declared.field, cls=Declared, declared=declared, help=text, **settings
    )


def flags_of(source: type | Iterable[Option], only: str = "", without: str = "") -> Decorator:
    """A dataclass's flags. `only` and `without` list names, such as "rate center"."""
    by_name = {
        each.name: each for each in (options_of(source) if isinstance(source, type) else source)
    }
    for name in without.split():
        del by_name[name]
    return stack(*(_flag(by_name[name]) for name in only.split() or by_name))


def stack(*decorators: Decorator) -> Decorator:
    """Several flags as one decorator; `--help` lists them in this order."""

    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


NUMBER = type_of(values.NUMBER)
DECIBELS = type_of(values.DECIBELS)
PFA = type_of(values.PROBABILITY)
FREQUENCY = type_of(values.FREQUENCY)
RATE = type_of(values.RATE)
DURATION = type_of(values.DURATION)
DURATION_OR_ZERO = type_of(values.DURATION_OR_ZERO)
FILE = type_of(values.FILE)
FOLDER = type_of(values.FOLDER)
ADDRESS = Parsed("address", parse_address)

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON Lines.")
