"""The band that a source holds, its bins, and which of them belong to each channel."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coopsense.common.arrays import Bools, Floats, Ints
from coopsense.common.channels import MAX_CHANNELS, Channel
from coopsense.common.errors import CoopsenseError
from coopsense.common.units import format_hz
from coopsense.node.sensing.options import SensingOptions
from coopsense.node.sources.base import Layout, SourceInfo

DWELL_S = 0.1  # a live node's epoch, so that it has the result in time for its report
_MOST_DWELL_ROWS = 100  # so that a dwell of a wide band stays in the cache
_LEAST_DWELL_LOOKS = 20  # fewer leave the spectrum too rough to show its valleys
_AUDIO_DWELL_LOOKS = 50  # shortwave modes take seconds to use all their tones


@dataclass(frozen=True)
class Grid:
    """How an epoch's spectrogram is cut into cells."""

    centers_hz: Floats  # rising
    rows: int  # of an epoch
    row_s: float | None
    # The Gamma shape of white noise's mean over so many adjacent cells of a row.
    looks: Callable[[Ints], Floats]
    spans: Ints  # (channels, 2): each one's first bin, and the one after its last
    ignore: Sequence[Channel] = ()
    passband: Channel | None = None
    in_hz: bool = True  # else the frequencies are shares of an unknown sample rate
    hop_starts: tuple[int, ...] | None = None  # None for samples
    dc: int | None = None  # the bin that also holds a receiver's DC offset
    audio: bool = False
    window_bins: float = 0  # that hold 99% of a bare carrier's power, at most

    @classmethod
    def of_sweep(
        cls,
        info: SourceInfo,
        layout: Layout,
        looks: float | None,
        channels: Sequence[Channel],
        options: SensingOptions,
    ) -> "Grid":
        """Where the looks are not known, the floor has to find out how much the bins vary."""
        assert info.bin_centers_hz is not None
        each = float(looks or 1e6)
        return cls(
            info.bin_centers_hz,
            layout.windows,
            layout.epoch_s and layout.epoch_s / layout.windows,
            lambda bins: each * bins.astype(float),
            channel_bins(info.bin_centers_hz, channels, narrow_cure=""),
            options.ignore,
            options.passband_channel,
            hop_starts=info.hop_starts,
        )

    @property
    def sweeps(self) -> bool:
        return self.hop_starts is not None

    @cached_property
    def dwell(self) -> int:
        """The rows that are searched at a time, counted from epoch 0."""
        least = math.ceil(
            (_AUDIO_DWELL_LOOKS if self.audio else _LEAST_DWELL_LOOKS) / self.cell_looks
        )
        return max(min(round(self.rows_in(DWELL_S)), _MOST_DWELL_ROWS), least)

    def rows_in(self, span_s: float) -> float:
        """Where the rate is not known, a row counts as 1 ms, and a sweep as 100 ms."""
        return span_s / (self.row_s or (DWELL_S if self.sweeps else 1e-3))

    def hz_at(self, place: float) -> float:
        """Bin k reaches from place k to k + 1."""
        index = min(max(int(place), 0), self.bins - 1)
        return float(self.centers_hz[index]) + (place - index - 0.5) * self.bin_hz

    @property
    def bins(self) -> int:
        return len(self.centers_hz)

    @cached_property
    def cell_looks(self) -> float:
        return float(self.looks(np.ones(1, int))[0])

    @cached_property
    def overlap(self) -> float:
        """By this factor, the window lessens the looks of many adjacent cells."""
        return self.bins * self.cell_looks / float(self.looks(np.array([self.bins]))[0])

    @cached_property
    def bin_hz(self) -> float:
        return _bin_hz(self.centers_hz)

    @cached_property
    def heeded(self) -> Bools:
        """False for each bin that touches what the user has us ignore, or the filter stops."""
        heeded = np.ones(self.bins, bool)
        if self.passband:
            heeded &= (
                np.abs(self.centers_hz - self.passband.center_hz) <= self.passband.width_hz / 2
            )
        for part in self.ignore:
            heeded &= np.abs(self.centers_hz - part.center_hz) >= (part.width_hz + self.bin_hz) / 2
        return heeded

    def without_dc(self, values: NDArray[Any]) -> NDArray[Any]:
        """The same by bin along the last axis, with its neighbours' mean for the bin at DC."""
        if self.dc is None:
            return values
        values = values.copy()
        values[..., self.dc] = (values[..., self.dc - 1] + values[..., self.dc + 1]) / 2
        return values


