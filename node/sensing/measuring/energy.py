"""The power of each window of IQ samples, with the DC offset removed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from coopsense.common.arrays import Floats

# Values converted at a time: as float32 they stay in a small processor's cache.
_PIECE_VALUES = 1 << 16
_LANES = 256
_SIGN_BIT = np.array(0x80, np.uint8)

# For each window, the sum of |y|^2 and the sum of y.
_Sums = tuple[Floats, NDArray[np.complex128]]


def full_scale(dtype: np.dtype[Any]) -> float:
    """The magnitude that stands for 1 in a sample type."""
    return 1.0 if dtype.kind == "f" else float(1 << (8 * dtype.itemsize - 1))


def aligned(count: int) -> NDArray[np.float32]:
    """Zeros that start on a cache line, where vector instructions run at full speed."""
    space = np.zeros(count + 16, np.float32)
    return space[-space.ctypes.data % 64 // 4 :][:count]


def signed(values: NDArray[Any]) -> NDArray[Any]:
    """The same samples around zero. What is left of cu8's zero point goes with the DC offset."""
    return (values ^ _SIGN_BIT).view(np.int8) if values.dtype == np.uint8 else values


def clipped_share(values: NDArray[Any]) -> Floats:
    """The share of each row's values at the limits of their type. Floats have none: NaN."""
    if values.dtype.kind == "f":
        return np.full(len(values), np.nan)
    limits = np.iinfo(values.dtype)
    share = np.zeros(len(values))
    if values.min() > limits.min and values.max() < limits.max:
        return share
    at_limit = (values == limits.min) | (values == limits.max)
    # Counting along an axis is many times slower per value, so it suits only short rows.
    if values.shape[1] < 2048:
        share[:] = np.count_nonzero(at_limit, axis=1)
    else:
        share[:] = [np.count_nonzero(row) for row in at_limit]
    share /= values.shape[1]
    return share


class _ByteWindows:
    """A dongle's usual case: long windows of 8-bit values, with the fewest calls for each."""

    def __init__(self, values: int) -> None:
        # Folded into lanes, a sum is a product of matrix and vector, which beats a complex dot.
        self._lanes = aligned(-(-values // _LANES) * _LANES).reshape(-1, _LANES)
        self._ones = np.ones(len(self._lanes), np.float32)
        self._floats = self._lanes.reshape(-1)[:values]
        self._flipped = aligned(values).view(np.uint8)[:values]

    def sums(self, values: NDArray[Any]) -> _Sums:
        floats, flipped, centred = self._floats, self._flipped, self._flipped.view(np.int8)
        unsigned = values.dtype == np.uint8
        rows = values.reshape(-1, len(floats))
        squares, lane_sums = [], np.empty((len(rows), _LANES), np.float32)
        for row, lane_sum in zip(rows, lane_sums, strict=True):
            if unsigned:
                np.bitwise_xor(row, _SIGN_BIT, out=flipped)
            floats[:] = centred if unsigned else row
            squares.append(floats.dot(floats))
            self._ones.dot(self._lanes, out=lane_sum)
        sums = lane_sums.view(np.complex64).sum(axis=1, dtype=np.complex128)
        return np.array(squares, np.float64), sums


class EnergyMeter:
    """Measures whole epochs of L windows of M samples.

    Each epoch's own mean is its DC offset. Removing it costs one of the epoch's M L complex
    values, so powers are scaled up to stay unbiased, and on white noise their mean over an epoch
    is exactly Gamma(`looks` x L).
    """

    def __init__(self, window: int, windows: int) -> None:
        self._window = window
        self._windows = windows
        self.looks = window - 1 / windows
        self._columns = min(2 * window, _PIECE_VALUES)
        self._rows = _PIECE_VALUES // self._columns
        self._buffer = aligned(_PIECE_VALUES)
        self._ones = aligned(self._columns).view(np.complex64)
        self._ones[:] = 1
        is_long = _PIECE_VALUES // 4 <= 2 * window <= _PIECE_VALUES
        self._long_windows = _ByteWindows(2 * window) if is_long else None

    def window_power(self, values: NDArray[Any]) -> Floats:
        """Mean |y|^2, of shape (epochs, L), for interleaved values of shape (epochs, 2 M L)."""
        by_window = self._long_windows if values.dtype.itemsize == 1 else None
        with np.errstate(invalid="ignore", over="ignore"):
            squares, sums = by_window.sums(values) if by_window else self._sum_by_piece(values)
            by_epoch = sums.reshape(-1, self._windows)
            dc = by_epoch.mean(axis=1, keepdims=True) / self._window
            dc_energy = 2 * (by_epoch * dc.conj()).real - self._window * np.abs(dc) ** 2
            energy = np.maximum(squares.reshape(by_epoch.shape) - dc_energy, 0)
        power: Floats = energy / (self.looks * full_scale(values.dtype) ** 2)
        return power

    def _sum_by_piece(self, values: NDArray[Any]) -> _Sums:
        wide = values.dtype.itemsize > 1
        if wide:
            # In float32 a large offset would drown weak noise, so a rough one goes first.
            head = values[:, :128].reshape(len(values), -1, 2)
            rough = head.mean(axis=1, dtype=np.float32).view(np.complex64)
            offsets = np.repeat(rough, self._windows, axis=0)
        rows = values.reshape(-1, 2 * self._window)
        squares = np.zeros(len(rows))
        sums = np.zeros(len(rows), np.complex128)
        for row in range(0, len(rows), self._rows):
            part = slice(row, row + self._rows)
            for column in range(0, 2 * self._window, self._columns):
                raw = rows[part, column : column + self._columns]
                piece = self._buffer[: raw.size].reshape(raw.shape)
                samples = piece.view(np.complex64)
                np.copyto(piece, signed(raw))
                if wide:
                    samples -= offsets[part]
                squares[part] += np.vecdot(piece, piece)
                sums[part] += np.vecdot(self._ones[: raw.shape[1] // 2], samples)
        return squares, sums
