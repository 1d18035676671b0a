"""Records as CSV that a spreadsheet can open safely."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

import msgspec

from coopsense.common.text import printable

_PLAIN = {int, float, type(None)}


def _cell(value: object) -> object:
    """Lists and maps become JSON. An apostrophe keeps a spreadsheet from running a text."""
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    if isinstance(value, (list, tuple, dict, msgspec.Struct)):
        return printable(msgspec.json.encode(value).decode()) if value else ""
    return value


def write_csv(
    stream: TextIO,
    columns: Sequence[str],
    records: Iterable[Mapping[str, Any]],
    header: bool = True,
) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerows([columns] * header)
    writer.writerows(
        [value if type(value) in _PLAIN else _cell(value) for value in map(record.get, columns)]
        for record in records
    )
