"""A fix for each row of a table that holds a signal."""

from collections.abc import Collection

import numpy as np

from coopsense.fusion.location.changes import Changes
from coopsense.fusion.location.fix import Fix, find_fix
from coopsense.fusion.location.propagation import Law
from coopsense.fusion.location.survey import Survey
from coopsense.offline.location.inputs import Table
from coopsense.offline.location.learning.own_law import with_own_law

_ROWS_CHECKED = 40  # of a day
_SUSPICION = 0.6  # of the misfit that proves a change


class TableFixes:
    """`changed` holds, by day, the receivers that differ from the survey, and by how many dB."""

    def __init__(self, table: Table, survey: Survey | None, pool_s: float) -> None:
        self._table, self._survey = table, survey
        self._readings = table.readings(pool_s)
        self.rows = self._readings.locatable()
        self.changed: dict[int, dict[str, float]] = {}
        self._site: Survey | Law | None = survey
        if not survey:
            self._readings, self._site = with_own_law(self._readings)

    def heard_by(self, row: int) -> list[str]:
        return sorted(self._table.names[at] for at in np.flatnonzero(self._readings.heard[row]))

    def fix(self, row: int) -> Fix:
        day = int(self._table.days[row])
        if day not in self.changed:
            self.changed[day] = self._check(day, self._survey) if self._survey else {}
        return find_fix(self._readings.levels(row), self._site, self.changed[day])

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
