"""What stands over the floor beside it in a spectrum that does not change: signals, and spurs."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from coopsense.common.arrays import Bools, Floats, Ints
from coopsense.node.sensing.laws import quantile
from coopsense.node.sensing.measuring.band import Grid

# No receiver's own shape has a wide hump of 6 dB, though some have one of 3 dB.
SIGNAL, SUSPECT = 4.0, 2.0
_FOOT = 1.4
_WIDE_SHARE, _WIDE_HZ = 1 / 16, 12e3
_LINE_BINS = 5  # what a bare carrier fills, unless the bins are wide themselves
_SKIRT = 40  # beside a line, what is so many times weaker is its leakage
_LEAST_LOOKS = 30
_FLOOR_SHARE, _FLOOR_HZ = 0.3, 100e6
_SURROUNDINGS = 33


def running(values: Floats, width: int, share: float) -> Floats:
    """A quantile over the `width` bins around each, which is odd."""
    half = min(width // 2, len(values) - 1)
    windows = sliding_window_view(np.pad(values, half, "reflect"), 2 * half + 1)
    rank = round(share * 2 * half)
    return np.partition(windows, rank, axis=1)[:, rank]


def surroundings(shape: Floats) -> Floats:
    """The shape without its narrow lines."""
    return running(shape, _SURROUNDINGS, 0.5)


def runs(where: Bools) -> Ints:
    """Shape (runs, 2): the first index of each run of True, and the one after its last."""
    return np.flatnonzero(np.diff(where, prepend=False, append=False)).reshape(-1, 2)


def find_humps(shape: Floats, grid: Grid, looks: float, height: float) -> tuple[Bools, Floats]:
    """The bins of wide humps of that height, and the floor beside them.

    `looks` is the Gamma shape behind each bin.
    """
    shape = grid.without_dc(shape)
    wide = min(_WIDE_SHARE * grid.bins, _WIDE_HZ / grid.bin_hz)
    width = int(max(wide, _LINE_BINS) if wide >= 0.25 else 1) | 1
    if (blur := int(_LEAST_LOOKS / looks) | 1) > 1:
        shape = np.convolve(np.pad(shape, blur // 2, "reflect"), np.ones(blur) / blur, "valid")
    heeded = np.where(grid.heeded, shape, np.nan)
    span_hz = grid.centers_hz[-1] - grid.centers_hz[0]
    parts = np.array_split(
        np.arange(grid.bins), int(min(span_hz / _FLOOR_HZ + 1, grid.bins / 8)) or 1
    )
    floor = _across(heeded, parts, _FLOOR_SHARE)
    # The floor lies where the band rolls off, so what is beside a hump is usually higher.
    beside = _across(np.where(heeded < SIGNAL * floor, heeded, np.nan), parts, 1 - _FLOOR_SHARE)
    broad = running(shape, 2 * width - 1, 0.5)
    tops = broad > np.maximum(height * floor, SUSPECT * beside)
    tops &= grid.heeded & (broad > running(shape, 2 * width - 1, 1) / _SKIRT)
    return _whole(tops, broad > _FOOT * beside), beside


def _across(values: Floats, parts: list[Ints], share: float) -> Floats:
    """A quantile of each part, joined by straight lines."""
    levels = np.array([quantile(values[part], share) for part in parts])
    middles = np.array([part.mean() for part in parts])[levels == levels]
    joined: Floats = np.interp(np.arange(len(values)), middles, levels[levels == levels])
    return joined


def find_lines(shape: Floats, around: Floats, grid: Grid) -> tuple[Bools, Ints]:
    """The bins of narrow lines that stand 6 dB over their surroundings, and their peaks."""
    shape = grid.without_dc(shape)
    lines = _whole((shape > SIGNAL * around) & grid.heeded, shape > _FOOT * around)
    peaks = [first + int(shape[first:end].argmax()) for first, end in runs(lines)]
    return lines, np.array(peaks, np.int64)


def _whole(tops: Bools, bodies: Bools) -> Bools:
    """The runs of `bodies` that hold a top."""
    number = np.cumsum(~bodies)
    return bodies & np.isin(number, number[tops & bodies])
