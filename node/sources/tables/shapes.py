"""Telling what a table's rows stand for: all receivers at one time, or one reading."""

import re
from dataclasses import replace
from itertools import pairwise

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.files.options import FileOptions
from coopsense.node.sources.tables.columns import FREQUENCY_WORDS, Column, Outline, word_set
from coopsense.node.sources.tables.timing import Timing

_BANDS = word_set("channel") | FREQUENCY_WORDS
_RECEIVERS = word_set("node sensor receiver rx station device host hostname serial dongle sdr")
_IDENTITY = _RECEIVERS | _BANDS | word_set("site id name uuid mac")
_FEW_NUMBERS, _FEW_NAMES = 8, 64


def find_naming(name: str, table: Outline, timing: Timing, options: FileOptions) -> Column | None:
    """The column that says whose reading each row is. Refuses what only looks like energies."""
    if {"i", "q"} <= {column.name.casefold() for column in table.columns}:
        raise CoopsenseError(f"{name} holds IQ samples as text; save them as cf32 or SigMF")
    others = [column for column in table.columns if column.index not in timing.columns]
    times = table.columns[timing.columns[-1]].cells if timing.columns else []
    found = [column for column in others if _names_rows(column, others, times)]
    for column in found:
        if _BANDS & set(column.words) and len(set(column.cells)) > 1:
            raise CoopsenseError(
                f"{name} mixes the rows of several channels, told apart by {column.label}; "
                "give each a file of its own, or save sweeps in rtl_power's format"
            )
    tuned = [c for c in table.columns if FREQUENCY_WORDS & set(c.words) and len(set(c.cells)) > 1]
    if tuned and not options.columns:
        raise CoopsenseError(
            f"{name} has frequencies that are no single trace; save each trace as a file of its "
            "own and give their folder, or name a column of energies with --column"
        )
    return max(
        (column for column in found if not _BANDS & set(column.words)),
        key=lambda column: (len(set(column.cells)), bool(_RECEIVERS & set(column.words))),
        default=None,
    )


def _names_rows(column: Column, others: list[Column], times: list[str]) -> bool:
    """By its header, or else because a few names take turns in it."""
    cells, words = column.cells, set(column.words)
    distinct, repeated = len(set(cells)), len(set(times)) < 0.8 * len(times)
    if not any(other.kind == "number" and other is not column for other in others):
        return False
    if words and words <= _IDENTITY and not re.search(r"\d", column.name):
        if column.kind == "text":
            return distinct <= len(cells) / 2 or (repeated and distinct < len(cells))
        # A number for each row is a key, and many numbers under `sensor` may be its levels.
        few = distinct <= _FEW_NUMBERS or repeated or "id" in words
        return few and 0 < distinct <= len(cells) / 2 and all(map(str.isdigit, cells))
    turns = sum(a != b for a, b in pairwise(cells)) / max(1, len(cells) - 1)
    few = 1 < distinct <= min(len(cells) / 4, _FEW_NAMES)
    alone = not times or repeated or sum(other.kind == "number" for other in others) == 1
    return column.kind == "text" and few and turns > 0.9 and alone


def split_wanted(
    table: Outline, naming: Column | None, options: FileOptions
) -> tuple[FileOptions, tuple[str, ...]]:
    """--column names columns and receivers alike. Returns it for the first, and the others."""
    if naming is None:
        return options, ()
    headers = {
        key
        for column in table.columns
        for key in (column.name.casefold(), column.name.casefold().split(" (")[0])
    } | {str(column.index + 1) for column in table.columns if column.kind == "number"}
    headers -= {cell.casefold() for cell in naming.cells}
    columns = tuple(wanted for wanted in options.columns if wanted.strip().casefold() in headers)
    return replace(options, columns=columns), tuple(w for w in options.columns if w not in columns)
