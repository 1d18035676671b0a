"""Records as CSV that a spreadsheet can open safely."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

import msgspec

from coopsense.common.text import printable


def _cell(value: object) -> object:
    """Lists and maps become JSON. An apostrophe keeps a spreadsheet from running a text."""
    if isinstance(value, list | tuple | dict | msgspec.Struct):
        value = msgspec.json.encode(value).decode() if value else ""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_csv(
    stream: TextIO,
    columns: Sequence[str],
    records: Iterable[Mapping[str, Any]],
    header: bool = True,
) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerows([columns] * header)
    writer.writerows([_cell(record.get(column)) for column in columns] for record in records)
