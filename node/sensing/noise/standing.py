"""What never pauses: a signal, a spur, or the noise behind a receiver's filter."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from coopsense.common.arrays import Bools, Cells, Floats, Ints
from coopsense.common.channels import Channel
from coopsense.node.sensing.laws import quantile, runs
from coopsense.node.sensing.measuring.band import Grid, span_means
from coopsense.node.sensing.noise.floor import Floor
from coopsense.node.sensing.noise.humps import (
    SIGNAL,
    SUSPECT,
    audio_floor,
    find_humps,
    find_lines,
    to_their_feet,
)

_BESIDE = 1.2  # a margin on the floor under a standing signal, which can only be guessed
_LAG_ROWS = 16  # longer than a symbol of the slowest common modes
_MODULATED_SHARE = 0.02  # a spur's phase noise has less of its power
_STRETCHES, _MOST_VALUES = 7, 1 << 17
_STOPBAND = 300  # a filter's edge is where the noise has fallen by 25 dB
_FILTER_SHARES = 0.25, 0.85  # of the band; more is what any anti-aliasing filter passes
_LEAKAGE = 1e-5  # no antenna's noise lies 50 dB under a signal that fills the band


def without_standing(
    floor: Floor, rows: Cells, carriers: bool, later: Callable[[], Iterable[Cells]]
) -> Floor:
    """Under signals that never pause, the floor is that beside them.

    `later` gives samples of the rest of a recording. What has gone in one of them was no spur.
    """
    grid, looks = floor.grid, floor.law.looks(1, floor.law.learnt_rows)
    standing, beside = find_humps(floor.psd, grid, looks, SIGNAL)
    if not grid.sweeps:
        beside = np.where(standing, beside, np.minimum(beside, floor.smooth))
        psd = grid.without_dc(floor.psd)
        share = grid.without_dc(_fluctuating_share(rows))
        share = np.minimum(share, _fluctuating_share(rows, floor))
        share[_pauses(rows, floor)] = 1
        tops = (share * psd > 2 * SIGNAL * beside) & grid.heeded
        for first, end in runs(to_their_feet(tops, psd, beside)):
            if np.average(share[first:end], weights=psd[first:end]) > _MODULATED_SHARE:
                standing[first:end] = True
    lines = find_lines(floor.psd, floor.smooth, grid)[0]
    suspects = (find_humps(floor.psd, grid, looks, SUSPECT)[0] | lines) & ~standing
    if suspects.any():
        standing |= suspects if carriers else _gone(floor, runs(suspects), beside, later())
    lowered = standing & (np.arange(grid.bins) != grid.dc)  # the DC offset is no part of a signal
    return replace(
        floor,
        psd=np.where(lowered, np.minimum(floor.psd, _BESIDE * beside), floor.psd),
        rows=np.where(standing, floor.law.learnt_rows, floor.rows),
        standing=standing,
    )


def _fluctuating_share(rows: Cells, floor: Floor | None = None) -> Floats:
    """By bin, the share of the power that is no steady carrier, by the moments of Rice's law.

    The variance is taken over a few rows, so that a spur's slow wander does not count. Some spurs
    follow the gain and some do not; with a floor, the gain is taken out.
    """
    # The least of several stretches, so that a burst across a spur does not count either.
    each = min(len(rows) // _STRETCHES, _MOST_VALUES // rows.shape[1] + 2)
    if each < 2:
        return np.zeros(rows.shape[1])
    rows = rows[: len(rows) // _STRETCHES * _STRETCHES].reshape(_STRETCHES, -1, rows.shape[1])[
        :, :each
    ]
    if floor:
        rows = rows / floor.gains(rows, floor.usual_gain)[..., None]
    rows = rows / np.maximum(rows.mean(axis=1, keepdims=True), 1e-30)
    lag = min(_LAG_ROWS, each // 2)
    variance = np.square(rows[:, lag:] - rows[:, :-lag]).mean(axis=1).min(axis=0) / 2
    share: Floats = 1 - np.sqrt(np.maximum(1 - variance, 0))
    return share


def _pauses(rows: Cells, floor: Floor) -> Bools:
    """By bin: whether it is often far under its mean, as between pulses, whatever the gain does."""
    # In uneven steps, which no train of pulses keeps time with.
    steps = np.arange(min(_MOST_VALUES // rows.shape[1] + 1, len(rows))) * (5**0.5 - 1) / 2 % 1
    rows = rows if len(steps) == len(rows) else rows[(steps * len(rows)).astype(int)]
    gains = floor.gains(rows[None], floor.usual_gain)[0][:, None]
    low = np.maximum(quantile(rows / floor.usual_gain, 0.1), quantile(rows / gains, 0.1))
    pauses: Bools = low < floor.psd / 20  # twice as far as noise is
    return pauses


def _gone(floor: Floor, spans: Ints, beside: Floats, later: Iterable[Cells]) -> Bools:
    """The bins of those spans that fall nearly to the floor beside them, at the usual gain."""
    grid, times = floor.grid, np.zeros(len(spans))
    heights = span_means(grid.without_dc(floor.psd / beside), spans)
    for cells in later:
        spectrum = cells.mean(axis=(0, 1), keepdims=True)
        gain = floor.gains(spectrum, floor.usual_gain, cells.shape[0] * cells.shape[1]).item()
        if 1 / SUSPECT < gain / floor.usual_gain < SUSPECT:
            now = span_means(grid.without_dc(spectrum[0, 0]) / gain / beside, spans)
            times += now < 1 + heights / 10
    gone = np.zeros(grid.bins, bool)
    for first, end in spans[times >= 2]:
        gone[first:end] = True
    return gone


def find_passband(grid: Grid, blocks: Cells, rounding: float) -> tuple[Channel | None, bool]:
    """What looks like a receiver's filter, and whether it surely is one.

    A signal can look the same, unless the samples are audio, or all that lies outside is the
    converter's `rounding` or the window's leakage.
    """
    psd = grid.without_dc(quantile(blocks, 0.2).astype(np.float64))
    level = audio_floor(psd, grid) if grid.audio else psd
    peak = int(level.argmax()) if grid.audio else grid.bins // 2
    top = (
        level[peak] if grid.audio else quantile(psd[peak - grid.bins // 8 :][: grid.bins // 4], 0.5)
    )
    inside = level > top / (_STOPBAND if grid.audio else 2 * SIGNAL)
    first, end = next((run for run in runs(inside, 2) if run[0] <= peak < run[1]), (0, grid.bins))
    share = (end - first) / grid.bins
    low_hz, high_hz = grid.hz_at(first), grid.hz_at(end)
    passband = Channel(round((low_hz + high_hz) / 2, 1), round(high_hz - low_hz, 1))
    if grid.audio:
        return (passband if share < 1 else None), True
    centred = abs(first + end - grid.bins) < 0.1 * (end - first) + 2
    if not (centred and _FILTER_SHARES[0] < share < _FILTER_SHARES[1]):
        return None, False
    outside = quantile(np.delete(psd, np.s_[first:end]), 0.5)
    return passband, bool(outside < max(SUSPECT * rounding, _LEAKAGE * top))
