"""The one error that users are meant to see."""

from importlib import import_module
from types import ModuleType


class CoopsenseError(ValueError):
    """Bad input or a bad environment. The message is one line: the cause, then the cure."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that only an optional extra installs, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise CoopsenseError(
            f"{purpose} needs {module}, which is not installed; "
            f"run pip install '.[{extra}]' in the coopsense checkout"
        ) from error
