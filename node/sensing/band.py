"""How a spectrum's bins are divided among channels, and into cells of one noise level each."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coopsense.common.arrays import Bools, Floats, Ints
from coopsense.common.channels import MAX_CHANNELS, Channel
from coopsense.common.errors import CoopsenseError
from coopsense.common.units import format_hz
from coopsense.node.sensing.options import SensingOptions
from coopsense.node.sources.base import SourceInfo

# Cells are fine enough that a spur spoils only a small part of a channel.
_CELLS_PER_CHANNEL = 8
_CELLS_PER_BAND = 64
_MOST_CHANNEL_CELLS = 1024


@dataclass(frozen=True)
class Band:
    """Bins rise in frequency. Cells are runs of bins, and each channel is a run of cells."""

    edges: Ints  # the first bin of each cell, then the number of bins
    spans: Ints  # (channels, 2): each channel's first cell, and the one after its last

    @property
    def cell_bins(self) -> Ints:
        return np.diff(self.edges)

    @property
    def channel_bins(self) -> Ints:
        bins: Ints = self.edges[self.spans[:, 1]] - self.edges[self.spans[:, 0]]
        return bins

    def cell_means(self, bins: Floats) -> Floats:
        """Along the last axis, from bins to cells."""
        means: Floats = np.add.reduceat(bins, self.edges[:-1], axis=-1) / self.cell_bins
        return means

    def channel_sums(self, cells: Floats) -> Floats:
        """Along the last axis, from cells to channels."""
        return span_sums(cells, self.spans)

    def channel_means(self, cells: Floats) -> Floats:
        if cells.shape[-1] == len(self.spans) == 1:
            return cells
        return self.channel_sums(cells * self.cell_bins) / self.channel_bins

    def cells_of(self, channels: Bools) -> Bools:
        cells = np.zeros(len(self.edges) - 1, bool)
        for first, end in self.spans[channels]:
            cells[first:end] = True
        return cells


def span_sums(values: Floats, spans: Ints) -> Floats:
    """Sums over runs of the last axis, which may overlap or leave holes."""
    padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
    sums: Floats = np.ascontiguousarray(np.add.reduceat(padded, spans.ravel(), axis=-1)[..., ::2])
    return sums


def whole_band(bins: int = 1) -> Band:
    cells = min(bins, _MOST_CHANNEL_CELLS)
    return Band(np.arange(cells + 1) * bins // cells, np.array([[0, cells]]))


def band_limits_hz(info: SourceInfo) -> tuple[float, float]:
    """The lowest and highest frequency that a source holds."""
    if info.kind == "power":
        if (centers := info.bin_centers_hz) is None or len(centers) < 2:
            raise CoopsenseError(
                f"{info.name} holds one power per row, so it has no channels; "
                "leave out --channel and --channels"
            )
        half_bin = float(np.median(np.diff(centers))) / 2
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
    channels = tuple(dict.fromkeys(options.channels))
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


def divide_band(
    centers_hz: Floats, channels: Sequence[Channel], least_cell_bins: int, narrow_cure: str
) -> Band:
    """A channel gets the bins whose centres it holds, or else the one bin in which it lies."""
    bin_hz = float(np.median(np.diff(centers_hz))) if len(centers_hz) > 1 else np.inf
    limits_hz = np.array([(channel.low_hz, channel.high_hz) for channel in channels])
    # The nudge keeps a rounding error from moving a bin that lies right on an edge.
    bins = np.searchsorted(centers_hz, limits_hz - 1e-6 * bin_hz)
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
    per_channel = max(1, min(_CELLS_PER_CHANNEL, _MOST_CHANNEL_CELLS // len(channels)))
    edges = [0]
    for first, end in itertools.pairwise(np.unique([0, *bins.ravel(), len(centers_hz)]).tolist()):
        owners = bins[(bins[:, 0] <= first) & (end <= bins[:, 1])]
        width = min([len(centers_hz) / _CELLS_PER_BAND, *(np.diff(owners)[:, 0] / per_channel)])
        cells = max(1, round((end - first) / max(width, least_cell_bins)))
        edges += [first + (end - first) * (k + 1) // cells for k in range(cells)]
    return Band(np.array(edges), np.searchsorted(edges, bins))
