"""Traces as sweeps in time. Each frequency range among them is a band."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from coopsense.common.arrays import Floats, Ints
from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.base import Source
from coopsense.node.sources.files.options import FileOptions, Say
from coopsense.node.sources.sweeps.bands import MAX_BINS, Band, band_sources, check_band_count
from coopsense.node.sources.text.stamps import Stamps
from coopsense.node.sources.text.times import Clock, row_times
from coopsense.node.sources.traces.reading import Trace

_HOLE_STEPS = 8  # a few lost rows are no hole, but scans that were joined leave one


def open_series(name: str, traces: Sequence[Trace], options: FileOptions, say: Say) -> list[Source]:
    stamps, clock = _read_stamps(name, traces, options, say)
    ranges: dict[bytes, list[int]] = {}
    for index in np.argsort(stamps, kind="stable"):
        ranges.setdefault(traces[index].centers_hz.tobytes(), []).append(index)
    bands = []
    for members in ranges.values():
        centers_hz = traces[members[0]].centers_hz
        if len(centers_hz) > MAX_BINS:
            raise CoopsenseError(f"{name} has over {MAX_BINS:,} bins; sweep with fewer points")
        times = row_times(name, stamps[members], clock, options.row_s, say)
        powers = [traces[index].power for index in members]
        for part in _without_holes(centers_hz):
            bands.append(Band(centers_hz[part], times, clock, partial(_pieces, powers, part)))
    check_band_count(name, len(bands))
    for band in bands:
        say(f"{name}: an analyser's trace, {band.describe()}")
    return band_sources(name, bands, replace(options, columns=()), say)


def _read_stamps(
    name: str, traces: Sequence[Trace], options: FileOptions, say: Say
) -> tuple[Floats, Clock]:
    """All NaN unless every trace has a time."""
    if len(texts := [trace.stamp for trace in traces if trace.stamp]) == len(traces):
        stamps = Stamps(name, texts, lambda: texts, options)
        read = np.array(list(map(stamps.read, texts)), float)
        if np.isfinite(read).all():
            return read, Clock(dated=True, absolute=stamps.absolute, noun="sweep")
    if len(traces) > 1 and not options.row_s:
        say(f"{name}: not every trace has a time, so they are counted; --row-interval times them")
    return np.full(len(traces), np.nan), Clock(seconds=False, noun="sweep")


def _without_holes(centers_hz: Floats) -> list[slice]:
    steps = np.diff(centers_hz)
    beside = np.pad(steps, 1, constant_values=np.inf)
    cuts = np.flatnonzero(steps > _HOLE_STEPS * np.maximum(beside[:-2], beside[2:])) + 1
    return list(map(slice, [0, *cuts], [*cuts, len(centers_hz)]))


def _pieces(powers: Sequence[Floats], part: slice) -> Iterator[tuple[Ints, Floats]]:
    return ((np.array([row]), power[None, part]) for row, power in enumerate(powers))
