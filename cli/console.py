"""The two streams: results on standard output, remarks on standard error."""

import sys

import msgspec


def say(message: str) -> None:
    """Tell the user something that is not a result."""
    sys.stderr.write(f"{message}\n")
    sys.stderr.flush()


def print_json(record: object) -> None:
    """Print one JSON line. NaN and infinity become null."""
    print(msgspec.json.encode(record).decode(), flush=True)
