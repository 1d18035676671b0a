"""From whitened dwells to what each epoch's report tells of the signals in the band."""

import math
from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace

from coopsense.common.arrays import Bools, Cells, Floats
from coopsense.common.wire.evidence import Box, Detection
from coopsense.node.sensing.laws import NoiseLaw, best_of, runs, whole_runs
from coopsense.node.sensing.measuring.band import Grid
from coopsense.node.sensing.measuring.clicks import CLICK_S
from coopsense.node.sensing.measuring.energy import CLIPPING_SHARE
from coopsense.node.sensing.noise.floor import LARGE_RISE
from coopsense.node.sensing.scores import Found
from coopsense.node.sensing.scoring.cell_scores import CellScorer
from coopsense.node.sensing.scoring.detector import Setup
from coopsense.node.sensing.scoring.whitening import Whitened, tile_law
from coopsense.node.sensing.segments.cfar import STRONG, THRESHOLD
from coopsense.node.sensing.segments.cutting import Segment, on_rows
from coopsense.node.sensing.segments.envelopes import NEAR_BINS
from coopsense.node.sensing.segments.linking import Linked, Linker, head_of
from coopsense.node.sensing.segments.products import IMAGE_REJECTION, WEAKER, mirrored
from coopsense.node.sensing.segments.tracks import Track

_GAIN_JITTER = 0.25  # over a few milliseconds, a dongle's gain jumps by so much


