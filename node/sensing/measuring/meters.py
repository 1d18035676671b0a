"""From a source's blocks to measurements, for each kind of source."""

from collections.abc import Sequence

import numpy as np

from coopsense.common.arrays import Cells, Floats, Ints
from coopsense.common.channels import Channel
from coopsense.common.errors import CoopsenseError
from coopsense.node.sensing.laws import mean_where
from coopsense.node.sensing.measuring.band import Grid, channel_bins, span_means
from coopsense.node.sensing.measuring.clicks import click_samples
from coopsense.node.sensing.measuring.energy import EnergyMeter, clipped_share, full_scale
from coopsense.node.sensing.measuring.measurements import Measurements
from coopsense.node.sensing.measuring.resolution import choose_cells, is_audio
from coopsense.node.sensing.measuring.spectrum import (
    PLAIN_TAPERED_SHARE,
    TAPERED_SHARE,
    SpectrumMeter,
    choose_frame,
)
from coopsense.node.sensing.options import SensingOptions
from coopsense.node.sources.base import IqEpochs, Layout, PowerEpochs, SourceInfo

_LEAST_SPECTRUM_SAMPLES = 8
# Less than this, in squared steps of the converter, is the rounding error of constant samples.
_CONSTANT_POWER = 1e-6
_LOW_GAIN_POWER = 2.0  # one step in each of I and Q
_TOO_SHORT = "{} samples make no spectrum; raise --epoch or --window"
_WIDER = "widen it, or raise --epoch or --window"


