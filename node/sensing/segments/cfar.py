"""CFAR detection with a bank of boxcar filters: tiles of 2, 8, 32... rows and bins.

Each tile overlaps its neighbours by half, and is held against the Gamma law of its own size. What
a small tile has found is taken out before the larger ones are summed, so it does not bleed.
"""

from dataclasses import dataclass

import numpy as np

from coopsense.common.arrays import Bools, Cells, Floats
from coopsense.node.sensing.laws import NoiseLaw, best_of, ratio_score

THRESHOLD = 6.0  # the z-score that noise gives one tile in a thousand million
STRONG = 2 * THRESHOLD  # a signal this clear is caught whole, also in an overloaded receiver
STEP = 4  # from one size of tile to the next


@dataclass(frozen=True)
class Scan:
    """Of some stretches of spectrogram."""

    peaks: Floats  # (stretches, sizes): the z-score of the best tile of each size
    tiles: Floats  # how many there are of each size
    mask: Bools  # (stretches, steps, bins): under a tile over the threshold
    step: int  # rows to a step of the mask

    def best(self, tests_per_tile: float) -> Floats:
        """Standard normal on noise (Sidak). Each size has an equal share of the false alarms."""
        tests = self.tiles * len(self.tiles) * tests_per_tile
        best: Floats = best_of(self.peaks, tests).max(axis=1)
        return best


def scan(excess: Cells, law: NoiseLaw, edge_weights: Cells | None = None) -> Scan:
    """`excess`, of shape (stretches, rows, bins), is each cell over its floor, less 1.

    `edge_weights` weigh the bins of the tiles that are shorter than the stretch.
    """
    count, rows, bins = excess.shape
    step = STEP if rows > 2 * STEP else 1
    mask = np.zeros((count, -(-rows // step), bins), bool)
    edges = np.ones(bins, np.float32) if edge_weights is None else edge_weights
    sizes: list[tuple[float, float, int]] = []
    peaks: list[Cells] = []

    def across(sums: Cells, height: int, width: int) -> None:
        """Tiles of two by two blocks, for blocks of this height and ever wider."""
        paired = sums.shape[1] > 1
        while sums.shape[2] > 2:
            pairs = sums[:, :-1] + sums[:, 1:] if paired else sums
            tiles = pairs[..., :-1] + pairs[..., 1:]
            size = 2 * width, min(height * (1 + paired), rows)
            sizes.append((*size, tiles[0].size))
            peaks.append(tiles.reshape(count, -1).max(axis=1))
            limit = law.excess_at(THRESHOLD, *size) * size[0] * size[1]
            for index in np.flatnonzero(peaks[-1] > limit).tolist():
                under = _blocks_under(tiles[index] > limit, sums.shape[1:])
                sums[index][under] = 0
                under = block_sums(under, step // height, 0) if height < step else under
                under = under.repeat(width, axis=1)[:, :bins]
                mask[index] |= under.repeat(-(-height // step), axis=0)[: mask.shape[1]]
            sums, width = block_sums(sums, STEP, 2), STEP * width

    if step > 1:
        across(block_sums(excess, STEP, 2) * edges[::STEP], 1, STEP)
    steps, height = block_sums(excess, step, 1), step
    while True:
        whole = 2 * height >= rows
        height = rows if whole else height
        if mask.any():
            steps = steps * ~mask
        sums = block_sums(steps, -(-height // step), 1)
        across(sums.copy() if whole else sums * edges, height, 1)
        if whole:
            break
        height *= STEP
    widths, heights, tiles = np.array(sizes, float).T
    ratios = 1 + np.column_stack(peaks) / (widths * heights)
    return Scan(ratio_score(ratios, law.looks(widths, heights)), tiles, mask, step)


def block_sums(values: np.ndarray, size: int, axis: int) -> np.ndarray:
    """Sums of each `size` values along an axis. The last may have fewer. Booleans are ORed."""
    if size == 1:
        return values
    length, before = values.shape[axis], (slice(None),) * axis
    whole, shape = length // size, list(values.shape)
    shape[axis] = -(-length // size)
    sums = np.empty(shape, values.dtype)
    head, body = sums[(*before, slice(whole))], values[(*before, slice(whole * size))]
    if (
        axis == values.ndim - 1
        and size == 4
        and values.dtype == np.float32
        and values.flags.c_contiguous
    ):
        pairs = body.view(np.complex64)  # two values with each addition
        pairs = pairs[..., ::2] + pairs[..., 1::2]
        np.add(pairs.real, pairs.imag, out=head)
    elif axis == values.ndim - 1:  # a reduction along the last axis is slow when it is short
        np.add(body[..., ::size], body[..., 1::size], out=head)
        for first in range(2, size):
            head += body[..., first::size]
    else:
        shape[axis : axis + 1] = whole, size
        np.add.reduce(body.reshape(shape), axis + 1, dtype=values.dtype, out=head)
    if whole * size < length:
        rest = values[(*before, slice(whole * size, None))]
        sums[(*before, whole)] = np.add.reduce(rest, axis, dtype=values.dtype)
    return sums


def _blocks_under(hits: Bools, shape: tuple[int, ...]) -> Bools:
    under = np.zeros(shape, bool)
    under[: len(hits), :-1] = hits
    under[: len(hits), 1:] |= hits
    if len(hits) < len(under):
        under[1:] |= under[:-1].copy()
    return under
