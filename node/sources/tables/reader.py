"""Turning a table's rows of cells into rows of numbers."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from unicodedata import normalize

from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural
from coopsense.node.sources.files.options import FileOptions, Say
from coopsense.node.sources.tables.columns import MAX_COLUMNS, Column, Outline, is_summary
from coopsense.node.sources.tables.timing import Timing
from coopsense.node.sources.text.numbers import Mark, Numbers, is_missing, is_numeral, looks_cut
from coopsense.node.sources.text.rows import Row, Sheet
from coopsense.node.sources.text.stamps import depends_on_order

# A row starts with its time, its line, a number for its text, and the number of its id.
TIME, LINE, CONTENT, ID, LEAD = range(5)
_MOST_UNREADABLE = 0.1


class Reader:
    """It remembers what it could not use. `ids` numbers the names in the column `naming`."""

    def __init__(
        self,
        sheet: Sheet,
        table: Outline,
        timing: Timing,
        columns: Sequence[Column],
        naming: Column | None,
        options: FileOptions,
    ) -> None:
        self.ids: dict[str, int] = {}
        self._naming = naming
        self._sheet, self._table, self._timing = sheet, table, timing
        self._indices = [column.index for column in columns]
        self._empty_rows = options.empty_rows
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, tuple[int, str]] = {}
        self._width = len(table.columns)
        if self._empty_rows is None and _double_spaced(sheet.probe, table.first_line):
            self._empty_rows = "skip"

    def rows(self) -> Iterator[list[float]]:
        """Rows without any number count only once a row with one follows them."""
        gaps = doubtful = 0
        recent: deque[list[str]] = deque(maxlen=50)
        for row in self._sheet.rows():
            if row.line < self._table.first_line or row.comment or not row.cells:
                continue
            if not any(row.cells):
                if self._timing.columns or self._naming or self._empty_rows == "skip":
                    continue
                if len(row.cells) > 1 or row.quoted or self._empty_rows or self._width == 1:
                    gaps += 1
                    unsure = self._width == 1 and not (self._empty_rows or row.quoted)
                    doubtful = doubtful or row.line * unsure
                continue
            if not row.ended:
                self._drop_cut_cell(row, recent)
            recent.append(row.cells)
            if (values := self._values(row)) is None:
                continue
            if doubtful:
                raise CoopsenseError(
                    f"line {doubtful} of {self._sheet.name} is empty, which may be a lost window "
                    "or only spacing; give --empty-rows gap or --empty-rows skip"
                )
            if gaps and not self._empty_rows:
                self._note("empty", row.line - gaps, "", gaps)
            for _ in range(gaps):
                yield [math.nan, row.line, 0, 0, *[math.nan] * len(self._indices)]
            gaps = 0
            yield values

    def _drop_cut_cell(self, row: Row, recent: Sequence[list[str]]) -> None:
        last = len(row.cells) - 1
        earlier = [cells[last] for cells in recent if len(cells) > last]
        short = bool(recent) and len(row.cells) < min(map(len, recent))
        if short or (row.cells[last] and looks_cut(row.cells[last], earlier)):
            self._note("cut", row.line, row.cells[last])
            row.cells[last] = ""

    def _values(self, row: Row) -> list[float] | None:
        cells, timing = row.cells, self._timing
        if len(cells) != self._width:
            if cells == self._table.header:
                return None
            # Where only spaces part the cells, nothing shows which of them is missing.
            short = self._sheet.spaced and len(cells) < self._width
            if any(map(is_numeral, cells if short else cells[self._width :])):
                self._note("ragged", row.line, "")
                kept = (*timing.columns, self._naming and self._naming.index)
                cells = [c if i in kept else "" for i, c in enumerate(cells)]
            cells = cells + [""] * (self._width - len(cells))
        read = self._table.numbers.read
        values = [read(cells[index]) for index in self._indices]
        time: float | None = math.nan
        if timing.columns and not is_missing(text := timing.text(cells)):
            time = timing.read(text)
        if (time is None or None in values or not timing.columns) and self._is_no_data(row, time):
            return None
        if time is None:
            self._note("time", row.line, timing.text(cells))
        for index, value in zip(self._indices, values, strict=True):
            if value is None:
                self._note("cell", row.line, cells[index])
        name = normalize("NFKC", cells[self._naming.index]) if self._naming else ""
        if self._naming and not name:
            self._note("id", row.line, "")
        if self.ids.setdefault(name, len(self.ids)) == MAX_COLUMNS:
            raise CoopsenseError(
                f"{self._sheet.name} names over {MAX_COLUMNS:,} receivers; export fewer"
            )
        lead = time, row.line, hash(tuple(cells)), self.ids[name]
        return [math.nan if value is None else value for value in (*lead, *values)]

    def _is_no_data(self, row: Row, time: float | None) -> bool:
        """A header that comes again in joined files, a row of totals, or a note."""
        if time is not None and math.isfinite(time):
            return False
        words = [cell for cell in row.cells if cell[:1].isalpha() and not is_missing(cell)]
        if not words:
            return False
        if row.cells == self._table.header or all(word in self._table.title for word in words):
            return not any(map(is_numeral, row.cells))
        lone_cell = self._width == len(row.cells) == 1 and not is_summary(row.cells)
        if is_summary(row.cells) or not (lone_cell or any(map(is_numeral, row.cells))):
            self._note("text", row.line, words[0])
            return True
        return False

    def _note(self, kind: str, line: int, text: str, count: int = 1) -> None:
        self._counts[kind] += count
        self._examples.setdefault(kind, (line, text))

    def report(self, rows: int, say: Say) -> None:
        name, counts = self._sheet.name, self._counts
        examples = {
            kind: f"line {line}" + f" ({text!r:.40})" * bool(text)
            for kind, (line, text) in self._examples.items()
        }
        for kind, chances, cause in (
            ("cell", rows * len(self._indices), "is no number"),
            ("time", rows, "has no readable time"),
            ("ragged", rows, "has another number of cells than the rest"),
        ):
            if counts[kind] > max(3, _MOST_UNREADABLE * chances):
                raise CoopsenseError(
                    f"{examples[kind]} of {name} {cause}, like {counts[kind] - 1:,} more; "
                    + self._cure(kind, self._examples[kind][1])
                )
        for kind, noun, what in (
            ("cell", "cell", "without a readable number, taken as gaps"),
            ("time", "row", "without a readable time, taken to follow the row before"),
            ("ragged", "row", "with too many or too few cells, taken as gaps"),
            ("empty", "row", "of empty cells, taken as gaps unless you give --empty-rows skip"),
            ("id", "row", "without an id, taken as one receiver"),
            ("text", "row", "of text or totals, left out"),
        ):
            if counts[kind]:
                say(f"{name}: {plural(counts[kind], noun)} {what}; first in {examples[kind]}")
        if counts["cut"]:
            say(f"{name}: the last value, in {examples['cut']}, looks cut off and is left out")

    def _cure(self, kind: str, example: str) -> str:
        """A flag only if it would make the example readable."""
        if kind == "time":
            other = ", or give the other --date-order" * depends_on_order(example)
            return f"write times like 2026-01-05 10:00:00{other}"
        if kind == "ragged":
            return "give each row one cell for each column"
        mark: Mark = "comma" if self._table.numbers.mark == "point" else "point"
        if Numbers(mark).read(example) is not None:
            return f"give --decimal {mark}"
        return "mend them" + ", or name the other columns with --column" * (len(self._indices) > 1)


def _double_spaced(probe: Sequence[Row], first_line: int) -> bool:
    """Python's csv module leaves an empty line after every row on Windows."""
    lines = [row.line for row in probe if row.line >= first_line and any(row.cells)]
    return len(lines) > 3 and lines == list(range(lines[0], lines[-1] + 1, 2))
