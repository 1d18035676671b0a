"""What a judge has learnt, as plain numbers that can be saved."""

from typing import Annotated, Any

import msgspec
import numpy as np

from coopsense.node.sensing.noise.floor import Floor
from coopsense.node.sensing.noise.levels import FILTERS
from coopsense.node.sensing.scoring.judge import Judge, Setup
from coopsense.node.sensing.scoring.power import PowerJudge
from coopsense.node.sensing.scoring.search import SpectrumJudge

Positive = Annotated[float, msgspec.Meta(gt=0, le=1e300)]
NotNegative = Annotated[float, msgspec.Meta(ge=0, le=1e12)]
Log = Annotated[float, msgspec.Meta(ge=-1000, le=1000)]
MISFIT = "its lists do not match its settings"


class _Series(msgspec.Struct):
    level: Log
    spread: Annotated[float, msgspec.Meta(gt=0, le=1e6)]
    epochs: NotNegative
    filter: Annotated[int, msgspec.Meta(ge=0, lt=FILTERS)]
    looks: Positive  # which set how its law leans


class _Floor(msgspec.Struct):
    shape: list[Positive]
    epochs: list[Positive]
    standing: list[bool]
    usual_gain: Positive
    roughness: Positive
    doubt: Positive
    usual_looks: Positive | None
    tries: Positive


class Noise(msgspec.Struct):
    trusted: bool
    series: list[_Series]
    floor: _Floor | None


def describe(judge: Judge) -> Noise:
    assert isinstance(judge, PowerJudge | SpectrumJudge)
    levels, saved = judge.levels, None
    if isinstance(judge, SpectrumJudge):
        floor, looks = judge.floor, judge.floor.usual_looks
        saved = _Floor(
            [float(f"{power:.5g}") for power in floor.shape],
            np.maximum(floor.epochs.round(2), 0.01).tolist(),
            floor.standing.tolist(),
            float(floor.usual_gain),
            floor.roughness,
            floor.doubt,
            looks if looks > 0 else None,
            floor.tries,
        )
    columns = levels.level, levels.spread, levels.epochs, levels.chosen, levels.looks
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return Noise(levels.trusted, [_Series(*row) for row in rows], saved)


def restore(noise: Noise, setup: Setup) -> Judge:
    """Raises ValueError if it was learnt on another band."""
    grid, saved = setup.meter.grid, noise.floor
    judge: PowerJudge | SpectrumJudge = PowerJudge(setup)
    if grid or saved:
        if not (grid and saved):
            raise ValueError(MISFIT)
        lists: list[list[Any]] = [saved.shape, saved.epochs, saved.standing]
        if {len(each) for each in lists} != {grid.bins}:
            raise ValueError(MISFIT)
        shape, epochs, standing = map(np.array, lists)
        floor = Floor(grid, shape, epochs, standing, saved.usual_gain, saved.roughness, saved.doubt)
        judge = SpectrumJudge(setup, floor)
        floor.usual_looks, floor.tries = saved.usual_looks or np.nan, saved.tries
    if len(noise.series) != len(judge.levels.kinds):
        raise ValueError(MISFIT)
    level, spread, epochs, chosen, judge.levels.looks = np.array(
        list(map(msgspec.structs.astuple, noise.series))
    ).T
    judge.levels.resume(level, spread, epochs, chosen.astype(int), noise.trusted)
    return judge
