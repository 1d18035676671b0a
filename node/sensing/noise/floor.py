"""The floor of a spectrogram: gain(time) x shape(frequency).

The gain is read across frequency in each row, so AGC, dips and drift cancel. The shape is the mean
along time of what held no signal.
"""

from dataclasses import dataclass, field

import numpy as np

from coopsense.common.arrays import Bools, Cells, Floats, Ints
from coopsense.node.sensing.laws import mean_where, quantile, ratio_score
from coopsense.node.sensing.measuring.band import Grid
from coopsense.node.sensing.noise.humps import SUSPECT, runs, surroundings

_GROUPS = 16
# By so much of its power, a spur may wander in its own bins, and its leakage in those around.
_REACH = 8
_SPUR_DOUBT = np.array([0.3 if abs(k) < 2 else 0.1 / k**2 for k in range(-_REACH, _REACH + 1)])
_GONE = 0.8
LEAST_DOUBT = 0.015  # no shape is known better, however much is averaged
_WIDTHS = (1, 3, 9, 27, 81, 243)
_ODD = 3.5  # in spreads
_DC_DOUBT = 1.0  # of its own power, by which the DC offset may wander


@dataclass
class Floor:
    grid: Grid
    shape: Floats
    epochs: Floats  # behind each bin's shape
    standing: Bools  # the shape here is that beside a signal which never paused
    usual_gain: float = 1.0  # at which the shape holds
    roughness: float = 1.0  # a cell's variance over that of white noise
    doubt: float = LEAST_DOUBT  # of the shape over many bins
    tries: float = 0.5  # what a tile counts for in a search, since tiles overlap
    usual_looks: float = np.nan  # behind a cell, for a source that tells each epoch's
    _ceiling: Floats = field(init=False)

    def __post_init__(self) -> None:
        self._ceiling = SUSPECT * surroundings(self.shape)
        self.refresh()

    def looks(self, bins: Ints | int, rows: Ints | float) -> Floats:
        """The Gamma shape of noise's mean over a tile, less what the shape's doubt costs."""
        white = self.grid.looks(np.atleast_1d(bins)) * rows / self.roughness
        return 1 / (1 / white + self.doubt**2)

    def refresh(self) -> None:
        """Work out what follows from the shape."""
        # Samples without noise have bins of nearly nothing, which single precision cannot invert.
        self.shape = np.maximum(self.shape, max(1e-14 * self.shape.max(), 1e-30))
        grid, shape = self.grid, self.shape
        self.smooth = smooth = surroundings(shape)
        variance = float(1 / self.looks(1, grid.rows)[0])
        spurs = np.maximum(shape - smooth * (1 + 2 * np.sqrt(variance / self.epochs)), 0)
        self._spurs = spurs.astype(np.float32)
        leaks = np.convolve(np.pad(grid.without_dc(spurs), _REACH), _SPUR_DOUBT, "valid")
        at_dc = np.arange(grid.bins) == grid.dc
        doubt = np.maximum(leaks / shape, _DC_DOUBT * at_dc)
        # What a bin's departure from the floor must be scaled by to vary as white noise does.
        self.weights: Floats = grid.heeded / np.sqrt(1 + doubt**2 / variance + 1 / self.epochs)
        middle = float(quantile(smooth, 0.5))
        self._roll_off = np.maximum(middle - smooth, 0).astype(np.float32)
        # A click too weak to blank need not roll off as the noise does, and shows at the edges.
        # So these weigh the bins of short tiles.
        self.edge_weights = np.minimum(2.5 * shape / middle, 1)
        self._own_noise = float(smooth.min()) / middle
        votes = self.weights**2 * ~(self.standing | at_dc)
        votes = votes if votes.any() else np.ones(grid.bins)
        groups = max(min(_GROUPS, int(np.count_nonzero(votes)) // 2), 1)
        group = np.minimum((np.cumsum(votes) - votes / 2) / votes.sum() * groups, groups - 1)
        members = (group.astype(int)[:, None] == np.arange(groups)) * votes[:, None]
        members = members[:, members.any(axis=0)]
        self._group_bins = np.maximum(members.sum(axis=0).round(), 1).astype(int)
        self._members = (members / members.sum(axis=0)).astype(np.float32)
        self._to_groups = (self._members / shape[:, None]).astype(np.float32)

    def gains(self, cells: Cells, expected: float, rows: float = 1) -> Cells:
        """Of shape (epochs, rows), from the parts of the band that agree in each epoch.

        Each row of `cells` is the mean of so many `rows`.
        """
        groups = cells @ self._to_groups
        if np.isnan(groups).any():
            known = (cells == cells) @ self._members
            groups = np.nan_to_num(cells) @ self._to_groups / np.where(known > 0, known, np.nan)
        means = mean_where(groups, np.ones(1, np.float32), axis=1)
        spread = self.looks(self._group_bins, cells.shape[1] * rows) ** -0.5
        # Signals may fill most of the band, so of the levels that a fair part of it has, the gain
        # is the one nearest to what was expected.
        gain = np.clip(expected, quantile(means, 0.07, axis=1), quantile(means, 0.5, axis=1))
        gain = np.where(gain > SUSPECT * expected, quantile(means, 0.35, axis=1), gain)
        distance = np.nan_to_num(np.abs(means - gain[:, None]), nan=np.inf)
        gain = means[np.arange(len(means)), distance.argmin(axis=1)]
        for reach in (_ODD + 1.5, _ODD):
            distance = np.abs(means - gain[:, None])
            agree = distance <= np.fmax(
                reach * spread * gain[:, None], np.fmin.reduce(distance, 1)[:, None]
            )
            gain = mean_where(means, agree, axis=1)
        gains: Cells = mean_where(groups, agree[:, None, :], axis=2).astype(np.float32)
        # A burst is too short to show in its epoch's means, but not in its own rows.
        rough = float(self.looks(self._group_bins.min(), rows)[0]) ** -0.5
        if (odd := gains > gain[:, None] * (1 + 3 * rough / np.sqrt(len(spread)))).any():
            calm = groups[odd] <= quantile(groups[odd], 0.5, axis=1)[:, None] * (1 + _ODD * rough)
            gains[odd] = mean_where(groups[odd], calm & agree[np.nonzero(odd)[0]], axis=1)
        return gains

    def whiten(self, cells: Cells, gains: Cells, level: float, rows: float = 1) -> Cells:
        """Each cell over its floor. `level` is the gain that noise alone has now."""
        positive = np.maximum(gains, np.float32(1e-12 * level))
        white = cells * (1 / self.shape).astype(np.float32)
        white *= (1 / positive)[..., None]
        # A row's own gain is rough, so that of its epoch stands in unless they clearly differ.
        steady = positive.mean(axis=1, keepdims=True)
        spread = float(self.looks(self.grid.bins, rows)[0]) ** -0.5
        sure = np.where(np.abs(positive - steady) > 2 * spread * steady, positive, steady)
        # Turning the tuner down leaves the converter's noise and the spurs as they are, and what
        # adds to the whole band need not roll off. Both fill the edges of the shape.
        lost = np.maximum(self.usual_gain - sure, 0)
        fill = np.minimum(lost * self._own_noise + np.maximum(sure - level, 0), positive)
        if (odd := np.maximum(lost, fill) > np.maximum(2 * spread, 0.05) * positive).any():
            per_shape, epochs = (1 / self.shape).astype(np.float32), np.nonzero(odd)[0]
            most = (fill / positive)[odd][:, None] * (self._roll_off * per_shape)
            filled = most * self._share_filled(white[odd], most, epochs, rows)[epochs, None]
            white[odd] /= 1 + filled + (lost / positive)[odd][:, None] * (self._spurs * per_shape)
        return white

    def _share_filled(self, white: Cells, most: Cells, epochs: Ints, rows: float) -> Floats:
        """By epoch, how much of the most that the edges could have risen they both did rise."""
        sides = (np.arange(self.grid.bins)[:, None] < self.grid.bins / 2) == [True, False]
        sides = (sides * self.weights[:, None] ** 2).astype(np.float32)
        sums = np.zeros((2, epochs[-1] + 1, 2))
        np.add.at(sums[0], epochs, (np.nan_to_num(white - 1) * most) @ sides)
        np.add.at(sums[1], epochs, (most * most) @ sides)
        found, information = sums[0], np.maximum(sums[1], 1e-12)
        # A signal raises one edge, so the other sets a limit.
        limit = found / information + 3 / np.sqrt(information * self.looks(1, rows))
        both = found.sum(axis=1) / information.sum(axis=1)
        share: Floats = np.clip(np.minimum(both, limit.min(axis=1)), 0, 1.25)
        return share

    def departures(self, spectra: Floats, rows: float) -> tuple[Bools, Bools]:
        """The bins of whitened spectra, means of so many rows, that are clearly high, and low."""
        high, low = np.zeros((2, *spectra.shape), bool)
        errors = np.nan_to_num(spectra - 1) * self.weights
        for width in (width for width in _WIDTHS if 2 * width < self.grid.bins):
            sums, looks = _window_sums(errors, width), float(self.looks(width, rows)[0])
            reach = (_ODD - 1) * width * looks**-0.5
            if (odd := (sums > reach) | (sums < -reach)).any():
                scores = np.zeros(sums.shape, np.float32)
                scores[odd] = ratio_score(1 + sums[odd] / width, looks)
                if (found := scores > _ODD).any():
                    high |= _window_sums(found, width + 2) > 0
                    # A strong signal is not to widen the next width's finds.
                    errors[scores > 2 * _ODD] = 0
                low |= scores < -_ODD - 2
        return high, low

    def learn(self, white: Floats, gains: Floats, busy: Bools, memory: float) -> None:
        """Follow the shape in these epochs, whitened, of shape (epochs, bins)."""
        # At another gain the shape is another one.
        trust = np.nan_to_num(np.exp(-4 * np.abs(np.log(gains / self.usual_gain))))
        # A spur that lay under a standing signal is learnt with the rest, once that has gone.
        stood = [slice(*run) for run in runs(self.standing)]
        for bins in stood:
            busy[:, bins] = busy[:, bins].mean(axis=1, keepdims=True) > 0.5
        counted = trust[:, None] * (~busy & (white == white))
        if not counted.any():
            return
        mean = mean_where(white, counted)
        high, low = self.departures(mean, self.grid.rows * trust.sum())
        for bins in stood:
            high[bins] = high[bins].mean() > 0.5
        epochs = counted.sum(axis=0) * ~high
        # What fades in slowly must not be followed for ever.
        epochs[(mean > 1) & (self.smooth > self._ceiling)] = 0
        # A weak signal raises the gain a little, which is not to lower the rest of the shape.
        overall = mean_where(mean, epochs * self.weights**2 * ~low)
        mean = mean * self.shape / np.nan_to_num(overall, nan=1)
        # A signal that was learnt has gone, and would go unseen if it came back.
        low &= mean < _GONE * self.shape
        anew = (low | self.standing) & (2 * epochs > len(white))
        self.epochs[anew] = self.standing[anew] = False
        self.epochs = np.minimum(self.epochs + epochs, memory)
        self.shape = self.shape + np.nan_to_num(mean - self.shape) * epochs / self.epochs
        share = trust.sum() / (trust.sum() + float(self.epochs.mean()))
        self.usual_gain += share * (float(mean_where(gains, trust)) - self.usual_gain)
        self.refresh()


def _window_sums(values: Floats | Bools, width: int) -> Floats:
    """Along the last axis, the sum of the `width` values around each."""
    half = width // 2
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 2 * half + 1))
    sums[..., half + 1 : half + 1 + values.shape[-1]] = values
    np.cumsum(sums, axis=-1, out=sums)
    return sums[..., width:] - sums[..., :-width]
