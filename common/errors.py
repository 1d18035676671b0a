"""The one error that users are meant to see."""

import re
import shlex
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType


class CoopsenseError(ValueError):
    """Bad input or a bad environment. The message is one line: the cause, then the cure."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that only an optional extra installs, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        libraries = _libraries(extra)
        how = f"with: {shlex.join([*_installer(), *libraries])}" if libraries else "by hand"
        raise CoopsenseError(
            f"{purpose} needs {module}, which is not installed; "
            f"add the libraries of the extra [{extra}] {how}"
        ) from error


def _libraries(extra: str) -> list[str]:
    """Naming these works however coopsense came here, and no index has a package of its name."""
    from importlib import metadata  # slow to load

    try:
        required = metadata.requires("coopsense") or []
    except metadata.PackageNotFoundError:
        return []
    of_extra = re.compile(rf"""(?!coopsense\b)(.+?) *;.*\bextra == ["']{extra}["']""")
    return [match[1] for line in required if (match := of_extra.match(line))]


def _installer() -> list[str]:
    """The command that installs into this very environment, which need not be the active one."""
    home = Path(sys.prefix)
    if (home / "pipx_metadata.json").exists():
        return ["pipx", "inject", home.name]
    if find_spec("pip"):
        return [sys.executable, "-m", "pip", "install"]
    return ["uv", "pip", "install", "--python", sys.executable]
