"""What an array holds: IQ samples or powers. It is then read as a file of the same would be."""

import io
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coopsense.common.arrays import Floats
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural
from coopsense.node.sources.base import Source, SourceInfo
from coopsense.node.sources.files.inputs import Input
from coopsense.node.sources.files.options import FileOptions, Say
from coopsense.node.sources.files.zones import known_time, local_time
from coopsense.node.sources.iq.names import NameFacts
from coopsense.node.sources.iq.samples import SampleType, parse_sample_type
from coopsense.node.sources.iq.stream import IqFile, Segment, Storage
from coopsense.node.sources.text.power_rows import BLOCK_VALUES, PowerRows, as_power, time_fields
from coopsense.node.sources.text.times import Clock, row_times
from coopsense.offline.api.index import index_times

_RAW = {("u", 1), ("i", 1), ("i", 2)}  # what radios give
_MOSTLY = 0.7


class Known(NamedTuple):
    """What a file would say of itself, and an array cannot."""

    rate_hz: float | None = None
    center_hz: float | None = None
    start: datetime | None = None
    frequencies: Floats | None = None

    def times(self, zone: str | None) -> dict[str, Any]:
        """The fields of `SourceInfo`."""
        return {"start_time": known_time(self.start, zone), "local_start": local_time(self.start)}


def as_array(name: str, value: Any) -> NDArray[Any]:
    if isinstance(value, bytes | bytearray):
        return np.frombuffer(value, np.uint8)
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "fc":
        value = value.filled(np.nan)
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.empty(0, object)
    if array.dtype.kind not in "uifc" or array.ndim == 0:
        what = (
            f"holds {value.dtype}"
            if hasattr(value, "dtype") and array.ndim
            else f"is {value!r:.40}"
        )
        raise CoopsenseError(
            f"{name} {what}, and is not an array of numbers; give IQ samples, powers or a path"
        )
    return array


def sample_type_of(
    name: str, array: NDArray[Any], known: Known, options: FileOptions
) -> SampleType | None:
    """None for powers."""
    kind, size = array.dtype.kind, array.dtype.itemsize
    as_powers = options.units or options.row_s or options.format == "table"
    if as_powers or known.frequencies is not None:
        if kind == "c":
            raise CoopsenseError(
                f"{name} is complex, and --units, --row-interval and --frequencies are for powers; "
                "leave them out, or give abs(values) ** 2"
            )
        return None
    if kind != "c" and not options.format and (kind, size) not in _RAW:
        return None
    bits = 8 * size // (2 if kind == "c" else 1)
    own = SampleType(kind.replace("c", "f"), bits, array.dtype.str[0] == ">")
    stated = parse_sample_type(options.format) if options.format else own
    if stated and (kind, size) == ("u", 1):  # bytes may hold anything
        return stated
    if not (stated and parse_sample_type(own.sigmf_name)) or (stated.kind, stated.bits) != (
        own.kind,
        own.bits,
    ):
        raise CoopsenseError(
            f"{name} is {array.dtype}, which cannot be read as {options.format or 'IQ'}; "
            "leave out --format, or convert it with astype"
        )
    return replace(own, real=stated.real and kind != "c")


def sample_bytes(name: str, array: NDArray[Any]) -> NDArray[np.uint8]:
    """Without a copy, where the samples lie in a row."""
    pairs = array.ndim == 2 and array.shape[1] == 2 and array.dtype.kind != "c"
    if not pairs and sum(length > 1 for length in array.shape) > 1:
        raise _several_nodes(name, array)
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def power_rows(name: str, array: NDArray[Any], known: Known) -> NDArray[Any]:
    """Of shape (rows, bins), with the bins in rising order."""
    if known.frequencies is None:
        if sum(length > 1 for length in array.shape) > 1:
            pairs = ", or a complex array if these are I and Q" * (array.shape[-1] == 2)
            raise _several_nodes(name, array, pairs or ", or --frequencies if it is a spectrogram")
        return array.reshape(-1, 1)
    if array.ndim > 2 or array.shape[-1] != len(known.frequencies):
        turned = ", as array.T does" * (array.shape[0] == len(known.frequencies))
        raise CoopsenseError(
            f"{name} has the shape {array.shape}, and there are {len(known.frequencies):,} "
            f"frequencies; give a row for each time and a column for each frequency{turned}"
        )
    return np.atleast_2d(array)[:, np.argsort(known.frequencies)]


