"""The survey file: JSON that names its format and version."""

import zlib
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct

from coopsense.common.errors import CoopsenseError
from coopsense.common.system.saving import check_writable, replace_file
from coopsense.common.text import open_text
from coopsense.common.wire.messages import DECODE_ERRORS
from coopsense.fusion.location.survey import Survey

FORMAT, VERSION = "coopsense-survey", 2
MAX_CHARACTERS = 100_000_000
_HEAD = 4096


class _Header(Struct):
    format: str
    version: int


def _text(path: Path, size: int) -> str:
    with open_text(path, "replace") as file, suppress(EOFError, zlib.error):
        return file.read(size)
    return ""


def read_survey(path: Path) -> Survey:
    text = _text(path, MAX_CHARACTERS) if _text(path, _HEAD).lstrip().startswith("{") else ""
    if FORMAT not in text:
        raise CoopsenseError(f"{path} is not a survey; give the --out file of 'coopsense survey'")
    try:
        version = msgspec.json.decode(text, type=_Header).version
        if 1 <= version <= VERSION:  # what version 2 added has defaults
            return msgspec.json.decode(text, type=Survey)
    except DECODE_ERRORS as error:
        raise CoopsenseError(
            f"the survey {path} is damaged ({error}); copy it again, or run 'coopsense survey'"
        ) from error
    raise CoopsenseError(
        f"{path} is a survey of version {version}, and {VERSION} is the newest; upgrade coopsense"
    )


def check_survey_path(path: Path) -> None:
    """An older survey may be replaced, but no other file."""
    check_writable(path)
    if path.exists() and path.stat().st_size and f'"{FORMAT}"' not in _text(path, _HEAD):
        raise CoopsenseError(f"{path} exists and is not a survey; give --out another name")


def write_survey(path: Path, survey: Survey) -> None:
    document = {"format": FORMAT, "version": VERSION, **msgspec.to_builtins(survey)}
    replace_file(path, msgspec.json.format(msgspec.json.encode(document), indent=1) + b"\n")
