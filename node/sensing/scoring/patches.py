"""From an epoch's strong tiles to boxes around its signals."""

from typing import NamedTuple

import numpy as np

from coopsense.common.arrays import Bools, Cells, Floats, Ints

_EDGE = 1 / 16  # a signal ends where it is so much weaker than at its peak
_VALLEY = 6.0  # its skirts end where the spectrum rises again by this factor


class Patch(NamedTuple):
    rows: slice
    bins: slice
    snr: float
    score: float
    unfilled: tuple[float, float] = (0, 0)  # the share of its first bin, and of its last


def strongest_run(values: Floats | Cells, spread: float) -> slice:
    """The run of values, which are 0 on noise, that most likely holds a signal."""
    values = values / spread
    drag = float(
        np.clip(np.mean(values[values > 0] ** 2 if values.max() > 0 else 0) ** 0.5 / 2, 0.3, 2.5)
    )
    return _greatest_sum(values - drag)


def _greatest_sum(values: Floats | Cells) -> slice:
    sums = np.concatenate([[0.0], np.cumsum(values, dtype=np.float64)])
    end = max(int((sums - np.minimum.accumulate(sums)).argmax()), 1)
    return slice(int(sums[:end].argmin()), end)


def find_patches(
    excess: Cells, weights: Floats, tiles: tuple[Floats, Ints, Ints], cell_spread: float, most: int
) -> tuple[list[Patch], Bools]:
    """Grow the best tile into a patch, drop the tiles that it or its skirts touch, and so on."""
    scores, firsts, ends = tiles
    patches: list[Patch] = []
    free = np.ones(excess.shape[1], bool)
    while len(scores) and len(patches) < most:
        first, end = int(firsts[0]), int(ends[0])
        rows = slice(0, 1)
        if len(excess) > 1:
            profile = excess[:, first:end].sum(axis=1)
            rows = strongest_run(profile, cell_spread * np.sqrt(end - first))
        spectrum = excess[rows].mean(axis=0) * free
        spread = cell_spread / np.sqrt(rows.stop - rows.start)
        bins = _core(spectrum, first, end, spread)
        snr = float(spectrum[bins].sum() / max(weights[bins].sum(), 1e-9))
        if snr > 0:
            patches.append(Patch(rows, bins, snr, float(scores[0]), _unfilled(spectrum[bins])))
        low = bins.start - _skirt(spectrum[: bins.start][::-1], spread)
        high = bins.stop + _skirt(spectrum[bins.stop :], spread)
        low, high = min(low, first), max(high, end)
        free[low:high] = False
        apart = (ends <= low) | (firsts >= high)
        scores, firsts, ends = scores[apart], firsts[apart], ends[apart]
    return patches, free


def _core(spectrum: Floats, first: int, end: int, spread: float) -> slice:
    """Outwards from a tile's peak, as far as the bins are worth more than they cost."""
    peak = first + int(spectrum[first:end].argmax())
    level = float(spectrum[first:end].mean())
    cost = max(float(spectrum[peak]) * _EDGE, min(level / 2, 2.5 * spread))
    # A dip is bridged only if it is short, so that a neighbour stays a signal of its own.
    gains = np.minimum(spectrum / cost - 1, 3)
    reach = []
    for side in gains[:peak][::-1], gains[peak + 1 :]:
        sums = np.concatenate([[0.0], np.cumsum(side)])
        lost = np.flatnonzero(sums < np.maximum.accumulate(sums) - 4 - 4 * spread / cost)
        reach.append(int(sums[: lost[0] if len(lost) else None].argmax()))
    return slice(peak - reach[0], peak + 1 + reach[1])


def _unfilled(core: Floats) -> tuple[float, float]:
    """In quarters. A bin that the signal only partly covers is so much weaker than the rest."""
    if len(core) < 3 or (inner := float(core[1:-1].mean())) <= 0:
        return 0, 0
    first, last = (round(4 * min(max(1 - float(edge) / inner, 0), 1)) / 4 for edge in core[[0, -1]])
    return first, last


def _skirt(outwards: Floats, spread: float) -> int:
    """How many bins beside a core still fall away from it."""
    if len(outwards) < 4:
        return len(outwards)
    smooth = np.convolve(outwards, np.ones(4) / 4, "valid")
    least = np.minimum.accumulate(smooth)
    over = np.flatnonzero((smooth < spread / 2) | (smooth > _VALLEY * (least + spread)))
    return int(smooth[: over[0] + 1].argmin()) + 1 if len(over) else len(outwards)
