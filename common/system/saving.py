"""Writing a file so that a crash or a full disk leaves the old one whole."""

import os
import shutil
from pathlib import Path

from coopsense.common.errors import CoopsenseError

# What this process cannot write just now, and why. A live node passes it on to the fusion center.
unwritable: dict[Path, str] = {}


def check_writable(path: Path) -> None:
    """Refuse before the work what would fail after it."""
    folder = path.resolve().parent
    if not folder.is_dir():
        raise CoopsenseError(f"the folder of {path} does not exist; make it, or give another path")
    if path.exists() and not path.is_file():
        raise CoopsenseError(f"{path} is not a regular file; give another path")
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise CoopsenseError(f"{path} may not be written; give another path, or allow writing")


def replace_file(path: Path, content: bytes) -> None:
    """Links to the file and its permissions stay as they are."""
    target = path.resolve()
    draft = target.with_name(f".coopsense-{os.urandom(6).hex()}")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
