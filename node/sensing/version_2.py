"""Noise models of version 2, whose spectrograms had other bins, and whose floors counted epochs."""

import msgspec
import numpy as np

from coopsense.common.arrays import Floats
from coopsense.node.sensing import saved
from coopsense.node.sensing.measuring.band import Grid
from coopsense.node.sensing.noise.humps import surroundings
from coopsense.node.sensing.saved import MISFIT, Positive, SavedFloor, Series
from coopsense.node.sensing.scoring.search import TILE

_LEAST_BINS = 4


class _Floor(msgspec.Struct):
    shape: list[Positive]
    epochs: list[Positive]
    standing: list[bool]
    usual_gain: Positive
    roughness: Positive
    doubt: Positive
    usual_looks: Positive | None
    tries: Positive


class Noise(msgspec.Struct):
    trusted: bool
    series: list[Series]
    floor: _Floor | None


def migrate(noise: Noise, grid: Grid | None) -> saved.Noise:
    """Raises ValueError if it was learnt on another band."""
    if not (old := noise.floor):
        return saved.Noise(noise.trusted, noise.series, None)
    if not grid or not len(old.shape) == len(old.epochs) == len(old.standing) >= _LEAST_BINS:
        raise ValueError(MISFIT)
    psd, rows, standing = np.array(old.shape), np.array(old.epochs) * grid.rows, old.standing
    series = list(noise.series)
    if not grid.sweeps:
        places = (np.arange(grid.bins) - grid.bins // 2) * len(psd) / grid.bins + len(psd) // 2
        nearest = np.clip(np.rint(places).astype(int), 0, len(psd) - 1)
        psd, standing = _rebinned(psd, places, nearest), np.array(standing)[nearest].tolist()
        # It is only near to the new bins' floor, so it soon gives way to what is heard.
        rows = np.minimum(rows[nearest], 4 * grid.dwell)
    if len(series) > TILE:  # the tiles are other ones
        series[TILE] = Series(0, 1, 0, 0, series[TILE].looks)
    laws = old.usual_gain, old.roughness, old.doubt, old.usual_looks, old.tries
    return saved.Noise(
        noise.trusted, series, SavedFloor(psd.tolist(), rows.tolist(), standing, *laws)
    )


def _rebinned(psd: Floats, places: Floats, nearest: np.ndarray) -> Floats:
    """A spur may lie in any of the finer bins, with all of its power. So each gets that."""
    smooth, finer = surroundings(psd), len(places) / len(psd)
    spurs = np.where(psd > 1.2 * smooth, psd - smooth, 0)
    if finer != 1:
        spurs = np.convolve(spurs, np.ones(3), "same") * max(finer, 1)
    rebinned: Floats = np.interp(places, np.arange(len(psd)), smooth if finer != 1 else psd - spurs)
    rebinned += spurs[nearest]
    return rebinned
