"""The keywords of `detect`: the command's flags, taking numbers as well as the flags' text."""

import difflib
import inspect
import logging
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from numbers import Real
from typing import Any, TypeVar

from coopsense.common.errors import CoopsenseError
from coopsense.common.options import FILES, OUTPUT
from coopsense.offline.api import readers
from coopsense.offline.api.readers import Reader, by_node, reader_of, switch
from coopsense.offline.job import JOB_OPTIONS

Duration = float | str | timedelta  # in seconds, or text such as "100ms"
PathName = str | os.PathLike[str]
Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {each.name.replace("-", "_"): each for each in JOB_OPTIONS}
# Each keyword's field, and how its value is read.
_FIELDS: dict[str, tuple[str, Reader]] = {
    name: (each.field, reader_of(each.kind, each.repeatable)) for name, each in _OPTIONS.items()
}
# Python can say more than a flag can, and an array says less of itself than a file.
_FIELDS |= {
    "rate": ("rate_hz", by_node(_FIELDS["rate"][1])),
    "center": ("center_hz", by_node(_FIELDS["center"][1])),
    "sites": ("sites", readers.sites),
    "time_zone": ("time_zone", readers.zone),
    "start": ("start", by_node(readers.moment_of)),
    "frequencies": ("frequencies", readers.frequencies),
}
_OF_OUTPUT = {name for name, each in _OPTIONS.items() if each.section is OUTPUT}
_OF_FILES = {name for name, each in _OPTIONS.items() if each.section is FILES} | {"workers"}
_OF_FILES -= {"format", "units", "row_interval", "time_zone"}  # which describe an array too

DETECT_KEYWORDS = list(_FIELDS)
READING_KEYWORDS = [name for name in DETECT_KEYWORDS if name not in _OF_OUTPUT]
STREAM_KEYWORDS = [name for name in READING_KEYWORDS if name not in _OF_FILES]

_FLAG = re.compile(r"(?<![\w-])--([a-z][a-z-]*)(?: (\d+\b(?![.\w:])|lmp|db|linear|dmy|mdy))?")
# What other libraries call the same.
_OTHER_NAMES = {
    "fs": "rate",
    "sr": "rate",
    "fc": "center",
    "centre": "center",
    "freqs": "frequencies",
}


def read_keywords(keywords: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """By the options' field names."""
    fields = {}
    for name, value in keywords.items():
        if name not in known:
            raise CoopsenseError(f"there is no keyword {name!r} here; {_cure(name, known)}")
        listed = name == "channels" and not (isinstance(value, Real) or str(value).isdecimal())
        field, read = _FIELDS["channel" if listed else name]
        if value is not None:
            if field in fields:
                raise CoopsenseError("both channel and channels list channels; give only one")
            fields[field] = read_one(name, read, value)
    return fields


def _cure(name: str, known: Collection[str]) -> str:
    """A keyword that is a word of the name, as in `sample_rate`, beats one that looks alike."""
    if name in _FIELDS:
        return "it is for whole recordings, as detect takes them"
    words = "_".join(_OTHER_NAMES.get(word, word) for word in name.lower().split("_"))
    within = sorted((each for each in known if f"_{each}_" in f"_{words}_"), key=len, reverse=True)
    near = difflib.get_close_matches(words, known, 1, 0.85) or within
    near = near or difflib.get_close_matches(words, known, 1, 0.7)
    return f"did you mean {near[0]!r}?" if near else "they are named like the flags of detect"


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


def showing(keywords: Collection[str]) -> Callable[[Function], Function]:
    """Spell out a function's **keywords for `help` and for a notebook's completion."""

    def decorate(function: Function) -> Function:
        own = inspect.signature(function)
        named = [p for p in own.parameters.values() if p.kind is not p.VAR_KEYWORD]
        more = (
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)
            for name in keywords
        )
        plain = [parameter.replace(annotation=parameter.empty) for parameter in named]
        function.__signature__ = own.replace(parameters=[*plain, *more])  # type: ignore[attr-defined]
        return function

    return decorate


def log_remark(remark: str) -> None:
    """A list has no place for remarks. Unless logging is set up, they reach standard error."""
    logging.getLogger("coopsense").warning("%s", in_keywords(remark))
