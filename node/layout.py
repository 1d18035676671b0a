"""Choosing how a source is cut into epochs, so that all nodes cut theirs alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from coopsense.common import values
from coopsense.common.alignment import shared_origin
from coopsense.common.errors import CoopsenseError
from coopsense.common.options import FILES, LISTENING, option
from coopsense.common.units import format_hz
from coopsense.common.wire.messages import Recording
from coopsense.node.sensing.measuring.resolution import row_seconds
from coopsense.node.sensing.options import SensingOptions
from coopsense.node.sources.base import Layout, SourceInfo
from coopsense.node.sources.text.epochs import on_shared_grid, rows_per_epoch

DEFAULT_WINDOWS = 10
LIVE_EPOCH_S = 0.1
MIN_LIVE_EPOCH_S = 0.001
MAX_EPOCH_SAMPLES = 1 << 25

# A recording gets the shortest of these that gives it at most _MOST_EPOCHS, up to LIVE_EPOCH_S.
_ROUND_EPOCHS_S = [digit * 10.0**power / 1000 for power in range(7) for digit in (1, 2, 5)]
_MOST_EPOCHS = 2000
# A search times its signals by their cells, and finds weaker ones in longer epochs.
_MOST_SEARCHED_EPOCHS = 200
_LEAST_WINDOW = 32
_LEAST_ROWS = 20
_BINS_PER_CHANNEL = 8
_WINDOW_WITHOUT_RATE = 25_000


@dataclass(frozen=True)
class EpochOptions:
    epoch_s: float | None = option(
        "--epoch",
        values.DURATION,
        LISTENING,
        "Time per decision; sets M from the rate.",
        default_text="live 100ms, else to suit",
    )
    window: int | None = option(
        "--window", values.count("M", 10**12), LISTENING, "Complex samples per window."
    )
    windows: int | None = option(
        "--windows",
        values.count("L", 100_000),
        LISTENING,
        "Windows per epoch.",
        default_text=str(DEFAULT_WINDOWS),
    )
    no_align: bool = option(
        "--no-align",
        values.SWITCH,
        FILES,
        "Count each recording from its first sample, whatever its start time says.",
    )


def describe_recording(info: SourceInfo, options: EpochOptions) -> Recording:
    """What the other nodes of a replay need to know of this source."""
    rate_hz = info.rate_hz
    if info.kind == "power":
        window_rate_hz = rate_hz / options.window if rate_hz and options.window else None
        rate_hz = 1 / info.row_s if info.row_s else window_rate_hz
    if options.no_align:
        return Recording(rate_hz, info.length, None, real=info.real)
    return Recording(rate_hz, info.length, info.start_time, info.local_start, info.real)


def choose_layout(
    info: SourceInfo,
    options: EpochOptions,
    sensing: SensingOptions,
    recordings: Sequence[Recording],
) -> tuple[Layout, int]:
    """The layout, and the shared number of the source's epoch 0.

    `recordings` describes every recording that is fused, this one included; live, it is empty.
    """
    own = describe_recording(info, options)
    if options.epoch_s and not own.rate_hz:
        cure = "--rate, or count the epoch with --window and --windows"
        cure = "--row-interval, or count its rows with --windows" if info.kind == "power" else cure
        raise CoopsenseError(
            f"--epoch needs the rate of {info.name}, which is not known; give {cure}"
        )
    if info.kind == "power" and info.live:
        assert info.row_s, "a live source is told the epoch, and makes its rows to fit"
        windows = options.windows or 1
        layout = Layout(options.window, windows, options.epoch_s or windows * info.row_s)
    elif info.kind == "power":
        own = on_shared_grid(own, recordings)
        windows = row_windows(own.rate_hz and 1 / own.rate_hz, options, sensing)
        layout = Layout(options.window, windows, windows / own.rate_hz if own.rate_hz else None)
    else:
        layout = _sample_layout(info, options, sensing, recordings)
    if all(recording.local_start is not None for recording in recordings):
        # Clocks in one unknown zone cannot give UTC, but they do align the recordings.
        own, *recordings = (
            Recording(r.rate_hz, r.length, r.local_start) for r in (own, *recordings)
        )
    origin = shared_origin(recordings) if recordings else None
    if origin is None or own.start_time is None or own.rate_hz is None or not layout.epoch_s:
        return layout, 0
    # Counted in samples, so that a rounding error in a start time cannot cost a whole epoch.
    per_epoch = round(layout.epoch_s * own.rate_hz)
    delay = round((own.start_time - origin) * own.rate_hz)
    first_epoch = -(-delay // per_epoch)
    return replace(layout, skip=first_epoch * per_epoch - delay), first_epoch


def row_windows(row_s: float | None, options: EpochOptions, sensing: SensingOptions) -> int:
    """An epoch is one row, unless a flag counts in epochs or windows of the paper's kind."""
    as_windows = options.window or sensing.noise_power or sensing.statistic == "lmp"
    default = DEFAULT_WINDOWS if as_windows or sensing.calibrate else 1
    return rows_per_epoch(row_s, options.windows, options.epoch_s, default)


