"""Reading the TOML files that people edit: settings, keys and trial plans."""

import difflib
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from coopsense.common.errors import CoopsenseError
from coopsense.common.text import open_text

MAX_CHARACTERS = 1 << 20


def read_toml(path: Path, newest_version: int = 1) -> dict[str, Any]:
    """A file's tables without its `version`, which is 1 where it is left out."""
    try:
        with open_text(path) as file:
            text = file.read(MAX_CHARACTERS + 1)
        if len(text) > MAX_CHARACTERS:
            raise CoopsenseError(f"{path} is over the limit of 1 MiB; check that it is TOML")
        document = tomllib.loads(text)
    except OSError as error:
        raise CoopsenseError(
            f"cannot read {path}: {error.strerror or error}; check the path and its permissions"
        ) from error
    except (UnicodeError, EOFError) as error:
        raise CoopsenseError(f"{path} is not UTF-8 text; save it as UTF-8") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise CoopsenseError(
            f'{path} is not valid TOML: {error}; note that text needs quotes, as in epoch = "100ms"'
        ) from error
    version = document.pop("version", 1)
    if str(version) not in map(str, range(1, newest_version + 1)):
        raise CoopsenseError(
            f"{path} has version {version!r}, and this release reads up to {newest_version}; "
            "upgrade coopsense"
        )
    return document


def nearest(word: str, choices: Iterable[str]) -> str:
    """The choice that a mistyped word is most like."""
    return difflib.get_close_matches(word.lower(), list(choices), n=1, cutoff=0)[0]
