"""From the rows of a sweep program to whole sweeps. This needs no file, so a pipe can use it."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from coopsense.common.arrays import Bools, Floats
from coopsense.node.sources.sweeps.sweep_tools import Hop, Tool
from coopsense.node.sources.text.numbers import Numbers
from coopsense.node.sources.text.power_rows import as_power
from coopsense.node.sources.text.rows import Row

_BATCH_VALUES = 1 << 14
_AS_WRITTEN = Numbers("point")
_NOT_A_NUMBER = re.compile("nan|#", re.I)  # old Windows libraries write -1.#J
_STRONG = 10  # times the floor


def stamp_cells(cells: list[str]) -> int:
    """A spreadsheet may have joined the date and the time."""
    return 2 if len(cells) > 1 and ":" in cells[1] else 1


def read_row(row: Row, numbers: Numbers) -> Hop | None:
    """A row with any number of levels."""
    lead = stamp_cells(row.cells)
    cells = row.cells[lead + 4 :]
    while cells and not cells[-1]:
        cells.pop()
    if row.comment or not cells:
        return None
    low, high, step, samples = (numbers.read(cell) for cell in row.cells[lead : lead + 4])
    if low is None or high is None or step is None or samples is None:
        return None
    if not (-1e13 < low < high < 1e13 and step > 1e-3 and 0 <= samples < 1e19):
        return None
    return Hop(row.line, " ".join(row.cells[:lead]), low, high, step, samples, cells, row.ended)


def fills_its_span(hop: Hop) -> bool:
    bins = (hop.high_hz - hop.low_hz) / hop.step_hz
    return abs(bins - len(hop.cells)) <= 4 + 0.01 * bins  # rtl_power's cropping leaves it uneven


def read_hop(row: Row, numbers: Numbers) -> Hop | None:
    """Only a row with a level for each step."""
    hop = read_row(row, numbers)
    return hop if hop and fills_its_span(hop) else None


def number_sweeps(hops: Iterable[Hop], tool: Tool) -> Iterator[tuple[int, Hop]]:
    """Each hop with its sweep's number. hackrf_sweep's hops are not in frequency order."""
    rising = tool.name != "hackrf_sweep"
    number, opening_hz = -1, math.inf
    seen: set[float] = set()
    for hop in hops:
        if not seen or (rising and hop.low_hz < opening_hz):
            opening_hz = hop.low_hz
        if hop.low_hz == opening_hz or hop.low_hz in seen:
            number += 1
            seen.clear()
        seen.add(hop.low_hz)
        yield number, hop


def read_levels(hops: Sequence[Hop], bins: int, numbers: Numbers = _AS_WRITTEN) -> Floats:
    cells = [hop.cells[:bins] for hop in hops]
    try:
        levels = np.array(cells, float)
    except ValueError:
        levels = np.array([list(map(numbers.read, row)) for row in cells], float)
    levels[[not hop.samples for hop in hops]] = np.nan
    return levels


class Bins:
    """A sweep's bins by frequency. Where hops overlap, the first bin at a frequency counts.

    The highest hop is `short_by` so many bins, where a program stops at the end of the range.
    """

    def __init__(
        self,
        tool: Tool,
        hops: Iterable[Hop],
        decibels: bool = True,
        numbers: Numbers = _AS_WRITTEN,
        short_by: int = 0,
    ) -> None:
        self._tool, self._decibels, self._numbers = tool, decibels, numbers
        bands = {hop.low_hz: hop for hop in hops}
        self._place = {low_hz: index for index, low_hz in enumerate(sorted(bands))}
        centers = np.array([tool.centers_hz(bands[low_hz]) for low_hz in self._place])
        if short_by:
            *_, before, last = self._place
            centers[-1] = centers[-2] + last - before
            centers[-1, max(0, tool.bins - short_by) :] = np.inf
        if tool.copied_bin is not None:
            centers[:, tool.copied_bin] = np.inf
        unique, order = np.unique(centers.round(3), return_index=True)
        self._order = order[np.isfinite(unique)]
        self.centers_hz: Floats = unique[np.isfinite(unique)]
        starts = np.unique(self._order // tool.bins, return_index=True)[1]
        self.hop_starts: tuple[int, ...] = tuple(sorted(starts.tolist()))

    def power(self, hops: Iterable[Hop]) -> Floats:
        """The linear power of one sweep, with NaN in the bins that it lacks."""
        bins = self._tool.bins
        power = np.full((len(self._place), bins), np.nan)
        wrapped = np.zeros(power.shape, bool)
        known = (hop for hop in hops if hop.low_hz in self._place)
        while batch := list(islice(known, max(1, _BATCH_VALUES // bins))):
            places = [self._place[hop.low_hz] for hop in batch]
            levels = read_levels(batch, bins, self._numbers)
            power[places] = as_power(levels, self._decibels)
            for row, column in np.argwhere(np.isnan(levels)):
                if batch[row].samples and _NOT_A_NUMBER.search(batch[row].cells[column]):
                    wrapped[places[row], column] = True
        if self._tool.name == "rtl_power" and wrapped.any():
            _fill_overflows(power, wrapped)
        return np.asarray(power.ravel()[self._order])


def _fill_overflows(power: Floats, wrapped: Bools) -> None:
    """rtl_power's sums wrap around on the strongest stations, and it then writes `nan`.

    Between strong bins, such a bin is at least as strong as any that could be written.
    """
    levels = power.ravel()
    if not len(known := np.flatnonzero(np.isfinite(levels))):
        return
    middle, top = np.median(levels[known]), levels[known].max()
    for hop in np.flatnonzero(wrapped.any(axis=1)):
        floor = np.nanquantile(np.append(power[hop], middle), 0.25)
        columns = np.flatnonzero(wrapped[hop])
        after = np.searchsorted(known, hop * power.shape[1] + columns)
        beside = np.sqrt(levels[known.take([after - 1, after], mode="clip")]).prod(axis=0)
        power[hop, columns[beside > _STRONG * min(floor, middle)]] = top
