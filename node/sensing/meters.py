"""From a source's blocks to measurements, for each kind of source."""

import math
from collections.abc import Sequence

import numpy as np

from coopsense.common.arrays import Bools, Floats
from coopsense.common.channels import Channel
from coopsense.common.errors import CoopsenseError
from coopsense.node.sensing.band import Band, divide_band, whole_band
from coopsense.node.sensing.energy import EnergyMeter, clipped_share, full_scale
from coopsense.node.sensing.measurements import Measurements
from coopsense.node.sensing.spectrum import SpectrumMeter, choose_frame
from coopsense.node.sources.base import IqEpochs, Layout, PowerEpochs, SourceInfo

_LEAST_CELL_LOOKS = 8
_LEAST_SPECTRUM_SAMPLES = 8
# Less than this, in squared steps of the converter, is the rounding error of constant samples.
_CONSTANT_POWER = 1e-6
_LOW_GAIN_POWER = 2.0  # one step in each of I and Q


class Meter:
    """`by_window` keeps each window's power too, as L-MP needs.

    `looks` is, for each channel, the Gamma shape of white noise's mean power over an epoch, and
    `share` is the part of the source's power that falls in the channel.
    """

    band: Band
    looks: Floats | None

    def __init__(
        self, info: SourceInfo, layout: Layout, channels: Sequence[Channel], by_window: bool
    ) -> None:
        self._info = info
        self._windows = layout.windows
        self._by_window = by_window
        self._spectrum: SpectrumMeter | None = None
        self.share = np.ones(len(channels) or 1)
        if info.kind == "power":
            self._plan_rows(layout, channels)
        elif channels:
            self._plan_spectrum(layout, channels)
        else:
            self._energy = EnergyMeter(layout.epoch_samples // layout.windows, layout.windows)
            self.band = whole_band()
            self.looks = np.array([self._energy.looks * layout.windows])

    def _plan_rows(self, layout: Layout, channels: Sequence[Channel]) -> None:
        centers_hz = self._info.bin_centers_hz
        if centers_hz is not None and channels:
            self.band = divide_band(centers_hz, channels, 1, narrow_cure="")
        else:
            self.band = whole_band(1 if centers_hz is None else len(centers_hz))
        looks = layout.window or self._info.looks
        self.looks = (
            (self.band.channel_bins * looks * layout.windows).astype(float) if looks else None
        )

    def _plan_spectrum(self, layout: Layout, channels: Sequence[Channel]) -> None:
        rate_hz, rows = self._info.rate_hz or 1, layout.windows if self._by_window else 1
        samples = layout.epoch_samples // rows
        cure = "widen it, or raise --epoch or --window"
        if samples < _LEAST_SPECTRUM_SAMPLES:
            raise CoopsenseError(f"{samples} samples make no spectrum; raise --epoch or --window")
        frame = choose_frame(samples, min(channel.width_hz for channel in channels) / rate_hz)
        self._spectrum = spectrum = SpectrumMeter(samples, frame)
        centers_hz = (self._info.center_hz or 0) + spectrum.offsets() * rate_hz
        least_bins = math.ceil(_LEAST_CELL_LOOKS / (spectrum.frames * rows))
        self.band = divide_band(centers_hz, channels, least_bins, cure)
        self.looks = spectrum.looks(self.band.channel_bins) * rows
        self.share = self.band.channel_bins / frame

    def measure(self, block: IqEpochs | PowerEpochs) -> Measurements:
        if isinstance(block, PowerEpochs):
            usable = np.isfinite(block.power) & (block.power >= 0)
            rows = self._cell_means(block.power, usable)
            clipping, low_gain = np.full(len(rows), np.nan), np.zeros(len(rows), bool)
            cells = _mean_over_windows(rows)
            cells[cells == 0] = np.nan
        else:
            rows, clipping = self._sample_power(block), clipped_share(block.values)
            cells = _mean_over_windows(rows)
            total = cells[:, 0] if cells.shape[1] == 1 else np.vecdot(cells, self._cell_shares)
            if not (self._info.live or np.isfinite(total).all()):
                raise CoopsenseError(
                    f"{self._info.name} holds NaN, infinite or absurdly large samples in epoch "
                    f"{block.first_epoch + np.isfinite(total).argmin():,}; "
                    "check --format, or mend the file"
                )
            whole = block.values.dtype.kind != "f"
            steps = total * full_scale(block.values.dtype) ** 2
            cells[~(np.isfinite(steps) & (steps > whole * _CONSTANT_POWER))] = np.nan
            low_gain = (steps < _LOW_GAIN_POWER) & whole
        windows = np.empty((len(rows), 0, 0))
        if self._by_window:
            windows = np.ascontiguousarray(self.band.channel_means(rows).transpose(0, 2, 1))
        epochs = np.arange(block.first_epoch, block.first_epoch + len(rows))
        return Measurements(epochs, cells, windows, clipping, low_gain)

    @property
    def _cell_shares(self) -> Floats:
        shares: Floats = self.band.cell_bins / self.band.edges[-1]
        return shares

    def _cell_means(self, power: Floats, usable: Bools) -> Floats:
        return self.band.cell_means(np.where(usable, power, np.nan).astype(np.float64))

    def _sample_power(self, block: IqEpochs) -> Floats:
        """Shape (epochs, windows or 1, cells)."""
        if self._spectrum is None:
            return self._energy.window_power(block.values)[:, :, None]
        rows = self._windows if self._by_window else 1
        power = self._spectrum.power(block.values.reshape(len(block.values) * rows, -1))
        return self.band.cell_means(power).reshape(len(block.values), rows, -1)


def _mean_over_windows(rows: Floats) -> Floats:
    # Along a contiguous last axis, the order of a sum does not depend on the other axes.
    means: Floats = np.ascontiguousarray(rows.transpose(0, 2, 1)).sum(axis=2) / rows.shape[1]
    return means
