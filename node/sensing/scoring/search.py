"""Testing a spectrogram epoch by epoch: the whole band by its best tile, or each channel.

Three kinds of series are held against their learnt laws: the gain, whose rise is a signal that
fills the band evenly; the best tile's score; and each channel's power over its floor.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coopsense.common import health
from coopsense.common.arrays import Bools, Cells, Floats
from coopsense.common.wire.evidence import Rise
from coopsense.node.sensing.laws import best_of, effective_tests, mean_where, quantile
from coopsense.node.sensing.measuring.band import span_means, span_sums
from coopsense.node.sensing.measuring.measurements import Measurements
from coopsense.node.sensing.noise.first_level import start_levels
from coopsense.node.sensing.noise.floor import LARGE_RISE, Floor
from coopsense.node.sensing.noise.humps import find_lines
from coopsense.node.sensing.noise.levels import DB, Kind, Levels
from coopsense.node.sensing.scores import Found, ZScores
from coopsense.node.sensing.scoring.detector import Rises, Setup, gain_kind
from coopsense.node.sensing.scoring.finding import Finder
from coopsense.node.sensing.scoring.whitening import Whitened, Whitener, tile_law
from coopsense.node.sensing.segments.cfar import scan

# The columns of a series: the log of the gain, the best tile's score, the log of each channel.
GAIN, TILE, CHANNELS = 0, 1, slice(2, None)
CERTAIN = 5.0  # an epoch's z-score that is no chance
_LASTING_S = 60.0
_RELEASED_EPOCHS = 8
_SPLATTER = 0.05  # a signal raises the whole band by less than this share of its own power


class _Epochs(NamedTuple):
    parts: list[Whitened]
    first_row: int
    gains: Cells  # (epochs, rows)
    series: Floats


class SpectrumDetector:
    """Start it from measurements, or set its `levels`."""

    def __init__(self, setup: Setup, floor: Floor, learns: bool = True) -> None:
        self._whitener, self._setup, grid = Whitener(floor), setup, floor.grid
        self._finder = Finder(setup, grid)
        self._learns = learns and not setup.options.freeze_noise
        self._spans = grid.spans[: None if setup.in_channels else 0]
        bins = np.maximum(span_sums(grid.heeded.astype(float), grid.spans), 1).astype(int)
        white = (grid.looks(np.append(grid.bins, bins)) * grid.rows / floor.inflation) ** -0.5
        kinds = [gain_kind(white[0]), Kind(1, reach=2.5, gain=False, skewed=False)]
        # A channel is part of the gain that it is measured against.
        white = white[1:] * np.sqrt(np.maximum(1 - bins / grid.bins, 0.1))
        kinds += [Kind(each, 1 * DB + each, gain=False) for each in white[: len(self._spans)]]
        self.levels, self.rises = Levels(kinds, setup.dip_epochs), Rises(len(kinds))
        self._first_power, self._released, self._since_turned_down = 0.0, 0, np.inf
        self._note_lines()

    @property
    def floor(self) -> Floor:
        return self._whitener.floor

    @property
    def outdated(self) -> bool:
        return self._learns and self._released >= _RELEASED_EPOCHS

    def start(self, measured: Measurements, silent: bool, ahead: bool) -> None:
        floor, stride = self.floor, self._setup.stride
        floor.usual_looks = float(np.mean(measured.looks))
        self._first_power = float(quantile(measured.power, 0.3))
        whitener = Whitener(floor)
        series = np.concatenate(
            [
                self._measure(whitener, run, learn=False, learnt=not ahead).series
                for first in range(0, len(measured), stride)
                for run in _unbroken(measured[first : first + stride])
            ]
        )
        if len(calm := series[series[:, TILE] < CERTAIN - 2, TILE]) >= max(len(series) / 10, 8):
            tests = effective_tests(float(quantile(calm, 0.5)))
            series[:, TILE] = best_of(series[:, TILE], tests)
            floor.tests_per_tile *= tests
        # A strong signal turns the gain down, so the gain before it is the one to go by.
        busy = series[:, TILE] > 2 * CERTAIN
        for unsure in np.maximum.accumulate(busy), busy:
            if not silent and np.count_nonzero(~unsure & (measured.power > 0)) >= 5:
                series[unsure, GAIN] = np.nan
                break
        else:  # nearly every epoch holds a burst, but the floor has seen between them
            usual = np.log(floor.usual_gain)
            series[busy & (series[:, GAIN] < usual - 1 * DB), GAIN] = usual
        # A sweep is too wide for one transmitter to fill, so its falls are dips.
        lowest = self._setup.options.lowest_floor or (False if floor.grid.sweeps else None)
        start_levels(self.levels, series, silent, ahead, lowest)

    def score(self, measured: Measurements, silent: bool = False) -> ZScores:
        return ZScores.joined([self._score(run, silent) for run in _unbroken(measured)])

    def _measure(
        self, whitener: Whitener, measured: Measurements, learn: bool, learnt: bool = False
    ) -> _Epochs:
        """Epochs that are `learnt` are part of the floor."""
        floor, (count, rows, bins) = whitener.floor, measured.cells.shape
        first = (self._setup.first_epoch + int(measured.epochs[0])) * rows
        cells, looks = measured.cells.reshape(-1, bins), measured.looks.repeat(rows)
        parts = list(whitener.add(first, cells, looks, learn))
        own = [part for part in parts if first < part.end and part.origin < first + len(cells)]
        skipped = first - own[0].origin
        gains = np.concatenate([part.gains.ravel() for part in own])[skipped:].reshape(count, rows)
        alive = np.maximum(np.sum(gains > 0, axis=1, keepdims=True), 1)
        if aligned := not (skipped or learnt) and all(p.gains.shape[1] == rows for p in own):
            best = np.concatenate([part.scan.best(floor.tests_per_tile) for part in own])
        else:
            excess = np.concatenate([part.excess.reshape(-1, bins) for part in own])
            excess = excess[skipped:].reshape(count, rows, bins)
            if learnt:
                _leave_own_out(excess, floor)
            best = scan(excess, tile_law(floor), floor.edge_weights).best(floor.tests_per_tile)
        channels = np.empty((count, 0))
        if len(self._spans):
            sums = np.concatenate([part.sums for part in own]) if aligned else excess.sum(axis=1)
            # Each against the floor that this batch began with, since the levels know that one.
            which = np.searchsorted(
                [p.end for p in own], first + rows * np.arange(count) + rows / 2
            )
            weights = np.array([part.floor.weights for part in own], np.float64)[which]
            moved = np.array([part.floor.psd / floor.psd for part in own])[which]
            white = (1 + sums / alive / np.maximum(weights, 1e-9)) * moved
            channels = np.log(np.maximum(span_means(white, self._spans, weights**2), 1e-9))
        series = np.column_stack([np.log(self._gain(gains)), best, channels]).clip(-200, 200)
        series[~(measured.power > 0)] = np.nan
        return _Epochs(parts, first, gains, series)

    def _gain(self, gains: Cells) -> Floats:
        """Each epoch's, in which a click counts no more than noise may."""
        most = 1 + CERTAIN * self.floor.law.looks(self.floor.grid.bins, 1) ** -0.5
        limited = np.minimum(gains, most * quantile(gains, 0.9, axis=1)[:, None])
        gain: Floats = np.maximum(mean_where(limited, np.ones(1), axis=1), 1e-30)
        return gain

    def _score(self, measured: Measurements, silent: bool) -> ZScores:
        levels, before = self.levels, self.floor
        parts, first, gains, series = self._measure(
            self._whitener, measured, self._learns or silent
        )
        busy = series[:, TILE] > levels.level[TILE] + CERTAIN * max(levels.sigma[TILE], 1) + CERTAIN
        by_agc = self._moved_by_agc(measured, series, busy)
        # At another gain, noise has another law.
        scores, floors, dips = levels.follow(
            np.where(by_agc[:, None], np.nan, series), self._learns
        )
        if by_agc.any():
            scores[by_agc] = levels.follow(series[by_agc], learn=False)[0]
        rises = np.where(by_agc[:, None], 1, gains / np.exp(floors[:, :1])).astype(np.float32)
        if measured.last:
            parts += self._whitener.flush()
        clipping = np.broadcast_to(measured.clipping, gains.shape).ravel()
        found = self._finder.find(parts, first, rises.ravel(), clipping, measured.last)
        rise = np.exp(series[:, GAIN] - floors[:, GAIN]) - 1
        splatter = (rise > 0) & (rise < _SPLATTER * np.array([each.power for each in found]))
        partial = np.isnan(gains).any(axis=1) & (rise < LARGE_RISE)
        scores[by_agc | splatter | partial, GAIN] = -CERTAIN
        ages, high = self.rises.count(scores)
        if len(self._spans):
            z_scores = self._of_channels(series, scores, floors, found)
            lasting = (high & (ages > health.LASTING_EPOCHS))[:, CHANNELS]
            z_scores.flags[health.BROADBAND] = (scores[:, :1] > 2 * CERTAIN) & ~busy[:, None]
        else:
            z_scores = self._of_band(measured, scores, floors, found, rise, ages[:, GAIN])
            least = [
                health.LASTING_EPOCHS,
                max(health.LASTING_EPOCHS, self._setup.epochs_in(_LASTING_S)),
            ]
            lasting = high & (ages > least)
            lasting = (lasting[:, GAIN] & (rise > LARGE_RISE / 2) | lasting[:, TILE])[:, None]
            z_scores.flags[health.DIP] = dips[:, :1] & (
                self._since_turned_down > health.LASTING_EPOCHS
            )
            if self._learns and ages[-1, GAIN] > least[TILE] and 0 < rise[-1] < LARGE_RISE:
                levels.accept(GAIN, series[-1, GAIN])  # a step of gain, whoever else has risen
        standing = self._standing(found)
        z_scores.flags[health.STANDING] = standing
        z_scores.flags[health.LASTING_RISE] = lasting & ~standing
        z_scores.flags[health.STEADY_LINE] = self._lined & (measured.power > 0)[:, None]
        if before.standing.any():  # it is no rise, so it is never to be accepted as the floor
            self.rises.ages[-standing.shape[1] :][standing[-1]] = self.rises.ages[TILE] = 0
        self._follow_floor(before)
        shown = before.psd * np.exp(floors[-1, GAIN])
        return replace(z_scores, found=found, floor=shown, lines_hz=self._lines_hz)

    def _moved_by_agc(self, measured: Measurements, series: Floats, busy: Bools) -> Bools:
        """Where a strong signal holds the gain down, or has let it go up."""
        above = series[:, GAIN] - self.levels.level[GAIN]
        turned_down = busy & (above < -max(3 * self.levels.sigma[GAIN], 1 * DB))
        self._since_turned_down = 0 if turned_down.any() else self._since_turned_down + len(busy)
        # Signals add power. So more gain with less power means a floor that was learnt under one.
        released = (above > 3 * DB) & (measured.power < 0.8 * self._first_power)
        self._released = self._released + len(busy) if released.all() else 0
        moved: Bools = turned_down | released
        return moved

    def _of_band(
        self,
        measured: Measurements,
        scores: Floats,
        floors: Floats,
        found: list[Found],
        rise: Floats,
        ages: Floats,
    ) -> ZScores:
        best = np.array([max((box.score for box in each.boxes), default=-np.inf) for each in found])
        if not self._setup.least_snr:
            best = np.maximum(best, scores[:, TILE])
            for epoch in np.flatnonzero(scores[:, GAIN] > 0).tolist():
                found[epoch].rise = Rise(
                    round(float(scores[epoch, GAIN]), 2),
                    round(float(np.log1p(rise[epoch]) / DB), 2),
                    int(ages[epoch]),
                    float(max(best[epoch], 0) ** 2),
                )
            best = np.maximum(best, scores[:, GAIN])
        # The gain and the best tile have half of the false alarms each.
        noise = np.exp(floors[:, :1]) * self.floor.grid.without_dc(self.floor.psd).mean()
        return ZScores(best_of(best, 2)[:, None], noise, measured.power[:, None] / noise)

    def _of_channels(
        self, series: Floats, scores: Floats, floors: Floats, found: list[Found]
    ) -> ZScores:
        floor = self.floor
        ratio = np.exp(series - floors)[:, CHANNELS]
        sensed = span_sums(floor.weights.astype(np.float64), self._spans) > 0
        score = np.where(sensed, scores[:, CHANNELS], -np.inf)
        if self._setup.least_snr:
            score[ratio - 1 < self._setup.least_snr] = -np.inf
        # A short or narrow signal is lost in its channel's mean, but has a box of its own.
        for epoch, each in enumerate(found):
            for box in each.boxes:
                if box.score > CERTAIN:
                    within = self._channels_of(box.low_hz, box.high_hz)
                    score[epoch, within] = np.maximum(score[epoch, within], box.score)
        gain = np.exp(series[:, :1] + floors[:, CHANNELS])
        return ZScores(
            score, gain * span_means(floor.grid.without_dc(floor.psd), self._spans), ratio
        )

    def _channels_of(self, low_hz: float | None, high_hz: float | None) -> Bools:
        """Those that hold half of this band, or lie half within it."""
        grid = self.floor.grid
        if low_hz is None or high_hz is None:
            return np.ones(len(grid.spans), bool)
        (first, end), (low, high) = (
            grid.spans.T,
            np.searchsorted(grid.centers_hz, [low_hz, high_hz]),
        )
        shared = np.minimum(end, high) - np.maximum(first, low)
        within: Bools = 2 * shared >= np.minimum(high - low, end - first)
        return within

    def _standing(self, found: list[Found]) -> Bools:
        standing = np.zeros((len(found), len(self.floor.grid.spans)), bool)
        for epoch, each in enumerate(found):
            for box in each.boxes:
                if box.standing and box.score:
                    standing[epoch] |= self._channels_of(box.low_hz, box.high_hz)
                    if not len(self._spans):
                        break
        return standing

    def _follow_floor(self, before: Floor) -> None:
        spared = self._whitener.spared
        spared[:] = False
        for first, end in self._spans[self.levels.risen[CHANNELS]]:
            spared[first:end] = True
        if self.floor is before:
            return
        if len(self._spans):
            # A channel's floor is its own to follow, so what the PSD took over is given back.
            moved = span_means(
                self.floor.psd / before.psd,
                self._spans,
                np.square(self.floor.weights, dtype=np.float64),
            )
            self.levels.shift(np.concatenate([[0, 0], -np.nan_to_num(np.log(moved))]))
        self._note_lines()

    def _note_lines(self) -> None:
        grid = self.floor.grid
        peaks = find_lines(self.floor.psd, self.floor.smooth, grid)[1]
        self._lines_hz = tuple(grid.centers_hz[peaks].round().tolist()) * grid.in_hz
        self._lined = np.diff(np.searchsorted(peaks, grid.spans))[:, 0] > 0


def _unbroken(measured: Measurements) -> list[Measurements]:
    edges = [0, *(np.flatnonzero(np.diff(measured.epochs) != 1) + 1).tolist(), len(measured)]
    return [measured[first:end] for first, end in pairwise(edges)]


def _leave_own_out(excess: Cells, floor: Floor) -> None:
    """Hold each epoch against the PSD of the others, as later ones will be."""
    others = np.maximum(floor.rows / excess.shape[1], 4)
    white = 1 + excess.mean(axis=1) / np.maximum(floor.weights, 1e-9)
    factor = ((others - 1) / (others - np.minimum(white, others / 2)))[:, None].astype(np.float32)
    excess[:] = (excess + floor.weights) * factor - floor.weights
