"""A fix for each row of a table that holds a signal."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from coopsense.common.arrays import Ints
from coopsense.fusion.location.changes import Changes
from coopsense.fusion.location.fix import MIN_RECEIVERS, Fix, find_fix
from coopsense.fusion.location.survey import Survey
from coopsense.offline.location import own_gains
from coopsense.offline.location.readings import PowerTable, Readings

_ROWS_CHECKED = 40  # of a day
_SUSPICION = 0.6  # of the misfit that proves a change


def locatable(readings: Readings) -> Ints:
    """The rows in which enough receivers listen, and one hears."""
    enough = np.isfinite(readings.snr_db).sum(axis=1) >= MIN_RECEIVERS
    return np.flatnonzero(enough & readings.heard.any(axis=1))


class TableFixes:
    """`changed` holds, by day, the receivers that differ from the survey, and by how many dB."""

    def __init__(self, table: PowerTable, survey: Survey | None, pool_s: float) -> None:
        self._table, self._survey = table, survey
        self._readings = table.readings(pool_s)
        self.rows = locatable(self._readings)
        self.changed: dict[int, dict[str, float]] = {}
        self._gain_db = None if survey else own_gains.own_gains(self._readings.only(self.rows))
        if self._gain_db is not None:
            self._readings = replace(self._readings, snr_db=self._readings.snr_db - self._gain_db)

    def heard_by(self, row: int) -> list[str]:
        return sorted(self._table.names[at] for at in np.flatnonzero(self._readings.heard[row]))

    def fix(self, row: int) -> Fix:
        day = int(self._table.days[row])
        if day not in self.changed:
            self.changed[day] = self._check(day, self._survey) if self._survey else {}
        fix = find_fix(self._readings.levels(row), self._survey, self.changed[day])
        return fix if self._gain_db is None else replace(fix, mass=own_gains.REGION_MASS)

    def _check(self, day: int, survey: Survey) -> dict[str, float]:
        """A changed receiver drags the fixes, which hides its misfit and casts doubt on others.

        So suspects are discounted one at a time, and judged by the fixes that result.
        """
        table = self._table
        shifts = zip(table.names, table.floors.shift_db[day].tolist(), strict=True)
        changed = {name: shift_db for name, shift_db in shifts if shift_db}
        rows = self.rows[table.days[self.rows] == day]
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, _ROWS_CHECKED).astype(int))]

        def judged(discounted: Collection[str]) -> Changes:
            changes = Changes(survey)
            for row in rows:
                changes.add(find_fix(self._readings.levels(row), survey, discounted))
            return changes

        changes = judged(changed)
        while len(changed) < max(len(table.names) // 4, 1):
            suspect = next((n for n in changes.changed(_SUSPICION) if n not in changed), None)
            if suspect is None:
                break
            changes = judged([*changed, suspect])
            if (over_db := changes.changed().get(suspect)) is None:
                break
            changed[suspect] = over_db
        return changed
