"""Averaging each row with its neighbours in time, which evens out fading."""

import numpy as np

from coopsense.common.arrays import Bools, Floats

DEFAULT_POOL_S = 10.0
_MAX_NEIGHBOURS = 16  # on each side
_RELATED = 0.6  # of the difference between any two rows; more, and neighbours share nothing


def pool_rows(times_s: Floats, over_db: Floats, on: Bools, pool_s: float) -> Floats:
    """A row counts the less the further off it is, and the more its levels differ.

    So a jump to another transmitter is not smeared. Only rows that are `on` take part.
    """
    times, rows = times_s[on], over_db[on]
    if not pool_s or len(rows) < 3:
        return over_db
    shuffled = np.random.default_rng(0).permutation(len(rows))
    usual = float(np.mean(_difference(rows, rows[shuffled])))
    close = np.diff(times) <= pool_s
    if not close.any() or np.median(_difference(rows[1:], rows[:-1])[close]) >= _RELATED * usual:
        return over_db
    present, values = np.isfinite(rows), np.nan_to_num(rows)
    total, weights = values.copy(), present.astype(float)
    for lag in range(1, min(_MAX_NEIGHBOURS + 1, len(rows))):
        early, late = slice(None, -lag), slice(lag, None)
        apart = (times[late] - times[early]) / pool_s
        unlike = _difference(rows[late], rows[early]) / (_RELATED * usual)
        weight = np.exp(-(apart**2) - unlike**2)[:, None] * (present[early] & present[late])
        for own, other in ((early, late), (late, early)):
            total[own] += weight * values[other]
            weights[own] += weight
    pooled = over_db.copy()
    pooled[on] = np.where(present, total / np.maximum(weights, 1), np.nan)
    return pooled


def _difference(rows: Floats, others: Floats) -> Floats:
    """Mean squares, over the receivers that both rows have."""
    squares = (rows - others) ** 2
    return np.asarray(np.nansum(squares, axis=1) / np.isfinite(squares).sum(axis=1).clip(1))
