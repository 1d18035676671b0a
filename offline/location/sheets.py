"""A table with a position in each row, under any of the usual column names."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from copy import copy

from coopsense.common.errors import CoopsenseError
from coopsense.common.places.position import (
    Position,
    check_position,
    is_angle,
    parse_position,
    position_of,
)
from coopsense.node.sources.files.inputs import Input
from coopsense.node.sources.files.options import FileOptions
from coopsense.node.sources.tables.columns import is_summary, outline
from coopsense.node.sources.tables.timing import Timing, find_timing
from coopsense.node.sources.text.numbers import is_missing
from coopsense.node.sources.text.rows import Row, Sheet

# Each list runs from the surest name to the least sure.
_LATITUDE = ("latitude", "lat", "latitud", "latitudine", "breite", "breitengrad", "y", "north")
_LONGITUDE = (
    *("longitude", "lon", "long", "lng", "longitud", "longitudine"),
    *("lange", "laenge", "langengrad", "x", "east"),
)
_BOTH = ("position", "coordinates", "coords", "latlon", "latlng", "gps", "wkt", "location")
_HEADER_ROWS = 30


def _words(title: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)
    bare = unicodedata.normalize("NFKD", spaced).encode("ascii", "ignore").decode()
    return re.findall(r"[a-z0-9]+", bare.lower())


def find_column(
    header: Sequence[str], names: Sequence[str], taken: Collection[int], exactly: bool = False
) -> int | None:
    """A title that is one of the names goes before one that only holds it, as `GPS lat (°)`."""
    titles = {at: _words(title) for at, title in enumerate(header) if at not in taken}
    for name in names:
        exact = [at for at, words in titles.items() if "".join(words) == name]
        holding = [at for at, words in titles.items() if name in words and not exactly]
        if found := exact or holding:
            return found[0]
    return None


def _position_columns(header: Sequence[str]) -> list[int]:
    lat, lon = find_column(header, _LATITUDE, ()), find_column(header, _LONGITUDE, ())
    if lat is not None and lon is not None:
        return list(dict.fromkeys([lat, lon]))
    both = find_column(header, _BOTH, ())
    return [] if both is None else [both]


class PositionSheet:
    """`unnamed` gives the titles of a file that has none, before its latitude and longitude."""

    def __init__(self, data: Input, options: FileOptions, unnamed: str) -> None:
        self.name = data.name
        self._sheet = Sheet(data, options)
        top = [row for row in self._sheet.probe[:_HEADER_ROWS] if any(row.cells)]
        titled = [
            row for row in top if _position_columns(row.cells) and not any(map(is_angle, row.cells))
        ]
        plain = [row for row in top if not row.comment]
        if titled:
            # A title above the header may hold the same words, but has fewer cells.
            header = max(titled, key=lambda row: (len(list(filter(None, row.cells))), row.line))
            self.header, self._header_line = header.cells, header.line
        elif plain and len(plain[0].cells) == 3 and all(map(is_angle, plain[0].cells[1:])):
            self.header, self._header_line = [unnamed, "lat", "lon"], 0
        else:
            raise CoopsenseError(
                f"{self.name} has no columns of latitude and longitude; "
                f"start it with the line {unnamed},lat,lon"
            )
        self.columns = _position_columns(self.header)

    def rows(self) -> Iterator[Row]:
        """The rows of data, each at least as long as the header."""
        width = len(self.header)
        for row in self._sheet.rows():
            if row.line <= self._header_line or row.comment or row.cells == self.header:
                continue
            if any(row.cells[width:]) and self._sheet.separator in ", ":
                raise self.error(row, "it has more cells than the header; put quotes around a cell")
            if any(cell.strip("-:= ") for cell in row.cells) and not is_summary(row.cells):
                yield row._replace(cells=row.cells + [""] * (width - len(row.cells)))

    def timing(self, options: FileOptions) -> Timing:
        """Times are read as in a table of levels, from the columns that hold no position."""
        rest = copy(self._sheet)
        rest.probe = [
            row._replace(cells=["0" if at in self.columns else c for at, c in enumerate(row.cells)])
            if row.line > self._header_line and any(row.cells)
            else row
            for row in rest.probe
        ]
        timing = find_timing(rest, outline(rest, options), options)
        if not timing.clock.seconds:
            raise CoopsenseError(f"{self.name} has no times; add a column called time")
        return timing

    def position(self, row: Row) -> Position | None:
        """None where a cell of it is empty."""
        cells = [row.cells[at] for at in self.columns]
        if any(map(is_missing, cells)):
            return None
        try:
            if len(cells) == 1:
                return parse_position(cells[0])
            with suppress(ValueError):  # the usual case, many times faster
                return check_position(float(cells[0]), float(cells[1]))
            return position_of(*cells)
        except CoopsenseError as error:
            raise type(error)(str(self.error(row, str(error)))) from None

    def error(self, row: Row, problem: str) -> CoopsenseError:
        return CoopsenseError(f"line {row.line} of {self.name}: {problem}")
