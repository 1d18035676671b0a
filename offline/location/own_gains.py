"""Without a survey, the receivers' gains from the table itself.

A receiver that is too loud for the fixes wherever the transmitter goes has a better antenna. That
can be told from a shadow only if the transmitter goes to many places, and from a shift of all the
fixes only if there are many receivers, and those places lie about them.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from coopsense.common.arrays import Floats
from coopsense.common.places.local_map import LocalMap
from coopsense.fusion.location.fix import find_fix
from coopsense.fusion.location.propagation import SPREAD_DB, radius_m
from coopsense.offline.location.learning.gains import filled
from coopsense.offline.location.readings import Readings

# Gains that were fitted to the same rows make the fit look better than it is.
REGION_MASS = 0.96
_ROWS, _ROUNDS = 80, 3
_MIN_RECEIVERS, _MIN_PLACES = 8, 10
_PLACE = 0.15  # of the network's radius; shadows within it are much alike
_OFF_CENTER = 0.7  # radii
_GAIN_DOUBT_DB, _WORTHWHILE_DB = 4.0, 2.5


def own_gains(readings: Readings) -> Floats | None:
    """In dB by receiver, or None where these rows show no difference. Each row must be heard."""
    rows = np.flatnonzero(np.isfinite(readings.snr_db).sum(axis=1) >= _MIN_RECEIVERS)
    if len(rows) < _MIN_PLACES:
        return None
    sample = readings.only(rows[np.unique(np.linspace(0, len(rows) - 1, _ROWS).astype(int))])
    listening = np.isfinite(sample.snr_db)
    chart = LocalMap.around(sample.positions.tolist())
    radius = max(radius_m(chart.to_metres(sample.positions)), 1)
    column = {name: at for at, name in enumerate(sample.names)}
    gain_db = np.zeros(len(column))
    for _ in range(_ROUNDS):
        evened = replace(sample, snr_db=sample.snr_db - gain_db)
        over_db, used = np.zeros((2, *listening.shape))
        places = []
        for row in range(len(listening)):
            fix = find_fix(evened.levels(row))
            expected_db = fix.found.fit.expected_db @ fix.found.mass.ravel()
            level_db = filled(fix.levels.snr_db, fix.levels.heard, expected_db, SPREAD_DB)[0]
            own = [column[name] for name in fix.levels.names]
            over_db[row, own], used[row, own] = level_db - expected_db, 1
            places.append(chart.to_metres(fix.position))
        # Rows at one place count as one.
        shares = 1 / np.exp(-cdist(places, places) / (_PLACE * radius)).sum(axis=1)
        middle = np.average(places, axis=0, weights=shares)
        if shares.sum() < _MIN_PLACES or np.hypot(*middle) > _OFF_CENTER * radius:
            return None
        gain_db = shares @ (used * (over_db + gain_db))
        gain_db /= shares @ used + (SPREAD_DB / _GAIN_DOUBT_DB) ** 2
        gain_db -= gain_db.mean()
    return gain_db if gain_db.std() > _WORTHWHILE_DB else None
