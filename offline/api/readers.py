"""Checking the values of keywords, by the parsers that the flags use."""

import os
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime, timedelta
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from coopsense.common import values
from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.files.zones import parse_zone

Reader = Callable[[Any], Any]


def _shown(value: object) -> str:
    return " ".join(f"{value!r:.60}".split())


def as_text(value: Any) -> str:
    """As it would be typed after the flag."""
    if isinstance(value, timedelta | np.timedelta64):
        return str(np.timedelta64(value) / np.timedelta64(1, "s"))
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise CoopsenseError(f"{_shown(value)} will not do; give one number, or text")
    return str(value)


def parsed(parse: Callable[[str], Any]) -> Reader:
    return lambda value: parse(as_text(value))


def count(most: float = 1e15) -> Reader:
    def read(value: Any) -> int:
        number = values.number(as_text(value))
        if not (number.is_integer() and 1 <= number <= most):
            limit = f"to {most:,}" if most < 1e9 else "up"
            raise CoopsenseError(f"{value} is impossible; give a whole number from 1 {limit}")
        return int(number)

    return read


def choice(*choices: str) -> Reader:
    def read(value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in choices:
            raise CoopsenseError(
                f"{_shown(value)} is not known; give {' or '.join(map(repr, choices))}"
            )
        return value.lower()

    return read


def switch(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise CoopsenseError(f"{_shown(value)} will not do; give True or False")
    return bool(value)


def path_of(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise CoopsenseError(f"{_shown(value)} is not a path; give a str or a Path")
    return Path(value)


def several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def bands(parse: Callable[[str], Any]) -> Reader:
    """One band or several. Each is text or a pair of centre and width; a dict names them."""

    def text(band: Any) -> str:
        return ":".join(map(as_text, several(band)))

    def read(value: Any) -> tuple[Any, ...]:
        if isinstance(value, Mapping):
            return tuple(parse(f"{name}={text(band)}") for name, band in value.items())
        parts = several(value)
        pair = len(parts) == 2 and all(
            isinstance(p, str | Real) and ":" not in str(p) for p in parts
        )
        return tuple(parse(text(band)) for band in ([parts] if pair else parts))

    return read


def moment_of(value: Any) -> datetime:
    """Without a zone it is local time, as in a file. A number counts seconds since 1970."""
    try:
        if isinstance(value, Real) and not isinstance(value, bool):
            value = datetime.fromtimestamp(float(value), UTC)
        moment = datetime.fromisoformat(str(value))
        if 1970 <= moment.year < 2200:
            return moment
    except (ValueError, OverflowError, OSError):
        pass
    raise CoopsenseError(
        f"{_shown(value)} is not a time since 1970; give a datetime, or '2026-01-05T10:00:00Z'"
    )


def frequencies(value: Any) -> Any:
    try:
        centers_hz = np.array(value, np.float64)
    except (TypeError, ValueError):
        centers_hz = np.empty(0)
    if centers_hz.ndim != 1 or len(centers_hz) < 2 or not (np.abs(centers_hz) < 1e12).all():
        raise CoopsenseError("these are no frequencies; give each bin's centre in hertz")
    if len(np.unique(centers_hz)) < len(centers_hz):
        raise CoopsenseError("some are equal; give each bin's own centre")
    return centers_hz


def zone(value: Any) -> str:
    """Text, or a `tzinfo` that prints as such."""
    parse_zone(str(value))
    return str(value)


def sites(value: Any) -> Path | dict[str, str]:
    if not isinstance(value, Mapping):
        return path_of(value)
    return {str(node): ";".join(map(as_text, several(place))) for node, place in value.items()}


def by_node(read: Reader) -> Reader:
    def read_each(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(node): read(own) for node, own in value.items()}
        return read(value)

    return read_each
