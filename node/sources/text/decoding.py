"""Telling text from samples, and reading it in whatever encoding it was saved."""

import codecs
import io
import re
from collections.abc import Generator
from typing import BinaryIO, cast

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.files.inputs import Input

MAX_LINE = 1 << 24
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f\x7f]")
_STRAY_NULS = 0.02
_WESTERN = "coopsense-cp1252"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are most often Windows'. They can only be in names and titles."""
    assert isinstance(error, UnicodeDecodeError)
    if error.encoding != "utf-8":
        return "\ufffd", error.end
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WESTERN, _as_western)


def _encoding(head: bytes, stated: str | None) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if stated:
        try:
            b"0\0\0\0".decode(stated, _WESTERN)
        except (LookupError, UnicodeError) as error:
            raise CoopsenseError(
                f"{stated!r} is not an encoding; give --encoding like cp1252 or shift_jis"
            ) from error
        return stated
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return encoding
    return "utf-8"


def head_text(head: bytes, encoding: str | None = None) -> str | None:
    """The start of a file as text, or None if it is binary."""
    text = head.decode(_encoding(head, encoding), _WESTERN).rstrip("\0")
    if text.count("\0") < _STRAY_NULS * len(text):
        text = text.replace("\0", "")
    if _CONTROL.search(text) or not re.search(r"[\n\r ,;\t]|^[\d.eE+-]+$", text):
        return None
    return text if sum(map(str.isascii, text)) > len(text) / 3 else None


def _open_text(data: Input, encoding: str | None, errors: str = _WESTERN) -> io.TextIOWrapper:
    buffered = cast(BinaryIO, io.BufferedReader(cast(io.RawIOBase, data.open())))
    return io.TextIOWrapper(buffered, _encoding(data.head, encoding), errors)


def read_text(data: Input, encoding: str | None = None, exactly: bool = False) -> str:
    """The whole text. Read `exactly`, a byte that fits no character is an error, not a guess."""
    try:
        with _open_text(data, encoding, "strict" if exactly else _WESTERN) as text:
            return text.read()
    except UnicodeError as error:
        raise CoopsenseError(
            f"{data.name} is not {encoding or 'UTF-8'}; save it so, or give its --encoding"
        ) from error


def read_lines(data: Input, encoding: str | None = None) -> Generator[str, None, None]:
    """Each line with a plain newline, which only the last may lack."""
    with _open_text(data, encoding) as text:
        while line := text.readline(MAX_LINE):
            if len(line) == MAX_LINE:
                raise CoopsenseError(
                    f"{data.name} has a line of over {MAX_LINE:,} characters; "
                    "write one row per line"
                )
            # Joined files repeat the byte-order mark, a crash leaves NULs, and DOS adds Ctrl-Z.
            if line := line.replace("\0", "").strip("\ufeff\x1a"):
                yield line
