"""The two streams: results on standard output, remarks on standard error."""

import io
import sys
from typing import TextIO

import msgspec

from coopsense.common.text import printable


def say(message: str) -> None:
    """Tell the user something that is not a result. Names in it cannot steer the terminal."""
    sys.stderr.write(f"{printable(message)}\n")
    sys.stderr.flush()


def buffered_stdout() -> TextIO:
    """For a writer that flushes. Under PYTHONUNBUFFERED, a signal would cut a long line short."""
    plain = sys.stdout
    if not isinstance(getattr(plain, "buffer", None), io.FileIO):
        return plain
    return open(plain.fileno(), "w", encoding=plain.encoding, errors=plain.errors, closefd=False)


def print_json(record: object) -> None:
    """Print one JSON line. NaN and infinity become null."""
    print(msgspec.json.encode(record).decode(), flush=True)
