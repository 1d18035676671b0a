"""What a table's first rows tell: where its data starts, and what each column holds."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import mode

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.files.options import FileOptions
from coopsense.node.sources.text.numbers import Numbers, is_missing, is_numeral
from coopsense.node.sources.text.rows import Row, Sheet, counts_up
from coopsense.node.sources.text.stamps import stamp_kind

MAX_COLUMNS = 4096
TIME_KINDS = ("stamp", "date", "clock")
_UNIT = re.compile(
    r"[(\[]?(?:-*|db\w*(?:/hz)?|[mµunp]?[sw]|sec|[kmg]?hz|utc|lin(?:ear)?|a\.?u\.?|:?-+:?)[)\]]?",
    re.I,
)
_HAS_READING = re.compile(r"(?<![\w.])\d+[.,]\d+(?!\d| ?[kmg]?hz| ?[kmg]\b)", re.I)
_SUMMARY = re.compile(
    r"(?:grand |sub)?total|sum(?:me)?|mean|average|avg|median|min(?:imum)?|max(?:imum)?|count|std"
    r"|stdev|gesamt|mittelwert|moyenne",
    re.I,
)
_LEAST_RISING = 8


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


FREQUENCY_WORDS = word_set("freq frequency frequenz")


@dataclass(frozen=True)
class Column:
    index: int
    name: str  # from the header, or empty
    unit: str  # from a row of units, or empty
    kind: str  # number, text, empty, or one of TIME_KINDS
    cells: list[str]  # its first ones that are not empty
    values: list[float]  # the numbers among them

    @property
    def label(self) -> str:
        return self.name or f"column {self.index + 1}"

    @property
    def words(self) -> list[str]:
        spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", self.name)
        return re.findall(r"[^\W\d_]+|#", f"{spaced} {self.unit}".casefold())

    @property
    def ordered(self) -> bool:
        """Whether it only ever rises, or only falls, as no noise does."""
        pairs = list(pairwise(self.values))
        rises, falls = sum(a < b for a, b in pairs), sum(a > b for a, b in pairs)
        return max(rises, falls) >= _LEAST_RISING and min(rises, falls) <= (rises + falls) / 30


@dataclass(frozen=True)
class Outline:
    columns: list[Column]
    first_line: int  # of the data
    header: list[str]
    title: str  # all text above the data
    numbers: Numbers


def is_summary(cells: Sequence[str]) -> bool:
    """A row of totals or means that a spreadsheet's user has added."""
    first = next((cell for cell in cells if cell and not is_numeral(cell)), "")
    return bool(_SUMMARY.fullmatch(first.rstrip(": ")))


def _kind(cell: str) -> str:
    if is_missing(cell):
        return "empty"
    if not is_numeral(cell):
        return stamp_kind(cell) or "text"
    # 15.06.2025 also looks like a number with grouped digits.
    return (cell.count(".") > 1 and stamp_kind(cell)) or "number"


