"""Judging a spectrogram: the whole band by its best tile, or each channel.

Three kinds of series are held against their learnt laws: the gain, whose rise is a signal that
fills the band evenly; the best tile's score; and each channel's power over its floor.
"""

from dataclasses import dataclass, replace

import numpy as np

from coopsense.common import health
from coopsense.common.arrays import Bools, Cells, Floats
from coopsense.common.wire.evidence import MAX_BOXES, Box
from coopsense.node.sensing.laws import best_of, mean_where, quantile, ratio_score, tries_of
from coopsense.node.sensing.measuring.band import span_means, span_sums
from coopsense.node.sensing.measuring.measurements import Measurements
from coopsense.node.sensing.noise.first_floor import flat_floor
from coopsense.node.sensing.noise.first_level import start_levels
from coopsense.node.sensing.noise.floor import Floor
from coopsense.node.sensing.noise.humps import find_lines
from coopsense.node.sensing.noise.levels import DB, Kind, Levels
from coopsense.node.sensing.scores import Verdicts
from coopsense.node.sensing.scoring.boxes import Patch, find_patches, strongest_run
from coopsense.node.sensing.scoring.judge import LASTING_EPOCHS, Rises, Setup, gain_kind
from coopsense.node.sensing.scoring.tiles import Tiles, ladder

_GAIN, _TILE, _CHANNELS = 0, 1, slice(2, None)
_LIKELY, _SURE = 2.0, 5.0  # scores at which the best tile gets a box, and any other
_GAIN_DOUBT = 0.25  # over a few milliseconds, a dongle's gain jumps by so much
_MEMORY_S, _LASTING_S = 60.0, 60.0
_TRIES = 0.5  # what a tile counts for, until that is learnt
_SPLATTER = 1000  # a signal raises the whole band by less than this share of its own SNR
_MOST_IQ_BOXES = 8
_CELLS_AT_ONCE = 1 << 19


@dataclass(frozen=True)
class _Seen:
    """Epochs held against the floor."""

    gains: Cells  # (epochs, rows)
    white: Floats  # (epochs, bins): the mean of each bin over its floor
    excess: Cells
    weights: Floats
    tiles: Tiles
    series: Floats


