"""Lists of numbers in under half the bytes of their JSON, exactly, in a form that SQL can undo.

JSON of numbers has few symbols, so each fits a hexadecimal digit: the ten digits stand for
themselves, and A to F for the rest. SQLite's own `hex` and `replace` then give the JSON back,
and any client can read the views. Compression would save a little more, and need an extension.
"""

from collections.abc import Sequence
from typing import Any

import msgspec

# A text comes before those that it contains. F leads a rarer symbol, or alone fills the last byte.
_SYMBOLS = (
    ("],[", "F0"),
    (",0.0", "D"),
    (",null", "E"),
    (",-", "C"),
    (",", "A"),
    (".", "B"),
    ("null", "F1"),
    ("-", "F2"),
    ("e", "F3"),
    ("+", "F4"),
)
_UNDOING = (*((digits, text) for text, digits in _SYMBOLS), ("F", ""))
_encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder().decode


def pack(lists: Sequence[Sequence[float | None]]) -> bytes:
    """One list or more."""
    digits = _encode(lists)[2:-2].decode()
    for text, symbol in _SYMBOLS:
        digits = digits.replace(text, symbol)
    return bytes.fromhex(digits + "F" * (len(digits) % 2))


def unpack(packed: bytes) -> list[list[Any]]:
    digits = packed.hex().upper()
    for symbol, text in _UNDOING:
        digits = digits.replace(symbol, text)
    lists: list[list[Any]] = _decode(f"[[{digits}]]")
    return lists


def unpack_in_sql(column: str) -> str:
    """An SQL expression for the JSON of a packed column."""
    expression = f"hex({column})"
    for symbol, text in _UNDOING:
        expression = f"replace({expression}, '{symbol}', '{text}')"
    return f"'[[' || {expression} || ']]'"
