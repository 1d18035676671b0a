"""Text that came from outside."""

import codecs
import gzip
import io
from pathlib import Path
from typing import BinaryIO, TextIO, cast


def printable(text: str) -> str:
    """The text with control characters spelt out, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def open_text(path: Path, errors: str = "strict") -> TextIO:
    """Open one of our own formats as an editor or gzip may have left it: UTF-8 or UTF-16."""
    with path.open("rb") as probe:
        zipped = probe.read(2) == b"\x1f\x8b"
    raw = cast(BinaryIO, gzip.open(path) if zipped else path.open("rb"))  # noqa: SIM115
    head = raw.read(4)
    raw.seek(0)
    if head[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        encoding = "utf-16"
    elif head[1::2] == b"\0\0":
        encoding = "utf-16-le"
    elif head[0::2] == b"\0\0":
        encoding = "utf-16-be"
    else:
        encoding = "utf-8-sig"
    return io.TextIOWrapper(raw, encoding, errors)