def stride_of(setup: Setup) -> int:
    """The epochs between two updates of the floor."""
    grid = setup.meter.grid
    if grid is None:
        return 32
    wanted = np.clip(400 / float(grid.looks(np.ones(1, int))[0] * grid.rows), 8, 64)
    return int(max(min(wanted, _CELLS_AT_ONCE // (grid.rows * grid.bins)), 1))


class SpectrumJudge:
    """Start it from measurements, or set its `levels`."""

    def __init__(self, setup: Setup, floor: Floor, learns: bool = True) -> None:
        self.floor, self._grid, self._setup = floor, floor.grid, setup
        self._learns = learns and not setup.options.freeze_noise
        self._in_channels = bool(setup.options.channels or setup.options.channel_count)
        self._spans = floor.grid.spans[: None if self._in_channels else 0]
        bins = np.maximum(span_sums(self._grid.heeded.astype(float), self._grid.spans), 1).astype(
            int
        )
        looks = self._grid.looks(np.append(self._grid.bins, bins)) * self._grid.rows
        white = (looks / floor.roughness) ** -0.5
        kinds = [gain_kind(white[0]), Kind(1, reach=2.5, gain=False, skewed=False)]
        # A channel is part of the gain that it is measured against.
        white = white[1:] * np.sqrt(np.maximum(1 - bins / self._grid.bins, 0.1))
        kinds += [Kind(w, 1 * DB + w, gain=False) for w in white[: len(self._spans)]]
        self.levels = Levels(kinds, setup.dip_epochs)
        self.rises = Rises(len(kinds))
        self.tries = _TRIES
        self.cell_looks = np.nan  # the usual looks of a source whose looks vary
        self._pending: list[tuple[Floats, Floats, Bools]] = []
        self._since_busy = np.inf
        self._first_power, self._released = 0.0, 0
        self.outdated = False
        self._note_lines()

    @classmethod
    def over_silence(cls, setup: Setup, power: float) -> "SpectrumJudge":
        assert setup.meter.grid
        return cls(setup, flat_floor(setup.meter.grid, power), learns=False)

    def start(self, measured: Measurements, silent: bool, ahead: bool) -> None:
        self.cell_looks = float(np.mean(measured.looks))
        self._first_power = float(quantile(measured.power, 0.3))
        stride, gain = stride_of(self._setup), self.floor.usual_gain
        parts = (measured[first : first + stride] for first in range(0, len(measured), stride))
        series = np.concatenate(
            [self._see(part, gain, unlearnt=not ahead).series for part in parts]
        )
        if len(calm := series[series[:, _TILE] < _SURE - 2, _TILE]) >= max(len(series) / 10, 8):
            tries = tries_of(float(quantile(calm, 0.5)))
            series[:, _TILE], self.tries = best_of(series[:, _TILE], tries), self.tries * tries
        # A strong signal turns the gain down, so the gain before it is the one to go by.
        busy = series[:, _TILE] > 2 * _SURE
        for unsure in np.maximum.accumulate(busy), busy:
            if not silent and np.count_nonzero(~unsure & (measured.power > 0)) >= 5:
                series[unsure, _GAIN] = np.nan
                break
        start_levels(self.levels, series, silent, ahead, self._setup.options.lowest_floor)

    def _see(self, measured: Measurements, level: float, unlearnt: bool = False) -> _Seen:
        floor = self.floor
        gains = floor.gains(measured.cells, level)
        excess = floor.whiten(measured.cells, gains, level)
        excess[gains == 0] = 1
        white = (
            excess.mean(axis=1)
            if self._grid.hop_starts is None
            else mean_where(excess, np.ones(1), 1)
        ).astype(np.float64)
        if unlearnt:  # each epoch against the shape of the others, as later ones will be held
            others = np.maximum(floor.epochs, 4)
            factor = (others - 1) / (others - np.minimum(np.nan_to_num(white), others / 2))
            white *= factor
            excess *= factor[:, None].astype(np.float32)
        sureness = np.nan_to_num(np.sqrt(measured.looks / self.cell_looks), nan=1)[:, None]
        weights = floor.weights * sureness
        if np.isnan(white).any() or self._grid.hop_starts is not None:
            np.nan_to_num(excess, copy=False, nan=1)
        excess -= 1
        excess *= weights[:, None].astype(np.float32)
        tiles = Tiles(excess, floor, self.tries)
        with np.errstate(divide="ignore"):
            logs = np.log(np.column_stack([mean_where(gains, np.ones(1), 1), self._means(white)]))
        series = np.column_stack([logs[:, 0], tiles.best, logs[:, 1:] * sureness])
        series[~(measured.power > 0)] = np.nan
        return _Seen(gains, white, excess, weights, tiles, np.clip(series, -200, 200))

    def _means(self, white: Floats) -> Floats:
        if not self._in_channels:
            return white[..., :0]
        return span_means(white, self._spans, self.floor.weights**2)

    def judge(self, measured: Measurements, silent: bool = False) -> Verdicts:
        levels, floor = self.levels, self.floor
        gain_floor = levels.level[_GAIN]
        seen = self._see(measured, float(np.exp(gain_floor)))
        series = seen.series.copy()
        sure = levels.level[_TILE] + _SURE * max(levels.spread[_TILE], 1)
        # A strong signal that turns the gain down says nothing of the floor.
        busy = series[:, _TILE] > sure + _SURE
        turned_down = busy & (series[:, _GAIN] < gain_floor - 3 * levels.spread[_GAIN])
        # Signals add power, so more gain with less of it means that one had turned the gain down
        # when the floor was learnt.
        released = (series[:, _GAIN] > gain_floor + 3 * DB) & (measured.power < self._first_power)
        self._released = self._released + len(measured) if released.all() else 0
        self.outdated = self._released >= 2 and self._learns
        series[released, _TILE:] = np.minimum(series[released, _TILE:], levels.level[_TILE:])
        turned_down |= released
        series[turned_down, _GAIN] = np.nan
        scores, floors, dips = levels.follow(series, self._learns)
        scores[turned_down, _GAIN] = -3
        self._since_busy = 0 if turned_down.any() else self._since_busy + len(measured)
        noise_gain = np.exp(floors[:, _GAIN])
        bursts = _flat_bursts((seen.gains / noise_gain[:, None]).astype(np.float32), floor)
        scores[:, _GAIN] = np.where(
            (bursts > _SURE) & ~released, np.fmax(bursts, scores[:, _GAIN]), scores[:, _GAIN]
        )

        taken = np.zeros(seen.white.shape, bool)
        boxes: list[tuple[Box, ...]] = [()] * len(measured)
        found: dict[int, list[Patch]] = {}
        likely = scores[:, :2].max(axis=1) > _LIKELY
        for epoch in np.flatnonzero(likely | (series[:, _TILE] > sure)).tolist():
            patches = self._patches(seen, epoch, scores[epoch], sure, noise_gain[epoch], taken)
            found[epoch], boxes[epoch] = patches, tuple(map(self._box, patches))
        ages, high = self.rises.count(scores)
        if self._in_channels:
            verdicts = self._of_channels(seen, scores, floors, found)
            lasting = (high & (ages > LASTING_EPOCHS))[:, _CHANNELS]
            verdicts.flags[health.BROADBAND] = (scores[:, :1] > 2 * _SURE) & ~busy[:, None]
        else:
            verdicts = self._of_band(measured, scores, noise_gain, found)
            least = [LASTING_EPOCHS, max(LASTING_EPOCHS, self._setup.epochs_in(_LASTING_S))]
            lasting = np.asarray((high & (ages > least)).any(axis=1, keepdims=True))
            verdicts.flags[health.DIP] = dips[:, :1] & (self._since_busy > LASTING_EPOCHS)
        standing = span_sums((taken & floor.standing).astype(float), self._grid.spans) > 0
        verdicts.flags[health.STANDING] = standing
        verdicts.flags[health.LASTING_RISE] = lasting & ~standing
        verdicts.flags[health.STEADY_LINE] = self._lined & (measured.power > 0)[:, None]
        if floor.standing.any():  # it is no rise, so it is never to be accepted as the floor
            self.rises.ages[-standing.shape[1] :][standing[-1]] = self.rises.ages[_TILE] = 0
        shown = floor.shape * noise_gain[-1]
        if self._learns or silent:
            self._learn(seen, taken)
        return replace(verdicts, boxes=boxes, floor=shown, lines_hz=self._lines_hz)

    def _patches(
        self, seen: _Seen, epoch: int, scores: Floats, sure: float, noise_gain: float, taken: Bools
    ) -> list[Patch]:
        """An epoch's signals. It marks in `taken` the bins that are surely no noise."""
        grid, best = self._grid, seen.tiles.best[epoch]
        patches: list[Patch] = []
        if scores[_TILE] > _LIKELY or best > sure:
            spread = float(self.floor.looks(1, 1)[0]) ** -0.5
            most = _MOST_IQ_BOXES if grid.hop_starts is None else MAX_BOXES - 1
            tiles = seen.tiles.over(epoch, min(best, sure) - 1e-6)
            patches, free = find_patches(
                seen.excess[epoch], seen.weights[epoch], tiles, spread, most
            )
            if best > sure - 1:
                taken[epoch] = ~free
            # How sure a strong tile is does not hang on the few epochs behind the learnt law.
            patches = [
                patch._replace(
                    score=patch.score - sure + _SURE if patch.score > sure else float(scores[_TILE])
                )
                for patch in patches
            ]
        if scores[_GAIN] > _LIKELY:
            rise = np.nan_to_num(seen.gains[epoch] / noise_gain - 1)
            rows = strongest_run(rise, float(self.floor.looks(grid.bins, 1)[0]) ** -0.5)
            flat = Patch(rows, slice(0, grid.bins), float(rise[rows].mean()), float(scores[_GAIN]))
            if not any(
                patch.snr > _SPLATTER * flat.snr and patch.score > _SURE for patch in patches
            ):
                patches.append(flat)
        min_snr_db = self._setup.options.min_snr_db
        return [
            patch
            for patch in patches
            if patch.snr > (0 if min_snr_db is None else 10 ** (min_snr_db / 10))
        ]

    def _box(self, patch: Patch) -> Box:
        grid, bins = self._grid, patch.bins
        low_hz = round(float(grid.centers_hz[bins.start]) - grid.bin_hz / 2, 1)
        high_hz = round(float(grid.centers_hz[bins.stop - 1]) + grid.bin_hz / 2, 1)
        return Box(
            patch.rows.start / grid.rows,
            patch.rows.stop / grid.rows,
            low_hz if grid.in_hz else None,
            high_hz if grid.in_hz else None,
            round(10 * float(np.log10(patch.snr)), 2),
            round(float(max(patch.score, 0)), 2),
            flat=bins.stop - bins.start == grid.bins,
            standing=bool(self.floor.standing[bins].any()) and bins.stop - bins.start < grid.bins,
            exact=grid.hop_starts is None,
        )

    def _of_band(
        self,
        measured: Measurements,
        scores: Floats,
        noise_gain: Floats,
        found: dict[int, list[Patch]],
    ) -> Verdicts:
        best = scores[:, :2].max(axis=1)
        for epoch, patches in found.items():
            best[epoch] = max([best[epoch], *(patch.score for patch in patches)])
        if self._setup.options.min_snr_db is not None:
            best = np.minimum(best, [np.inf if found.get(e) else -np.inf for e in range(len(best))])
        noise = noise_gain * self.floor.shape.mean()
        return Verdicts(
            best_of(best, 2)[:, None], noise[:, None], (measured.power / noise)[:, None]
        )

    def _of_channels(
        self, seen: _Seen, scores: Floats, floors: Floats, found: dict[int, list[Patch]]
    ) -> Verdicts:
        first, end = self._spans.T
        ratio = np.exp(seen.series - floors)[:, _CHANNELS]
        score = np.where(
            span_sums(self.floor.weights, self._spans) > 0, scores[:, _CHANNELS], -np.inf
        )
        if (min_snr_db := self._setup.options.min_snr_db) is not None:
            score[ratio - 1 < 10 ** (min_snr_db / 10)] = -np.inf
        # A short or narrow signal is lost in its channel's mean, but has a tile of its own.
        for epoch, patches in found.items():
            for _, bins, _, sureness in patches:
                if sureness > _SURE and (width := bins.stop - bins.start) < self._grid.bins:
                    shared = np.minimum(end, bins.stop) - np.maximum(first, bins.start)
                    within = 2 * shared >= np.minimum(width, end - first)
                    score[epoch, within] = np.maximum(score[epoch, within], sureness)
        gain = np.exp(seen.series[:, :1] + floors[:, _CHANNELS])
        return Verdicts(score, gain * span_means(self.floor.shape, self._spans), ratio)

    def _learn(self, seen: _Seen, taken: Bools) -> None:
        for first, end in self._spans[self.levels.risen[_CHANNELS]]:
            taken[:, first:end] = True
        self._pending.append((seen.white, np.exp(seen.series[:, _GAIN]), taken))
        if sum(len(gains) for _, gains, _ in self._pending) < max(stride_of(self._setup), 8):
            return
        white, gains, busy = map(np.concatenate, zip(*self._pending, strict=True))
        self._pending, before = [], self.floor.shape
        self.floor.learn(white, gains, busy, memory=max(self._setup.epochs_in(_MEMORY_S), 200))
        # A channel's floor is its own to follow, so what the shape took over is given back.
        moved = np.nan_to_num(np.log(self._means(self.floor.shape / before)))
        self.levels.shift(np.concatenate([[0, 0], -moved]))
        self._note_lines()

    def _note_lines(self) -> None:
        peaks = find_lines(self.floor.shape, self.floor.smooth, self._grid)[1]
        self._lines_hz = tuple(self._grid.centers_hz[peaks].round().tolist()) * self._grid.in_hz
        first, end = self._grid.spans.T
        self._lined = np.searchsorted(peaks, first) < np.searchsorted(peaks, end)


def _flat_bursts(rise: Cells, floor: Floor) -> Floats:
    """The score of the best short stretch of each epoch in which the whole band rose."""
    best = np.full(len(rise), -np.inf)
    for rows, sums in ladder(np.nan_to_num(rise)):
        if sums.max() > 2 * rows:
            looks = 1 / (1 / floor.looks(floor.grid.bins, rows) + _GAIN_DOUBT**2)
            best = np.maximum(
                best, best_of(ratio_score(sums.max(axis=1) / rows, looks), rise.shape[1])
            )
    return best
