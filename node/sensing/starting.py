"""Making a detector from the first epochs, and saying what they could not settle."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from coopsense.common.arrays import Cells
from coopsense.common.units import show_hz
from coopsense.node.sensing.laws import quantile, runs
from coopsense.node.sensing.measuring.band import Grid
from coopsense.node.sensing.measuring.measurements import Measurements
from coopsense.node.sensing.noise.first_floor import (
    audio_first_floor,
    first_floor,
    flat_floor,
    in_blocks,
)
from coopsense.node.sensing.noise.floor import Floor
from coopsense.node.sensing.noise.humps import SIGNAL, SUSPECT, find_humps
from coopsense.node.sensing.noise.standing import find_passband, without_standing
from coopsense.node.sensing.scoring.detector import Detector, Setup
from coopsense.node.sensing.scoring.power import PowerDetector
from coopsense.node.sensing.scoring.search import SpectrumDetector

LEAST_EPOCHS = 5
AHEAD_CELLS = 3 << 20  # the first floor is found in so many; more would fill a small computer
_SILENCE_SHARE = 0.2
_UNDER_BURSTS = 1e-3
_HUMPS_SHOWN = 5


def start_detector(
    setup: Setup,
    measured: Measurements,
    silent: bool,
    ahead: bool,
    later: Callable[[], Iterable[Cells]],
    say: Callable[[str], None],
) -> Detector:
    grid = setup.meter.grid
    silence = _silence(measured, grid)
    if grid is None:
        plain = PowerDetector(setup)
        plain.start_from_silence(silence) if silence else plain.start(measured, silent, ahead)
        return plain
    if silence:
        return SpectrumDetector(setup, flat_floor(grid, silence), learns=False)
    rows = measured.cells.reshape(-1, grid.bins)[: max(AHEAD_CELLS // grid.bins, grid.dwell)]
    rows = rows if (alive := (rows > 0).any(axis=1)).all() else rows[alive]
    blocks, size = in_blocks(grid, rows)
    if setup.options.passband is None and grid.in_hz and not grid.sweeps:
        grid = _behind_filter(grid, blocks, setup.meter.rounding, say)
    if grid.audio and not silent:
        floor = audio_first_floor(grid, rows)
    elif silent:
        floor = first_floor(grid, blocks, size, silent)
    else:
        floor = first_floor(grid, blocks, size, silent)
        floor = without_standing(floor, rows, setup.options.carriers, later)
    remark_on_humps(floor, silent, say)
    detector = SpectrumDetector(setup, floor)
    detector.start(measured, silent, ahead)
    return detector


def _behind_filter(grid: Grid, blocks: Cells, rounding: float, say: Callable[[str], None]) -> Grid:
    passband, certain = find_passband(grid, blocks, rounding)
    if passband and certain:
        say(
            f"only {passband.describe()} is sensed, taken for the receiver's filter; if it is a "
            "signal that fills that band, set --passband to 'all'"
        )
        return replace(grid, passband=passband)
    if passband:
        say(
            f"a signal may fill much of the band, at {passband.label}; if that is noise behind "
            "the receiver's filter, give it as --passband"
        )
    return grid


def remark_on_humps(floor: Floor, declared: bool, say: Callable[[str], None]) -> None:
    """Name the wide humps that count as noise, since a person may take them for signals."""
    grid, looks = floor.grid, floor.law.looks(1, floor.law.learnt_rows)
    humps, beside = find_humps(floor.psd, grid, looks, SIGNAL if declared else SUSPECT)
    places = []
    for first, end in runs(humps & ~floor.standing)[:_HUMPS_SHOWN]:
        height_db = 10 * np.log10(quantile((floor.psd / beside)[first:end], 0.8))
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
    if grid and measured.last:  # a recording's last epoch may be padded
        rows = rows[: max(len(np.trim_zeros(rows, "b")), len(rows) - grid.rows)]
    if not (zeros := np.mean(rows == 0)):
        return None
    if zeros < _SILENCE_SHARE:
        if not grid or grid.audio:
            return None
        spectra = cells.reshape(len(rows), -1)[np.flatnonzero(rows > 0)[:: len(rows) // 256 + 1]]
        spectra = grid.without_dc(spectra)
        if (
            np.mean(spectra.mean(axis=1) > SIGNAL * quantile(spectra, 0.5, axis=1))
            < 1 - _SILENCE_SHARE
        ):
            return None
    return _UNDER_BURSTS * float(quantile(power[power > 0], 0.1))
