"""What stands over the floor beside it in a spectrum that does not change: signals, and spurs."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from coopsense.common.arrays import Bools, Floats, Ints
from coopsense.node.sensing.laws import quantile, runs, whole_runs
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
_AUDIO_HZ = 600


def running(values: Floats, width: int, share: float) -> Floats:
    """A quantile over the `width` bins around each, which is odd."""
    half = min(width // 2, len(values) - 1)
    windows = sliding_window_view(np.pad(values, half, "reflect"), 2 * half + 1)
    rank = round(share * 2 * half)
    return np.partition(windows, rank, axis=1)[:, rank]


def surroundings(psd: Floats) -> Floats:
    """The PSD without its narrow lines."""
    return running(psd, _SURROUNDINGS, 0.5)


def audio_floor(psd: Floats, grid: Grid) -> Floats:
    """Audio is far from flat, and its signals are narrow, so its floor is found close by."""
    # An opening: it takes off what is narrow, and leaves slopes and a filter's edges as they are.
    width = int(_AUDIO_HZ / grid.bin_hz) | 1
    return running(running(psd, width, 0.1), width, 0.9)


def find_humps(psd: Floats, grid: Grid, looks: float, height: float) -> tuple[Bools, Floats]:
    """The bins of wide humps of that height, and the floor beside them.

    `looks` is the Gamma shape behind each bin.
    """
    psd = grid.without_dc(psd)
    if grid.audio:
        return np.zeros(grid.bins, bool), audio_floor(psd, grid)
    wide = min(_WIDE_SHARE * grid.bins, _WIDE_HZ / grid.bin_hz)
    width = int(max(wide, _LINE_BINS) if wide >= 0.25 else 1) | 1
    if (blur := int(_LEAST_LOOKS / looks) | 1) > 1:
        psd = np.convolve(np.pad(psd, blur // 2, "reflect"), np.ones(blur) / blur, "valid")
    heeded = np.where(grid.heeded, psd, np.nan)
    span_hz = grid.centers_hz[-1] - grid.centers_hz[0]
    parts = np.array_split(
        np.arange(grid.bins), int(min(span_hz / _FLOOR_HZ + 1, grid.bins / 8)) or 1
    )
    floor = _across(heeded, parts, _FLOOR_SHARE)
    # The floor lies where the band rolls off, so what is beside a hump is usually higher.
    beside = _across(np.where(heeded < SIGNAL * floor, heeded, np.nan), parts, 1 - _FLOOR_SHARE)
    broad = running(psd, 2 * width - 1, 0.5)
    tops = broad > np.maximum(height * floor, SUSPECT * beside)
    tops &= grid.heeded & (broad > running(psd, 2 * width - 1, 1) / _SKIRT)
    return to_their_feet(tops, broad, beside), beside


def _across(values: Floats, parts: list[Ints], share: float) -> Floats:
    """A quantile of each part, joined by straight lines."""
    levels = np.array([quantile(values[part], share) for part in parts])
    middles = np.array([part.mean() for part in parts])[levels == levels]
    joined: Floats = np.interp(np.arange(len(values)), middles, levels[levels == levels])
    return joined


def find_lines(psd: Floats, around: Floats, grid: Grid) -> tuple[Bools, Ints]:
    """The bins of narrow lines that stand 6 dB over their surroundings, and their peaks."""
    psd = grid.without_dc(psd)
    lines = to_their_feet((psd > SIGNAL * around) & grid.heeded, psd, around)
    peaks = [first + int(psd[first:end].argmax()) for first, end in runs(lines)]
    return lines, np.array(peaks, np.int64)


def to_their_feet(tops: Bools, psd: Floats, beside: Floats) -> Bools:
    """The humps that hold a top."""
    return whole_runs(tops, psd > _FOOT * beside)
