"""The size of the STFT's cells.

Rows last a round time, which every round epoch is a multiple of. So the spectrogram of a recording
is the same whatever its epoch.
"""

import math

from coopsense.common.errors import CoopsenseError
from coopsense.common.units import format_hz, format_seconds

# Up to each rate, the length of a row. 1 ms gives bins of 1 kHz, which part channels of 12.5 kHz.
# Narrow recordings hold narrow signals, and wide ones short bursts.
_ROWS_S = ((10e3, 0.1), (32e3, 0.02), (63e3, 0.005), (3.2e6, 0.001))
_WIDE_ROW = 2048  # samples at most, over those rates
_AUDIO_RATE_HZ = 24e3  # complex; a receiver's audio is 3 kHz wide, at whichever rate it is stored
_ROW_WITHOUT_RATE = 256
_BINS_PER_CHANNEL = 8
MOST_FRAME = 1 << 16


def is_audio(rate_hz: float | None, real: bool) -> bool:
    return real and (rate_hz or math.inf) <= _AUDIO_RATE_HZ


def row_seconds(rate_hz: float, real: bool, resolution_hz: float | None) -> float:
    """Bins finer than the default lengthen a row. Coarser ones are averaged within it."""
    usual_s = next((s for most, s in _ROWS_S if rate_hz <= most or is_audio(rate_hz, real)), None)
    if usual_s is None:
        decade = 10.0 ** math.floor(math.log10(_WIDE_ROW / rate_hz))
        usual_s = max(k * decade for k in (1, 2, 5) if k * decade * rate_hz <= 1.001 * _WIDE_ROW)
    return max(usual_s, 1 / resolution_hz) if resolution_hz else usual_s


def choose_cells(
    samples: int,
    rate_hz: float | None,
    real: bool,
    resolution_hz: float | None,
    channel_share: float | None,
) -> tuple[int, int]:
    """The rows of an epoch of so many samples, and the FFT length."""
    if resolution_hz:
        _check(resolution_hz, samples, rate_hz)
    row = rate_hz * row_seconds(rate_hz, real, resolution_hz) if rate_hz else _ROW_WITHOUT_RATE
    if channel_share and not resolution_hz:
        row = max(row, min(_BINS_PER_CHANNEL / channel_share, MOST_FRAME))
    rows = max(round(samples / row), 1)
    frames = (
        max(round(samples / rows * resolution_hz / rate_hz), 1) if resolution_hz and rate_hz else 1
    )
    return rows, quick_length(min(samples // rows // frames, MOST_FRAME))


def quick_length(most: int) -> int:
    """The longest FFT that has only small factors."""
    return next(length for length in range(most, 0, -1) if 2310**17 % length == 0)


def _check(resolution_hz: float, samples: int, rate_hz: float | None) -> None:
    if not rate_hz:
        raise CoopsenseError("--resolution needs the sample rate; give --rate")
    finest_hz, coarsest_hz = rate_hz / MOST_FRAME, rate_hz / 16
    if not finest_hz <= resolution_hz <= coarsest_hz:
        raise CoopsenseError(
            f"--resolution {format_hz(resolution_hz)} is impossible at this rate; give "
            f"{format_hz(math.ceil(finest_hz))} to {format_hz(math.floor(coarsest_hz))}"
        )
    if samples < 0.9 * rate_hz / resolution_hz:
        raise CoopsenseError(
            f"--resolution {format_hz(resolution_hz)} needs an epoch of at least "
            f"{format_seconds(1 / resolution_hz)}; raise --epoch"
        )
