"""Checks of a radio: whether it opens, keeps its rate, and has a usable level."""

import math
import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural
from coopsense.common.units import format_seconds
from coopsense.node.doctor.findings import Finding, Status, failure, warning
from coopsense.node.sensing.measuring.energy import clipped_share, full_scale
from coopsense.node.sources.base import Outage
from coopsense.node.sources.radios import rtl
from coopsense.node.sources.radios.source import RadioSource
from coopsense.node.sources.radios.stamping import Run
from coopsense.node.sources.radios.sweep_source import SweepSource

_PATIENCE_S = 15.0
_MOST_CLIPPED = 1e-3
_LEAST_STEPS = 1.0
# Well above the converter's own noise, and 26 dB under its limit.
_GOOD_LEVEL = 6 / 128


class Levels:
    """Gathers what `judge` needs, without keeping the samples."""

    def __init__(self) -> None:
        self._rms: list[float] = []  # on each rail, in the source's own units
        self._clipped = self._count = 0.0
        self._dtype: np.dtype[Any] = np.dtype(np.uint8)

    def add(self, values: NDArray[Any]) -> None:
        self._dtype = values.dtype
        with np.errstate(invalid="ignore", over="ignore"):
            variance = sum(values[rail::2].var(dtype=np.float64) for rail in (0, 1)) / 2
        self._rms.append(math.sqrt(variance))
        self._clipped += np.nan_to_num(clipped_share(values[None])[0]) * len(values)
        self._count += len(values)

    def judge(self, gain_db: float | None) -> Finding:
        """The median is the noise, unless a signal is on for most of the time."""
        rms, clipped = float(np.median(self._rms)), self._clipped / self._count
        if not np.isfinite(self._rms).all():
            return Finding("level", "fail", "some samples are not numbers", "check --format")
        if rms == 0:
            cure = _advice("raise", gain_db, 50)
            return Finding("level", "fail", "the samples are constant, without even noise", cure)
        level = rms / full_scale(self._dtype)
        detail = f"noise at {20 * math.log10(level):.1f} dBFS"
        if self._dtype.kind == "f":
            return Finding("level", "ok", f"{detail}; floats do not show clipping")
        detail += f", {rms:.2f} steps of the converter"
        change_db = 20 * math.log10(_GOOD_LEVEL / level)
        if clipped and rms >= _LEAST_STEPS:
            status: Status = "fail" if clipped > _MOST_CLIPPED else "warn"
            cure = _advice("lower", gain_db, min(change_db, -6))
            return Finding(
                "level", status, f"{100 * clipped:.2g}% of the values clip; {detail}", cure
            )
        if rms < _LEAST_STEPS:
            cure = _advice("raise", gain_db, change_db)
            return Finding("level", "fail", f"too little gain: {detail}", cure)
        return Finding("level", "ok", f"{detail}, and no clipping")


def _advice(verb: str, gain_db: float | None, change_db: float) -> str:
    if gain_db is None:
        return f"{verb} the radio's gain"
    better_db = rtl.nearest_gain_db(rtl.Tuner.R820T, gain_db + change_db)
    if (better_db - gain_db) * change_db > 0:
        return f"{verb} the gain: try --gain {better_db:g}"
    if change_db < 0:
        return "the gain is at its lowest; fit an attenuator or a filter"
    return "the gain is at its highest; check the antenna, or try --digital-agc over rtl_tcp"


def check_sweeps(source: SweepSource) -> Iterator[Finding]:
    """Listen for one row. Sweeps hold no samples, and so cannot show clipping."""
    feed = source.feed
    give_up_at = time.monotonic() + feed.start_timeout_s + 3 * source.row_s
    try:
        with closing(source.rows(patient=False)) as rows:
            while isinstance(row := next(rows), Outage) or not source.pace.coverage:
                if isinstance(row, Outage) and time.monotonic() > give_up_at:
                    raise CoopsenseError(row.reason)
    except CoopsenseError as error:
        yield failure("radio", error)
        return
    yield Finding("radio", "ok", feed.hardware)
    yield Finding("stream", "ok", source.pace.coverage)
    cure = "check samples too, with the --center of the strongest station in place of the sweep"
    yield Finding("level", "skip", "sweeps do not show clipping", cure)


def check_radio(source: RadioSource, duration_s: float) -> Iterator[Finding]:
    """Listen until `duration_s` of samples have come."""
    info = source.info
    assert info.rate_hz
    levels, heard_s, gaps = Levels(), 0.0, -1
    give_up_at = time.monotonic() + duration_s + _PATIENCE_S
    try:
        with closing(source.runs(patient=False)) as runs:
            for run in runs:
                if isinstance(run, Run):
                    levels.add(run.values)
                    heard_s += run.count / info.rate_hz
                    gaps += not run.joined
                elif time.monotonic() > give_up_at:
                    raise CoopsenseError(run.reason)
                if heard_s >= duration_s:
                    break
    except CoopsenseError as error:
        yield failure("radio", error)
        return
    yield Finding("radio", "ok", source.driver.hardware)
    if source.driver.doubt:
        yield warning("library", source.driver.doubt)
    if gaps:
        cure = "lower --rate, and check the cable, the power supply and the network"
        detail = f"{plural(gaps, 'gap')} in {format_seconds(duration_s)} of samples"
        yield Finding("stream", "warn", detail, cure)
    else:
        yield Finding("stream", "ok", f"{format_seconds(duration_s)} of samples without a gap")
    gain_db = info.settings.get("gain_db")
    yield levels.judge(None if gain_db is None else float(gain_db))
