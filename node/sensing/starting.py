"""Making a judge from the first epochs, and saying what they could not settle."""

from collections.abc import Callable, Iterable

import numpy as np

from coopsense.common.arrays import Cells
from coopsense.common.units import show_hz
from coopsense.node.sensing.laws import quantile
from coopsense.node.sensing.measuring.band import Grid
from coopsense.node.sensing.measuring.measurements import Measurements
from coopsense.node.sensing.noise.first_floor import (
    first_floor,
    flat_floor,
    shape_looks,
    without_standing,
)
from coopsense.node.sensing.noise.floor import Floor
from coopsense.node.sensing.noise.humps import SIGNAL, SUSPECT, find_humps, runs
from coopsense.node.sensing.scoring.judge import Judge, Setup
from coopsense.node.sensing.scoring.power import PowerJudge
from coopsense.node.sensing.scoring.search import SpectrumJudge

LEAST_EPOCHS = 5
_SILENCE_SHARE = 0.2
_UNDER_BURSTS = 1e-3
_HUMPS_SHOWN = 5


def start_judge(
    setup: Setup,
    measured: Measurements,
    silent: bool,
    ahead: bool,
    later: Callable[[], Iterable[Cells]],
    say: Callable[[str], None],
) -> Judge:
    grid = setup.meter.grid
    silence = _silence(measured, grid)
    if grid is None:
        plain = PowerJudge(setup)
        plain.start_from_silence(silence) if silence else plain.start(measured, silent, ahead)
        return plain
    if silence:
        return SpectrumJudge(setup, flat_floor(grid, silence), learns=False)
    floor = first_floor(grid, measured.cells, silent)
    if not silent:
        floor = without_standing(floor, setup.options.carriers, later)
    remark_on_humps(floor, silent, say)
    judge = SpectrumJudge(setup, floor)
    judge.start(measured, silent, ahead)
    return judge


def remark_on_humps(floor: Floor, declared: bool, say: Callable[[str], None]) -> None:
    """Name the wide humps that count as noise, since a person may take them for signals."""
    grid = floor.grid
    humps, beside = find_humps(
        floor.shape, grid, shape_looks(floor), SIGNAL if declared else SUSPECT
    )
    places = []
    for first, end in runs(humps & ~floor.standing)[:_HUMPS_SHOWN]:
        height_db = 10 * np.log10(quantile((floor.shape / beside)[first:end], 0.8))
        center_hz = float(grid.centers_hz[first:end].mean())
        at = f" at {show_hz(center_hz, (end - first) * grid.bin_hz)}" * grid.in_hz
        places.append(f"{height_db:.0f} dB{at}")
    if places and declared:
        say(
            f"what was declared noise holds a wide hump of {', '.join(places)}; if that is a "
            "transmitter, leave out --calibrate, or start a new --noise-model"
        )
    elif places:
        say(
            f"a steady hump of {', '.join(places)} is too low to tell from the receiver's own "
            "shape; --carriers counts it as a transmitter"
        )


def _silence(measured: Measurements, grid: Grid | None) -> float | None:
    """A floor far under the bursts, if the exact zeros between them are what silence sounds like.

    A few zeros are lost samples instead, unless all else is signal.
    """
    cells, power = measured.cells, measured.power
    rows = cells.sum(axis=2).ravel() if cells.size else power
    if not (zeros := np.mean(rows == 0)):
        return None
    if zeros < _SILENCE_SHARE:
        if not grid:
            return None
        spectra = cells.reshape(len(rows), -1)[np.flatnonzero(rows > 0)[:: len(rows) // 256 + 1]]
        spectra = grid.without_dc(spectra)
        if (
            np.mean(spectra.mean(axis=1) > SIGNAL * quantile(spectra, 0.5, axis=1))
            < 1 - _SILENCE_SHARE
        ):
            return None
    return _UNDER_BURSTS * float(quantile(power[power > 0], 0.1))
