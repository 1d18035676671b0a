"""A burst on top of a lasting signal, which is then the burst's floor."""

from dataclasses import replace

import numpy as np

from coopsense.common.arrays import Cells
from coopsense.node.sensing.laws import runs
from coopsense.node.sensing.segments.cfar import STEP, block_sums
from coopsense.node.sensing.segments.cutting import Dwell, Segment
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


def lift_riders(dwell: Dwell, host: Track, peaks: Cells, hold: float) -> list[Segment]:
    """The bursts on the host. In the dwell, their cells are replaced by the host's usual ones."""
    assert host.peaks is not None
    assert host.latest
    own = host.latest.bins
    if not (peaks[own] > _OVER * host.peaks[own]).any():
        return []
    usual = np.zeros(len(peaks), np.float32)
    usual[own] = host.latest.energy / host.latest.rows
    # Only what touches the host: a wide burst reaches as far as the peaks are high.
    high = peaks > _OVER * host.peaks
    high[own] = True
    first, end = next(run for run in runs(high, STEP).tolist() if run[1] >= own.stop)
    ceiling = np.maximum(host.peaks[first:end], 1)
    over = Dwell(((dwell.excess[:, first:end] + 1) / ceiling - 1).astype(np.float32), dwell.law)
    riders = []
    for found in over.segments(hold) if end - first > 2 else ():
        bins = slice(first + found.bins.start, first + found.bins.stop)
        energy = dwell.excess[found.on, bins].sum(axis=0) - usual[bins] * found.rows
        snr = float(energy[found.low - found.bins.start : found.high - found.bins.start].mean())
        rider = replace(
            found,
            bins=bins,
            low=first + found.low,
            high=first + found.high,
            energy=energy,
            snr=snr / found.rows,
        )
        if found.snr > _OVER - 1 and _is_another(rider, dwell.excess, host, usual):
            riders.append(rider)
    for rider in riders:
        dwell.excess[rider.on, rider.bins] = usual[rider.bins]
    return riders


def _is_another(rider: Segment, excess: Cells, host: Track, usual: Cells) -> bool:
    """Modulation and fading also take a signal over its peaks, but another one adds its power."""
    middle = (rider.low + rider.high) // 2
    near = usual[max(middle - _SIDEBAND_BINS, 0) : middle + _SIDEBAND_BINS + 1]
    if (
        usual[rider.low : rider.high].max() < 1
        and not rider.low - 1 <= host.high <= rider.high + 1
        and not rider.low - 1 <= host.low <= rider.high + 1
    ):
        return False  # it lies beside the host, and is cut from it as any neighbour is
    if rider.power < near.sum():
        return False
    rest = np.zeros(len(usual), bool)
    rest[host.low : host.high], rest[max(rider.low - 1, 0) : rider.high + 1] = True, False
    if STEP * usual[rest].sum() < usual.sum():
        return rider.high - rider.low > STEP * (host.high - host.low)
    ratio = excess[rider.on][:, rest].mean(axis=0).sum() / usual[rest].sum()
    return bool(1 / _OVER < ratio < _OVER)