def outline(sheet: Sheet, options: FileOptions) -> Outline:
    rows = [row for row in sheet.probe if row.cells]
    if any(len(row.cells) > MAX_COLUMNS for row in rows):
        raise wide_table(sheet.name)
    kinds = {row.line: list(map(_kind, row.cells)) for row in rows}
    numeric = [row for row in rows if not row.comment and "number" in kinds[row.line]]
    numeric = [row for row in numeric if not is_summary(row.cells)] or numeric
    if not numeric:
        raise CoopsenseError(f"{sheet.name} is text without rows of numbers; check the export")
    body = numeric[min(len(numeric) // 2, 50) :]
    width = mode(len(row.cells) for row in body)
    usual = [_usual_kind(body, kinds, index) for index in range(width)]
    first = _first_data_row(numeric, rows, kinds, usual)
    # Rows without values between the header and the first number are gaps.
    above = [row for row in rows if row.line < first.line and _is_heading(row, kinds, usual)]
    header, units = _header(above, usual)
    header = _fitted(sheet, header, usual, body)
    first_line = above[-1].line + 1 if above else 1
    if not header or above[-1].comment or (width == 1 and _is_title(header[0])):
        first_line = next(row.line for row in rows if row.line >= first_line and any(row.cells))
    data = [row for row in numeric if row.line >= first_line]
    width = max(width, len(header), *(len(row.cells) for row in data if not sheet.spaced))
    usual += [_usual_kind(data, kinds, index) for index in range(len(usual), width)]
    cells = [
        [row.cells[index] for row in data if index < len(row.cells) and row.cells[index]]
        for index in range(width)
    ]
    numbers = sheet.numbers(
        [c for index in range(width) if usual[index] == "number" for c in cells[index]], options
    )
    columns = []
    for index, kind in enumerate(usual):
        found = map(numbers.read, cells[index] if kind == "number" else ())
        values = [value for value in found if value is not None and math.isfinite(value)]
        name, unit = (row[index] if index < len(row) else "" for row in (header, units))
        columns.append(Column(index, name, unit, kind, cells[index], values))
    title = " ".join(cell for row in above for cell in row.cells)
    return Outline(columns, first_line, header, title, numbers)


def wide_table(name: str) -> CoopsenseError:
    return CoopsenseError(
        f"{name} has more columns than a table of receivers would; "
        "write one row per window and one column per receiver"
    )


def _usual_kind(rows: Sequence[Row], kinds: dict[int, list[str]], index: int) -> str:
    found = Counter(kinds[row.line][index] for row in rows if index < len(row.cells))
    del found["empty"]
    return found.most_common(1)[0][0] if found else "empty"


def _first_data_row(
    numeric: Sequence[Row], rows: Sequence[Row], kinds: dict[int, list[str]], usual: list[str]
) -> Row:
    """Settings such as `gain,20` and headers such as `time,1,2` have numbers too."""
    needed = max((i + 1 for i, kind in enumerate(usual) if kind == "number"), default=0)
    following = {row.line: after for row, after in pairwise(r for r in rows if any(r.cells))}
    for row in numeric:
        pairs = list(zip(kinds[row.line], usual, row.cells, strict=False))
        if any(kind == wanted != "number" and wanted in TIME_KINDS for kind, wanted, _ in pairs):
            if "number" in (kind for kind, wanted, _ in pairs if wanted == "number"):
                return row
        elif any(kind != "empty" and wanted in TIME_KINDS for kind, wanted, _ in pairs):
            continue
        words = [cell for kind, wanted, cell in pairs if wanted == "number" and kind == "text"]
        after = following.get(row.line)
        if len(row.cells) < needed and row is not numeric[-1] and after not in numeric[:60]:
            continue
        above = next((r for r in rows if r.line == row.line - 1 and not r.comment), None)
        headed = above and len(above.cells) == len(row.cells) and above.cells[-1]
        if all(map(_HAS_READING.search, words)) and (headed or not _numbers_columns(row, numeric)):
            return row
    return numeric[-1]


def _numbers_columns(row: Row, numeric: Sequence[Row]) -> bool:
    """pandas heads columns 0, 1, 2, and people 1, 2, 3."""
    names = [cell for cell in row.cells if cell]
    from_one = [str(number + 1) for number in range(len(names))]
    if row is not numeric[0] or names not in (["0", *from_one[:-1]], from_one * (len(names) > 1)):
        return False
    return not any(other.cells[-1].isdigit() for other in numeric[1:20])


def _is_heading(row: Row, kinds: dict[int, list[str]], usual: list[str]) -> bool:
    if row.comment:
        return True
    pairs = list(zip(kinds[row.line], usual, row.cells, strict=False))
    timed = [kind for kind, wanted, _ in pairs if wanted in TIME_KINDS and kind == wanted]
    if timed and len(row.cells) >= len(usual) > 1:
        return False
    if all(kind == "empty" for kind in kinds[row.line]):
        return "-" in row.cells  # a row of units, none of which is known
    dirty = len(usual) == 1 and re.fullmatch(r"[a-z~<>= ]+-?\d+[.,][\de+-]+", row.cells[0])
    return not dirty or row.line == 1


def _is_title(text: str) -> bool:
    """Above a single column, a header is a word and perhaps a unit, and a title is more."""
    return sum(not _UNIT.fullmatch(word) for word in text.split()) > 1


def _header(above: Sequence[Row], usual: list[str]) -> tuple[list[str], list[str]]:
    """The names, and the row of units below them."""
    rows = [
        row
        for row in above
        if any(row.cells)
        and not row.cells[0].lower().startswith("sep=")
        and not (row.comment and any(is_numeral(c) or ":" in c or "=" in c for c in row.cells))
    ]
    units: list[str] = []
    if len(rows) > 1 and all(map(_UNIT.fullmatch, rows[-1].cells)):
        units = rows.pop().cells
    names = list(rows[-1].cells) if rows else []
    if len(usual) > 2 and sum(map(bool, names)) < 2 and not units:
        return [], []  # a title, padded by a spreadsheet
    return names, units


def _fitted(sheet: Sheet, names: list[str], usual: list[str], body: Sequence[Row]) -> list[str]:
    """A name for each column. Names that cannot be matched to the columns are only a title."""
    needed = max(index + 1 for index, kind in enumerate(["number", *usual[1:]]) if kind == "number")
    if len(names) == len(usual) - 1 and names:
        if "date" in usual and "clock" in usual:  # one name stands over both
            return [*names[: usual.index("date")], "", *names[usual.index("date") :]]
        if len(names) < needed and counts_up([row.cells[0] for row in body]):
            return ["", *names]  # R gives its row numbers no name
    whole = all(re.fullmatch(r"-?\d*", cell) for row in body for cell in row.cells[-2:])
    if sheet.separator == "," and whole and 1 < len(names) < needed:
        raise CoopsenseError(
            f"{sheet.name} has {len(usual)} cells under {len(names)} names, as if commas were both "
            "separator and decimal mark; save it with semicolons or with decimal points"
        )
    fits = len(names) == len(usual) if sheet.spaced else len(names) >= needed
    return names if fits else []