class Meter:
    """Measures a spectrogram, each channel's plain power, or both.

    Of the plain power, `looks` is each channel's Gamma shape over an epoch of white noise.
    `share` is the part of the source's power that falls in each channel.
    """

    def __init__(self, info: SourceInfo, layout: Layout, channels: Sequence[Channel]) -> None:
        self._info, self._layout, self._channels = info, layout, channels
        self.grid: Grid | None = None
        self.looks: Floats | None = None
        self.share = np.ones(len(channels) or 1)
        self.rounding = 0.0  # the power of the converter's rounding, once samples have been seen
        self._windows = 0
        self._narrowest = min((c.width_hz / (info.rate_hz or 1) for c in channels), default=None)

    def add_spectrogram(self, options: SensingOptions) -> Grid:
        info, layout = self._info, self._layout
        if info.bin_centers_hz is not None:
            looks = layout.window or info.looks
            self.grid = Grid.of_sweep(info, layout, looks, self._channels, options)
            return self.grid
        if layout.epoch_samples < _LEAST_SPECTRUM_SAMPLES:
            raise CoopsenseError(_TOO_SHORT.format(layout.epoch_samples))
        rows, frame = choose_cells(
            layout.epoch_samples, info.rate_hz, info.real, options.resolution_hz, self._narrowest
        )
        # Shortwave signals lie close and differ by 40 dB, which takes a whole Hann window.
        audio = is_audio(info.rate_hz, info.real)
        self._cell_meter = meter = SpectrumMeter(
            layout.epoch_samples // rows,
            frame,
            1 if audio else TAPERED_SHARE,
            click_samples(info.rate_hz),
        )
        centers_hz = self._centers_hz(meter)
        spans = channel_bins(centers_hz, self._channels, _WIDER)
        self.grid = Grid(
            centers_hz,
            rows,
            layout.epoch_s and layout.epoch_s / rows,
            meter.looks,
            spans,
            options.ignore,
            options.passband_channel,
            in_hz=bool(info.rate_hz),
            dc=meter.dc,
            audio=audio,
            window_bins=meter.occupied_bins(),
        )
        self._beside_dc = (np.arange(frame) != meter.dc).astype(np.float32)
        if self._channels and not self._windows:
            self.share = np.diff(spans)[:, 0] / frame
        return self.grid

    def add_plain_power(self, by_window: bool) -> None:
        info, layout = self._info, self._layout
        self._windows = layout.windows if by_window else 1
        self._spans = self.plain_bins()[1]
        if info.kind == "power":
            if looks := layout.window or info.looks:
                self.looks = np.diff(self._spans)[:, 0] * float(looks * layout.windows)
        elif self._narrowest:
            self._channel_meter = meter = self._plain_spectrum()
            self.looks = meter.looks(np.diff(self._spans)[:, 0]) * self._windows
            self.share = np.diff(self._spans)[:, 0] / meter.frame
        else:
            self._energy = EnergyMeter(layout.epoch_samples // layout.windows, layout.windows)
            self.looks = np.array([self._energy.looks * layout.windows])

    def plain_bins(self) -> tuple[Floats, Ints]:
        """The bins behind the plain power, and each channel's span of them."""
        centers_hz = np.zeros(1) if self._info.bin_centers_hz is None else self._info.bin_centers_hz
        if self._info.kind == "iq" and self._narrowest:
            meter = self._plain_spectrum()
            centers_hz = np.delete(self._centers_hz(meter), meter.dc)
        return centers_hz, channel_bins(
            centers_hz, self._channels, _WIDER * (self._info.kind == "iq")
        )

    def _plain_spectrum(self) -> SpectrumMeter:
        samples = self._layout.epoch_samples // (self._windows or 1)
        if samples < _LEAST_SPECTRUM_SAMPLES:
            raise CoopsenseError(_TOO_SHORT.format(samples))
        return SpectrumMeter(
            samples, choose_frame(samples, self._narrowest or 1), PLAIN_TAPERED_SHARE
        )

    def _centers_hz(self, meter: SpectrumMeter) -> Floats:
        return (self._info.center_hz or 0) + meter.offsets() * (self._info.rate_hz or 1)

    def measure(self, block: IqEpochs | PowerEpochs) -> Measurements:
        return self._rows(block) if isinstance(block, PowerEpochs) else self._samples(block)

    def _rows(self, block: PowerEpochs) -> Measurements:
        count = len(block.power)
        bins = np.where(np.isfinite(block.power) & (block.power >= 0), block.power, np.nan)
        bins[~(bins > 0).any(axis=(1, 2))] = np.nan
        power = mean_where(bins.reshape(count, -1), np.ones(1), axis=1)
        cells = np.clip(bins, 1e-30, 1e30).astype(np.float32) if self.grid else _none(count)
        windows = self._by_channel(bins) if self._windows else np.empty((count, 0, 0))
        unknown = np.full(count, np.nan)
        looks = unknown if block.looks is None else block.looks.mean(axis=1)
        epochs = block.first_epoch + np.arange(count)
        clipping, low_gain = unknown[:, None], np.zeros(count, bool)
        return Measurements(
            epochs, power, cells, windows, looks, clipping, low_gain, np.zeros(count, bool)
        )

    def _samples(self, block: IqEpochs) -> Measurements:
        values, count = block.values, len(block.values)
        cells, windows = _none(count), np.empty((count, 0, 0))
        if self._windows and self._channels:
            meter = self._channel_meter
            bins = np.delete(meter.power(values, self._windows), meter.dc, axis=2)
            windows, power = self._by_channel(bins.astype(np.float64)), bins.mean(axis=(1, 2))
        elif self._windows:
            windows = self._by_window(self._energy.window_power(values)[:, None, :])
            power = windows.mean(axis=2)[:, 0]
        whole, step = values.dtype.kind != "f", full_scale(values.dtype) ** -2
        self.rounding = whole * step / 6
        rows = self.grid.rows if self.grid else 1
        if self.grid:
            cells = self._cell_meter.power(values, self.grid.rows)
            power = np.vecdot(cells, self._beside_dc) / (self.grid.bins - 1)
            if block.samples is not None:
                power[:, block.samples // (self._layout.epoch_samples // rows) :] = 0
            silent = power <= whole * step * _CONSTANT_POWER
            cells[silent] = 0
            power = power.sum(axis=1) / np.maximum(np.sum(~silent, axis=1), 1)
        if not (self._info.live or np.isfinite(power).all()):
            raise CoopsenseError(
                f"{self._info.name} holds NaN, infinite or absurdly large samples in epoch "
                f"{block.first_epoch + np.isfinite(power).argmin():,}; "
                "check --format, or mend the file"
            )
        power = np.where(np.isfinite(power), power, np.nan).astype(np.float64)
        power[power <= whole * step * _CONSTANT_POWER] = 0
        cells[np.isnan(power)] = np.nan
        low_gain = (power < _LOW_GAIN_POWER * step) & (power > 0) & whole
        epochs, looks = block.first_epoch + np.arange(count), np.full(count, np.nan)
        by_row = values[:, : values.shape[1] // (2 * rows) * 2 * rows].reshape(count * rows, -1)
        clipping = clipped_share(by_row).reshape(count, rows)
        return Measurements(
            epochs, power, cells, windows, looks, clipping, low_gain, np.zeros(count, bool)
        )

    def _by_channel(self, bins: Floats) -> Floats:
        return self._by_window(span_means(bins, self._spans).transpose(0, 2, 1))

    def _by_window(self, power: Floats) -> Floats:
        # Along a contiguous last axis, the order of a sum does not depend on the other axes.
        power = np.ascontiguousarray(power)
        return power if power.shape[2] == self._windows else power.mean(axis=2, keepdims=True)


def _none(epochs: int) -> Cells:
    return np.empty((epochs, 0, 0), np.float32)
