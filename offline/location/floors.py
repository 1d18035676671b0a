"""Each receiver's floor in a table of uncalibrated readings whose transmitter may never pause.

A low quantile of a day's readings is the floor plus an excess. The excess is nil if the day has
silent rows, and small if the transmitter went to many places, some of them out of earshot. With
few places it may be large, and the quantile is drawn toward what else is known: the receiver's
floor in the whole table, which in turn is drawn toward the survey's, or else toward the others'.
"""

from dataclasses import dataclass

import numpy as np

from coopsense.common.arrays import Floats, Ints

_QUANTILE = 0.03
_DAY_S, _NIGHT_S = 86_400, 6 * 3600
_ROWS_COMPARED = 300
_ELSEWHERE_DB = 9.0  # two rows that differ by this much, as a root mean square, are two places
_BEYOND_FADING_DB = 30.0  # and so are two that differ by this much at one receiver
_LONE_EXCESS_DB, _EXCESS_FALL = 40.0, 1.5
_FLOORS_DIFFER_DB = 3.0  # at least: between like receivers, or from day to day
_AT_FLOOR_DB, _RISE_DB = 4.0, 8.0
_STEADY_ROWS, _PLACES_AT_FLOOR = 10, 3
_OFTEN_SILENT, _OFTEN_AT_FLOOR = 0.25, 0.15
_SHIFT_DB = 15.0


@dataclass(frozen=True)
class Floors:
    """The arrays have a row for each day and a column for each receiver."""

    floor_db: Floats
    doubt_db: Floats
    shift_db: Floats  # from the survey's floor, where that is beyond doubt; else 0


def split_days(times_s: Floats) -> Ints:
    """Each row's day. One begins after a long pause, or else 24 hours after the last began."""
    session = np.append(0, np.cumsum(np.diff(times_s) > _NIGHT_S))
    began = times_s[np.searchsorted(session, session)]
    turns = (np.diff(session) > 0) | (np.diff((times_s - began) // _DAY_S) != 0)
    return np.append(0, np.cumsum(turns))


def find_floors(power_db: Floats, days: Ints, surveyed_db: Floats) -> Floors:
    """`surveyed_db` is NaN where there is no floor from a survey. No column may be all NaN."""
    low, excess = _lows(power_db)
    known = np.isfinite(surveyed_db)
    if known.any():
        # All receivers shifted alike have other units, not other floors.
        common = float(np.median((low - surveyed_db)[known]))
        if abs(common) > _SHIFT_DB and (common < 0 or np.median(excess) < _FLOORS_DIFFER_DB):
            surveyed_db = surveyed_db + common
    elif len(power_db) >= _STEADY_ROWS and not (power_db > low + _RISE_DB).any():
        excess[:] = 0  # what never varies is noise, however the receivers differ
    excess = _unless_settled(power_db, low, excess, surveyed_db)
    guess = np.where(known, surveyed_db, np.quantile(low, 0.2))
    overall, overall_doubt = _drawn_toward(guess, low, excess)

    floors, doubts, shifts = [], [], []
    for rows in np.split(power_db, np.flatnonzero(np.diff(days)) + 1):
        low, excess = _lows(rows)
        excess = _unless_settled(rows, low, excess, surveyed_db)
        floor, doubt = _drawn_toward(overall, low, excess)
        floors.append(floor if days[-1] else overall)
        doubts.append(np.maximum(doubt, overall_doubt) if days[-1] else overall_doubt)
        shift = np.nan_to_num(low - surveyed_db)
        shifts.append(shift * ((shift < -_SHIFT_DB) | (shift > _SHIFT_DB + 3 * excess)))
    return Floors(np.array(floors), np.array(doubts), np.array(shifts))


def _lows(power_db: Floats) -> tuple[Floats, Floats]:
    """Each receiver's low quantile, and how far above its floor that may be."""
    present = np.isfinite(power_db)
    low = np.full(power_db.shape[1], np.nan)
    low[present.any(0)] = np.nanquantile(power_db[:, present.any(0)], _QUANTILE, axis=0)
    over = power_db - low
    silent = (over > _AT_FLOOR_DB).sum(axis=1) <= present.sum(axis=1) // 10
    risen = (over > _RISE_DB).sum(axis=1) / present.sum(axis=1).clip(1)
    distinct = over[_distinct_rows(over)]
    excess = _LONE_EXCESS_DB / np.isfinite(distinct).sum(axis=0).clip(1) ** _EXCESS_FALL
    # Only noise is the same wherever the transmitter is.
    excess[(np.abs(distinct) < _AT_FLOOR_DB / 2).sum(axis=0) >= _PLACES_AT_FLOOR] = 0
    if risen.any():
        # Fading lifts a few receivers too, so then it takes more silent rows to be sure of them.
        share = 2 * _QUANTILE if risen.max() >= 0.5 else _OFTEN_SILENT
        excess[present[silent].sum(axis=0) >= max(share * len(over), 3)] = 0
    return low, excess


def _unless_settled(power_db: Floats, low: Floats, excess: Floats, surveyed_db: Floats) -> Floats:
    """A low far over the survey's floor is signal, unless the readings pile up there like noise."""
    piled = (np.abs(power_db - low) < _AT_FLOOR_DB / 2).sum(axis=0)
    settled = piled >= _OFTEN_AT_FLOOR * np.isfinite(power_db).sum(axis=0)
    return np.where((low > surveyed_db + _RISE_DB) & ~settled, _LONE_EXCESS_DB, excess)


def _distinct_rows(over_db: Floats) -> list[int]:
    """Rows of which no two are alike."""
    rows = np.unique(np.linspace(0, len(over_db) - 1, _ROWS_COMPARED).astype(int))
    chosen = []
    while len(rows):
        chosen.append(int(rows[0]))
        squares = (over_db[rows[1:]] - over_db[rows[0]]) ** 2
        shared = np.isfinite(squares).sum(axis=1)
        unlike = np.nansum(squares, axis=1) >= _ELSEWHERE_DB**2 * shared
        rows = rows[1:][unlike | (squares > _BEYOND_FADING_DB**2).any(axis=1)]
    return chosen


def _drawn_toward(guess: Floats, low: Floats, excess: Floats) -> tuple[Floats, Floats]:
    """The floors and their doubts, each source weighed by its precision."""
    above = np.maximum(low - guess, 0)
    beyond_excess = np.nan_to_num(above**2 - excess**2).sum() / max(np.isfinite(low).sum(), 1)
    # One floor may differ far more than the others do.
    variance = np.fmax(max(_FLOORS_DIFFER_DB**2, beyond_excess), above**2 - (2 * excess) ** 2)
    pull = excess**2 / (excess**2 + variance)
    return low - pull * above, np.sqrt(pull * variance)
