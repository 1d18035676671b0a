"""Rows of numbers that are parsed once and kept on disk, so that width costs no memory."""

import weakref
from array import array
from collections.abc import Iterable
from tempfile import SpooledTemporaryFile

import numpy as np

from coopsense.common.arrays import Floats, Ints

_PAGE_VALUES = 1 << 16
_IN_MEMORY_BYTES = 1 << 21


class Spool:
    """Write all rows, then read any column. Pages are stored column by column."""

    def __init__(self, width: int, rows: Iterable[Iterable[float]]) -> None:
        self._width = width
        self._page_rows = min(4096, max(16, _PAGE_VALUES // width))
        self._file = SpooledTemporaryFile(_IN_MEMORY_BYTES, prefix="coopsense-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.rows = 0
        page = array("d")
        for row in rows:
            page.extend(row)
            self.rows += 1
            if self.rows % self._page_rows == 0:
                self._write(page)
        self._write(page)

    def _write(self, page: "array[float]") -> None:
        self._file.write(np.array(page).reshape(-1, self._width).T.tobytes())
        del page[:]

    def column(self, index: int, rows: Ints | None = None) -> Floats:
        """A whole column, or these rows of it."""
        rows = np.arange(self.rows) if rows is None else rows
        pages, within = np.divmod(rows, self._page_rows)
        order = np.argsort(pages, kind="stable")
        values = np.empty(len(rows))
        for wanted in np.split(order, np.flatnonzero(np.diff(pages[order])) + 1) * bool(len(rows)):
            start = int(pages[wanted[0]]) * self._page_rows
            count = min(self._page_rows, self.rows - start)
            self._file.seek(8 * (start * self._width + index * count))
            values[wanted] = np.frombuffer(self._file.read(8 * count))[within[wanted]]
        return values
