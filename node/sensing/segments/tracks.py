"""One signal as a node follows it from dwell to dwell. Times count rows, and frequencies bins."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from coopsense.common.arrays import Cells, Floats
from coopsense.node.sensing.laws import NoiseLaw
from coopsense.node.sensing.segments.cutting import BODY, LINE_BINS, Segment, body, smoothed

_FINEST = 128  # parts of a signal's spectrum, in which its width is measured
_OUTSIDE = 0.005  # of the power, on each side of the occupied bandwidth
_LEAST_OCCUPIED_SNR = 10.0  # under it, that much of the power may hide in the noise


class Extent(NamedTuple):
    low: float  # of the -7 dB bandwidth
    high: float
    snr: float  # within that
    occupied: float | None


@dataclass(eq=False)
class Track:
    number: int
    start: float
    end: float
    low: int  # its body of late
    high: int
    energy: Floats  # by bin of the whole band: the excess, summed over the rows in which it was on
    flat: bool = False  # the whole band rose
    standing: bool = False  # its start was not seen
    older: bool = False  # it began before `start`, and no more is known
    rows: int = 0  # in which it was on
    dwells: int = 0
    score: float = 0.0  # in its best dwell
    evidence: float = 0.0  # the sum of its dwells' squared scores
    snr: float = 0.0  # in that dwell
    power: float = 0.0  # the greatest, in units of one bin's noise
    latest: Segment | None = None  # the main one of its last dwell
    spectrum: tuple[int, Cells] | None = None  # of that dwell: its first bin, and the mean excess
    # How its envelope follows a louder one's: a sum of correlations by rows, and those rows.
    echoes: "dict[Track, tuple[float, int]]" = field(default_factory=dict)
    clipping: bool = False
    peaks: Cells | None = None  # by bin: the most that it has reached, as a floor for others
    host: "Track | None" = None  # the lasting signal on top of which it lies
    parent: "Track | None" = None  # what it may be a part or a by-product of
    parts: "list[Track]" = field(default_factory=list)  # such as FSK's other tone, while it lasts
    is_part: bool = False  # of its parent's own spectrum
    image: bool = False
    told: bool = False
    _span: tuple[int, int] = field(default=(1 << 30, 0))  # of the bins with energy

    def add(self, segments: list[Segment], origin: int) -> None:
        """What it is in one dwell, which starts at row `origin`."""
        first, end = min(s.bins.start for s in segments), max(s.bins.stop for s in segments)
        energy, spectrum = np.zeros((2, end - first), np.float32)
        on = np.zeros(len(segments[0].on), bool)
        for segment in segments:
            self.start = min(self.start, origin + segment.start)
            self.end = max(self.end, origin + segment.end)
            self.evidence += segment.score**2
            own = slice(segment.bins.start - first, segment.bins.stop - first)
            # One may lie within another, and is not to count twice.
            add = np.maximum if (on & segment.on).any() else np.add
            energy[own] = np.where(energy[own], add(energy[own], segment.energy), segment.energy)
            spectrum[own] = np.maximum(spectrum[own], segment.energy / segment.rows)
            on |= segment.on
        self.energy[first:end] += energy
        self._cover(first, end)
        self.rows, self.spectrum = self.rows + int(np.count_nonzero(on)), (first, spectrum)
        main = max(segments, key=lambda segment: segment.power * segment.rows)
        self.score, self.snr = max((self.score, self.snr), (main.score, main.snr))
        self.dwells += 1
        self.power = max(self.power, main.power / (1 + main.snr * self.flat))  # as whitened
        # A signal's last row or two say little of where it is.
        if self.latest is None or main.rows > BODY * self.latest.rows or self.dwells < 3:
            bodies = [s for s in segments if s.power * s.rows >= BODY * main.power * main.rows]
            self.low, self.high = min(s.low for s in bodies), max(s.high for s in bodies)
        self.latest = main

    def level_at(self, low: int, high: int) -> float:
        """Its mean excess over these bins in its last dwell."""
        if self.spectrum is None:
            return 0.0
        first, spectrum = self.spectrum
        return float(spectrum[max(low - first, 0) : max(high - first, 0)].sum()) / (high - low)

    @property
    def reach(self) -> tuple[int, int]:
        """All its bins of late, with the skirts."""
        if self.spectrum is None:
            return self.low, self.high
        first, spectrum = self.spectrum
        return min(first, self.low), max(first + len(spectrum), self.high)

    def absorb(self, part: "Track") -> None:
        """Take in another part of the same transmission."""
        self.start, self.end = min(self.start, part.start), max(self.end, part.end)
        self.widen(part)

    def widen(self, part: "Track") -> None:
        self.energy += part.energy
        self._cover(*part._span)
        self.rows, self.score = max(self.rows, part.rows), max(self.score, part.score)

    def _cover(self, first: int, end: int) -> None:
        self._span = min(self._span[0], first), max(self._span[1], end)

    def extent(self, law: NoiseLaw, window_bins: float = 0) -> Extent:
        """`window_bins` is the occupied bandwidth that the window gives a bare carrier."""
        family = [self, *self.parts]
        first, end = min(each._span[0] for each in family), max(each._span[1] for each in family)
        energy = np.sum([each.energy[first:end] for each in family], axis=0)
        spectrum = (energy / self.rows).astype(np.float32)
        if self.flat:
            return Extent(first, end, float(spectrum.mean()), None)
        # A line within a wide signal is not to set its peak.
        even = smoothed(spectrum, len(spectrum) // _FINEST | 1)
        low, high = body(even, law, self.rows)
        snr, least = float(spectrum[low:high].mean()), BODY * float(even.max())
        below, above = _reach(even, low, low - 1, least), _reach(even, high - 1, high, least)
        center, width = (low + high + above - below) / 2, high - low - 1 + below + above
        if high - low < LINE_BINS:  # a carrier lies at the centroid of its few bins
            near = np.arange(max(low - 2, 0), min(high + 2, len(spectrum)))
            center = float(np.average(near + 0.5, weights=np.maximum(spectrum[near], 1e-9)))
        occupied = _occupied(spectrum, law, self.rows) if snr > _LEAST_OCCUPIED_SNR else None
        # The window has widened it, about as two variances add.
        occupied = occupied and math.sqrt(max(occupied**2 - window_bins**2, width**2))
        center += first
        return Extent(center - width / 2, center + width / 2, max(snr, 1e-3), occupied)


def _reach(spectrum: Cells, inner: int, outer: int, least: float) -> float:
    """How far past a bin's centre the spectrum falls to `least`, straight in decibels."""
    if not (0 <= outer < len(spectrum) and spectrum[inner] > least > spectrum[outer]):
        return 0.5
    beyond = max(float(spectrum[outer]), BODY**2 * least)
    return max(math.log(spectrum[inner] / least) / math.log(spectrum[inner] / beyond), 0.25)


def _occupied(spectrum: Cells, law: NoiseLaw, rows: int) -> float | None:
    """The bins that hold 99% of the power, unless the noise in all of them is too near to that."""
    sums = np.maximum.accumulate(np.append(0, np.cumsum(spectrum, dtype=np.float64)))
    if len(spectrum) * law.looks(len(spectrum), rows) ** -0.5 > _OUTSIDE * sums[-1]:
        return None
    low, high = np.interp([_OUTSIDE, 1 - _OUTSIDE], sums / sums[-1], np.arange(len(sums)))
    return float(high - low)
