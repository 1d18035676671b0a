"""Maps of each receiver's shadows, by kriging what the law of distance leaves over.

The leftovers are taken as a sum of random fields with exponential correlations of several lengths,
a part that belongs to a spot alone, and fading that is new in each row. Their shares come from the
data, and are the same for all receivers.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from coopsense.common.arrays import Bools, Floats, Ints
from coopsense.fusion.location.propagation import LEAST_LENGTH_M, Singles, radius_m
from coopsense.offline.location.learning.gains import Gains, filled

_MAX_SPOTS, _MOST_FINER = 900, 2.0  # kriging takes the cube of their number
_ROWS = 4000  # a survey with more rows earns more and smaller spots
_SPOT = 0.04  # of the track's radius, at least
_LENGTHS = np.array([1.0, 3.0, 9.0])  # in spots
_LEAST_SPOT_SHARE, _LEAST_FADING_SHARE = 0.1, 0.1
_COARSER = 4  # the spread is smooth, and is worked out on a coarser grid
_POINTS_AT_ONCE = 4096


@dataclass(frozen=True)
class Spots:
    """The track, gathered into squares."""

    size_m: float
    of_row: Ints
    centers: Floats

    @classmethod
    def along(cls, track: Floats) -> "Spots":
        finer = float(np.clip(len(track) / _ROWS, 1, _MOST_FINER))
        size_m = max(_SPOT / finer * radius_m(track), LEAST_LENGTH_M)
        while True:
            of_row = np.unique(track // size_m, axis=0, return_inverse=True)[1].ravel()
            if of_row.max() < _MAX_SPOTS * finer:
                break
            size_m *= 1.15
        sums = np.stack([np.bincount(of_row, axis) for axis in track.T], axis=1)
        return cls(size_m, of_row, sums / np.bincount(of_row)[:, None])

    def sums(self, values: Floats | Bools) -> Floats:
        """Of the rows in each spot, by receiver."""
        return np.stack([np.bincount(self.of_row, column) for column in values.T], axis=1)


@dataclass(frozen=True)
class _Shares:
    """Of a receiver's variance."""

    lengths_m: Floats
    fields: Floats
    spot: float
    fading: float

    def covariance(self, some: Floats, others: Floats) -> Singles:
        apart = cdist(some, others).astype(np.float32)
        total: Singles = np.zeros_like(apart)
        for share, length_m in zip(self.fields.tolist(), self.lengths_m.tolist(), strict=True):
            total += share * np.exp(np.maximum(apart / -length_m, -30))  # tiny floats are slow
        return total


def _find_shares(spots: Spots, leftover: Floats, telling: Bools) -> _Shares:
    """`leftover` is in units of each receiver's spread."""
    counts, lengths_m = spots.sums(telling), _LENGTHS * spots.size_m
    means = spots.sums(leftover * telling) / np.maximum(counts, 1)
    seen = (counts > 0).astype(float)
    total = max(float((spots.sums(leftover**2 * telling) / counts.clip(1)).sum()), 1e-9)
    total /= max(seen.sum(), 1)
    within = ((leftover - means[spots.of_row]) ** 2 * telling).sum()
    fading = np.clip(within / max((counts - seen).sum(), 1) / total, _LEAST_FADING_SHARE, 0.8)

    apart = cdist(spots.centers, spots.centers)
    pairs = np.triu(apart < 2 * lengths_m[-1], 1)
    ring = (apart[pairs] / spots.size_m * 2).astype(int)
    number = np.bincount(ring, (seen @ seen.T)[pairs], 1)
    products = np.bincount(ring, (means @ means.T)[pairs], 1) / np.maximum(number, 1) / total
    distance_m = (np.arange(len(number)) + 0.5) * spots.size_m / 2
    weight = np.sqrt(number) / distance_m  # the short distances decide what kriging does
    shapes = np.exp(-distance_m[:, None] / lengths_m)
    fields = nnls(shapes * weight[:, None], products * weight)[0]
    fields *= min(1, (1 - fading - _LEAST_SPOT_SHARE) / max(fields.sum(), 1e-9))
    return _Shares(lengths_m, fields, float(1 - fading - fields.sum()), float(fading))


def krige(
    spots: Spots,
    snr_db: Floats,
    heard: Bools,
    listening: Bools,
    gains: Gains,
    xs: Floats,
    ys: Floats,
) -> tuple[Floats, Floats]:
    """The shadow and the remaining spread in dB, by receiver, row of `ys` and column of `xs`."""
    law_db, spread_db = gains.expected_db, gains.spread_db
    leftover = filled(snr_db, heard, law_db, spread_db, gains.loss)[0] - law_db
    # Where silence is expected, it says nothing of how shadows vary.
    shares = _find_shares(spots, leftover / spread_db, listening & (heard | (law_db > snr_db)))
    among = shares.covariance(spots.centers, spots.centers)
    few_xs, few_ys = (np.linspace(v[0], v[-1], len(v) // _COARSER + 2) for v in (xs, ys))
    to_few = shares.covariance(spots.centers, _crossings(few_xs, few_ys))
    counts = spots.sums(listening)
    loads = np.zeros(counts.shape, np.float32)
    explained = np.zeros((len(spread_db), to_few.shape[1]))
    for at, count in enumerate(counts.T):
        seen, own = count > 0, np.s_[:, at : at + 1]
        noise = (shares.spot + shares.fading / count[seen]).astype(np.float32)
        factor = cholesky(among[np.ix_(seen, seen)] + np.diag(noise), lower=True)
        for _ in range(2):  # the second round fills the silent readings from the first one's map
            means = spots.sums(leftover[own] * listening[own])[seen, 0] / count[seen]
            loads[seen, at] = cho_solve((factor, True), means.astype(np.float32))
            mapped_db = law_db[own] + (among @ loads[own])[spots.of_row]
            rest_db = spread_db[at] * np.sqrt(1 - shares.fields.sum() / 2)
            leftover[own] = (
                filled(snr_db[own], heard[own], mapped_db, rest_db, gains.loss)[0] - law_db[own]
            )
        explained[at] = (solve_triangular(factor, to_few[seen], lower=True) ** 2).sum(axis=0)

    crossings = _crossings(xs, ys)
    parts = np.array_split(crossings, len(crossings) // _POINTS_AT_ONCE + 1)
    shadow_db = np.concatenate([shares.covariance(part, spots.centers) @ loads for part in parts])
    left = np.sqrt(1 - explained).reshape(-1, len(few_ys), len(few_xs)) * spread_db[:, None, None]
    return (
        shadow_db.T.reshape(-1, len(ys), len(xs)).astype(float),
        _stretch(few_ys, ys) @ left @ _stretch(few_xs, xs).T,
    )


def _crossings(xs: Floats, ys: Floats) -> Floats:
    return np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)


def _stretch(few: Floats, many: Floats) -> Floats:
    """The matrix that interpolates from even lines to others."""
    return np.asarray(np.maximum(1 - np.abs(many[:, None] - few) / (few[1] - few[0]), 0))
