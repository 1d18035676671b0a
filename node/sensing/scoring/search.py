"""Judging a spectrogram: the whole band by its best tile, or each channel.

Three kinds of series are held against their learnt laws: the gain, whose rise is a signal that
fills the band evenly; the best tile's score; and each channel's power over its floor.
"""

from dataclasses import replace

import numpy as np

from coopsense.common import health
from coopsense.common.arrays import Bools, Floats
from coopsense.node.sensing.laws import best_of, quantile, tries_of
from coopsense.node.sensing.measuring.band import span_means, span_sums
from coopsense.node.sensing.measuring.measurements import Measurements
from coopsense.node.sensing.noise.first_level import start_levels
from coopsense.node.sensing.noise.floor import Floor
from coopsense.node.sensing.noise.humps import find_lines
from coopsense.node.sensing.noise.levels import DB, Kind, Levels
from coopsense.node.sensing.scores import Verdicts
from coopsense.node.sensing.scoring.boxes import LIKELY, SURE, box_of, flat_bursts, patches_of
from coopsense.node.sensing.scoring.judge import LASTING_EPOCHS, Rises, Setup, gain_kind
from coopsense.node.sensing.scoring.patches import Patch
from coopsense.node.sensing.scoring.seen import CHANNELS, GAIN, TILE, Seen, channel_means, see

_MEMORY_S, _LASTING_S = 60.0, 60.0
_LEAST_STRIDE = 8


