"""Which columns of a table are receivers, and on what scale they are."""

import re
from collections.abc import Callable, Sequence
from statistics import median_low

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.errors import CoopsenseError
from coopsense.common.places.names import match_names
from coopsense.node.sources.files.options import FileOptions, Say, pick_columns
from coopsense.node.sources.tables.columns import FREQUENCY_WORDS, Column, Outline, word_set
from coopsense.node.sources.tables.timing import Timing
from coopsense.node.sources.text.numbers import has_decibels, is_numeral

_NOT_POWER = word_set(
    "gain temp temperature humidity lat latitude lon lng longitude alt altitude label truth flag "
    "state status decision threshold ppm rate bandwidth samples std stdev battery id"
)
_EXTREMES = word_set("min max minimum maximum peak snr")
_DERIVED = word_set("mean average avg median total sum")
_DECIBELS = re.compile(r"(?<![a-z])(?:db(?:m|fs|w|[uµμ]v)?|decibels?)(?![a-z])", re.I)
_A_LEVEL = re.compile(r"(?<![a-z\d])\d+(?:\.\d+)? db|\ddb", re.I)  # as in `gain 20 dB`
_LINEAR = re.compile(r"(?<![a-z])(?:lin|linear|[munpµμ]w|watts?)(?![a-z])|[(\[]w[)\]]", re.I)
_FEW_NEGATIVE = 0.05
_NEIGHBOURS = 32


def find_receivers(
    name: str, table: Outline, timing: Timing, naming: Column | None, options: FileOptions, say: Say
) -> list[Column]:
    others = [
        column
        for column in table.columns
        if column.index not in timing.columns and column is not naming
    ]
    if options.columns:
        picked = pick_columns(name, [column.name for column in table.columns], options)
        for column in (table.columns[index] for index in picked):
            if column.kind not in ("number", "empty") or column not in others:
                raise CoopsenseError(
                    f"{column.label} in {name} is no energy; give another --column"
                )
        return [table.columns[index] for index in picked]
    # A receiver may have joined after the first rows.
    numeric = [c for c in others if c.kind in ("number", "empty")]
    chosen, known = numeric, match_names([c.name for c in numeric], options.receivers)
    for unfit in (_is_no_noise, *map(_named, (_NOT_POWER | FREQUENCY_WORDS, _EXTREMES, _DERIVED))):
        fit = [column for column in chosen if column.name in known or not unfit(column)]
        chosen = fit if any(column.values for column in fit) else chosen
    if not any(column.name or column.cells for column in chosen):
        raise CoopsenseError(f"{name} has no column of energies; check the export")
    if left := [column.label for column in numeric if column not in chosen]:
        say(f"{name}: left out {', '.join(left)}, as no receiver's energy; --column overrules this")
    if worded := [c.label for c in others if c.kind == "text" and any(map(is_numeral, c.cells))]:
        say(f"{name}: left out {', '.join(worded)}, as mostly text")
    return chosen if known else _without_copies(name, chosen, say)


def _without_copies(name: str, columns: Sequence[Column], say: Say) -> list[Column]:
    """One energy on two scales, as linear and in dB, would count the same noise twice."""
    kept: list[Column] = []
    moves: list[Floats] = []
    for column in columns:
        own = np.sign(np.diff(column.values))
        for other, theirs in zip(kept[-_NEIGHBOURS:], moves[-_NEIGHBOURS:], strict=True):
            if len(own) == len(theirs) and (both := own * theirs).sum() >= 40 and both.min() >= 0:
                say(f"{name}: left out {column.label}, which only repeats {other.label}")
                break
        else:
            kept.append(column)
            moves.append(own)
    return kept


def _named(words: frozenset[str]) -> Callable[[Column], bool]:
    return lambda column: bool(words & set(column.words))


def _is_no_noise(column: Column) -> bool:
    """A counter, a setting, or a mark for on and off."""
    distinct = set(column.values)
    flat = len(distinct) == 1 or distinct == {0, 1}
    return column.ordered or (flat and len(column.values) >= 8)


def _stated_decibels(text: str) -> bool | None:
    if _DECIBELS.search(_A_LEVEL.sub("", text)):
        return True
    return False if _LINEAR.search(text) else None


def find_scales(
    name: str, table: Outline, columns: Sequence[Column], negative: Sequence[float]
) -> tuple[list[bool], bool]:
    """Whether each column is in dB, and whether that is in doubt.

    `negative` is the share of each column's values below zero.
    """
    stated = [
        any(map(has_decibels, column.cells[:20]))
        or _stated_decibels(f"{column.name} {column.unit}")
        for column in columns
    ]
    named = {scale for scale in stated if scale is not None}
    general = named.pop() if len(named) == 1 else _stated_decibels(table.title)
    open_shares = [share for share, scale in zip(negative, stated, strict=True) if scale is None]
    if all(share >= _FEW_NEGATIVE for share in open_shares):
        guess = True
    elif not any(open_shares):
        guess = bool(general) and _all_tame(columns)
    elif general is not None:
        guess = general
    else:
        raise CoopsenseError(
            f"only some values in {name} are negative, so they may be dB or linear; "
            "give --units db or --units linear"
            + ", and --column if not all columns are energies"
            * (len(columns) > 1)
        )
    doubt = not guess and general is None and _all_tame(columns)
    return [guess if scale is None else scale for scale in stated], doubt


def _all_tame(columns: Sequence[Column]) -> bool:
    """Whether the values are of a size that positive decibels could have."""
    return all(0.01 < abs(median_low(column.values or [1])) < 200 for column in columns)
