"""Tables of packet levels (RSSI), as LoRaWAN, Bluetooth and mesh networks log them.

Each row is a transmission, and an empty cell means "not heard". There is no floor to find: the
receivers share a scale, and their levels are used as they are.
"""

from collections.abc import Sequence

import numpy as np

from coopsense.common.arrays import Bools, Floats, Ints
from coopsense.fusion.location.survey import Survey
from coopsense.offline.location.floors import Floors, split_days
from coopsense.offline.location.pooling import pool_rows
from coopsense.offline.location.readings import Readings

_NOT_HEARD_DB = -200.0  # what many logs write for an empty cell
_LOW, _AT_LOW_DB = 0.03, 2.0
_PILED, _PILED_BY_GAPS = 0.15, 0.6
_OFTEN_EMPTY, _OFTEN_SILENT, _MOST = 0.25, 0.02, 0.7
_FEW_ROWS, _STEADY_DB, _ALIKE_DB = 20, 3.0, 4.0
_LIMIT_QUANTILE = 0.1
_SURELY_HEARD = 10  # packets that a receiver would have heard in a day, unless it was off


def without_fillers(level_db: Floats) -> Floats:
    return np.where(np.isclose(level_db, _NOT_HEARD_DB), np.nan, level_db)


def seem_packets(level_db: Floats, times_s: Floats) -> bool:
    """Whether a table shows no noise floor, and its receivers seem to share a scale."""
    level_db = level_db[:, np.isfinite(level_db).any(axis=0)]
    if not level_db.size:
        return False
    present, days = np.isfinite(level_db), split_days(times_s)
    active, counts = (_by_day(present, days) > 0)[days], present.sum(axis=0)
    empty = 1 - present.sum() / active.sum()
    # Chips report whole dB, and the mean of two packets is on a half.
    halves = 2 * level_db[present]
    rounded = np.mean(np.abs(halves - halves.round()) < 1e-3) > 0.5
    if len(level_db) < _FEW_ROWS:
        return bool(rounded and empty >= _OFTEN_EMPTY)

    # Readings pile up at a floor. So do packets at the limit, the more of them fall under it.
    low_db = np.nanquantile(level_db, _LOW, axis=0)
    at_low = level_db < low_db + _AT_LOW_DB
    piled = at_low.sum() / present.sum() > _PILED + empty * _PILED_BY_GAPS
    silent = (at_low == present).all(axis=1) & (present.sum(axis=1) > _MOST * active.sum(axis=1))
    steady = empty < _OFTEN_EMPTY and np.median(np.nanstd(level_db, axis=0)) < _STEADY_DB
    apart_db = np.sqrt(np.cov(low_db, aweights=counts, ddof=0))
    alike = apart_db < _ALIKE_DB * (2 if rounded else 1)
    return bool(alike and not (piled or steady or silent.mean() > _OFTEN_SILENT))


class PacketTable:
    """In place of a floor it has the receivers' sensitivity, which is one for all."""

    def __init__(
        self,
        names: Sequence[str],
        positions: Floats,
        times_s: Floats,
        level_db: Floats,
        survey: Survey | None = None,
    ) -> None:
        self.names, self.positions, self.times_s = list(names), positions, times_s
        self.days, self._level_db = split_days(times_s), level_db
        self._heard = heard = np.isfinite(level_db)
        self.on: Bools = np.asarray(heard.any(axis=1))
        # Reception fades out over a few dB, so the weakest levels lie under the limit.
        limit_db = float(np.nanquantile(level_db, _LIMIT_QUANTILE * (1 - heard.mean())))
        if survey:
            limit_db = next(iter(survey.receivers.values())).floor_db or limit_db
        counts = _by_day(heard, self.days)
        due = np.bincount(self.days)[:, None] * heard.mean(axis=0)
        floor_db = np.where((counts == 0) & (due > _SURELY_HEARD), np.nan, limit_db)
        self.floors = Floors(floor_db, *np.zeros((2, *floor_db.shape)))

    def readings(self, pool_s: float = 0) -> Readings:
        pooled_db = pool_rows(self.times_s, self._level_db, self.on, pool_s)
        level_db = np.where(self._heard, pooled_db, self.floors.floor_db[self.days])
        doubt_db = np.zeros(level_db.shape)
        return Readings(
            self.names, self.positions, self.times_s, level_db, self._heard, doubt_db, packets=True
        )


def _by_day(present: Bools, days: Ints) -> Ints:
    """Each receiver's count of readings."""
    return np.add.reduceat(present.astype(np.int64), np.flatnonzero(np.diff(days, prepend=-1)))
