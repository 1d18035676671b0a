"""Which columns of a table are its time, which are receivers, and on what scale they are."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_low

from coopsense.common.errors import CoopsenseError
from coopsense.node.files.columns import TIME_KINDS, Column, Outline
from coopsense.node.files.grid import Clock
from coopsense.node.files.numbers import has_decibels
from coopsense.node.files.options import FileOptions, Say, pick_columns
from coopsense.node.files.rows import Sheet
from coopsense.node.files.stamps import DAY_S, SPREADSHEET_DAYS, Stamps


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SECONDS = {
    word: scale
    for scale, words in {
        1.0: "s sec secs second seconds",
        1e-3: "ms msec millis milliseconds",
        1e-6: "us µs μs usec micros microseconds",
        1e-9: "ns nanos nanoseconds",
        60.0: "min mins minute minutes",
        3600.0: "h hour hours",
    }.items()
    for word in words.split()
}
_TIME = _words("t ts time timestamp datetime date utc unix unixtime elapsed zeit temps tiempo")
_COUNTER = _words("# n no nr num i k idx index row window sample epoch frame seq count unnamed")
_FREQUENCY = _words("freq frequency frequenz")
_IDENTITY = _words("node sensor receiver rx station device site host id name channel") | _FREQUENCY
_NOT_POWER = _words(
    "gain temp temperature humidity lat latitude lon longitude alt altitude label truth flag "
    "state status decision threshold ppm rate bandwidth samples std stdev battery"
)
_DERIVED = _words("mean average avg median total sum min max snr")
_DECIBELS = re.compile(r"(?<![a-z])(?:db(?:m|fs|w|[uµμ]v)?|decibels?)(?![a-z])", re.I)
_A_LEVEL = re.compile(r"(?<![a-z\d])\d+(?:\.\d+)? db|\ddb", re.I)  # as in `gain 20 dB`
_LINEAR = re.compile(r"(?<![a-z])(?:lin|linear|[munpµμ]w|watts?)(?![a-z])|[(\[]w[)\]]", re.I)
_FEW_NEGATIVE = 0.05


@dataclass(frozen=True)
class Timing:
    """How to get a row's time. `read` gives None for cells that hold none."""

    columns: tuple[int, ...] = ()
    read: Callable[[str], float | None] = lambda _: None
    clock: Clock = Clock(seconds=False)  # noqa: RUF009
    dated: bool = False
    absolute: bool = False

    def text(self, cells: Sequence[str]) -> str:
        return _joined(self.columns, cells)


def _joined(columns: Sequence[int], cells: Sequence[str]) -> str:
    return " ".join([cells[index] for index in columns if index < len(cells)]).strip()


def find_timing(sheet: Sheet, table: Outline, options: FileOptions) -> Timing:
    """Dates and times go before a column of seconds, and that before a counter."""
    first = {column.kind: column for column in reversed(table.columns)}
    found = [first[kind] for kind in TIME_KINDS if kind in first]
    found = found[:1] if "stamp" in first else found
    if "clock" in first and len(found) == 1 and first["clock"].index:
        before = table.columns[first["clock"].index - 1]
        if before.cells and all(re.fullmatch(r"[3-6]\d{4}|20\d{6}", c) for c in before.cells):
            found.insert(0, before)  # a date that has become a number
    numeric = [column for column in table.columns if _runs_like_time(column, table)]
    if numeric and (not found or (len(found) == 1 and found[0].kind == "date")):
        best = max(numeric, key=lambda column: _scale(column) is not None)
        return _numeric_timing(sheet, table, best, options)
    if not found:
        return Timing()
    columns = tuple(column.index for column in found)

    def texts(probe: bool = False) -> Iterator[str]:
        rows = sheet.probe if probe else sheet.rows()
        return (_joined(columns, row.cells) for row in rows if row.line >= table.first_line)

    utc = any({"utc", "gmt"} & set(column.words) for column in found)
    stamps = Stamps(sheet.name, texts(probe=True), texts, options, utc)
    clock = Clock(local=not stamps.absolute)
    return Timing(columns, stamps.read, clock, stamps.dated, stamps.absolute)


def _runs_like_time(column: Column, table: Outline) -> bool:
    if column.kind != "number" or sum(c.kind == "number" for c in table.columns) < 2:
        return False
    words = set(column.words)
    named = (words and words <= _TIME | _COUNTER | set(_SECONDS)) or words & (_TIME - {"t"})
    if named and not re.search(r"\d", column.name) and not words <= {"min", "h", "s", "n", "k"}:
        return bool(words & _TIME) or column.values == sorted(column.values) or column.ordered
    return column.ordered and not words & _FREQUENCY


def _scale(column: Column) -> float | None:
    """Seconds per unit, if the name or the size of the numbers tells."""
    for scale in (1.0, 1e-3, 1e-6, 1e-9):
        if column.values and 9e8 < column.values[0] * scale < 4e9:
            stated = [_SECONDS[word] for word in column.words if word in _SECONDS]
            return stated[-1] if stated else scale
    units = [_SECONDS[word] for word in column.words if word in _SECONDS]
    return units[-1] if units else 1.0 if _TIME & set(column.words) else None