def _several_nodes(name: str, array: NDArray[Any], more: str = "") -> CoopsenseError:
    tall = array.ndim == 2 and array.shape[0] > array.shape[1]
    nodes = (
        "list(array.T) for a node in each column" if tall else "list(array) for a node in each row"
    )
    return CoopsenseError(
        f"{name} has the shape {array.shape}, and a node has one axis; give {nodes}, "
        f"or array.ravel() for blocks that follow each other{more}"
    )


def in_decibels(name: str, rows: NDArray[Any], units: str | None) -> bool:
    values = rows[np.isfinite(rows)]
    negative = float(np.mean(values < 0)) if len(values) else 0.0
    if units == "linear" and negative > 1 - _MOSTLY:
        raise CoopsenseError(f"{name} is negative, as linear power is not; give --units db")
    if units == "db" and len(values) and np.abs(values).min() > 300:
        raise CoopsenseError(f"{name} is too large for dB; give --units linear")
    if not units and 0 < negative < _MOSTLY:
        bits = 32 if rows.dtype == np.float32 else 64
        raise CoopsenseError(
            f"{name} has real values of both signs; give --units db or --units linear for powers, "
            f"format='cf{bits}' for I and Q in turn, or format='rf{bits}' for real samples"
        )
    return units == "db" if units else negative > 0


def power_info(name: str, known: Known, options: FileOptions) -> SourceInfo:
    bins_hz = None if known.frequencies is None else np.sort(known.frequencies)
    return SourceInfo(
        name,
        "power",
        rate_hz=known.rate_hz,
        center_hz=known.center_hz,
        row_s=options.row_s,
        bin_centers_hz=bins_hz,
        **known.times(options.time_zone),
    )


def open_array(name: str, value: Any, known: Known, options: FileOptions, say: Say) -> Source:
    array = as_array(name, value)
    if not array.size:
        raise CoopsenseError(f"{name} is empty; give it samples or powers")
    if (sample_type := sample_type_of(name, array, known, options)) is None:
        return _open_powers(name, power_rows(name, array, known), value, known, options, say)
    if array.dtype.kind == "i" and array.flat[0] < 0 and array.max() < 0:
        raise CoopsenseError(f"{name} is all negative, as IQ is not; if it is dBm, give --units db")
    data = sample_bytes(name, array)
    segment = Segment(0, len(data) // sample_type.sample_bytes)
    storage = Storage(Input(name, lambda: _Memory(data), len(data)), sample_type, (segment,))
    facts = NameFacts(rate_hz=known.rate_hz, center_hz=known.center_hz, start=known.start)
    return IqFile(name, storage, facts, options, say)


def _open_powers(
    name: str, rows: NDArray[Any], value: Any, known: Known, options: FileOptions, say: Say
) -> PowerRows:
    decibels = in_decibels(name, rows, options.units)
    power = as_power(rows.astype(np.float64), decibels)
    lowest, highest = np.fmin.reduce(power, axis=None), np.fmax.reduce(power, axis=None)
    if not lowest < highest and power.size > 1:
        what = "one value over and over" if lowest > 0 else "all NaN, zero or infinite"
        raise CoopsenseError(f"{name} is {what}; check the receiver")
    if not (decibels or options.units) and 1 < lowest < highest < 300:
        say(f"{name}: the values are read as linear power; if they are dB, give --units db")
    if gaps := int(np.isnan(power).sum()):
        say(f"{name}: {plural(gaps, 'value')} that cannot be a power, such as NaN, taken as gaps")
    info = power_info(name, known, options)
    stamps, clock = index_times(name, value, options, say) or (
        np.full(len(power), np.nan),
        Clock(seconds=False),
    )
    times = row_times(name, stamps, clock, options.row_s, say)
    if start := None if clock.dated else info.start_time or info.local_start:
        times = times.shifted(start)
    step = max(1, BLOCK_VALUES // power.shape[1])
    parts = [np.arange(at, min(at + step, len(power))) for at in range(0, len(power), step)]
    info = replace(info, **time_fields(times, clock))
    return PowerRows(info, times, lambda: ((part, power[part]) for part in parts), say)


class _Memory(io.RawIOBase):
    """Bytes as a file. BytesIO would copy them."""

    def __init__(self, data: NDArray[np.uint8]) -> None:
        self._left = data.data

    def readable(self) -> bool:
        return True

    def readinto(self, space: Any) -> int:
        count = min(len(space), len(self._left))
        space[:count], self._left = self._left[:count], self._left[count:]
        return count
