"""Cutting the CFAR mask of one dwell into segments, each of one signal.

A region is cut in turn at the gaps in its mask, at its pauses and at the valleys in its spectrum,
until none of them cuts.
"""

import math
from bisect import bisect
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coopsense.common.arrays import Bools, Cells
from coopsense.node.sensing.laws import NoiseLaw, runs
from coopsense.node.sensing.segments.cfar import STEP, THRESHOLD, scan

BODY = 0.2  # a signal's width is its -7 dB bandwidth
LINE_BINS = 4  # a bare carrier is no wider
_VALLEY = 2.8  # 4.5 dB; the ripple within one signal's spectrum is less
_CLEAR = 4.0  # standard deviations by which a row or a valley must stand out
ON = 1 / 16  # a signal is on within 12 dB of its level; what is less is others' splatter


@dataclass(eq=False)
class Segment:
    """Rows and bins count from the dwell's corner."""

    start: float  # in rows, with fractions
    end: float
    on: Bools  # for each row of the dwell
    bins: slice  # all of it, with its skirts
    low: int  # its body's first bin, and the one after its last
    high: int
    energy: Cells  # by bin of `bins`: the excess, summed over the rows in which it is on
    rows: int  # in which it is on
    snr: float  # the mean excess of its body in those
    score: float

    @property
    def power(self) -> float:
        """In units of one bin's noise."""
        return self.snr * (self.high - self.low)


class Spurs(NamedTuple):
    """By bin. Whitening and weighing make a signal on a spur seem weaker than it is."""

    scale: Cells  # which undoes that
    margin: Cells  # the most that the spur itself may then add


