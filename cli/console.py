"""The two streams: results on standard output, remarks on standard error."""

import sys

import msgspec

from coopsense.common.text import printable


def say(message: str) -> None:
    """Tell the user something that is not a result. Names in it cannot steer the terminal."""
    sys.stderr.write(f"{printable(message)}\n")
    sys.stderr.flush()


def print_json(record: object) -> None:
    """Print one JSON line. NaN and infinity become null."""
    print(msgspec.json.encode(record).decode(), flush=True)
