"""The keywords of `detect`: the command's flags, taking numbers as well as the flags' text."""

import difflib
import inspect
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from numbers import Real
from typing import Any, Literal, TypedDict, TypeVar

from numpy.typing import ArrayLike

from coopsense.common import values
from coopsense.common.channels import MAX_CHANNELS, parse_channel, parse_named_channel
from coopsense.common.errors import CoopsenseError
from coopsense.offline.api.readers import (
    Reader,
    as_text,
    bands,
    by_node,
    choice,
    count,
    frequencies,
    moment_of,
    parsed,
    path_of,
    several,
    sites,
    switch,
    zone,
)
from coopsense.offline.cores import MAX_WORKERS

Quantity = float | str  # in hertz or seconds, or text such as "433.92M" or "100ms"
Duration = Quantity | timedelta
Moment = datetime | str | float
Band = str | tuple[Quantity, Quantity]
PathName = str | os.PathLike[str]
Function = TypeVar("Function", bound=Callable[..., Any])


class SensingKeywords(TypedDict, total=False):
    """Those that a stream takes too. None stands for the default."""

    rate: Quantity | Mapping[str, Quantity] | None
    center: Quantity | Mapping[str, Quantity] | None
    start: Moment | Mapping[str, Moment] | None
    format: str | None
    units: Literal["db", "linear"] | None
    row_interval: Duration | None
    frequencies: ArrayLike | None
    time_zone: str | None
    channel: Band | Sequence[Band] | Mapping[str, Band] | None
    channels: int | Sequence[Band] | Mapping[str, Band] | None
    ignore: Band | Sequence[Band] | None
    carriers: bool
    no_search: bool
    min_snr: float | None
    epoch: Duration | None
    window: int | None
    windows: int | None
    pfa: float
    min_nodes: int
    corroborate: int
    min_duration: Duration | None
    hold: Duration | None
    statistic: Literal["lmp", "calibrated"] | None
    noise_power: float | None
    calibrate: int | None
    noise_model: PathName | None
    lowest_floor: bool
    accept_after: Duration | None
    freeze_noise: bool
    sites: PathName | Mapping[str, tuple[float, float] | str] | None
    survey: PathName | None


class ReadingKeywords(SensingKeywords, total=False):
    """Those of every job on whole recordings."""

    column: str | int | Sequence[str | int] | None
    decimal: Literal["point", "comma"] | None
    empty_rows: Literal["gap", "skip"] | None
    date_order: Literal["dmy", "mdy"] | None
    encoding: str | None
    no_align: bool
    workers: int | None


class Keywords(ReadingKeywords, total=False):
    epochs: int | None
    annotate: PathName | None
    plot: PathName | None


_TEXT = parsed(str)
# Each keyword's field of the options, and how its value is read.
_FIELDS: dict[str, tuple[str, Reader]] = {
    "rate": ("rate_hz", by_node(parsed(values.rate))),
    "center": ("center_hz", by_node(parsed(values.frequency))),
    "start": ("start", by_node(moment_of)),
    "format": ("format", _TEXT),
    "units": ("units", choice("db", "linear")),
    "row_interval": ("row_s", parsed(values.duration)),
    "frequencies": ("frequencies", frequencies),
    "time_zone": ("time_zone", zone),
    "channel": ("channels", bands(parse_named_channel)),
    "channels": ("channel_count", count(MAX_CHANNELS)),
    "ignore": ("ignore", bands(parse_channel)),
    "carriers": ("carriers", switch),
    "no_search": ("no_search", switch),
    "min_snr": ("min_snr_db", parsed(values.decibels)),
    "epoch": ("epoch_s", parsed(values.duration)),
    "window": ("window", count(10**12)),
    "windows": ("windows", count(100_000)),
    "pfa": ("pfa", parsed(values.probability)),
    "min_nodes": ("min_nodes", count()),
    "corroborate": ("corroborate", count()),
    "min_duration": ("min_duration_s", parsed(values.duration_or_zero)),
    "hold": ("hold_s", parsed(values.duration_or_zero)),
    "statistic": ("statistic", choice("lmp", "calibrated")),
    "noise_power": ("noise_power", parsed(values.power)),
    "calibrate": ("calibrate", count()),
    "noise_model": ("noise_model", path_of),
    "lowest_floor": ("lowest_floor", switch),
    "accept_after": ("accept_after_s", parsed(values.duration)),
    "freeze_noise": ("freeze_noise", switch),
    "sites": ("sites", sites),
    "survey": ("survey", path_of),
    "column": ("columns", lambda value: tuple(map(as_text, several(value)))),
    "decimal": ("decimal", choice("point", "comma")),
    "empty_rows": ("empty_rows", choice("gap", "skip")),
    "date_order": ("date_order", choice("dmy", "mdy")),
    "encoding": ("encoding", _TEXT),
    "no_align": ("no_align", switch),
    "epochs": ("epochs", count()),
    "annotate": ("annotate", path_of),
    "plot": ("plot", path_of),
    "workers": ("workers", count(MAX_WORKERS)),
}
_FLAG = re.compile(r"(?<![\w-])--([a-z][a-z-]*)(?: (\d+\b(?![.\w:])|lmp|db|linear))?")


def read_keywords(keywords: Mapping[str, Any], kind: type) -> dict[str, Any]:
    """By the options' field names. `kind` is the TypedDict that lists what may be given."""
    known, fields = kind.__annotations__, {}
    for name, value in keywords.items():
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            cure = (
                f"did you mean {near[0]!r}?" if near else "they are named like the flags of detect"
            )
            raise CoopsenseError(f"there is no keyword {name!r} here; {cure}")
        listed = name == "channels" and not (isinstance(value, Real) or str(value).isdecimal())
        field, read = _FIELDS["channel" if listed else name]
        if value is not None:
            if field in fields:
                raise CoopsenseError("both channel and channels list channels; give only one")
            fields[field] = read_one(name, read, value)
    return fields


def read_one(name: str, read: Reader, value: Any) -> Any:
    try:
        return read(value)
    except CoopsenseError as error:
        raise CoopsenseError(f"{name}: {error}") from None


def in_keywords(text: str) -> str:
    """A message with its flags written as keywords."""

    def keyword(match: re.Match[str]) -> str:
        name, value = match[1].replace("-", "_"), match[2]
        if name not in _FIELDS:
            return match[0]
        if _FIELDS[name][1] is switch:
            return f"{name}=True{f' {value}' if value else ''}"
        return f"{name}={'...' if value is None else value if value.isdecimal() else repr(value)}"

    return _FLAG.sub(keyword, text)


@contextmanager
def python_errors() -> Iterator[None]:
    """Whatever the command would refuse in one line is a `CoopsenseError`, in Python's words."""
    try:
        yield
    except CoopsenseError as error:
        raise CoopsenseError(in_keywords(str(error))) from error.__cause__
    except OSError as error:
        raise CoopsenseError(f"{error}; check the path, its permissions and the disk") from error


def showing(kind: type) -> Callable[[Function], Function]:
    """Spell out a function's **keywords for `help` and for a notebook's completion."""

    def decorate(function: Function) -> Function:
        own = inspect.signature(function)
        named = [p for p in own.parameters.values() if p.kind is not p.VAR_KEYWORD]
        more = (
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)
            for name in kind.__annotations__
        )
        plain = [parameter.replace(annotation=parameter.empty) for parameter in named]
        function.__signature__ = own.replace(parameters=[*plain, *more])  # type: ignore[attr-defined]
        return function

    return decorate
