"""rtl_power, soapy_power and hackrf_sweep write the same columns and mean different things."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coopsense.common.arrays import Floats

_RTL_BUFFER = 8192  # complex samples
_RTL_LEAST_RATE_HZ, _RTL_MOST_RATE_HZ = 1e6, 2.8e6
_HACKRF_ROW_HZ = 5e6
_WELCH_LOOKS = 1.9  # per FFT length of samples, with a Hann window and half overlap


class Hop(NamedTuple):
    """One row."""

    line: int
    stamp: str
    low_hz: float
    high_hz: float
    step_hz: float
    samples: float
    cells: list[str]
    ended: bool


@dataclass(frozen=True)
class Tool:
    name: str
    bins: int  # in a row, without rtl_power's repeat of the last
    copied_bin: int | None  # rtl_power overwrites the centre bin with the next
    looks: float | None
    narrow: bool = False  # rtl_power decimates a span under 1 MHz

    def centers_hz(self, hop: Hop) -> Floats:
        index = np.arange(self.bins, dtype=float)
        if self.name == "rtl_power":
            return (hop.low_hz + hop.high_hz) / 2 + (index - self.bins // 2) * hop.step_hz
        return hop.low_hz + (index + 0.5 * (self.name == "hackrf_sweep")) * hop.step_hz

    def head_start(self, hops: int) -> float:
        """The share of a sweep that has passed when its first row is stamped."""
        return {"rtl_power": 1.0, "soapy_power": 1 / hops}.get(self.name, 0.0)


def guess_tool(hops: Sequence[Hop], float_hz: bool) -> str | None:
    """By what survives a spreadsheet first, then by the spelling. `hops` are of equal length."""
    hop, count = hops[0], len(hops[0].cells)
    span_hz = hop.high_hz - hop.low_hz
    if _repeats_last(hops):
        return "rtl_power"
    if span_hz == _HACKRF_ROW_HZ and (hop.samples == 4 * count or not float_hz):
        return "hackrf_sweep"
    if float_hz:
        return "soapy_power"
    return "hackrf_sweep" if "." in hop.stamp.rpartition(":")[2] else None


def describe_tool(name: str, hops: Sequence[Hop]) -> Tool:
    hop, count = hops[0], len(hops[0].cells)
    samples = float(np.median([each.samples for each in hops])) or None
    if name == "hackrf_sweep":
        return Tool(name, count, None, 1.0)
    if name == "soapy_power":
        return Tool(name, count, None, samples and max(1.0, _WELCH_LOOKS * samples / count))
    bins = count - _repeats_last(hops)
    if bins == 1 and hop.step_hz >= _RTL_LEAST_RATE_HZ:  # no FFT, and `samples` counts buffers
        return Tool(name, 1, None, samples and samples * _RTL_BUFFER)
    middle = bins // 2
    copied = bins > 2 and _all_equal(hops, middle, middle + 1)
    uncropped_hz = 2 ** math.ceil(math.log2(bins)) * hop.step_hz
    narrow = uncropped_hz < _RTL_LEAST_RATE_HZ * 0.999
    decimation = int(_RTL_MOST_RATE_HZ / uncropped_hz + 1e-3) if narrow else 1
    # Two bins hold one number. Both stay, to keep the band's width, and share its looks.
    sharers = 2 if bins == 2 and _all_equal(hops, 0, 1) else 1
    looks = samples and max(1.0, samples / decimation / sharers)
    return Tool(name, bins, middle if copied else None, looks, narrow)


def _repeats_last(hops: Sequence[Hop]) -> bool:
    hop, count = hops[0], len(hops[0].cells)
    if count < 2:
        return False
    beyond_span = count - (hop.high_hz - hop.low_hz) / hop.step_hz > 0.5
    if beyond_span and count % 2:  # an FFT's bins are even, also when cropped
        return True
    return _all_equal(hops, -1, -2) and (beyond_span or len(hops) > 3)


def _all_equal(hops: Sequence[Hop], first: int, second: int) -> bool:
    return all(hop.cells[first] == hop.cells[second] for hop in hops if hop.ended)