def _numeric_timing(sheet: Sheet, table: Outline, column: Column, options: FileOptions) -> Timing:
    read, scale = table.numbers.read, _scale(column)
    if _is_spreadsheet_date(column):
        stamps = Stamps(sheet.name, (), tuple, options, "utc" in column.words)
        zoned = bool(options.time_zone) or "utc" in column.words
        return Timing(
            (column.index,),
            lambda text: (days := read(text)) and stamps.from_spreadsheet(days),
            Clock(local=not zoned),
            True,
            zoned,
        )
    unix = bool(scale and column.values and 9e8 < column.values[0] * scale < 4e9)
    return Timing(
        (column.index,),
        lambda text: (value := read(text)) and value * (scale or 1),
        Clock(seconds=scale is not None),
        unix,
        unix,
    )


def _is_spreadsheet_date(column: Column) -> bool:
    """Days since 1900 rise by steps that are round in seconds, and not as they stand."""
    steps = [abs(b - a) for a, b in pairwise(column.values) if a != b]
    if not steps or int(column.values[0]) not in SPREADSHEET_DAYS:
        return False
    if set(column.words) & set(_SECONDS):
        return False
    step = median_low(steps)
    if {"date", "datetime"} & set(column.words) or step < 1e-4:
        return True
    return abs(step - round(step, 4)) > 1e-7 and abs(step * DAY_S - round(step * DAY_S)) < 0.01


def find_receivers(
    name: str, table: Outline, timing: Timing, options: FileOptions, say: Say
) -> list[Column]:
    others = [column for column in table.columns if column.index not in timing.columns]
    _refuse_other_shapes(name, others, table, timing, options)
    if options.columns:
        picked = pick_columns(name, [column.name for column in table.columns], options)
        for column in (table.columns[index] for index in picked):
            if column.kind not in ("number", "empty") or column not in others:
                raise CoopsenseError(
                    f"{column.label} in {name} is no energy; give another --column"
                )
        return [table.columns[index] for index in picked]
    # A receiver may have joined after the first rows.
    numeric = [c for c in others if c.kind == "number" or (c.kind == "empty" and c.name)]
    chosen = numeric
    for unfit in (_is_no_noise, _named(_NOT_POWER | _FREQUENCY), _named(_DERIVED)):
        fit = [column for column in chosen if not unfit(column)]
        chosen = fit if any(column.values for column in fit) else chosen
    if not chosen:
        raise CoopsenseError(f"{name} has no column of energies; check the export")
    if left := [column.label for column in numeric if column not in chosen]:
        say(f"{name}: left out {', '.join(left)}, as no receiver's energy; --column overrules this")
    return chosen


def _named(words: frozenset[str]) -> Callable[[Column], bool]:
    return lambda column: bool(words & set(column.words))


def _is_no_noise(column: Column) -> bool:
    """A counter, a setting, or a mark for on and off."""
    distinct = set(column.values)
    flat = len(distinct) == 1 or distinct == {0, 1}
    return column.ordered or (flat and len(column.values) >= 8)


def _refuse_other_shapes(
    name: str, others: Sequence[Column], table: Outline, timing: Timing, options: FileOptions
) -> None:
    """Spectra, and receivers that take turns in one column, would pass for one receiver."""
    if {"i", "q"} <= {column.name.casefold() for column in table.columns}:
        raise CoopsenseError(f"{name} holds IQ samples as text; save them as cf32 or SigMF")
    times = table.columns[timing.columns[-1]].cells if timing.columns else []
    repeated = len(set(times)) < 0.8 * len(times)
    spectrum = not times and len(others) == 2 and "frequency [Hz]" in table.title
    for column in others:
        words, distinct = set(column.words), len(set(column.cells))
        names_rows = words and words <= _IDENTITY and not re.search(r"\d", column.name)
        spectrum = spectrum or bool(words & _FREQUENCY and distinct > 1 and not options.columns)
        if column.kind != "text" and not (names_rows and all(map(str.isdigit, column.cells))):
            continue
        turns = sum(a != b for a, b in pairwise(column.cells)) > 0.9 * (len(column.cells) - 1)
        few = 1 < distinct <= min(len(column.cells) / 4, 64 if column.kind == "text" else 8)
        if few and (names_rows or (turns and (repeated or not times))):
            raise CoopsenseError(
                f"{name} mixes the rows of several receivers or channels, told apart by "
                f"{column.label}; give each a column or a file of its own"
            )
    if spectrum or any(_FREQUENCY & set(table.columns[i].words) for i in timing.columns):
        raise CoopsenseError(
            f"{name} runs over frequency, not over time; save sweeps in rtl_power's format, "
            "or name the energies with --column"
        )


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
            "give --units db or --units linear, and --column if not all columns are energies"
        )
    doubt = not guess and general is None and _all_tame(columns)
    return [guess if scale is None else scale for scale in stated], doubt


def _all_tame(columns: Sequence[Column]) -> bool:
    """Whether the values are of a size that positive decibels could have."""
    return all(0.01 < abs(median_low(column.values or [1])) < 200 for column in columns)
