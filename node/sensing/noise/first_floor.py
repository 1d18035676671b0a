"""Finding the floor in a stretch of spectrogram that may hold signals."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from coopsense.common.arrays import Bools, Cells, Floats, Ints
from coopsense.node.sensing.laws import mean_where, quantile, ratio_at
from coopsense.node.sensing.measuring.band import Grid, span_means
from coopsense.node.sensing.noise.floor import LEAST_DOUBT, Floor
from coopsense.node.sensing.noise.humps import SIGNAL, SUSPECT, find_humps, find_lines, runs

_BLOCK_LOOKS, _LEAST_BLOCKS = 16, 12
_MOST_VALUES = 1 << 17
_LOW_SCORE, _LOW_SHARE = -1.4, 0.08  # the same quantile, twice
_CALM = 1.5
_GOLDEN = (5**0.5 - 1) / 2
_ROUNDS = 3
_BESIDE = 1.2  # a margin on the floor under a standing signal, which can only be guessed


def flat_floor(grid: Grid, power: float, epochs: float = 1e9) -> Floor:
    ones = np.ones(grid.bins)
    return Floor(grid, power * ones, epochs * ones, ones == 0)


def first_floor(grid: Grid, cells: Cells, silent: bool) -> Floor:
    """The mean of the cells that hold no signal. If they are `silent`, that is all of them."""
    rows = cells.reshape(-1, grid.bins)
    rows = rows if (alive := (rows > 0).any(axis=1)).all() else rows[alive]
    cell_looks = grid.cell_looks
    size = (
        grid.rows if silent else min(np.ceil(_BLOCK_LOOKS / cell_looks), len(rows) // _LEAST_BLOCKS)
    )
    size = int(min(max(size, np.ceil(rows.size / _MOST_VALUES), 1), len(rows)))
    blocks = rows[: len(rows) // size * size].reshape(-1, size, grid.bins).mean(axis=1)
    floor = flat_floor(grid, 1)
    floor = replace(floor, shape=_filled(quantile(blocks, 0.5 if silent else 0.1)))
    if grid.hop_starts is not None:
        floor = replace(floor, roughness=_roughness(blocks, cell_looks * size))
    gains = floor.gains(blocks[:, None], 1 if silent else 0, size)
    # A strong signal turns the gain down and splatters, so the calmest times give the shape.
    crests = mean_where(grid.without_dc(blocks), grid.heeded, axis=1)[:, None] / gains
    calm = crests <= _CALM * max(
        quantile(crests, 0.01), quantile(crests, min(1, 1.5 / len(blocks)))
    )
    calm = (calm | silent) & (gains > 0)
    usual = float(quantile(gains[calm], 0.5))
    counted = np.broadcast_to(calm, blocks.shape)
    shape = mean_where(blocks / gains, counted)
    between = shape
    if not silent:
        # However dense the pulses, a few cells lie between them.
        sample = np.arange(len(blocks) * size)[calm[:, 0].repeat(size)]
        # In uneven steps, which no train of pulses keeps time with.
        steps = np.arange(min(_MOST_VALUES // grid.bins + 1, len(sample))) * _GOLDEN % 1
        sample = sample if len(steps) == len(sample) else sample[(steps * len(sample)).astype(int)]
        low = quantile(rows[sample] / gains[sample // size], _LOW_SHARE)
        between = low / ratio_at(_LOW_SCORE, floor.looks(1, 1))
        shape = np.fmin(shape, SUSPECT * between)
    epochs = np.full(grid.bins, calm.sum() * size / grid.rows)
    for _ in range(_ROUNDS):
        floor = replace(floor, shape=_filled(shape), epochs=epochs, usual_gain=usual)
        gains = floor.gains(blocks[:, None], usual, size)
        spectra = blocks / gains
        counted = calm & (spectra == spectra)
        if grid.hop_starts is not None:
            floor.doubt = _doubt(floor, spectra / floor.shape, size)
        if not silent:
            counted = counted & ~_busy(floor, np.where(calm, spectra / floor.shape, np.nan), size)
        found = counted.sum(axis=0) * size
        enough = found * cell_looks >= min(_BLOCK_LOOKS, size * cell_looks)
        shape = np.where(enough, mean_where(spectra, counted), np.fmin(between, shape))
        epochs = np.where(enough, found, _BLOCK_LOOKS / cell_looks) / grid.rows
    return replace(floor, shape=_filled(shape), epochs=epochs)


def without_standing(floor: Floor, carriers: bool, later: Callable[[], Iterable[Cells]]) -> Floor:
    """Under signals that never pause, the floor is that beside them.

    `later` gives samples of the rest of a recording. What has gone in one of them was no spur.
    """
    grid, looks = floor.grid, shape_looks(floor)
    standing, beside = find_humps(floor.shape, grid, looks, SIGNAL)
    suspects = (
        find_humps(floor.shape, grid, looks, SUSPECT)[0]
        | find_lines(floor.shape, floor.smooth, grid)[0]
    )
    suspects &= ~standing
    if suspects.any():
        standing = standing | (
            suspects if carriers else _gone(floor, runs(suspects), beside, later())
        )
    lowered = standing & (np.arange(grid.bins) != grid.dc)  # the DC offset is no part of a signal
    return replace(
        floor,
        shape=np.where(lowered, np.minimum(floor.shape, _BESIDE * beside), floor.shape),
        epochs=np.where(standing, np.maximum(floor.epochs, 8), floor.epochs),
        standing=standing,
    )


def _gone(floor: Floor, spans: Ints, beside: Floats, later: Iterable[Cells]) -> Bools:
    """The bins of those spans that fall nearly to the floor beside them, at the usual gain."""
    heights, times = (
        span_means(floor.grid.without_dc(floor.shape / beside), spans),
        np.zeros(len(spans)),
    )
    for cells in later:
        spectrum = cells.mean(axis=(0, 1), keepdims=True)
        gain = floor.gains(spectrum, floor.usual_gain, cells.shape[0] * cells.shape[1]).item()
        if 1 / SUSPECT < gain / floor.usual_gain < SUSPECT:
            times += (
                span_means(floor.grid.without_dc(spectrum[0, 0]) / gain / beside, spans)
                < 1 + (heights - 1) / 10 + 0.1
            )
    gone = np.zeros(floor.grid.bins, bool)
    for first, end in spans[times >= 2]:
        gone[first:end] = True
    return gone


def shape_looks(floor: Floor) -> float:
    """The Gamma shape behind a usual bin of the floor."""
    return float(floor.looks(1, floor.grid.rows * float(quantile(floor.epochs, 0.5)))[0])


def _filled(shape: Floats) -> Floats:
    """Bins that had no data get the usual level."""
    shape = np.where(shape > 0, shape, np.nan).astype(np.float64)
    return np.where(shape > 0, shape, np.nan_to_num(quantile(shape, 0.5), nan=1))


def _busy(floor: Floor, white: Floats, size: int) -> Bools:
    """Where a block is high, or the eight around it are."""
    busy = floor.departures(white, size)[0]
    if eights := len(white) // 8:
        means = mean_where(
            white[: 8 * eights].reshape(eights, 8, -1),
            ~busy[: 8 * eights].reshape(eights, 8, -1),
            axis=1,
        )
        busy[: 8 * eights] |= floor.departures(means, 8 * size)[0].repeat(8, axis=0)
    return busy


def _roughness(blocks: Cells, looks: float) -> float:
    """A sweep's bins may vary more than its header says. A single one shows that across bins."""
    steps = np.diff(np.log(blocks), axis=0) if len(blocks) > 1 else np.log(blocks) * np.sqrt(2)
    spread = float(quantile(np.abs(np.diff(steps, axis=1)).ravel(), 0.5)) / 0.6745 / 2
    return float(np.fmax(min(spread**2, 1) * looks, 1))


def _doubt(floor: Floor, white: Floats, size: int) -> float:
    """A sweep's hops are heard at different times and gains, so its shape is less steady."""
    width = max(min(floor.grid.bins // 16, 32), 1)
    means = white[:, : floor.grid.bins // width * width].reshape(len(white), -1, width).mean(axis=2)
    # Signals only add, so the lower side shows the noise.
    spread = float(quantile(means.ravel(), 0.5) - quantile(means.ravel(), 0.067)) / 1.5
    variance = floor.roughness / float(floor.grid.looks(np.array([width]))[0] * size)
    return float(np.sqrt(np.fmax(spread**2 - variance, LEAST_DOUBT**2)))
