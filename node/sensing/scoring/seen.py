"""Some epochs of spectrogram, held against the floor."""

from dataclasses import dataclass

import numpy as np

from coopsense.common.arrays import Cells, Floats, Ints
from coopsense.node.sensing.laws import mean_where, quantile
from coopsense.node.sensing.measuring.band import span_means
from coopsense.node.sensing.measuring.measurements import Measurements
from coopsense.node.sensing.noise.floor import Floor
from coopsense.node.sensing.scoring.tiles import Tiles

# The columns of `Seen.series`.
GAIN, TILE, CHANNELS = 0, 1, slice(2, None)

_LEAST_HOP_BINS, _LEAST_HOP_LOOKS = 64, 16
_HOP_GAIN = 1.25  # a greater rise of a whole hop is a signal


@dataclass(frozen=True)
class Seen:
    gains: Cells  # (epochs, rows)
    white: Floats  # (epochs, bins): the mean of each bin over its floor
    weights: Floats  # (epochs, bins)
    excess: Cells  # (epochs, rows, bins): each cell's weighted excess over its floor
    tiles: Tiles
    # By epoch: the log of the gain, the best tile's score, and the log of each channel's mean.
    series: Floats


def see(
    measured: Measurements, floor: Floor, spans: Ints, level: float, learnt: bool = False
) -> Seen:
    """`level` is the gain that noise alone has now. `learnt` epochs are part of the floor."""
    gains = floor.gains(measured.cells, level)
    excess = floor.whiten(measured.cells, gains, level)
    excess[gains == 0] = 1
    _even_out_hops(excess, floor)
    if floor.grid.hop_starts is None:
        white = excess.mean(axis=1).astype(np.float64)
    else:
        white = mean_where(excess, np.ones(1), axis=1)
    if np.isnan(white).any() or floor.grid.hop_starts is not None:
        np.nan_to_num(excess, copy=False, nan=1)
    if learnt:  # each goes against the shape of the others, as later ones will
        others = np.maximum(floor.epochs, 4)
        factor = (others - 1) / (others - np.minimum(np.nan_to_num(white), others / 2))
        white *= factor
        excess *= factor[:, None].astype(np.float32)
    sureness = np.nan_to_num(np.sqrt(measured.looks / floor.usual_looks), nan=1)[:, None]
    weights = floor.weights * sureness
    excess -= 1
    excess *= weights[:, None].astype(np.float32)
    tiles = Tiles(excess, floor)
    with np.errstate(divide="ignore"):
        gain = np.log(mean_where(gains, np.ones(1), axis=1))
        channels = np.log(channel_means(white, floor, spans)) * sureness
    series = np.clip(np.column_stack([gain, tiles.best, channels]), -200, 200)
    series[~(measured.power > 0)] = np.nan
    return Seen(gains, white, weights, excess, tiles, series)


def _even_out_hops(white: Cells, floor: Floor) -> None:
    """Each hop of a sweep is heard at another moment, and so at a slightly other gain."""
    starts = floor.grid.hop_starts or ()
    if len(starts) > 1 and floor.looks(1, 1)[0] >= _LEAST_HOP_LOOKS:
        for hop in np.split(white, starts[1:], axis=2):
            if hop.shape[2] >= _LEAST_HOP_BINS:
                hop /= np.clip(quantile(hop, 0.5, axis=2), 1 / _HOP_GAIN, _HOP_GAIN)[..., None]


def channel_means(white: Floats, floor: Floor, spans: Ints) -> Floats:
    """Each bin counts by the inverse of its variance."""
    return span_means(white, spans, floor.weights**2) if len(spans) else white[..., :0]
