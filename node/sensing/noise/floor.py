"""The noise floor of a spectrogram: gain(time) x PSD(frequency).

The gain is read across frequency in each row, so AGC, dips and drift cancel. The PSD, the noise's
spectrum, is the mean along time of what held no signal.
"""

from copy import copy
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from coopsense.common.arrays import Bools, Cells, Floats
from coopsense.node.sensing.laws import NoiseLaw, mean_where, quantile, ratio_at, ratio_score, runs
from coopsense.node.sensing.measuring.band import Grid
from coopsense.node.sensing.noise.humps import SUSPECT, surroundings

_SUB_BANDS = 16
# By so much of its power, a spur may wander in its own bins, and its leakage in those around.
_SPUR_WANDER = np.array([0.001, 0.008, 0.02, 0.3, 0.3, 0.3, 0.02, 0.008, 0.001])
_GONE = 0.8  # a fall of 1 dB is more than drift
LEAST_DRIFT = 0.015  # no PSD is known better, however much is averaged
LARGE_RISE = 0.8  # of the whole band, over its noise: 2.5 dB. Less, at one node, is its gain
_OUTLIER = 3.5  # standard deviations


@dataclass
class Floor:
    grid: Grid
    psd: Floats
    rows: Floats  # behind each bin of the PSD
    standing: Bools  # the PSD here is that beside a signal which never paused
    usual_gain: float = 1.0  # at which the PSD holds
    inflation: float = 1.0  # a cell's variance over that of white noise
    drift: float = LEAST_DRIFT
    tests_per_tile: float = 0.5  # tiles overlap, so each is less than one independent test
    usual_looks: float = np.nan  # behind a cell, for a source that tells each epoch's
    _ceiling: Floats = field(init=False)

    def __post_init__(self) -> None:
        self._ceiling = SUSPECT * surroundings(self.psd)
        self.refresh()

    def refresh(self) -> None:
        """Work out what follows from the PSD."""
        # Samples without noise have bins of nearly nothing, which single precision cannot invert.
        self.psd = np.maximum(self.psd, max(1e-14 * self.psd.max(), 1e-30))
        grid, psd = self.grid, self.psd
        self.smooth = smooth = surroundings(psd)
        learnt = float(quantile(self.rows[grid.heeded], 0.5))
        self.law = NoiseLaw(grid.cell_looks / self.inflation, grid.overlap, learnt, self.drift)
        error = (self.law.cell_looks * self.rows) ** -0.5
        spurs = np.maximum(psd - smooth * (1 + 2 * error), 0)
        at_dc = np.arange(grid.bins) == grid.dc  # a DC offset may double
        wander = np.convolve(np.pad(grid.without_dc(spurs), 4), _SPUR_WANDER, "valid") / psd
        # The variance of each bin's floor, beyond what the law allows for.
        self._variance = np.maximum(wander, at_dc) ** 2 + np.maximum(
            error**2 - 1 / (self.law.cell_looks * learnt), 0
        )
        middle = float(quantile(smooth[grid.heeded], 0.5))
        # A click too weak to blank need not roll off as the noise does, and shows at the edges.
        self.edge_weights = np.minimum(2.5 * psd / middle, 1).astype(np.float32)
        self.weights = self.weights_over(grid.dwell)
        height = np.maximum(psd / smooth, 1)
        self.spur_scale = (height / np.maximum(self.weights, 1e-9)).astype(np.float32)
        self.spur_margin = (_OUTLIER * np.sqrt(self._variance) * height).astype(np.float32)
        self._spurs = (spurs / psd).astype(np.float32)
        self._roll_off = (np.maximum(middle - smooth, 0) / psd).astype(np.float32)
        self._own_noise = float(smooth.min()) / middle
        votes = self.weights**2 * ~(self.standing | at_dc)
        self._votes = votes = votes if votes.any() else np.ones(grid.bins, np.float32)
        bands = max(min(_SUB_BANDS, int(np.count_nonzero(votes)) // 2), 1)
        band = np.minimum((np.cumsum(votes) - votes / 2) / votes.sum() * bands, bands - 1)
        firsts = np.flatnonzero(np.diff(band.astype(int), prepend=-1)).tolist()
        self._sub_bands = [slice(*pair) for pair in pairwise([*firsts, grid.bins])]

    def weights_over(self, rows: float) -> Cells:
        """What makes each bin's mean over so many rows vary as the law says. Spurs get little."""
        weights = self.grid.heeded / np.sqrt(1 + self._variance * self.law.looks(1, rows))
        if self.grid.audio:  # beyond its filter's edge lies the distortion of what is within
            weights *= self.edge_weights**2
        scaled: Cells = weights.astype(np.float32)
        return scaled

    def gains(self, cells: Cells, expected: float, rows: float = 1) -> Cells:
        """Each row's gain, for cells of shape (dwells, rows, bins). It is NaN without data.

        That is a trimmed mean over the sub-bands, without the bins that hold a signal. Each row
        of `cells` is the mean of so many `rows`.
        """
        known = cells == cells if self.grid.sweeps else None
        cells = cells if known is None else np.where(known, cells, 0)
        per_psd = (1 / self.psd).astype(np.float32)
        alive = np.logical_or.reduce(
            cells[..., :: self.grid.bins // 16 + 1] > 0 if known is None else known, 2
        )
        counts = np.maximum(alive.sum(axis=1, keepdims=True), 1)
        spectra = cells.sum(axis=1) * per_psd / counts
        looks = self.law.looks(1, counts * rows)
        level = _nearest_level(
            np.where((self._votes > 0.1) & (spectra > 0), spectra, np.nan), expected, looks
        )
        quiet = ~(spectra > level * ratio_at(_OUTLIER + 1, looks))
        votes = self._votes * quiet
        weights, parts = (votes * per_psd)[..., None], self._sub_bands
        sums = np.concatenate([cells[..., part] @ weights[:, part] for part in parts], axis=2)
        votes = votes[:, None] if known is None else votes[:, None] * known
        sizes = np.add.reduceat(votes, [part.start for part in parts], axis=2)
        with np.errstate(invalid="ignore", divide="ignore"):
            bands = sums / (sizes * alive[..., None])
        means, sizes = mean_where(bands, alive[..., None], axis=1), sizes.max(axis=1)
        looks = self.law.looks(np.maximum(sizes, 1), counts * rows)
        gain = _nearest_level(means, expected, looks.max(axis=1, keepdims=True))
        for reach in (_OUTLIER + 1.5, _OUTLIER):
            distance = np.abs(means / gain - 1) * np.sqrt(looks)
            trusted = sizes * (distance <= np.fmax(reach, np.fmin.reduce(distance, 1)[:, None]))
            gain = mean_where(means, trusted, axis=1)[:, None]
        gains: Cells = mean_where(bands, trusted[:, None], axis=2).astype(np.float32)
        # A burst is too short to show in its dwell's means, but not in its own rows.
        rough = self.law.looks(max(self._votes.sum() / bands.shape[2], 1), rows) ** -0.5
        if (odd := gains > gain * (1 + 3 * rough / np.sqrt(bands.shape[2]))).any():
            calm = bands[odd] <= quantile(bands[odd], 0.3, axis=1)[:, None] * (1 + _OUTLIER * rough)
            without = mean_where(bands[odd], calm * trusted[np.nonzero(odd)[0]], axis=1)
            gains[odd] = np.fmin(gains[odd], without)
        return gains

    def whiten(self, cells: Cells, gains: Cells) -> Cells:
        """Each cell's excess over its floor, times its bin's weight. It is 0 without data."""
        weights, usual = self.weights, self.usual_gain
        gains = np.maximum(gains, np.float32(1e-12 * usual))
        white = cells * (weights / self.psd).astype(np.float32)
        white *= (1 / gains)[..., None]
        # A row's own gain is rough, so that of its dwell stands in unless they clearly differ.
        steady = quantile(gains, 0.5, axis=1)[:, None]
        error = 2 * self.law.looks(float(self._votes.sum()), 1) ** -0.5
        sure = np.where(np.abs(gains - steady) > error * steady, gains, steady)
        # Turning the tuner down leaves the converter's noise and the spurs as they are, and what
        # adds to the whole band need not roll off. Both fill the edges of the PSD.
        lost = np.maximum(usual - sure, 0) / gains
        fill = np.minimum(lost * self._own_noise + np.maximum(sure - usual, 0) / gains, 1)
        if (odd := np.maximum(lost, fill) > max(1.5 * error, 0.05)).any():
            dwells, most = np.nonzero(odd)[0], fill[odd][:, None] * self._roll_off
            share = self._share_filled(white[odd] - weights, most * weights, dwells)
            white[odd] /= 1 + most * share[dwells, None] + lost[odd][:, None] * self._spurs
        white -= weights
        # What is left of a click is not as flat as noise, so its row counts for less.
        beside = np.zeros((len(gains), gains.shape[1] + 4), np.float32)
        beside[:, 2:-2] = gains
        around = np.fmax(np.fmax(beside[:, :-4], beside[:, 4:]), steady)
        if (spikes := gains > around * (1 + 2 * error)).any():
            white[spikes] *= (around / gains)[spikes][:, None] ** 2
        # A pulse that drives the receiver into its limit quiets the noise, but is no louder.
        loudest = np.minimum(np.fmax.reduce(gains, axis=1, keepdims=True), usual) / SUSPECT
        if (quieted := gains < loudest).any():
            quieted &= cells.sum(axis=2) > loudest * self.psd.sum()  # a mere dip has no pulse
            white[quieted] *= (gains / loudest)[quieted][:, None]
        white[np.isnan(white) if self.grid.sweeps else np.isnan(gains)] = 0
        return white

    def _share_filled(self, excess: Cells, most: Cells, dwells: np.ndarray) -> Cells:
        """By dwell, how much of the most that the edges could have risen they both did rise."""
        sides = (np.arange(self.grid.bins)[:, None] < self.grid.bins / 2) == [True, False]
        sums = np.zeros((2, dwells[-1] + 1, 2))
        np.add.at(sums[0], dwells, (np.nan_to_num(excess) * most) @ sides.astype(np.float32))
        np.add.at(sums[1], dwells, (most * most) @ sides.astype(np.float32))
        found, information = sums[0], np.maximum(sums[1], 1e-12)
        # A signal raises one edge, so the other sets a limit.
        limit = found / information + 3 / np.sqrt(information * self.law.looks(1, 1))
        both = found.sum(axis=1) / information.sum(axis=1)
        share: Cells = np.clip(np.minimum(both, limit.min(axis=1)), 0, 1.25).astype(np.float32)
        return share

    def departures(self, spectra: Floats, rows: float) -> tuple[Bools, Bools]:
        """The bins of whitened spectra, means of so many rows, that are clearly high, and low."""
        high, low = np.zeros((2, *spectra.shape), bool)
        errors = np.nan_to_num(spectra - 1) * self.weights
        for width in (3**k for k in range(6) if 2 * 3**k < self.grid.bins):
            sums, looks = _window_sums(errors, width), self.law.looks(width, rows)
            if (odd := np.abs(sums) > (_OUTLIER - 1) * width * looks**-0.5).any():
                scores = np.zeros(sums.shape, np.float32)
                scores[odd] = ratio_score(1 + sums[odd] / width, looks)
                if (found := scores > _OUTLIER).any():
                    high |= _window_sums(found, width + 2) > 0
                    # A strong signal is not to widen the next width's finds.
                    errors[scores > 2 * _OUTLIER] = 0
                low |= scores < -_OUTLIER - 2
        return high, low

    def learnt(
        self, white: Floats, gains: Floats, busy: Bools, rows: Floats, memory: float
    ) -> "Floor":
        """The floor that has followed these whitened spectra, each the mean of so many `rows`."""
        # At another gain the PSD is another one.
        rows = rows * np.nan_to_num(np.exp(-4 * np.abs(np.log(gains / self.usual_gain))))
        # A spur that lay under a standing signal is learnt with the rest, once that has gone.
        stood = [slice(*run) for run in runs(self.standing)]
        for bins in stood:
            busy[:, bins] = busy[:, bins].mean(axis=1, keepdims=True) > 0.5
        counted = rows[:, None] * (~busy & (white == white))
        if not counted.any():
            return self
        mean = mean_where(white, counted)
        high, low = self.departures(mean, rows.sum())
        for bins in stood:
            high[bins] = high[bins].mean() > 0.5
        new = counted.sum(axis=0) * ~high
        # What fades in slowly must not be followed for ever.
        new[(mean > 1) & (self.smooth > self._ceiling)] = 0
        # A weak signal raises the gain a little, which is not to lower the rest of the PSD.
        overall = mean_where(mean, new * self.weights**2 * ~low)
        mean = mean * self.psd / np.nan_to_num(overall, nan=1)
        # A signal that was learnt has gone, and would go unseen if it came back.
        low &= mean < _GONE * self.psd
        anew = (low | self.standing) & (new > 0.5 * rows.sum()) & (new > self.grid.dwell)
        floor = copy(self)
        floor.standing = self.standing & ~anew
        floor.rows = np.minimum(self.rows * ~anew + new, memory)
        floor.psd = self.psd + np.nan_to_num(mean - self.psd) * new / floor.rows
        share = rows.sum() / (rows.sum() + float(floor.rows.mean()))
        floor.usual_gain += share * (float(mean_where(gains, rows)) - self.usual_gain)
        floor.refresh()
        return floor


def _nearest_level(values: Floats, expected: float, looks: Floats) -> Floats:
    """Signals may fill most of the band. Of the levels that a fair part has, the nearest is noise.

    Where most of it has risen only a little, that is the gain, which the edges follow less.
    """
    ordered = np.sort(values, axis=1)
    last = np.maximum(np.sum(values == values, axis=1, keepdims=True) - 1, 0)
    low, middle = np.take_along_axis(ordered, np.rint(last * [0.07, 0.5]).astype(int), 1).T
    level: Floats = np.minimum(np.maximum(expected, low / ratio_at(-1.5, looks)[:, 0]), middle)
    return np.where(middle < (1 + LARGE_RISE) * level, middle, level)[:, None]


def _window_sums(values: Floats | Bools, width: int) -> Floats:
    """Along the last axis, the sum of the `width` values around each."""
    half = width // 2
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 2 * half + 1))
    sums[..., half + 1 : half + 1 + values.shape[-1]] = values
    np.cumsum(sums, axis=-1, out=sums)
    return sums[..., width:] - sums[..., :-width]
