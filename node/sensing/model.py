"""A node's noise model: its shape across the band, and each channel's level and spread."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from coopsense.common.arrays import Bools, Floats
from coopsense.node.sensing.band import Band
from coopsense.node.sensing.followers import DRIFTING, STEADY, STRIDE
from coopsense.node.sensing.laws import normalizing_exponent
from coopsense.node.sensing.quiet import find_ordinary, find_quiet, step_spread
from coopsense.node.sensing.rises import Drift
from coopsense.node.sensing.shape import Shape
from coopsense.node.sensing.tracker import Tracker, pad_stride

LASTING_EPOCHS = 100
_DB = math.log(10) / 10
_HISTORY_STRIDES = 8
_SEED_EPOCHS = 64
# Of the epochs in the history, so many far under the floor move it down. A floor that may have
# been learnt on a signal gives way sooner.
_FALL_EPOCHS, _TRUSTED_FALL_EPOCHS = 12, 48


@dataclass(frozen=True)
class ModelSettings:
    band: Band
    looks: Floats | None  # per channel
    referenced: bool
    least_spread: float  # of one cell, from the rounding of the source's values
    epoch_s: float | None
    frozen: bool = False
    accept_after: float = math.inf  # epochs


@dataclass(frozen=True)
class Verdicts:
    """Shape (epochs, channels)."""

    score: Floats  # standard normal on noise alone
    noise: Floats  # the mean power that noise alone would give
    ratio: Floats  # the power over that
    lasting: Bools


class NoiseModel:
    """Works on cell powers of shape (epochs, cells). Start it in one of three ways, then judge."""

    def __init__(self, settings: ModelSettings) -> None:
        self.settings = settings
        band = settings.band
        bins = band.channel_bins
        looks = np.full(len(bins), np.nan) if settings.looks is None else settings.looks
        looks_per_bin = float(np.min(looks / bins))
        self._cell_looks = looks_per_bin * band.cell_bins.astype(float)
        self.shape = Shape(band, self._cell_looks, settings.least_spread, settings.referenced)
        other_bins = band.edges[-1] - bins if settings.referenced else np.full(len(bins), np.inf)
        self._white_spread = np.sqrt((1 + bins / other_bins) / looks)
        # A steady carrier varies less than noise does, but nothing is perfectly still.
        self._least_spread = np.fmax(self._white_spread / 10, settings.least_spread / np.sqrt(bins))
        minute = (settings.epoch_s or 0) / 60
        drift = Drift(0.03, 1.5, 0.1 * _DB * minute, 0.3 * _DB)
        if settings.referenced:
            drift = Drift(0, 0, 0.2 * _DB * minute / 60, 0.2 * _DB)
        self.tracker = Tracker(
            self._white_spread,
            self._least_spread,
            normalizing_exponent(bins.astype(float), other_bins.astype(float)),
            STEADY if settings.referenced or settings.frozen else DRIFTING,
            drift,
            may_wander=not settings.referenced,
        )
        self.trusted = False
        self._pending: list[Floats] = []
        self._history: deque[Floats] = deque(maxlen=_HISTORY_STRIDES)
        self._lows: deque[Floats] = deque(maxlen=_HISTORY_STRIDES)
        self._cell_lows: deque[Floats] = deque(maxlen=_HISTORY_STRIDES)

    def start_after(self, cells: Floats, silent: bool) -> None:
        """Learn from the epochs just past, which may hold signals unless they are `silent`."""
        self.shape.fit(cells, silent)
        values = self.shape.levels(cells).channels
        self.tracker.train(self._noise_only(values, silent), np.ones(values.shape[1], bool))
        self.trusted = silent

    def start_before(self, cells: Floats) -> None:
        """Learn from the epochs to come, so that the first of them can be judged too.

        The floor is found where they are quiet, and followed from there back to their start.
        """
        self.shape.fit(cells, silent=False)
        values, tracker = self.shape.levels(cells).channels[::-1], self.tracker
        noise = self._noise_only(values, silent=False)
        rank = np.cumsum(~np.isnan(noise), axis=0)
        seed = (rank <= _SEED_EPOCHS) | self.settings.frozen
        tracker.train(np.where(seed, noise, np.nan), np.ones(values.shape[1], bool))
        rest = np.where(seed, np.nan, values)
        for first in range(0, len(rest), STRIDE):
            if not np.isnan(stride := rest[first : first + STRIDE]).all():
                tracker.learn(pad_stride(stride))
        tracker.followers.reverse()
        tracker.rises.clear(tracker.ready)
        if tracker.edges:
            tracker.edges.forget(tracker.ready)
        tracker.look_ahead()
        self.trusted = True

    def judge(self, cells: Floats, silent: bool = False) -> Verdicts:
        """Judge epochs that do not reach past the end of the present stride; see `room`."""
        first = STRIDE - self.room
        levels = self.shape.levels(cells)
        score, level = self.tracker.score(levels.channels, slice(first, first + len(cells)))
        rises = self.tracker.rises
        verdicts = Verdicts(
            score=score,
            noise=np.exp(level + levels.references) * self.shape.channel_power,
            ratio=np.exp(levels.channels - level),
            lasting=rises.held & (rises.age >= LASTING_EPOCHS) & (score > -np.inf),
        )
        self._pending.append(cells)
        if not self.room:
            cells, whole, self._pending = np.concatenate(self._pending), first == 0, []
            levels = levels if whole else self.shape.levels(cells)
            if reference := self.shape.reference:
                reference.learn(levels.groups, levels.gain, levels.used, not self.settings.frozen)
            if silent:
                self.tracker.learn_silent(levels.channels)
            elif not self.settings.frozen:
                self._history.append(cells / np.exp(levels.gain)[:, None])
                self._lows.append(self.tracker.learn(levels.channels).sum(axis=0))
                self._move_floors()
        return verdicts

    @property
    def room(self) -> int:
        """The epochs that are left of the present stride."""
        return STRIDE - sum(map(len, self._pending))

    def skip(self, epochs: float) -> None:
        """Time has passed unseen, in which the floor may have drifted."""
        self.tracker.unseen += epochs

    def _noise_only(self, values: Floats, silent: bool) -> Floats:
        least = np.fmax(np.maximum(self._least_spread, step_spread(values) / 2), self._white_spread)
        return np.where((find_ordinary if silent else find_quiet)(values, least), values, np.nan)

    def _move_floors(self) -> None:
        """Start anew where the power fell far, or has stayed up as long as the user allows."""
        tracker, band = self.tracker, self.settings.band
        needed = _TRUSTED_FALL_EPOCHS if self.trusted else _FALL_EPOCHS
        fallen: Bools = np.sum(self._lows, axis=0) >= needed
        cells = self._fallen_cells(needed)
        if cells.any():
            fallen |= band.channel_sums(cells.astype(float)) > 0
        if not tracker.ready.all():
            known = ~np.isnan(band.channel_sums(np.concatenate(self._history)))
            fallen |= ~tracker.ready & (known.sum(axis=0) >= 2 * _FALL_EPOCHS)
        if fallen.any() or cells.any():
            self._relearn(fallen, cells | band.cells_of(fallen), _HISTORY_STRIDES, silent=False)
        age = tracker.rises.age
        if (due := tracker.rises.held & (age >= max(self.settings.accept_after, 3 * STRIDE))).any():
            self._relearn(due, band.cells_of(due), int(age[due].min()) // STRIDE - 1, silent=True)

    def _fallen_cells(self, needed: int) -> Bools:
        """A carrier that was learnt as a spur has gone, and would go unseen if it came back."""
        if len(self._cell_looks) == 1:
            return np.zeros(1, bool)
        mean = self._history[-1].sum(axis=0) / (STRIDE * self.shape.power)
        limit = np.fmin(0.5, np.exp(-6 / np.sqrt(STRIDE * np.nan_to_num(self._cell_looks, nan=1))))
        self._cell_lows.append(STRIDE * (mean < limit))
        fallen: Bools = np.sum(self._cell_lows, axis=0) >= needed
        return fallen

    def _relearn(self, channels: Bools, cells: Bools, strides: int, silent: bool) -> None:
        history = np.concatenate(list(self._history)[-strides:])
        self.shape.refit(history, cells, silent)
        channels = channels | (self.settings.band.channel_sums(cells.astype(float)) > 0)
        levels = self.shape.levels(history)
        self.tracker.train(self._noise_only(levels.channels, silent), channels)
        for lows in self._lows:
            lows[channels] = 0
        for lows in self._cell_lows:
            lows[cells] = 0
