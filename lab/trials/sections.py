"""Typed values from the tables of a plan, with errors that name the key and the cure."""

import math
from collections.abc import Callable, Collection
from typing import Any, NoReturn, TypeVar

from coopsense.common.errors import CoopsenseError
from coopsense.common.system.toml_files import nearest
from coopsense.common.units import parse_seconds

Value = TypeVar("Value")
MAX_SECONDS = 30 * 86_400.0


class Section:
    """One table. It refuses a key that is not among `keys`."""

    def __init__(self, file: str, title: str, table: Any, keys: Collection[str]) -> None:
        self._file, self._title = file, title
        if not isinstance(table, dict):
            raise CoopsenseError(f"{file}: {title} must be a table; start it with [{title}]")
        self.values: dict[str, Any] = table
        for key in table:
            if key not in keys:
                owner = f"[{title}]" if title else "a plan"
                raise CoopsenseError(
                    f"{file}: {owner} has no key {key!r}; did you mean {nearest(key, keys)!r}?"
                )

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def refuse(self, key: str, problem: str) -> NoReturn:
        place = f"[{self._title}] {key}" if self._title else key
        raise CoopsenseError(f"{self._file}: {place.strip()} {problem}")

    def section(self, key: str, keys: Collection[str]) -> "Section":
        title = f"{self._title}.{key}".lstrip(".")
        return Section(self._file, title, self.values.get(key, {}), keys)

    def parsed(self, key: str, parse: Callable[[str], Value]) -> Value | None:
        if key not in self:
            return None
        try:
            return parse(str(self.values[key]))
        except CoopsenseError as error:
            self.refuse(key, f"is unusable: {error}")

    def text(self, key: str, default: str) -> str:
        value = self.values.get(key, default)
        if not isinstance(value, str):
            self.refuse(key, "must be text; put it in quotes")
        return value

    def flag(self, key: str) -> bool:
        value = self.values.get(key, False)
        if not isinstance(value, bool):
            self.refuse(key, "must be true or false, without quotes")
        return value

    def whole(self, key: str, default: int, low: int, high: int) -> int:
        value = self.number(key, default, low, high)
        if value != int(value):
            self.refuse(key, f"is {value:g}; give a whole number")
        return int(value)

    def number(self, key: str, default: float, low: float, high: float) -> float:
        return self._number(key, self.values.get(key, default), low, high)

    def numbers(self, key: str, default: float, low: float, high: float) -> tuple[float, ...]:
        value = self.values.get(key, default)
        if value == []:
            self.refuse(key, "is empty; give at least one number")
        items = value if isinstance(value, list) else [value]
        return tuple(self._number(key, item, low, high) for item in items)

    def _number(self, key: str, value: Any, low: float, high: float) -> float:
        try:
            number = float(str(value))
        except ValueError:
            number = math.nan
        if not low <= number <= high:
            self.refuse(key, f"is {value!r}; give a number from {low:,.12g} to {high:,.12g}")
        return number + 0.0  # no negative zero

    def seconds(self, key: str, default: float | None, least: float = 0.001) -> float:
        value = self.parsed(key, parse_seconds) if key in self else default
        if value is None:
            self.refuse(key, f'is missing; add a line like {key} = "5s"')
        if not least <= value <= MAX_SECONDS:
            self.refuse(key, f"is {self.values[key]!r}; give a time from {least:g} s to 30 days")
        return value

    def command(self, key: str) -> tuple[str, ...]:
        """A program and its arguments; empty where the key is left out."""
        if key not in self:
            return ()
        value = self.values[key]
        if not (
            isinstance(value, list)
            and value
            and all(type(item) in (str, int, float) and "\0" not in str(item) for item in value)
        ):
            self.refuse(
                key,
                "must be a list of a program and its arguments, since no shell is used; "
                f'write it like {key} = ["./switch", "--power", "10"]',
            )
        return tuple(map(str, value))
