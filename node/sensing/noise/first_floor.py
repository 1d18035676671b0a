"""Finding the floor in a stretch of spectrogram that may hold signals."""

from dataclasses import replace

import numpy as np

from coopsense.common.arrays import Bools, Cells, Floats
from coopsense.node.sensing.laws import mean_where, quantile, ratio_at
from coopsense.node.sensing.measuring.band import Grid
from coopsense.node.sensing.noise.floor import LEAST_DRIFT, Floor
from coopsense.node.sensing.noise.humps import SIGNAL, audio_floor

_BLOCK_LOOKS, _LEAST_BLOCKS = 16, 12  # so that a block shows a signal, and some blocks hold none
_MOST_VALUES = 1 << 17
_LOW_SCORE, _LOW_SHARE = -1.28, 0.1  # the same quantile, twice
_AUDIO_SHARE = 0.25  # of the cells, at least, hold noise alone
_AUDIO_DRIFT = 0.1  # shortwave noise fades unevenly across the band
_CALM = 1.5  # times the power of the calmest block
_DWARFS = 1000  # 30 dB, from which its splatter covers the band
_SAME_GAIN = 0.2  # about 1 dB; further off, an AGC has moved


def flat_floor(grid: Grid, power: float, rows: float = 1e9) -> Floor:
    ones = np.ones(grid.bins)
    return Floor(grid, power * ones, rows * ones, ones == 0)


def in_blocks(grid: Grid, rows: Cells) -> tuple[Cells, int]:
    """Means over consecutive rows, and how many rows each has."""
    size = min(np.ceil(_BLOCK_LOOKS / grid.cell_looks), len(rows) // _LEAST_BLOCKS)
    size = int(min(max(size, np.ceil(rows.size / _MOST_VALUES), 1), len(rows)))
    return rows[: len(rows) // size * size].reshape(-1, size, grid.bins).mean(axis=1), size


def first_floor(grid: Grid, blocks: Cells, size: int, silent: bool) -> Floor:
    """The mean of the cells that hold no signal. If they are `silent`, that is all of them."""
    inflation = _inflation(blocks, grid.cell_looks * size) if grid.sweeps else 1
    looks = grid.cell_looks * size / inflation
    # A signal that dwarfs the noise in nearly all blocks would pass its shape off as the floor's.
    peaked = mean_where(grid.without_dc(blocks), grid.heeded, axis=1) / np.maximum(
        quantile(blocks[:, grid.heeded], 0.5, axis=1), 1e-30
    )
    flatter = ~(peaked > _DWARFS * np.min(peaked, initial=np.inf, where=peaked > 0))
    low = quantile(blocks[flatter], _LOW_SHARE) / ratio_at(_LOW_SCORE, looks)
    floor = replace(
        flat_floor(grid, 1, size * len(blocks) / 3),
        psd=_filled(quantile(blocks, 0.5) if silent else low),
        inflation=inflation,
    )
    gains = floor.gains(blocks[:, None], 1 if silent else 0, size)
    # A strong signal turns the gain down and splatters, so the calmest times give the first PSD.
    crests = mean_where(grid.without_dc(blocks), grid.heeded, axis=1)[:, None] / gains
    calmest = quantile(crests, max(0.01, min(1, 1.5 / len(blocks))))
    calm = ((crests <= _CALM * calmest) | silent) & (gains > 0)
    usual = float(quantile(gains[calm], 0.5))
    psd = _filled(mean_where(blocks / gains, calm))
    rows = np.full(grid.bins, float(calm.sum() * size))
    usable = calm | (np.abs(gains / usual - 1) < _SAME_GAIN) & (crests < _CALM**6 * calmest)
    for blocks_used in (calm, calm, usable):
        floor = replace(floor, psd=psd, rows=rows, usual_gain=usual)
        spectra = blocks / floor.gains(blocks[:, None], usual, size)
        counted = blocks_used & (spectra == spectra)
        if grid.sweeps:
            floor.drift = _drift(floor, spectra / psd, size)
            floor.refresh()
        if not silent:
            # A signal that is on in most blocks is in their mean, but not in the lowest of them.
            psd = np.minimum(psd, _CALM * np.fmax(low, _local(low)))
            counted &= ~_busy(floor, np.where(counted, spectra / psd, np.nan), size)
        enough = counted.any(axis=0)
        psd = _filled(np.where(enough, mean_where(spectra, counted), psd))
        rows = np.where(enough, counted.sum(axis=0), 1.0) * size
    return replace(floor, psd=psd, rows=rows)


def audio_first_floor(grid: Grid, rows: Cells) -> Floor:
    """A receiver's audio has no spurs, and may be so full that only single cells show its noise."""
    low, gains = -np.log(1 - _AUDIO_SHARE), np.ones((len(rows), 1))
    for _ in range(2):
        psd = _filled(audio_floor(quantile(rows / gains, _AUDIO_SHARE) / low, grid))
        gains = quantile((rows / psd)[:, grid.heeded], _AUDIO_SHARE, axis=1)[:, None] / low
    floor = replace(
        flat_floor(grid, 1, 10 * len(rows)),
        psd=psd * quantile(gains[:, 0], 0.5),
        drift=_AUDIO_DRIFT,
    )
    standing = quantile(rows / gains / psd, 0.5) > SIGNAL
    usual = float(quantile(floor.gains(rows[None], 1)[0], 0.5))
    return replace(floor, usual_gain=usual, standing=standing & grid.heeded)


def _local(psd: Floats) -> Floats:
    """The mean of each bin's two neighbours, which evens out a rough estimate."""
    return np.convolve(np.pad(psd, 1, "reflect"), [0.5, 0, 0.5], "valid")


def _filled(psd: Floats) -> Floats:
    """Bins that had no data get the usual level."""
    psd = np.where(psd > 0, psd, np.nan).astype(np.float64)
    return np.where(psd > 0, psd, np.nan_to_num(quantile(psd, 0.5), nan=1))


def _busy(floor: Floor, white: Floats, size: int) -> Bools:
    """Where a block is high, or the 8 or the 32 around it are."""
    busy = floor.departures(white, size)[0]
    for count in 8, 32:
        if (whole := len(white) // count * count) and (count == 8 or whole > count):
            parts = (each[:whole].reshape(-1, count, white.shape[1]) for each in (white, ~busy))
            high = floor.departures(mean_where(next(parts), next(parts), axis=1), count * size)[0]
            busy[:whole] |= high.repeat(count, axis=0)
    return busy


def _inflation(blocks: Cells, looks: float) -> float:
    """A sweep's bins may vary more than its header says. A single one shows that across bins."""
    steps = np.diff(np.log(blocks), axis=0) if len(blocks) > 1 else np.log(blocks) * np.sqrt(2)
    deviation = float(quantile(np.abs(np.diff(steps, axis=1)).ravel(), 0.5)) / 0.6745 / 2
    return float(np.fmax(min(deviation**2, 1) * looks, 1))


def _drift(floor: Floor, white: Floats, size: int) -> float:
    """A sweep's hops are heard at different times and gains, so its PSD is less steady."""
    width = max(min(floor.grid.bins // 16, 32), 1)
    means = white[:, : floor.grid.bins // width * width].reshape(len(white), -1, width).mean(axis=2)
    # Signals only add, so the lower side shows the noise.
    deviation = float(quantile(means.ravel(), 0.5) - quantile(means.ravel(), 0.067)) / 1.5
    variance = 1 / (floor.law.cell_looks * width * size)
    return float(np.sqrt(np.fmax(deviation**2 - variance, LEAST_DRIFT**2)))
