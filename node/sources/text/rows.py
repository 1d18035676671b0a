"""Cutting lines of text into cells, whichever way they were separated and quoted."""

import csv
import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.files.inputs import Input
from coopsense.node.sources.files.options import FileOptions
from coopsense.node.sources.text.decoding import read_lines
from coopsense.node.sources.text.numbers import Numbers, find_decimal_mark

PROBE_ROWS, PROBE_CHARACTERS = 1000, 1 << 19
_MAX_QUOTED_LINES = 20
_SPACES, _WHOLE_LINE = " ", "\n"
_COMMENT = re.compile(r"\s*(?://|%|```|~~~|#(?![A-Z/0]{3,}[!?]?(?:[,;\t]|$)|[,;\t]))")
_QUOTED = re.compile(r'"[^"]*"')
# A unit in brackets stays with its name, and AM or PM with its time.
_WORD = re.compile(r'"([^"]*)"|([^ \t]+(?: (?:\([^\d()]*\)|\[[^\d\[\]]*\]|[AP]M\b))?)')
_COMMA_NUMBER = re.compile(r"[-+\u2212]?(?:\d+|\d{1,3}(?:\.\d{3})+),\d+(?:[eE][-+]?\d+)?")
_GROUPED_NUMBER = re.compile(r"[1-9]\d{0,2}(?:(?:,\d{3})+\.\d+|(?: \d{3})+[.,]\d+)")
_SURELY_DECIMAL = re.compile(r",0\d|[-\u2212]\d+,\d|,\d+[eE]")


class Row(NamedTuple):
    line: int
    cells: list[str]  # stripped; a blank line has one empty cell, and a line of spaces none
    comment: bool = False
    ended: bool = True  # by a newline, so that it cannot have been cut off
    quoted: bool = False


class Sheet:
    """A text file as rows. `probe` holds the first ones, from which its habits are learnt."""

    def __init__(self, data: Input, options: FileOptions) -> None:
        self.name = data.name
        self._data, self._encoding = data, options.encoding
        lines, size = [], 0
        with closing(read_lines(data, options.encoding)) as source:
            for line in source:
                size += len(line)
                lines.append(line)
                if len(lines) >= PROBE_ROWS or (size > PROBE_CHARACTERS and len(lines) > 3):
                    break
        self.separator = _find_separator(self.name, lines, options)
        self.probe = list(self._rows(iter(lines)))

    def rows(self, most_cuts: int = -1) -> Generator[Row, None, None]:
        """After `most_cuts`, the rest of a row may stay one cell, which is quicker."""
        with closing(read_lines(self._data, self._encoding)) as lines:
            yield from self._rows(lines, most_cuts)

    def numbers(self, cells: Sequence[str], options: FileOptions) -> Numbers:
        """The reader for this file's numbers, of which `cells` are a sample."""
        mark = options.decimal or find_decimal_mark(self.name, cells, self.separator)
        return Numbers(mark)

    @property
    def spaced(self) -> bool:
        """Whether only spaces part the cells, so that an empty one leaves no trace."""
        return self.separator == _SPACES

    def _rows(self, lines: Iterator[str], most_cuts: int = -1) -> Iterator[Row]:
        number = 0
        for line in lines:
            first = number = number + 1
            text = line.rstrip("\n")
            if comment := _COMMENT.match(text):
                yield Row(first, self._split(text[comment.end() :].lstrip("# ")), comment=True)
                continue
            if '"' not in text:
                yield Row(first, self._split(text, most_cuts), False, line != text)
                continue
            while self._in_quotes(line) and number - first < _MAX_QUOTED_LINES:
                if not (more := next(lines, "")):
                    break
                line, number = f"{line.rstrip()} {more}", number + 1
            if number > first and self._in_quotes(line):
                raise CoopsenseError(f"line {first} of {self.name} opens a quote; close it")
            yield Row(first, self._split(line.rstrip("\n")), False, line.endswith("\n"), True)

    def _in_quotes(self, line: str) -> bool:
        """An inch sign inside a cell opens no quote."""
        before, quote, _ = _QUOTED.sub("", line).partition('"')
        return bool(quote) and before.rstrip(" ")[-1:] in ("", self.separator)

    def _split(self, text: str, most_cuts: int = -1) -> list[str]:
        if not text or text.isspace():
            return [""] if not text else [""] * 2 * (self.separator in text.replace(" ", ""))
        if self.separator == _SPACES:
            return [quoted or word for quoted, word in _WORD.findall(text)]
        if self.separator == _WHOLE_LINE:
            return [text.strip().strip('"')]
        cells = text.split(self.separator, most_cuts)
        if '"' in text:
            try:
                cells = next(csv.reader([text], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:
                cells = [text]
        return [cell.strip() for cell in cells]


def _find_separator(name: str, lines: Sequence[str], options: FileOptions) -> str:
    if lines and (stated := re.fullmatch(r'"?sep=([,;\t|])"?[,;\s]*', lines[0], re.I)):
        return stated[1]
    texts = [line.rstrip("\n") for line in lines if line.strip() and not _COMMENT.match(line)]
    is_data = [bool(re.search(r"(?<![\w.])\d", text)) for text in texts]
    data = [_QUOTED.sub('""', text) for text, yes in zip(texts, is_data, strict=True) if yes]
    body = data[len(data) // 2 :]

    def usual(pattern: str) -> bool:
        return sum(bool(re.search(pattern, text)) for text in body) > len(body) / 2

    for separator in ";|":
        if usual(re.escape(separator)):
            return separator
    if usual("\t") and not usual(",\t"):
        # Tabs that pad columns into line come in runs, and leave no empty cell.
        padded = usual(r"\S\t\t+\S") and len({text.count("\t") for text in texts}) > 1
        return _SPACES if padded else "\t"
    above = texts[: is_data.index(True)] if data else texts
    header = _QUOTED.sub('""', above[-1]) if above else ""
    body = [text.strip() for text in body]
    if body and all(map(_GROUPED_NUMBER.fullmatch, body)) and not counts_up(body):
        inner = "," if "," in body[0][:4] else " "
        if inner not in header.split("(")[0].strip() and options.decimal != "point":
            if header or re.search(r"[, ]0\d\d", "\n".join(body)):
                return _WHOLE_LINE
            raise CoopsenseError(
                f"{body[0]!r} in {name} may be one number or several; "
                "add a header row, or give --decimal point if they are several"
            )
    if usual(",") and not _commas_are_decimal(name, body, header, options):
        return ","
    return _SPACES if usual(r"\S +\S") else _WHOLE_LINE


def _commas_are_decimal(name: str, body: Sequence[str], header: str, options: FileOptions) -> bool:
    words = [word for text in body for word in text.split() if "," in word]
    if options.decimal == "point" or sum(not _COMMA_NUMBER.fullmatch(w) for w in words) > 1:
        return False
    if options.decimal == "comma" or len(words) > len(body):
        return True
    if counts_up(body) or not all(map(_COMMA_NUMBER.fullmatch, words[:-1] or words)):
        return False
    if any(map(_SURELY_DECIMAL.search, words)):
        return True
    if "," in header:
        return False
    raise CoopsenseError(
        f"{words[0]!r:.40} in {name} may be one number or two; "
        "give --decimal comma if it is one, or --decimal point if they are two"
    )


def counts_up(body: Sequence[str]) -> bool:
    """Whether each line starts with a higher whole number than the one before."""
    firsts = [int(match[0]) for text in body if (match := re.match(r"\d{1,19}", text))]
    return len(firsts) == len(body) > 3 and firsts == sorted(set(firsts))