def _sample_layout(
    info: SourceInfo,
    options: EpochOptions,
    sensing: SensingOptions,
    recordings: Sequence[Recording],
) -> Layout:
    windows = options.windows or DEFAULT_WINDOWS
    window, epoch_s = options.window, options.epoch_s
    if not (window or epoch_s):
        if info.live:
            epoch_s = LIVE_EPOCH_S
        elif all(recording.rate_hz for recording in recordings):
            epoch_s = _suitable_epoch_s(recordings, windows, sensing)
        else:
            window = _suitable_window(recordings, windows, sensing)
    if epoch_s and info.rate_hz:
        fitted = round(epoch_s * info.rate_hz / windows)
        if window not in (None, fitted):
            raise CoopsenseError("--epoch and --window disagree at this rate; give only one")
        window = fitted
    if not window or not 2 <= window * windows <= MAX_EPOCH_SAMPLES:
        rate = f" at {format_hz(info.rate_hz)}S/s" if info.rate_hz else ""
        raise CoopsenseError(
            f"an epoch of {windows} windows of {window or 0:,} samples{rate} is impossible; check "
            f"--rate, and choose --epoch or --window for 2 to {MAX_EPOCH_SAMPLES:,} samples in all"
        )
    if not (info.live and epoch_s):
        epoch_s = window * windows / info.rate_hz if info.rate_hz else None
    if info.live and (epoch_s or 0) < MIN_LIVE_EPOCH_S:
        raise CoopsenseError("a live epoch must last at least 1 ms; raise --epoch or --window")
    return Layout(window, windows, epoch_s)


def _searches(sensing: SensingOptions) -> bool:
    return not (
        sensing.no_search or sensing.noise_power or sensing.calibrate or sensing.statistic == "lmp"
    )


def _least_window(rate_hz: float | None, sensing: SensingOptions) -> float:
    """Long enough for the Gaussian approximation, and to resolve the narrowest channel."""
    splits = [(rate_hz or 0) / channel.width_hz for channel in sensing.plain_channels]
    return max(_LEAST_WINDOW, _BINS_PER_CHANNEL * max([sensing.channel_count or 0, *splits]))


def _least_epoch_s(recording: Recording, length_s: float, sensing: SensingOptions) -> float:
    """A row of the spectrogram, unless the recording is too short for such rows."""
    if (
        not recording.rate_hz
        or sensing.no_search
        or sensing.noise_power
        or sensing.statistic == "lmp"
    ):
        return 0
    row_s = row_seconds(recording.rate_hz, recording.real, sensing.resolution_hz) * (1 - 1e-9)
    return row_s if sensing.resolution_hz else min(row_s, length_s / _LEAST_ROWS)


def _suitable_epoch_s(
    recordings: Sequence[Recording], windows: int, sensing: SensingOptions
) -> float:
    rates_hz = {recording.rate_hz for recording in recordings if recording.rate_hz}
    shortest_s = min((r.length or math.inf) / (r.rate_hz or 1) for r in recordings)
    most_epochs = _MOST_SEARCHED_EPOCHS if _searches(sensing) else _MOST_EPOCHS
    least_s = max(
        min(shortest_s / most_epochs, LIVE_EPOCH_S),
        *(_least_window(rate_hz, sensing) * windows / rate_hz for rate_hz in rates_hz),
        *(_least_epoch_s(recording, shortest_s, sensing) for recording in recordings),
    )
    long_enough = [epoch_s for epoch_s in _ROUND_EPOCHS_S if epoch_s >= least_s] or [least_s]
    for epoch_s in long_enough:
        # At several rates, rounding to whole windows must leave all with the same epoch.
        real_s = [round(epoch_s * rate_hz / windows) / rate_hz for rate_hz in rates_hz]
        if math.isclose(min(real_s), max(real_s), rel_tol=1e-12):
            return min(epoch_s, MAX_EPOCH_SAMPLES // windows * windows / max(rates_hz))
    return long_enough[0]


def _suitable_window(recordings: Sequence[Recording], windows: int, sensing: SensingOptions) -> int:
    shortest = min(recording.length or math.inf for recording in recordings)
    window = min(shortest / _MOST_EPOCHS / windows, _WINDOW_WITHOUT_RATE)
    return math.ceil(max(window, _least_window(None, sensing)))
