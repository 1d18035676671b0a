"""Many rows of levels, from the same receivers: what a table gives, and what a survey needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from coopsense.common.arrays import Bools, Floats, Ints
from coopsense.fusion.location.fix import MIN_RECEIVERS
from coopsense.fusion.location.propagation import Levels
from coopsense.fusion.location.survey import Survey
from coopsense.offline.location.floors import Floors, find_floors, split_days
from coopsense.offline.location.pooling import pool_rows

# A reading is heard from this many times the noise's jitter over the floor, within these bounds.
_JITTERS, _LEAST_MARGIN_DB, _MOST_MARGIN_DB = 4.0, 1.0, 4.0


@dataclass(frozen=True)
class Readings:
    """As `Levels`, with a row for each moment. `snr_db` is NaN where a receiver did not listen."""

    names: list[str]
    positions: Floats
    times_s: Floats
    snr_db: Floats
    heard: Bools
    doubt_db: Floats
    packets: bool = False

    def levels(self, row: int) -> Levels:
        own = np.flatnonzero(np.isfinite(self.snr_db[row]))
        return Levels(
            [self.names[at] for at in own],
            self.positions[own],
            self.snr_db[row, own],
            self.heard[row, own],
            self.doubt_db[row, own],
            self.packets,
        )

    def locatable(self) -> Ints:
        """The rows in which enough receivers listen, and one hears."""
        enough = np.isfinite(self.snr_db).sum(axis=1) >= MIN_RECEIVERS
        return np.flatnonzero(enough & self.heard.any(axis=1))

    def only(self, rows: Bools | Ints) -> "Readings":
        return replace(
            self,
            times_s=self.times_s[rows],
            snr_db=self.snr_db[rows],
            heard=self.heard[rows],
            doubt_db=self.doubt_db[rows],
        )


class PowerTable:
    """Uncalibrated readings in dB, each taken over its receiver's floor on that day."""

    def __init__(
        self,
        names: Sequence[str],
        positions: Floats,
        times_s: Floats,
        power_db: Floats,
        survey: Survey | None = None,
    ) -> None:
        self.names, self.positions, self.times_s = list(names), positions, times_s
        known = survey.receivers if survey else {}
        surveyed_db = np.array([known[n].floor_db if n in known else None for n in names], float)
        self.days = split_days(times_s)
        self.floors: Floors = find_floors(power_db, self.days, surveyed_db)
        self._over_db = power_db - self.floors.floor_db[self.days]
        self._margin_db = _margin_db(self._over_db)
        # Noise lifts one reading past the margin now and then, but not far, and not several.
        beyond = np.nan_to_num(self._over_db - self.floors.doubt_db[self.days]) / self._margin_db
        self.on: Bools = (beyond > 2).any(axis=1) | ((beyond > 1.25).sum(axis=1) > 1)

    def readings(self, pool_s: float = 0) -> Readings:
        over_db = pool_rows(self.times_s, self._over_db, self.on, pool_s)
        # A lone burst keeps its own levels.
        faded = ~(over_db > self._margin_db).any(axis=1, keepdims=True)
        over_db = np.where(faded, self._over_db, over_db)
        heard = (over_db > self._margin_db) & self.on[:, None]
        # A reading is signal and noise together.
        snr_db = 10 * np.log10(10 ** (np.maximum(over_db, self._margin_db) / 10) - 1)
        doubt_db = self.floors.doubt_db[self.days]
        return Readings(self.names, self.positions, self.times_s, snr_db, heard, doubt_db)


def _margin_db(over_db: Floats) -> float:
    """From the steps between rows that are near the floor."""
    near = np.abs(over_db) < _MOST_MARGIN_DB
    steps = np.abs(np.diff(over_db, axis=0))[near[1:] & near[:-1]]
    if len(steps) < 30:
        return _MOST_MARGIN_DB
    jitter_db = float(np.sqrt(np.mean(steps**2) / 2))
    return float(np.clip(_JITTERS * jitter_db, _LEAST_MARGIN_DB, _MOST_MARGIN_DB))
