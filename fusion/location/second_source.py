"""Whether two transmitters explain the levels better than one: a generalised likelihood ratio test.

It compares the least sums of squares over a coarse set of places. So it needs no spread, and a site
with deep shadows sets it off no more often than a calm one.
"""

import numpy as np

from coopsense.common.arrays import Bools, Floats
from coopsense.fusion.location.propagation import Singles, antenna_height_m, closeness, radius_m

_LEAST_HEARERS = 7  # two transmitters have six unknowns
_THRESHOLD = 9.0  # one transmitter passes it about once in 25 simulated trials
_LOUDEST, _WEAKER_DB = 12, (0, 8)
_FADING_DB = 2.0  # no fit is believed to be better than this
_LINES = np.linspace(-1.35, 1.35, 7)  # in radii of the receivers that hear
_GRID = np.array([(x, y) for x in _LINES for y in _LINES if np.hypot(x, y) < 1.7])


def two_fit_better(
    points: Floats, level_db: Floats, heard: Bools, best: Floats, exponent: float
) -> bool:
    """The levels are less their offsets, and `best` is the best place for one transmitter."""
    if (count := int(heard.sum())) < _LEAST_HEARERS:
        return False
    hearers = points[heard]
    loudest = hearers[np.argsort(-level_db[heard])[:_LOUDEST]]
    places = np.vstack([best, loudest, hearers.mean(axis=0) + radius_m(hearers) * _GRID])
    # A transmitter is seldom as near a receiver as these places are.
    height_m = 2 * antenna_height_m(points)
    one_db = exponent * closeness(((places[:, None] - points) ** 2).sum(axis=2), height_m)
    share = (heard / count).astype(np.float32)

    def least_squares(expected_db: Singles) -> float:
        over_db = level_db.astype(np.float32) - expected_db
        over_db -= (over_db @ share)[..., None]
        over_db = np.where(heard, over_db, np.minimum(over_db, 0))
        return float((over_db**2).sum(axis=-1).min()) + count * _FADING_DB**2

    two = min(least_squares(np.maximum(one_db[:, None], one_db - db)) for db in _WEAKER_DB)
    return bool(count * np.log(least_squares(one_db) / two) > _THRESHOLD)
