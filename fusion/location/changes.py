"""Noticing receivers whose levels no longer agree with the survey."""

from collections.abc import Iterator

import numpy as np

from coopsense.fusion.location.fix import Fix
from coopsense.fusion.location.propagation import LEAST_LENGTH_M, PLACE
from coopsense.fusion.location.region import show_metres
from coopsense.fusion.location.survey import Survey

_PLACES_KEPT = 40
_TOLERANCE_DB, _STANDARD_ERRORS, _SPREAD_DB = 5.0, 3.0, 6.0


def describe_change(name: str, over_db: float) -> str:
    return (
        f"{name} hears {abs(over_db):.0f} dB {'more' if over_db > 0 else 'less'} than in the "
        "survey, and is discounted; check its antenna and gain, or survey again"
    )


def describe_move(name: str, away_m: float) -> str:
    return f"{name} is {show_metres(away_m)} from where it was surveyed, and counts as unsurveyed"


class Changes:
    """Judges each receiver by its mean misfit over the places that the transmitter has been at.

    A place counts once, however long the transmitter stays: its shadow does not average out.
    """

    def __init__(self, survey: Survey) -> None:
        self._misfits: dict[str, dict[tuple[int, ...], float]] = {n: {} for n in survey.receivers}
        self._place_m = max(PLACE * survey.radius_m, LEAST_LENGTH_M)

    def add(self, fix: Fix) -> None:
        place = tuple((fix.best // self._place_m).astype(int).tolist())
        levels = fix.levels
        over_db = fix.misfit[0]
        if not levels.heard.all():
            # Where the law expects silence, only those that rise above it would be counted.
            over_db = np.minimum(over_db, np.maximum(levels.snr_db - levels.snr_db.min(), 0))
        for name, own_db in zip(levels.names, over_db.tolist(), strict=True):
            if own_db and (misfits := self._misfits.get(name)) is not None:
                misfits[place] = (misfits.pop(place, own_db) + own_db) / 2
                if len(misfits) > _PLACES_KEPT:
                    del misfits[next(iter(misfits))]

    def changed(self, share: float = 1) -> dict[str, float]:
        """Those beyond this share of their limit, the clearest first, with their misfits in dB.

        Most of a network is never blamed.
        """
        found = sorted(self._suspects(share), reverse=True)[: max(len(self._misfits) // 4, 1)]
        return {name: mean_db for _, name, mean_db in found}

    def _suspects(self, share: float) -> Iterator[tuple[float, str, float]]:
        for name, misfits in self._misfits.items():
            if misfits:
                mean_db = sum(misfits.values()) / len(misfits)
                limit_db = _TOLERANCE_DB + _STANDARD_ERRORS * _SPREAD_DB / len(misfits) ** 0.5
                if abs(mean_db) > share * limit_db:
                    yield abs(mean_db) / limit_db, name, mean_db
