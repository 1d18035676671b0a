"""A burst on top of a lasting signal, which is then the burst's floor."""

import math
from dataclasses import replace

import numpy as np

from coopsense.common.arrays import Bools, Cells
from coopsense.node.sensing.laws import runs
from coopsense.node.sensing.segments.cfar import STEP, block_sums
from coopsense.node.sensing.segments.cutting import Dwell, Segment, Spurs
from coopsense.node.sensing.segments.envelopes import joined
from coopsense.node.sensing.segments.tracks import Track

LASTING_DWELLS = 5  # by then, a signal has shown how high it reaches
_OVER = 2.0  # times the most that it has reached
_FORGETTING = 0.99  # for each dwell
_SIDEBAND_BINS = 5  # speech puts sidebands so far from a carrier that was bare


def peaks_of(excess: Cells) -> Cells:
    """By bin, the greatest mean over a few rows, against the noise."""
    step = min(STEP, len(excess))
    peaks: Cells = block_sums(excess, step, 0).max(axis=0) / step + 1
    return peaks


def hold_peaks(track: Track, segment: Segment, peaks: Cells) -> None:
    if track.peaks is None:
        track.peaks = np.ones(len(peaks), np.float32)
    held = track.peaks[segment.bins]
    np.maximum(held * _FORGETTING, peaks[segment.bins], out=held)


def lift_riders(dwell: Dwell, host: Track, peaks: Cells, hold: float, timed: bool) -> list[Segment]:
    """The bursts on the host. In the dwell, their cells are replaced by the host's usual ones."""
    assert host.peaks is not None
    assert host.spectrum
    own = slice(host.spectrum[0], host.spectrum[0] + len(host.spectrum[1]))
    # A keyed or swept signal is often far over its mean, but seldom over its own peaks.
    high = peaks > _OVER * np.maximum(host.peaks, _OVER)
    if not high[own].any():
        return []
    usual = np.zeros(len(peaks), np.float32)
    usual[own] = host.spectrum[1]
    touched = high | (usual > 0)
    first, end = next(
        run for run in runs(touched, STEP).tolist() if run[1] > own.start + usual[own].argmax()
    )
    # The map has the bins of spurs weighed down, and a segment's spectrum has not.
    floor = usual / dwell.spurs.scale if dwell.spurs else usual
    ratio = ((dwell.excess[:, first:end] + 1) / (floor[first:end] + 1) - 1).astype(np.float32)
    spurs = Spurs(*(each[first:end] for each in dwell.spurs)) if dwell.spurs else None
    over = Dwell(ratio, dwell.law, spurs)
    riders = []
    for found in joined(over, over.segments(hold), timed) if end - first > 2 else ():
        bins = slice(first + found.bins.start, first + found.bins.stop)
        # Where the host is the stronger, its own scatter would pass for the burst.
        energy = found.energy * (floor[bins] + 1) * (high[bins] | (floor[bins] < 1))
        body = energy[found.low - found.bins.start : found.high - found.bins.start]
        low, top, snr = first + found.low, first + found.high, float(body.mean()) / found.rows
        rider = replace(found, bins=bins, low=low, high=top, energy=energy, snr=snr)
        if high[low:top].mean() > 0.5 and _is_another(rider, dwell.excess, host, usual, high):
            riders.append(rider)
    for rider in riders:
        dwell.excess[int(rider.start) : math.ceil(rider.end), rider.bins] = floor[rider.bins]
    return riders


def _is_another(rider: Segment, excess: Cells, host: Track, usual: Cells, high: Bools) -> bool:
    """Modulation and fading also take a signal over its peaks, but another one adds its power."""
    if usual[max(rider.low - 2, 0) : rider.high + 2].max() < 1:
        return False  # it lies beside the host, and is cut from it as any neighbour is
    gained, middle = excess[rider.on].mean(axis=0) - usual, (rider.low + rider.high) // 2
    if rider.power < usual[max(middle - _SIDEBAND_BINS, 0) : middle + _SIDEBAND_BINS + 1].sum():
        # A sideband has its like on the other side.
        twice = host.low + host.high
        opposite = gained[max(twice - rider.high, 0) : max(twice - rider.low, 0)].sum()
        if max(rider.low - host.high, host.low - rider.high) < 2 or STEP * opposite > rider.power:
            return False
    rest = np.zeros(len(usual), bool)
    rest[host.low : host.high], rest[max(rider.low - 1, 0) : rider.high + 1] = True, False
    rest &= ~high
    if STEP * usual[rest].sum() < usual.sum():
        return rider.high - rider.low > STEP * (host.high - host.low)
    ratio = 1 + gained[rest].sum() / usual[rest].sum()
    return bool(1 / _OVER < ratio < _OVER)
