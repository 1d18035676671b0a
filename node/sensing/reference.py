"""The receiver's gain in each epoch, read from the parts of the band that are quiet.

The band is cut into groups of cells. Arrays are logs of whitened power, of shape (epochs, groups).
"""

import itertools

import numpy as np

from coopsense.common.arrays import Bools, Floats
from coopsense.node.sensing.band import Band, span_sums
from coopsense.node.sensing.quiet import masked_mean, quantile

_GROUPS_PER_BAND = 16
_AGREE = 3.5  # in spreads: how far a group may lie from the gain and still count
_ANCHOR_SHARE = 0.2  # so much of the band, by staying put, shows that the gain has not moved
_CONSENSUS = 0.7
_BUSY_MEMORY, _BUSY = 0.3, 3.0
_FOLLOW_STRIDES = 64


class Reference:
    """A group counts where it agrees with the rest, and never for a channel that it lies in."""

    def __init__(self, band: Band) -> None:
        cells = len(band.edges) - 1
        edges = [0]
        for first, end in itertools.pairwise(np.unique([0, *band.spans.ravel(), cells]).tolist()):
            share = (band.edges[end] - band.edges[first]) / band.edges[-1]
            parts = min(max(1, round(share * _GROUPS_PER_BAND)), end - first)
            edges += [first + (end - first) * (k + 1) // parts for k in range(parts)]
        self.spans = np.array(list(itertools.pairwise(edges)))
        self._own = np.searchsorted(edges, band.spans)
        self.level = np.zeros(len(self.spans))
        self.spread = np.ones(len(self.spans))
        self.gain = 0.0  # the last one that was beyond doubt
        self._recent = np.zeros(len(self.spans))
        self._busy = np.zeros(len(self.spans), bool)

    def restart(self, groups: Bools, level: Floats) -> None:
        self.level[groups] = level[groups]
        self._recent[groups] = 0
        self._busy[groups] = False

    def gains(self, groups: Floats) -> tuple[Floats, Floats, Bools]:
        """The gain of each epoch, that gain as each channel's reference, and the groups used."""
        values = groups - self.level
        idle = np.where(self._busy, np.nan, values)
        # Signals may fill most of the band, so of all levels that a fair part of it agrees on,
        # the gain is the one nearest to its last value.
        low, high = (quantile(idle, share, axis=1) for share in (_ANCHOR_SHARE, 1 - _ANCHOR_SHARE))
        start = np.clip(self.gain, low, high)
        distance = np.nan_to_num(np.abs(idle - start[:, None]), nan=np.inf)
        gain = values[np.arange(len(values)), distance.argmin(axis=1)]
        for _ in range(3):
            used = np.abs(idle - gain[:, None]) < _AGREE * self.spread
            weights = used / self.spread**2
            terms = np.where(used, values, 0) * weights
            weight, total = weights.sum(axis=1), terms.sum(axis=1)
            gain = np.where(weight > 0, total / np.maximum(weight, 1e-300), gain)
        others = weight[:, None] - span_sums(weights, self._own)
        rest = total[:, None] - span_sums(terms, self._own)
        enough = others > 1e-9 * weight[:, None]
        # Where all else is busy, a channel has only the last known gain to go by.
        references = np.where(enough, rest / np.where(enough, others, 1), self.gain)
        return gain, references, used

    def learn(self, groups: Floats, gain: Floats, used: Bools, follow: bool) -> None:
        """After a stride: note the gain, the groups that are busy, and slow changes of shape."""
        known = ~np.isnan(groups)
        agreed = used.sum(axis=1) >= _CONSENSUS * known.sum(axis=1)
        trusted = (agreed | (np.abs(gain - self.gain) < _AGREE * self.spread.max())) & ~np.isnan(
            gain
        )
        if trusted.any():
            self.gain = float(gain[trusted][-4:].mean())
        scores = np.clip((groups - self.level - gain[:, None]) / self.spread, -_AGREE, _AGREE)
        count = np.maximum(known.sum(axis=0), 1)
        mean = np.nan_to_num(masked_mean(scores, ~np.isnan(scores)))
        self._recent += _BUSY_MEMORY * (mean * np.sqrt(count) - self._recent)
        self._busy = self._recent > _BUSY * np.sqrt(_BUSY_MEMORY / (2 - _BUSY_MEMORY))
        if self._busy.mean() > 1 - _ANCHOR_SHARE:
            self._busy[:] = False
        if follow:
            self.level += np.where(self._busy, 0, mean) * self.spread / _FOLLOW_STRIDES
