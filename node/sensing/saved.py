"""What a detector has learnt, as plain numbers that can be saved."""

from dataclasses import replace
from typing import Annotated, Any

import msgspec
import numpy as np

from coopsense.common.channels import Channel
from coopsense.node.sensing.noise.floor import Floor
from coopsense.node.sensing.noise.levels import FILTERS
from coopsense.node.sensing.scoring.detector import Detector, Setup
from coopsense.node.sensing.scoring.power import PowerDetector
from coopsense.node.sensing.scoring.search import SpectrumDetector

Positive = Annotated[float, msgspec.Meta(gt=0, le=1e300)]
NotNegative = Annotated[float, msgspec.Meta(ge=0, le=1e12)]
Log = Annotated[float, msgspec.Meta(ge=-1000, le=1000)]
MISFIT = "its lists do not match its settings"


class Series(msgspec.Struct):
    level: Log
    spread: Annotated[float, msgspec.Meta(gt=0, le=1e6)]  # the standard deviation
    epochs: NotNegative
    filter: Annotated[int, msgspec.Meta(ge=0, lt=FILTERS)]
    looks: Positive  # which set how its law leans


class SavedFloor(msgspec.Struct):
    psd: list[Positive]
    rows: list[Positive]
    standing: list[bool]
    usual_gain: Positive
    inflation: Positive
    drift: Positive
    usual_looks: Positive | None
    tests_per_tile: Positive
    passband: Channel | None = None  # one that was found, and not given


class Noise(msgspec.Struct):
    trusted: bool
    series: list[Series]
    floor: SavedFloor | None


def describe(detector: Detector) -> Noise:
    assert isinstance(detector, PowerDetector | SpectrumDetector)
    levels, saved = detector.levels, None
    if isinstance(detector, SpectrumDetector):
        floor, looks = detector.floor, detector.floor.usual_looks
        saved = SavedFloor(
            [float(f"{power:.5g}") for power in floor.psd],
            np.maximum(floor.rows.round(2), 0.01).tolist(),
            floor.standing.tolist(),
            float(floor.usual_gain),
            floor.inflation,
            floor.drift,
            looks if looks > 0 else None,
            floor.tests_per_tile,
            floor.grid.passband,
        )
    columns = levels.level, levels.sigma, levels.epochs, levels.chosen, levels.looks
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return Noise(levels.trusted, [Series(*row) for row in rows], saved)


def restore(noise: Noise, setup: Setup) -> Detector:
    """Raises ValueError if it was learnt on another band."""
    grid, saved = setup.meter.grid, noise.floor
    detector: PowerDetector | SpectrumDetector = PowerDetector(setup)
    if grid or saved:
        if not (grid and saved):
            raise ValueError(MISFIT)
        lists: list[list[Any]] = [saved.psd, saved.rows, saved.standing]
        if {len(each) for each in lists} != {grid.bins}:
            raise ValueError(MISFIT)
        if setup.options.passband is None:
            grid = replace(grid, passband=saved.passband)
        if not grid.heeded.any():
            raise ValueError(MISFIT)
        psd, rows, standing = map(np.array, lists)
        laws = saved.inflation, saved.drift, saved.tests_per_tile, saved.usual_looks or np.nan
        detector = SpectrumDetector(
            setup, Floor(grid, psd, rows, standing, saved.usual_gain, *laws)
        )
    if len(noise.series) != len(detector.levels.kinds):
        raise ValueError(MISFIT)
    level, sigma, epochs, chosen, detector.levels.looks = np.array(
        list(map(msgspec.structs.astuple, noise.series))
    ).T
    detector.levels.resume(level, sigma, epochs, chosen.astype(int), noise.trusted)
    return detector
