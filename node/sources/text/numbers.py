"""Numbers as programs, spreadsheets and people write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Literal

from coopsense.common.errors import CoopsenseError

Mark = Literal["point", "comma"]

# The last are a spreadsheet's errors, and the spellings of old Windows C libraries.
_MISSING = re.compile(
    r"|[-\u2013\u2014?.]+|[-+]?(?:nan(?:\(\w*\))?|inf(?:inity)?|\u221e)|n[./]?[ad]\.?|null|none|nil"
    r"|missing|<na>|#[a-z/0 ]+[!?]?|#+|-?1[.,]#\w+",
    re.I,
)
_DECIBELS = re.compile(r"(?<=\d) ?db(?:m|fs|w|[uµμ]v)?(?:/hz)?$", re.I)
_NUMERAL = re.compile(r"[-+]?(?=[.,]?\d)\d*(?:[.,' ]\d+)*[.,]?(?:e[-+]?\d+)?", re.I)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def is_missing(cell: str) -> bool:
    """Whether a cell says, in some way, that it has no value."""
    return bool(_MISSING.fullmatch(cell))


def has_decibels(cell: str) -> bool:
    return bool(_DECIBELS.search(cell))


def is_numeral(cell: str) -> bool:
    return bool(_NUMERAL.fullmatch(_plain(cell)))


def _plain(cell: str) -> str:
    """With ASCII digits and spaces, the sign in front, and no unit."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(
            {0x2212: "-", 0x2013: "-", 0x2019: "'"}
        )
    cell = _DECIBELS.sub("", cell.removeprefix("'").removesuffix(" s"))
    if cell.startswith("(") and cell.endswith(")"):
        return f"-{cell[1:-1]}"
    return f"-{cell[:-1]}" if cell.endswith("-") else cell


class Numbers:
    def __init__(self, mark: Mark) -> None:
        self.mark = mark
        point, groups = (r"\.", ",' ") if mark == "point" else (",", ".' ")
        self._grouped = re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+)({point}.*)?")

    def read(self, cell: str) -> float | None:
        """The value, which is NaN or infinite where it is missing. None if it is no number."""
        try:
            if self.mark == "point":
                return float(cell)
            if "." not in cell:
                return float(cell.replace(",", "."))
        except ValueError:
            pass
        if is_missing(cell):
            return math.nan
        plain = _plain(cell)
        if match := self._grouped.fullmatch(plain):
            plain = plain[: match.start(1)] + re.sub(r"\D", "", match[1]) + (match[2] or "")
        if self.mark == "comma":
            plain = "" if "." in plain else plain.replace(",", ".")
        try:
            return float(plain)
        except ValueError:
            return None


def find_decimal_mark(name: str, cells: Iterable[str], separator: str) -> Mark:
    """Go by the numbers that can be read only one way. `1,234` alone can be read in two."""
    votes = {".": 0, ",": 0}
    doubtful = whole = ""
    for cell in map(_plain, cells):
        if not _NUMERAL.fullmatch(cell):
            continue
        marks = re.findall("[.,]", cell)
        if not marks:
            whole = cell if len(cell.lstrip("+-")) == 3 else whole
        elif _MAYBE_THOUSANDS.fullmatch(cell) and cell[0] != "-":
            doubtful = cell
        elif marks.count(marks[-1]) == 1:
            votes[marks[-1]] += 1
        elif re.fullmatch(r"[-+]?\d{1,3}([.,]\d{3})+", cell):
            votes["." if marks[-1] == "," else ","] += 1
    if any(votes.values()) or not doubtful:
        return "comma" if votes[","] > votes["."] else "point"
    if "." in doubtful and not (whole and separator != ","):
        return "point"
    if "," in doubtful and not whole and separator in ";\n ":
        return "comma"
    raise CoopsenseError(
        f"{doubtful!r} in {name} may have a decimal mark or a thousands separator; "
        "give --decimal point or --decimal comma"
    )


def looks_cut(cell: str, earlier: Sequence[str]) -> bool:
    """Whether a file's last number is shorter, in some part, than all those before it."""
    shapes = [_shape(other) for other in earlier if is_numeral(other)]
    if len(shapes) < 5:
        return False
    length, decimals, exponent = (min(part) for part in zip(*shapes, strict=True))
    own = _shape(cell)
    return own[1] < decimals or own[2] < exponent or (not decimals and own[0] < length)


def _shape(cell: str) -> tuple[int, int, int]:
    """The digits before the decimal mark, after it, and in the exponent."""
    mantissa, _, exponent = cell.lower().lstrip("+-").partition("e")
    whole, _, decimals = mantissa.replace(",", ".").partition(".")
    return len(whole), len(decimals), len(exponent.lstrip("+-"))
