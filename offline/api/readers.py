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


def reader_of(kind: values.Kind, repeatable: bool = False) -> Reader:
    """Python's values are read as the flag's text would be."""
    if kind is values.SWITCH:
        return switch
    if kind in (values.FILE, values.FOLDER):
        return (lambda value: tuple(map(path_of, several(value)))) if repeatable else path_of
    if ":" in kind.name:
        return _bands(kind.parse) if repeatable else lambda value: kind.parse(_joined(value))
    if repeatable:
        return lambda value: tuple(kind.parse(as_text(each)) for each in several(value))
    return lambda value: kind.parse(as_text(value))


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


def _joined(parts: Any) -> str:
    return ":".join(map(as_text, several(parts)))


def _bands(parse: Callable[[str], Any]) -> Reader:
    """One band or several. Each is text or a pair of centre and width; a dict names them."""

    def read(value: Any) -> tuple[Any, ...]:
        if isinstance(value, Mapping):
            return tuple(parse(f"{name}={_joined(band)}") for name, band in value.items())
        parts = several(value)
        pair = len(parts) == 2 and all(
            isinstance(p, str | Real) and ":" not in str(p) for p in parts
        )
        return tuple(parse(_joined(band)) for band in ([parts] if pair else parts))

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