def _bin_hz(centers_hz: Floats) -> float:
    return (
        float(np.sort(np.diff(centers_hz))[len(centers_hz) // 2 - 1])
        if centers_hz[1:].size
        else np.inf
    )


def span_sums(values: Floats, spans: Ints) -> Floats:
    """Sums over runs of the last axis, which may overlap or leave holes."""
    padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
    sums: Floats = np.ascontiguousarray(np.add.reduceat(padded, spans.ravel(), axis=-1)[..., ::2])
    return sums


def span_means(values: Floats, spans: Ints, weights: Floats | float = 1.0) -> Floats:
    """Weighted means over such runs. NaN costs only its own bin."""
    counted = (values == values) * weights
    totals = span_sums(counted, spans)
    return span_sums(np.nan_to_num(values) * counted, spans) / np.where(totals > 0, totals, np.nan)


def band_limits_hz(info: SourceInfo) -> tuple[float, float]:
    """The lowest and highest frequency that a source holds."""
    if info.kind == "power":
        if (centers := info.bin_centers_hz) is None or len(centers) < 2:
            raise CoopsenseError(
                f"{info.name} holds one power per row, so it has no channels; "
                "leave out --channel and --channels"
            )
        half_bin = _bin_hz(centers) / 2
        return float(centers[0]) - half_bin, float(centers[-1]) + half_bin
    if not info.rate_hz:
        raise CoopsenseError(f"channels need the sample rate of {info.name}; give --rate")
    center_hz = info.center_hz or 0.0
    return center_hz - info.rate_hz / 2, center_hz + info.rate_hz / 2


def known_band(info: SourceInfo) -> Channel | None:
    """All that a source receives, if its tuning is known."""
    centers = info.bin_centers_hz
    tuned = info.kind == "iq" and info.rate_hz and info.center_hz
    if not (tuned or (centers is not None and len(centers) > 1)):
        return None
    low_hz, high_hz = band_limits_hz(info)
    return Channel((low_hz + high_hz) / 2, high_hz - low_hz)


def choose_channels(info: SourceInfo, options: SensingOptions) -> tuple[Channel, ...]:
    """The channels that the options ask for, checked against the band. None means all of it."""
    if not (options.channels or options.channel_count):
        return ()
    if options.channels and options.channel_count:
        raise CoopsenseError("--channel and --channels each choose the channels; give only one")
    low_hz, high_hz = band_limits_hz(info)
    if count := options.channel_count:
        width_hz = (high_hz - low_hz) / count
        return tuple(Channel(low_hz + (k + 0.5) * width_hz, width_hz) for k in range(count))
    channels = tuple(options.plain_channels)
    if len(channels) > MAX_CHANNELS:
        raise CoopsenseError(
            f"{len(channels):,} channels are too many; give up to {MAX_CHANNELS:,}"
        )
    slack_hz = 1e-4 * (high_hz - low_hz)
    for channel in channels:
        if channel.low_hz < low_hz - slack_hz or channel.high_hz > high_hz + slack_hz:
            cure = "choose one inside it"
            if info.kind == "iq" and not info.center_hz:
                cure = "its centre is not known, so give --center, or the channel as an offset"
            raise CoopsenseError(
                f"the channel {channel.label} reaches outside the band of {info.name}, "
                f"{format_hz(low_hz)} to {format_hz(high_hz)}; {cure}"
            )
    return channels


def channel_bins(centers_hz: Floats, channels: Sequence[Channel], narrow_cure: str) -> Ints:
    """A channel gets the bins whose centres it holds, or else the one bin in which it lies."""
    if not channels:
        return np.array([[0, len(centers_hz)]])
    bin_hz = _bin_hz(centers_hz)
    limits_hz = np.array([(channel.low_hz, channel.high_hz) for channel in channels])
    # The nudge keeps a rounding error from moving a bin that lies right on an edge.
    bins: Ints = np.searchsorted(centers_hz, limits_hz - 1e-6 * bin_hz)
    for index in np.flatnonzero(bins[:, 0] == bins[:, 1]).tolist():
        channel = channels[index]
        nearest = int(np.abs(centers_hz - channel.center_hz).argmin())
        if abs(centers_hz[nearest] - channel.center_hz) > bin_hz:
            raise CoopsenseError(f"no bin lies in the channel {channel.label}; choose another")
        if narrow_cure or np.any((bins[:, 0] <= nearest) & (nearest < bins[:, 1])):
            raise CoopsenseError(
                f"the channel {channel.label} is narrower than a bin of {format_hz(bin_hz)}Hz; "
                f"{narrow_cure or 'choose fewer or wider channels'}"
            )
        bins[index] = nearest, nearest + 1
    return bins