class Finder:
    """Give it the dwells of a batch of epochs in order, between `begin` and `end`."""

    def __init__(self, setup: Setup, grid: Grid) -> None:
        self._grid, self._in_channels = grid, setup.in_channels
        self._linker = Linker(grid, setup.hold_rows, setup.least_snr)
        self._least_rise = 0 if setup.options.lowest_floor else LARGE_RISE
        self._scorer = CellScorer(grid) if setup.sends_scores else None
        self._first_row: int | None = None
        self._end = 0
        self._law = NoiseLaw()
        # Of a dwell that began in an earlier batch.
        self._rises: Cells = np.empty(0, np.float32)
        self._clipping: Floats = np.empty(0)

    def find(
        self, parts: Iterable[Whitened], first: int, rises: Cells, clipping: Floats, last: bool
    ) -> list[Found]:
        """By epoch, for rows from number `first`, each with its gain over that of the noise."""
        grid = self._grid
        self._found = [Found() for _ in range(len(rises) // grid.rows)]
        self._first, self._first_row = first, first if self._first_row is None else self._first_row
        if first != self._end:
            self._rises, self._clipping = self._rises[:0], self._clipping[:0]
        if first < self._end:  # the clock was set back
            self._linker.tracks = []
        self._end = first + len(rises)
        earlier = grid.dwell - len(self._rises)
        rises = np.concatenate(
            [np.ones(earlier, np.float32), self._rises, rises, np.ones(grid.dwell, np.float32)]
        )
        clipping = np.concatenate([np.zeros(earlier), self._clipping, np.nan_to_num(clipping)])
        self._rises, self._clipping = rises[-2 * grid.dwell : -grid.dwell], clipping[-grid.dwell :]
        for part in parts:
            self._law, size = tile_law(part.floor), part.gains.shape[1]
            for index in range(len(part.gains)):
                origin = part.origin + index * size
                own = slice(
                    max(origin - first + grid.dwell, 0), max(origin - first + grid.dwell + size, 0)
                )
                flats = self._flats(rises[own]) if len(rises[own]) == size else []
                if part.whole:
                    self._add(part, index, origin, flats, clipping[own])
                elif not last:
                    segments = [*part.dwell(index).segments(self._linker.cut_hold), *flats]
                    for segment in segments:
                        self._box(part, segment, self._linker.guess(segment), origin)
        if last:
            # What is on in the last row has not been seen to end.
            end = (
                first + int(np.flatnonzero(rises[grid.dwell : -grid.dwell] > 0).max(initial=0)) + 1
            )
            told = [(track, track.end < end - 1) for track, _ in self._linker.settle(math.inf)]
            self._tell(told, len(self._found) - 1)
        return self._found

    def _add(
        self, part: Whitened, index: int, origin: int, flats: list[Segment], clipping: Floats
    ) -> None:
        grid, linker = self._grid, self._linker
        clipped = np.zeros(grid.dwell, bool)
        clipped[: len(clipping)] = clipping > CLIPPING_SHARE
        linked = linker.add(part.dwell(index), origin, flats, clipped)
        for _, track in linked:
            if track.dwells == 1 and not track.flat:
                assert self._first_row is not None
                from_the_start = track.start <= self._first_row + linker.cut_hold + 1
                track.standing = from_the_start and bool(
                    part.floor.standing[track.low : track.high].any()
                )
        end = origin + grid.dwell
        epoch = min(max((end - 1 - self._first) // grid.rows, 0), len(self._found) - 1)
        if linker.tracks:
            self._tell(linker.settle(end), epoch)
        for segment, track in linked:
            self._box(part, segment, track, origin)
        if self._scorer and (
            scores := self._scorer.add(
                part, index, self._left_out(linked, part.scan.mask[index]), self._splattered(linked)
            )
        ):
            start, stop = (self._in_epoch(row, epoch) for row in (scores.start, scores.end))
            self._found[epoch].scores.append(replace(scores, start=start, end=stop))

    def _flats(self, rises: Cells) -> list[Segment]:
        """Where the whole band is much higher than its noise, which whitening has cancelled."""
        grid, flats = self._grid, []
        least = self._least_rise / (1 + self._linker.flat_is_on)
        excess = np.nan_to_num(rises - 1)
        if self._in_channels or excess.max() <= least:
            return []
        jitter = _GAIN_JITTER if least and not grid.sweeps else 0
        law = NoiseLaw(
            self._law.cell_looks, self._law.overlap, drift=self._law.drift, ripple=jitter
        )
        high = on_rows(excess, law, grid.bins)[0]
        for first, end in runs(high, self._linker.cut_hold).tolist():
            on = np.zeros(len(rises), bool)
            on[first:end] = high[first:end]
            rows, snr = int(on.sum()), float(excess[on].mean())
            snr = max(snr, 0)
            score = law.score(snr, grid.bins, rows)
            if snr > least and score > THRESHOLD and rows > 2 * grid.rows_in(CLICK_S):
                energy, bins = np.full(grid.bins, snr * rows, np.float32), slice(0, grid.bins)
                flats.append(Segment(first, end, on, bins, 0, grid.bins, energy, rows, snr, score))
        return flats

    def _shadows(self, segment: Segment) -> list[tuple[int, int]]:
        """The bins that a strong signal's skirts and mirror may raise a little."""
        margin = (segment.high - segment.low) // 2 + 2
        # The window's leakage soon ends. Skirts that go further are of keying, and fall slowly.
        below, above = (
            max(margin, skirt, 3 * skirt - NEAR_BINS)
            for skirt in (segment.low - segment.bins.start, segment.bins.stop - segment.high)
        )
        shadows = [(segment.low - below, segment.high + above)]
        if segment.snr > WEAKER and not (self._grid.sweeps or self._grid.audio):
            shadows.append(mirrored(self._grid, segment.low - 1, segment.high + 1))
        return [(max(low, 0), min(high, self._grid.bins)) for low, high in shadows]

    def _splattered(self, linked: Linked) -> Bools | None:
        """The rows in which a receiver's products may lie anywhere."""
        bins = self._grid.bins
        loud = [
            segment.on
            for segment, track in linked
            if track.clipping
            or segment.power > bins * (IMAGE_REJECTION if track.rows > self._grid.dwell / 2 else 1)
        ]
        return np.logical_or.reduce(loud) if loud else None

    def _left_out(self, linked: Linked, mask: Bools) -> Bools | None:
        if not linked:
            return None
        left_out = np.zeros(self._grid.bins, bool)
        for segment, track in linked:
            if track.score > STRONG or track.parent:
                left_out[slice(*self._shadows(segment)[0])] = True
        masked = mask.any(axis=0) | left_out
        return whole_runs(left_out, masked)

    def _box(self, part: Whitened, segment: Segment, track: Track | None, origin: int) -> None:
        """One for each epoch in which the segment is on."""
        grid = self._grid
        flat = segment.high - segment.low == grid.bins and (track is None or track.flat)
        head = track and head_of(track)
        box = Box(
            0,
            1,
            *self._in_hz(segment.low, segment.high),
            _decibels(segment.snr),
            self._score(segment.score, 1),
            flat,
            not flat and bool(part.floor.standing[segment.low : segment.high].any()),
            not grid.sweeps,
            head.number if head else None,
            bool(track and head and (track.image or WEAKER * track.power < head.power)),
        )
        shadows = []
        if self._in_channels and segment.score > STRONG and not box.image:
            # So that a channel's alarm there can be put down to this signal.
            overloaded = track and track.clipping
            for span in [(0, grid.bins)] if overloaded else self._shadows(segment):
                low_hz, high_hz = self._in_hz(*span)
                shadows.append(replace(box, low_hz=low_hz, high_hz=high_hz, score=0, image=True))
        offset = origin - self._first
        lowest, highest = (
            max(offset + math.floor(segment.start), 0),
            offset + math.ceil(segment.end) - 1,
        )
        for epoch in range(lowest // grid.rows, min(highest // grid.rows + 1, len(self._found))):
            shift = epoch * grid.rows - offset
            (on,) = np.nonzero(segment.on[max(shift, 0) : shift + grid.rows])
            if len(on):
                first, end = (max(shift, 0) + int(row) for row in (on[0], on[-1] + 1))
                start = round((max(first, segment.start) - shift) / grid.rows, 6)
                stop = round((min(end, segment.end) - shift) / grid.rows, 6)
                self._found[epoch].boxes += [
                    replace(b, start=start, end=stop) for b in (box, *shadows)
                ]
                self._found[epoch].power += (
                    segment.power * len(on) / grid.rows / grid.bins * (not flat)
                )

    def _tell(self, told: list[tuple[Track, bool]], epoch: int) -> None:
        grid, detections = self._grid, self._found[epoch].detections
        for track, over in told:
            low, high, snr, occupied = track.extent(self._law, grid.window_bins)
            detections[track.number] = Detection(
                track.number,
                self._in_epoch(track.start, epoch),
                self._in_epoch(track.end, epoch),
                *self._in_hz(low, high),
                _decibels(snr),
                _decibels(snr * (high - low) / grid.bins),
                self._score(track.score, grid.rows_in(1) / grid.dwell),
                round(occupied * grid.bin_hz, 1) if occupied and grid.in_hz else None,
                over,
                track.flat,
                track.standing,
                track.image,
                track.clipping,
            )

    def _in_epoch(self, row: float, epoch: int) -> float:
        return round((row - self._first) / self._grid.rows - epoch, 9)

    def _in_hz(self, low: float, high: float) -> tuple[float | None, float | None]:
        grid = self._grid
        if not grid.in_hz:
            return None, None
        return round(grid.hz_at(low), 1), round(grid.hz_at(high - 1e-6), 1)

    def _score(self, score: float, dwells: float) -> float:
        """As the best of the tiles in so many dwells, of which there are about as many as cells."""
        tiles = self._grid.bins * self._grid.dwell * dwells / 2
        return round(max(float(best_of(score, max(tiles, 1))), 0), 2)


def _decibels(ratio: float) -> float:
    return round(10 * math.log10(ratio), 2)