@dataclass(frozen=True)
class Dwell:
    """A stretch of the whitened spectrogram, of shape (rows, bins), less 1."""

    excess: Cells
    law: NoiseLaw
    spurs: Spurs | None = None
    mask: Bools | None = None  # its CFAR mask, if that is known
    step: int = 1  # rows to one of the mask

    def segments(self, hold: float) -> list[Segment]:
        """Pauses of up to `hold` rows do not cut."""
        mask, step = self.mask, self.step
        if mask is None:
            found = scan(self.excess[None], self.law)
            mask, step = found.mask[0], found.step
        segments: list[Segment] = []
        regions = [(slice(0, len(self.excess)), slice(0, self.excess.shape[1]))]
        while regions:
            rows, bins = regions.pop()
            parts = _masked_parts(mask, step, rows, bins, hold)
            if len(parts) != 1:
                regions += parts
            elif isinstance(cut := self._cut(*parts[0], hold), Segment):
                if cut.score > THRESHOLD - 1:
                    segments.append(cut)
                    regions += _before_and_after(cut, *parts[0])
            else:
                regions += cut
        return sorted(segments, key=lambda segment: (segment.low, segment.start))

    def measure(self, rows: slice, bins: slice) -> Segment | None:
        """The signal in a region, taken as one."""
        cut = self._cut(rows, bins, math.inf, valleys=False)
        return cut if isinstance(cut, Segment) else None

    def _cut(
        self, rows: slice, bins: slice, hold: float, valleys: bool = True
    ) -> "Segment | list[tuple[slice, slice]]":
        law, region = self.law, self.excess[rows, bins]
        count = len(region)
        spectrum = self._bridged(region.sum(axis=0) / count, bins)
        low, high = body(spectrum, law, count)
        profile = region[:, low:high].sum(axis=1) / (high - low)
        on, level, blur = on_rows(profile, law, high - low)
        lit = int(np.count_nonzero(on))
        if not lit:
            return []
        hidden = self.spurs.margin[bins] if self.spurs else np.float32(0)
        # Short or keyed, it has fewer rows behind its spectrum than the region has.
        if valleys and (places := _valleys(spectrum, law, count, lit, hidden)):
            edges = [bins.start, *(bins.start + place for place in places), bins.stop]
            return [(rows, slice(*pair)) for pair in pairwise(edges)]
        bursts = [(0, count)] if lit == count else runs(on, max(hold, blur - 1)).tolist()
        if len(bursts) > 1:
            middles = [(one[1] + other[0]) // 2 for one, other in pairwise(bursts)]
            edges = [rows.start, *(rows.start + middle for middle in middles), rows.stop]
            return [(slice(*pair), bins) for pair in pairwise(edges)]
        first, end = bursts[0]
        if lit < count:
            spectrum = self._bridged(on.astype(np.float32) @ region / lit, bins)
            low, high = body(spectrum, law, lit)
        snr = float(spectrum[low:high].sum()) / (high - low)
        if snr <= 0 or (valleys and self._is_skirt(rows, on, bins, spectrum)):
            return []
        whole = np.zeros(len(self.excess), bool)
        whole[rows] = on
        # A row that a steady signal only partly fills is so much weaker than the next.
        late = early = 0.0
        if blur == 1 and end - first > 2 and level * law.looks(high - low, 1) ** 0.5 > _CLEAR:
            late, early = (
                _unfilled(profile[k], profile[j])
                for k, j in ((first, first + 1), (end - 1, end - 2))
            )
        return Segment(
            rows.start + first + late,
            rows.start + end - early,
            whole,
            bins,
            bins.start + low,
            bins.start + high,
            spectrum * lit,
            lit,
            snr,
            law.score(snr, high - low, lit),
        )

    def _is_skirt(self, rows: slice, on: Bools, bins: slice, spectrum: Cells) -> bool:
        """Whether it only leans on something higher beyond its region."""
        leans = _VALLEY * spectrum[[0, -1]] > spectrum.max()
        sides = [slice(max(bins.start - 2, 0), bins.start)] * bool(leans[0])
        sides += [slice(bins.stop, bins.stop + 2)] * bool(leans[1])
        return any(
            self.excess[rows, side][on].sum() > 2 * np.count_nonzero(on) * spectrum.max()
            for side in sides
        )

    def _bridged(self, spectrum: Cells, bins: slice) -> Cells:
        """So that a spur or the DC offset cuts no notch into a signal."""
        if self.spurs is None or not (blind := self.spurs.margin[bins] > 1).any():
            return spectrum
        spectrum = np.maximum(spectrum, spectrum * self.spurs.scale[bins] - self.spurs.margin[bins])
        if blind.all():
            return spectrum
        # A notch is filled as far as the spur could hide, and from its lower side.
        places = np.arange(len(spectrum))
        before = np.maximum.accumulate(np.where(blind, 0, places))
        after = np.minimum.accumulate(np.where(blind, places[-1], places)[::-1])[::-1]
        hidden = np.minimum(np.minimum(spectrum[before], spectrum[after]), self.spurs.margin[bins])
        return np.where(blind, np.maximum(spectrum, hidden), spectrum)


def _masked_parts(
    mask: Bools, step: int, rows: slice, bins: slice, hold: float
) -> list[tuple[slice, slice]]:
    """The region's parts that the mask covers: side by side, or else one after the other."""
    top = rows.start // step
    inside = mask[top : -(-rows.stop // step), bins]
    columns = runs(np.logical_or.reduce(inside, 0)).tolist()
    spans = [slice(bins.start + low, bins.start + high) for low, high in columns]
    if len(spans) != 1:
        return [(rows, span) for span in spans]
    return [
        (slice(max((top + first) * step, rows.start), min((top + end) * step, rows.stop)), spans[0])
        for first, end in runs(np.logical_or.reduce(inside, 1), hold / step).tolist()
    ]


def _before_and_after(segment: Segment, rows: slice, bins: slice) -> list[tuple[slice, slice]]:
    """A weaker signal may fill the rest of a strong one's region."""
    spans = (rows.start, math.floor(segment.start) - 1), (math.ceil(segment.end) + 1, rows.stop)
    return [(slice(first, end), bins) for first, end in spans if end - first > 2 * STEP]


def smoothed(values: Cells, length: int) -> Cells:
    """The mean of the `length` values around each, or of as many as there are."""
    if length <= 1:
        return values
    sums = np.zeros(len(values) + 1, np.float32)
    np.cumsum(values, out=sums[1:])
    first = np.arange(len(values)) - length // 2
    first, end = np.maximum(first, 0), np.minimum(first + length, len(values))
    means: Cells = (sums[end] - sums[first]) / (end - first)
    return means


def _level(values: Cells, variance: float) -> float:
    """The level of a signal that fills only some of these noisy values."""
    total = max(float(values.sum()), 1e-9)
    # The margin is for the scatter of the noise's own squares.
    noise = variance * (len(values) + _CLEAR * math.sqrt(len(values)))
    return max((float(values @ values) - noise) / total, total / len(values))


def _blur(values: Cells, variance: float) -> tuple[int, float]:
    """How many values must be averaged for half the signal's level to be clear, and that level."""
    level = _level(values, variance)
    return min(math.ceil(variance * (2 * _CLEAR / level) ** 2), len(values)) | 1, level


def body(spectrum: Cells, law: NoiseLaw, rows: float, share: float = BODY) -> tuple[int, int]:
    """The first bin within 7 dB of the peak, and the one after the last."""
    variance = 1 / law.looks(1, rows)
    length = _blur(spectrum, variance)[0]
    spectrum = smoothed(spectrum, length)
    peak = float(spectrum.max())
    least = min(max(share * peak, _CLEAR * math.sqrt(variance / length)), peak / 2, peak)
    (over,) = np.nonzero(spectrum >= least)
    return int(over[0]), int(over[-1]) + 1


def on_rows(profile: Cells, law: NoiseLaw, bins: int) -> tuple[Bools, float, int]:
    """Where a signal is on, its level, and over how many rows that is blurred."""
    length, level = _blur(profile, 1 / law.looks(bins, 1))
    least = min(max(ON * level, law.excess_at(_CLEAR, bins, length)), level / 2)
    return smoothed(profile, length) > least, level, length


def _valleys(
    spectrum: Cells, law: NoiseLaw, rows: int, lit: int, hidden: Cells | np.float32
) -> list[int]:
    """The deepest bin of the valley on each side of the strongest signal, which is `lit` so long.

    Those further off wait, since the signals there may have fewer rows, and so a rougher spectrum.
    Spurs may have `hidden` so much of the signal.
    """
    if len(spectrum) < 3:
        return []
    for length in 1, 3, 9, 27:
        # A signal is as noisy as noise is, so it takes a deeper valley where it has few looks.
        depth = (1 + law.excess_at(_CLEAR - 1, length, lit)) / max(
            1 + law.excess_at(-_CLEAR, length, lit), 1e-9
        )
        values = smoothed(spectrum, length)
        rim = np.minimum(np.maximum.accumulate(values), np.maximum.accumulate(values[::-1])[::-1])
        noise = 1.5 * _CLEAR * law.looks(length, rows) ** -0.5
        deep = (rim > max(depth, _VALLEY) * (values + hidden)) & (
            rim > np.maximum(values, 0) + noise
        )
        if deep.any():
            valleys = runs(deep).tolist()
            after = bisect(valleys, [int(values.argmax())])
            nearest = valleys[max(after - 1, 0) : after + 1]
            return [first + int(values[first:end].argmin()) for first, end in nearest]
        if len(spectrum) < 12 * length:
            break
    return []


def _unfilled(edge: float, inner: float) -> float:
    """In quarters of a row. A third may be the window's doing, or the signal's own."""
    share = 1 - edge / inner if inner > 0 else 0
    return min(round(4 * float(share)), 3) / 4 if share > 1 / 3 else 0.0
