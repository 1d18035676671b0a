"""The frequency ranges of one file or folder as sources, each of which is judged alone."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from coopsense.common.arrays import Floats, Ints
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural
from coopsense.common.units import format_seconds, show_hz
from coopsense.node.sources.base import Source, SourceInfo
from coopsense.node.sources.files.options import FileOptions, Say, pick_columns
from coopsense.node.sources.text.matching import match_rows
from coopsense.node.sources.text.power_rows import Pieces, PowerRows, time_fields
from coopsense.node.sources.text.times import Clock, RowTimes

MAX_BINS = 1 << 21
MAX_BANDS = 64


class Band(NamedTuple):
    """Sweeps of one range, with no hole in it."""

    centers_hz: Floats
    times: RowTimes
    clock: Clock
    pieces: Callable[[], Pieces]
    hop_starts: tuple[int, ...] = ()
    looks: float | None = None
    averaged: Floats | None = None  # how much lies behind each sweep, over the usual

    @property
    def _ends(self) -> list[str]:
        return [show_hz(hz, np.ptp(self.centers_hz) / 10) for hz in self.centers_hz[[0, -1]]]

    @property
    def label(self) -> str:
        return "-".join(end.replace(" ", "").removesuffix("Hz") for end in self._ends)

    def describe(self) -> str:
        count, times = len(self.times.starts), self.times
        apart = f" {format_seconds(times.step)} apart" if times.seconds and count > 1 else ""
        bins = plural(len(self.centers_hz), "bin")
        return f"{plural(count, 'sweep')}{apart}, {' to '.join(self._ends)} in {bins}"


def check_band_count(name: str, count: int) -> None:
    if count > MAX_BANDS:
        raise CoopsenseError(
            f"{name} has {count:,} different frequency ranges, and the limit is {MAX_BANDS}; "
            "give those that belong together by themselves"
        )


def band_sources(name: str, bands: Sequence[Band], options: FileOptions, say: Say) -> list[Source]:
    """They share one list of moments, so that bands of any pace can be decided in one run."""
    names = [f"{name}:{band.label}" for band in bands] if len(bands) > 1 else [name]
    picked = pick_columns(name, names, options, "band")
    times, moments = match_rows([bands[index].times for index in picked])
    sources: list[Source] = []
    for index, own in zip(picked, moments, strict=True):
        band = bands[index]
        info = SourceInfo(
            names[index],
            "power",
            looks=band.looks,
            bin_centers_hz=band.centers_hz,
            hop_starts=band.hop_starts,
            **time_fields(times, band.clock),
        )
        rows = PowerRows(info, times, partial(_renumbered, band.pieces, own), say, "sweep")
        if band.averaged is not None:
            everywhere = np.interp(np.arange(len(times.starts)), own, band.averaged)
            rows = replace(rows, averaged=everywhere)
        sources.append(rows)
    return sources


def _renumbered(pieces: Callable[[], Pieces], moments: Ints) -> Iterator[tuple[Ints, Floats]]:
    return ((moments[rows], power) for rows, power in pieces())
