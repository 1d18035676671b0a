"""The noise's shape across the band, by which channels are whitened and freed of the gain."""

from dataclasses import dataclass

import numpy as np

from coopsense.common.arrays import Bools, Floats
from coopsense.node.sensing.band import Band, span_sums
from coopsense.node.sensing.quiet import (
    find_ordinary,
    find_quiet,
    masked_mean,
    quantile,
    step_spread,
)
from coopsense.node.sensing.reference import Reference

_SPUR = 2.0  # a cell this many times above its surroundings counts less
_LEAST_SPUR_WEIGHT = 0.25  # but enough that a signal on top of a spur still shows
_SURROUNDINGS = 8
_TINY = 1e-300
_CELLS_AT_ONCE = 32  # the search for quiet epochs holds a dozen copies of what it is given


@dataclass(frozen=True)
class Levels:
    """Logs of power over the learnt shape, one row per epoch."""

    channels: Floats  # each over its reference
    references: Floats
    gain: Floats
    groups: Floats
    used: Bools


class Shape:
    """`cell_looks` is each cell's Gamma shape in white noise, or NaN."""

    def __init__(
        self, band: Band, cell_looks: Floats, least_spread: float, referenced: bool
    ) -> None:
        self._band = band
        self._cell_looks = cell_looks
        self._least_spread = least_spread
        self.reference = Reference(band) if referenced else None
        self.power = np.ones(len(cell_looks))
        self.weights = band.cell_bins.astype(float)
        self.refresh()

    def refresh(self) -> None:
        """Call after changing `power` or `weights`."""
        self._factors = self.weights / self.power
        self._channel_weights = self._positive(self._band.channel_sums(self.weights))
        counted = self._band.cell_bins.astype(float) * (self.weights > 0)
        bins = self._positive(self._band.channel_sums(counted))
        self.channel_power = self._band.channel_sums(self.power * counted) / bins

    def levels(self, cells: Floats) -> Levels:
        weighted = np.where(self.weights > 0, cells * self._factors, 0)
        channels = np.log(
            np.maximum(self._band.channel_sums(weighted), _TINY) / self._channel_weights
        )
        if self.reference is None:
            return Levels(
                channels, np.zeros_like(channels), np.zeros(len(cells)), channels, channels > 0
            )
        groups = self._groups(weighted)
        gain, references, used = self.reference.gains(groups)
        return Levels(channels - references, references, gain, groups, used)

    def fit(self, cells: Floats, silent: bool) -> None:
        """Learn the shape from these epochs, which may hold signals unless they are `silent`."""
        everywhere = np.ones(len(self.power), bool)
        gain = np.zeros(len(cells))
        self.weights = self._band.cell_bins.astype(float)
        self._set_power(everywhere, quantile(cells, 0.5 if silent else 0.1))
        if reference := self.reference:
            groups = self._groups(np.where(self.weights > 0, cells * self._factors, 0))
            reference.restart(
                np.ones(groups.shape[1], bool),
                np.nan_to_num(quantile(groups, 0.5 if silent else 0.1)),
            )
            moves = groups - quantile(groups - reference.level, 0.5, axis=1)[:, None]
            reference.spread = np.maximum(step_spread(moves), self._white_group_spread())
            reference.gain = 0.0
            gain, _, used = reference.gains(groups)
            agreed = used.mean(axis=1) >= 0.5
            if not silent and agreed.sum() >= 8:
                gain[~agreed] = np.nan
        self.refit(cells / np.exp(gain)[:, None], everywhere, silent)
        if reference:
            gain = self.levels(cells).gain
            reference.gain = float(
                np.nan_to_num(quantile(gain[:, None], 0.5 if silent else 0.1))[0]
            )

    def refit(self, cells: Floats, which: Bools, silent: bool) -> None:
        """Learn these cells anew, from powers of which the gain is already divided out."""
        find = find_ordinary if silent else find_quiet
        white = np.fmax(1 / np.sqrt(self._cell_looks), self._least_spread)
        quiet = np.empty(cells.shape, bool)
        for first in range(0, len(white), _CELLS_AT_ONCE):
            part = slice(first, first + _CELLS_AT_ONCE)
            logs = np.log(np.maximum(cells[:, part], _TINY))
            quiet[:, part] = find(logs, np.maximum(white[part], step_spread(logs) / 2))
        power = masked_mean(cells, quiet)
        which = which & (~np.isnan(power) | (self.weights == 0))
        self._set_power(which, power)
        variance = masked_mean((cells / self.power - 1) ** 2, quiet) * self._band.cell_bins
        weights = (
            self._band.cell_bins * self._spur_weights() * _steadiness(variance, quiet.sum(axis=0))
        )
        self.weights = np.where(which, np.where(np.isnan(power), 0, weights), self.weights)
        self.refresh()
        if reference := self.reference:
            groups = self._groups(np.where(self.weights > 0, cells * self._factors, 0))
            least = self._white_group_spread()
            quiet = find(groups, np.maximum(least, step_spread(groups) / 2))
            level = np.nan_to_num(masked_mean(groups, quiet))
            spread = np.sqrt(masked_mean((groups - level) ** 2, quiet))
            touched = span_sums(which.astype(float), reference.spans) > 0
            reference.restart(touched, level)
            reference.spread[touched] = self._pooled(spread, least, quiet.sum(axis=0))[touched]

    def _set_power(self, which: Bools, power: Floats) -> None:
        self.power = np.where(which & (power > 0), power, self.power)
        self.weights = np.where(which & ~(power > 0), 0, self.weights)
        self.refresh()

    def _groups(self, weighted: Floats) -> Floats:
        assert self.reference
        spans = self.reference.spans
        weights = self._positive(span_sums(self.weights, spans))
        groups: Floats = np.log(np.maximum(span_sums(weighted, spans), _TINY) / weights)
        return groups

    def _white_group_spread(self) -> Floats:
        assert self.reference
        looks = span_sums(self._cell_looks, self.reference.spans)
        spread: Floats = np.fmax(1 / np.sqrt(looks), self._least_spread)
        return spread

    def _pooled(self, spread: Floats, least: Floats, count: Floats) -> Floats:
        """Groups share one spread, scaled by their width, unless one is clearly rougher."""
        assert self.reference
        root_bins = np.sqrt(span_sums(self._band.cell_bins.astype(float), self.reference.spans))
        usual = np.fmax(quantile((spread * root_bins)[:, None], 0.5) / root_bins, least)
        return np.where(spread > usual * (1 + 2 / np.sqrt(np.maximum(count, 1))), spread, usual)

    def _spur_weights(self) -> Floats:
        """A spur need not follow the gain as the noise does, and it drowns what lies under it."""
        padded = np.pad(self.power, _SURROUNDINGS, constant_values=np.nan)
        nearby = np.lib.stride_tricks.sliding_window_view(padded, 2 * _SURROUNDINGS + 1)
        weights: Floats = np.clip(
            _SPUR * quantile(nearby, 0.5, axis=1) / self.power, _LEAST_SPUR_WEIGHT, 1
        )
        return weights

    @staticmethod
    def _positive(totals: Floats) -> Floats:
        return np.where(totals > 0, totals, np.nan)


def _steadiness(variance: Floats, count: Floats) -> Floats:
    """Less than 1 for a cell that varies more than chance lets the usual cell vary."""
    usual = quantile(variance[:, None], 0.5) * (1 + 6 / np.sqrt(np.maximum(count, 1)))
    rough = (variance > usual) & (usual > 0)
    return np.where(rough, usual / np.where(rough, variance, 1), 1)
