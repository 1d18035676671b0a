"""Noise models of version 1, which hold a band's level or a coarse shape, but no spectrogram's.

Such a model stands in until it has heard enough silence for a new one to be learnt. So a
transmitter that is on at the upgrade is found, and is not learnt.
"""

import itertools

import msgspec
import numpy as np

from coopsense.common.arrays import Floats, Ints
from coopsense.node.sensing.laws import quantile
from coopsense.node.sensing.measuring.band import span_means
from coopsense.node.sensing.measuring.measurements import Measurements
from coopsense.node.sensing.saved import MISFIT, Log, NotNegative, Positive
from coopsense.node.sensing.scores import ZScores
from coopsense.node.sensing.scoring.detector import Rises, Setup

_GROUPS = 16
_CAUTION = 1.15  # the gain is read more roughly here than it was when the variance was learnt


class _Channel(msgspec.Struct):
    level: Log  # over the shape, and over the rest of the band if that was its reference
    spread: Positive
    epochs: NotNegative


class Noise(msgspec.Struct):
    cell_power: list[Positive]
    group_levels: list[Log]  # empty without a reference
    channels: list[_Channel | None]


class StandIn:
    outdated = False

    def __init__(self, noise: Noise, setup: Setup) -> None:
        self._meter = meter = setup.meter
        if len(noise.channels) != len(meter.share):
            raise ValueError(MISFIT)
        learnt = [(c.level, c.spread) if c else (0, np.nan) for c in noise.channels]
        self._level, self._sigma = np.array(learnt).T
        self.rises = Rises(len(learnt))
        self._referenced = bool(noise.group_levels and meter.grid)
        centers_hz, spans = meter.plain_bins()
        cells = _cell_bins(spans, len(centers_hz), len(noise.cell_power), setup)
        shape = np.repeat(noise.cell_power, cells)
        self._noise = span_means(shape, spans)
        if meter.grid and self._referenced:
            self._shape = np.interp(meter.grid.centers_hz, centers_hz, shape)

    def score(self, measured: Measurements, silent: bool = False) -> ZScores:
        grid, gain = self._meter.grid, np.ones((len(measured), 1))
        power: Floats = measured.power[:, None]
        if grid and self._referenced:
            bins = grid.without_dc(measured.cells.mean(axis=1)).astype(np.float64)
            edges = np.linspace(0, grid.bins, _GROUPS + 1).astype(int)
            groups = span_means(bins / self._shape, np.column_stack([edges[:-1], edges[1:]]))
            gain, power = quantile(groups, 0.5, axis=1)[:, None], span_means(bins, grid.spans)
        elif measured.windows.size:
            power = measured.windows.mean(axis=2)
        noise = gain * self._noise * np.exp(self._level)
        ratio = power / np.where(noise > 0, noise, np.nan)
        return ZScores(3 * (np.cbrt(ratio) - 1) / (_CAUTION * self._sigma), noise, ratio)


def _cell_bins(spans: Ints, bins: int, cells: int, setup: Setup) -> Ints:
    """How version 1 cut the bins into cells. Of its rule, the file settles the least width."""
    if not (setup.options.channels or setup.options.channel_count):
        if cells != min(bins, 1024):
            raise ValueError(MISFIT)
        return np.diff(np.arange(cells + 1) * bins // cells)
    per_channel = max(1, min(8, 1024 // len(spans)))
    for least in range(1, 9):
        edges = [0]
        for first, end in itertools.pairwise(np.unique([0, *spans.ravel(), bins]).tolist()):
            owners = spans[(spans[:, 0] <= first) & (end <= spans[:, 1])]
            width = min([bins / 64, *(np.diff(owners)[:, 0] / per_channel)])
            count = max(1, round((end - first) / max(width, least)))
            edges += [first + (end - first) * (k + 1) // count for k in range(count)]
        if len(edges) == cells + 1:
            return np.diff(edges)
    raise ValueError(MISFIT)