class SpectrumJudge:
    """Start it from measurements, or set its `levels`."""

    def __init__(self, setup: Setup, floor: Floor, learns: bool = True) -> None:
        self.floor, self._setup, grid = floor, setup, floor.grid
        self._learns = learns and not setup.options.freeze_noise
        in_channels = setup.options.channels or setup.options.channel_count
        self._spans = grid.spans[: None if in_channels else 0]
        bins = np.maximum(span_sums(grid.heeded.astype(float), grid.spans), 1).astype(int)
        white = (grid.looks(np.append(grid.bins, bins)) * grid.rows / floor.roughness) ** -0.5
        kinds = [gain_kind(white[0]), Kind(1, reach=2.5, gain=False, skewed=False)]
        # A channel is part of the gain that it is measured against.
        white = white[1:] * np.sqrt(np.maximum(1 - bins / grid.bins, 0.1))
        kinds += [Kind(each, 1 * DB + each, gain=False) for each in white[: len(self._spans)]]
        self.levels, self.rises = Levels(kinds, setup.dip_epochs), Rises(len(kinds))
        self._pending: list[tuple[Floats, Floats, Bools]] = []
        self._first_power, self._released, self._since_turned_down = 0.0, 0, np.inf
        self._note_lines()

    @property
    def outdated(self) -> bool:
        return self._learns and self._released >= _LEAST_STRIDE

    def start(self, measured: Measurements, silent: bool, ahead: bool) -> None:
        floor, stride = self.floor, self._setup.stride
        floor.usual_looks = float(np.mean(measured.looks))
        self._first_power = float(quantile(measured.power, 0.3))
        parts = (measured[first : first + stride] for first in range(0, len(measured), stride))
        series = np.concatenate(
            [see(part, floor, self._spans, floor.usual_gain, not ahead).series for part in parts]
        )
        if len(calm := series[series[:, TILE] < SURE - 2, TILE]) >= max(len(series) / 10, 8):
            tries = tries_of(float(quantile(calm, 0.5)))
            series[:, TILE], floor.tries = best_of(series[:, TILE], tries), floor.tries * tries
        # A strong signal turns the gain down, so the gain before it is the one to go by.
        busy = series[:, TILE] > 2 * SURE
        for unsure in np.maximum.accumulate(busy), busy:
            if not silent and np.count_nonzero(~unsure & (measured.power > 0)) >= 5:
                series[unsure, GAIN] = np.nan
                break
        start_levels(self.levels, series, silent, ahead, self._setup.options.lowest_floor)

    def judge(self, measured: Measurements, silent: bool = False) -> Verdicts:
        levels, floor = self.levels, self.floor
        seen = see(measured, floor, self._spans, float(np.exp(levels.level[GAIN])))
        sure = levels.level[TILE] + SURE * max(levels.spread[TILE], 1)
        busy = seen.series[:, TILE] > sure + SURE
        series, by_agc = seen.series.copy(), self._moved_by_agc(measured, seen, busy)
        series[by_agc] = np.nan  # at another gain, noise has another law
        scores, floors, dips = levels.follow(series, self._learns)
        if by_agc.any():
            scores[by_agc] = levels.follow(seen.series[by_agc], learn=False)[0]
        rises = (seen.gains / np.exp(floors[:, :1])).astype(np.float32)
        scores[:, GAIN] = np.maximum(scores[:, GAIN], flat_bursts(rises, floor))
        scores[by_agc, GAIN] = -SURE

        patches: list[list[Patch]] = [[]] * len(measured)
        taken, least_snr = np.zeros(seen.white.shape, bool), self._setup.least_snr
        likely = (scores[:, :2].max(axis=1) > LIKELY) | (seen.series[:, TILE] > sure)
        for epoch in np.flatnonzero(likely).tolist():
            found, taken[epoch] = patches_of(seen, floor, epoch, scores[epoch], sure, rises[epoch])
            patches[epoch] = [patch for patch in found if patch.snr > least_snr]
        ages, high = self.rises.count(scores)
        standing = span_sums((taken & floor.standing).astype(float), floor.grid.spans) > 0
        if len(self._spans):
            verdicts = self._of_channels(seen, scores, floors, patches)
            lasting = (high & (ages > LASTING_EPOCHS))[:, CHANNELS]
            verdicts.flags[health.BROADBAND] = (scores[:, :1] > 2 * SURE) & ~busy[:, None]
        else:
            verdicts = self._of_band(measured, scores, floors, patches)
            least = [LASTING_EPOCHS, max(LASTING_EPOCHS, self._setup.epochs_in(_LASTING_S))]
            lasting = np.asarray((high & (ages > least)).any(axis=1, keepdims=True))
            verdicts.flags[health.DIP] = dips[:, :1] & (self._since_turned_down > LASTING_EPOCHS)
        verdicts.flags[health.STANDING] = standing
        verdicts.flags[health.LASTING_RISE] = lasting & ~standing
        verdicts.flags[health.STEADY_LINE] = self._lined & (measured.power > 0)[:, None]
        if floor.standing.any():  # it is no rise, so it is never to be accepted as the floor
            self.rises.ages[-standing.shape[1] :][standing[-1]] = self.rises.ages[TILE] = 0
        boxes = [tuple(box_of(patch, floor) for patch in each) for each in patches]
        shown = floor.shape * np.exp(floors[-1, GAIN])
        if self._learns or silent:
            self._learn(seen, taken)
        return replace(verdicts, boxes=boxes, floor=shown, lines_hz=self._lines_hz)

    def _moved_by_agc(self, measured: Measurements, seen: Seen, busy: Bools) -> Bools:
        """Where a strong signal holds the gain down, or has let it go up."""
        above = seen.series[:, GAIN] - self.levels.level[GAIN]
        turned_down = busy & (above < -max(3 * self.levels.spread[GAIN], 1 * DB))
        self._since_turned_down = 0 if turned_down.any() else self._since_turned_down + len(busy)
        # Signals add power. So more gain with less power means a floor that was learnt under one.
        released = (above > 3 * DB) & (measured.power < 0.8 * self._first_power)
        self._released = self._released + len(busy) if released.all() else 0
        moved: Bools = turned_down | released
        return moved

    def _of_band(
        self, measured: Measurements, scores: Floats, floors: Floats, patches: list[list[Patch]]
    ) -> Verdicts:
        best = np.array([max((patch.score for patch in each), default=-np.inf) for each in patches])
        if not self._setup.least_snr:
            best = np.maximum(best, scores[:, :2].max(axis=1))
        # The gain and the best tile have half of the false alarms each.
        noise = np.exp(floors[:, :1]) * self.floor.grid.without_dc(self.floor.shape).mean()
        return Verdicts(best_of(best, 2)[:, None], noise, measured.power[:, None] / noise)

    def _of_channels(
        self, seen: Seen, scores: Floats, floors: Floats, patches: list[list[Patch]]
    ) -> Verdicts:
        (first, end), floor = self._spans.T, self.floor
        ratio = np.exp(seen.series - floors)[:, CHANNELS]
        score = np.where(span_sums(floor.weights, self._spans) > 0, scores[:, CHANNELS], -np.inf)
        if self._setup.least_snr:
            score[ratio - 1 < self._setup.least_snr] = -np.inf
        # A short or narrow signal is lost in its channel's mean, but has a tile of its own.
        for epoch, found in enumerate(patches):
            for _, bins, _, sureness, _ in found:
                if sureness > SURE and (width := bins.stop - bins.start) < floor.grid.bins:
                    shared = np.minimum(end, bins.stop) - np.maximum(first, bins.start)
                    within = 2 * shared >= np.minimum(width, end - first)
                    score[epoch, within] = np.maximum(score[epoch, within], sureness)
        gain = np.exp(seen.series[:, :1] + floors[:, CHANNELS])
        shape = span_means(floor.grid.without_dc(floor.shape), self._spans)
        return Verdicts(score, gain * shape, ratio)

    def _learn(self, seen: Seen, taken: Bools) -> None:
        for first, end in self._spans[self.levels.risen[CHANNELS]]:
            taken[:, first:end] = True
        self._pending.append((seen.white, np.exp(seen.series[:, GAIN]), taken))
        if sum(len(part[0]) for part in self._pending) < max(self._setup.stride, _LEAST_STRIDE):
            return
        white, gains, busy = map(np.concatenate, zip(*self._pending, strict=True))
        self._pending, floor, before = [], self.floor, self.floor.shape
        floor.learn(white, gains, busy, memory=max(self._setup.epochs_in(_MEMORY_S), 200))
        # A channel's floor is its own to follow, so what the shape took over is given back.
        moved = np.nan_to_num(np.log(channel_means(floor.shape / before, floor, self._spans)))
        self.levels.shift(np.concatenate([[0, 0], -moved]))
        self._note_lines()

    def _note_lines(self) -> None:
        grid = self.floor.grid
        peaks = find_lines(self.floor.shape, self.floor.smooth, grid)[1]
        self._lines_hz = tuple(grid.centers_hz[peaks].round().tolist()) * grid.in_hz
        self._lined = np.diff(np.searchsorted(peaks, grid.spans))[:, 0] > 0
