"""Where an epoch's signals are: its patches, and the boxes that report them."""

import numpy as np

from coopsense.common.arrays import Bools, Cells, Floats
from coopsense.common.wire.evidence import MAX_BOXES, Box
from coopsense.node.sensing.laws import best_of, ratio_score
from coopsense.node.sensing.noise.floor import Floor
from coopsense.node.sensing.scoring.patches import Patch, find_patches, strongest_run
from coopsense.node.sensing.scoring.seen import GAIN, TILE, Seen
from coopsense.node.sensing.scoring.tiles import ladder

LIKELY, SURE = 2.0, 5.0  # scores at which the best tile gets a box, and any other
_MOST_IQ_BOXES = 8
_SPLATTER = 1000  # a signal raises the whole band by less than this share of its own SNR
_GAIN_DOUBT = 0.25  # over a few milliseconds, a dongle's gain jumps by so much


def flat_bursts(rise: Cells, floor: Floor) -> Floats:
    """The score of each epoch's best short stretch in which the whole band rose, if it is sure."""
    best = np.full(len(rise), -np.inf)
    for rows, sums in ladder(np.nan_to_num(rise)):
        if sums.max() > 2 * rows:
            looks = 1 / (1 / floor.looks(floor.grid.bins, rows) + _GAIN_DOUBT**2)
            scores = ratio_score(sums.max(axis=1) / rows, looks)
            best = np.maximum(best, best_of(scores, rise.shape[1]))
    return np.where(best > SURE, best, -np.inf)


def patches_of(
    seen: Seen, floor: Floor, epoch: int, scores: Floats, sure: float, rise: Cells
) -> tuple[list[Patch], Bools]:
    """An epoch's signals, and the bins that are surely no noise.

    `scores` are those of its series, `sure` is a tile's score that stands for `SURE` under the
    learnt law, and `rise` is each row's gain over that of noise.
    """
    grid, best = floor.grid, seen.tiles.best[epoch]
    patches: list[Patch] = []
    free = np.ones(grid.bins, bool)
    if scores[TILE] > LIKELY or best > sure:
        spread = float(floor.looks(1, 1)[0]) ** -0.5
        most = _MOST_IQ_BOXES if grid.hop_starts is None else MAX_BOXES - 1
        tiles = seen.tiles.over(epoch, min(best, sure) - 1e-6)
        patches, free = find_patches(seen.excess[epoch], seen.weights[epoch], tiles, spread, most)
        # How sure a strong tile is does not hang on the few epochs behind the learnt law.
        patches = [
            each._replace(score=each.score - sure + SURE if each.score > sure else scores[TILE])
            for each in patches
        ]
    if scores[GAIN] > LIKELY:
        excess = np.nan_to_num(rise - 1)
        rows = strongest_run(excess, float(floor.looks(grid.bins, 1)[0]) ** -0.5)
        flat = Patch(rows, slice(0, grid.bins), float(excess[rows].mean()), scores[GAIN])
        if not any(each.snr > _SPLATTER * flat.snr and each.score > SURE for each in patches):
            patches.append(flat)
    return patches, ~free & (best > sure - 1)


def box_of(patch: Patch, floor: Floor) -> Box:
    grid, bins = floor.grid, patch.bins
    low_hz = round(float(grid.centers_hz[bins.start]) - grid.bin_hz * (0.5 - patch.unfilled[0]), 1)
    high_hz = round(
        float(grid.centers_hz[bins.stop - 1]) + grid.bin_hz * (0.5 - patch.unfilled[1]), 1
    )
    flat = bins.stop - bins.start == grid.bins
    return Box(
        patch.rows.start / grid.rows,
        patch.rows.stop / grid.rows,
        low_hz if grid.in_hz else None,
        high_hz if grid.in_hz else None,
        round(10 * float(np.log10(patch.snr)), 2),
        round(float(max(patch.score, 0)), 2),
        flat=flat,
        standing=not flat and bool(floor.standing[bins].any()),
        exact=grid.hop_starts is None,
    )
