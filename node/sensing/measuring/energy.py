"""The power of each window of IQ samples, with the DC offset removed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from coopsense.common.arrays import Floats

try:
    import numkong

    _HAS_NUMKONG = True
except ImportError:  # it has no wheels for 32-bit systems
    _HAS_NUMKONG = False

CLIPPING_SHARE = 1e-3  # of the values at full scale; noise alone seldom gets there
# Values converted at a time: as float32 they stay in a small processor's cache.
_PIECE_VALUES = 1 << 16
_LONG_ROW = 2048  # values that are worth a call of their own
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
    if _HAS_NUMKONG and (extremes := numkong.minmax(values.reshape(-1))):
        least, _, most, _ = extremes
    else:
        least, most = values.min(), values.max()
    if least > limits.min and most < limits.max:
        return share
    at_limit = (values == limits.min) | (values == limits.max)
    # Counting along an axis is many times slower per value, so it suits only short rows.
    if values.shape[1] < _LONG_ROW:
        share[:] = np.count_nonzero(at_limit, axis=1)
    else:
        share[:] = [np.count_nonzero(row) for row in at_limit]
    share /= values.shape[1]
    return share


def _moments(values: NDArray[Any]) -> tuple[float, float, float]:
    """The sum of all, of their squares, and of the I values."""
    if _HAS_NUMKONG:
        return *numkong.moments(values), numkong.moments(values[::2])[0]
    floats = values.astype(np.float64)
    total = floats.view(np.complex128).sum()
    return total.real + total.imag, floats.dot(floats), total.real


def _sum_bytes(rows: NDArray[Any]) -> _Sums:
    """Exact sums, straight from each row's 8-bit values."""
    total, squares, real = sums = np.zeros((3, len(rows)))
    # In pieces, since NumKong's sum of squares overflows on some millions of values.
    for first in range(0, rows.shape[1], _PIECE_VALUES):
        pieces = rows[:, first : first + _PIECE_VALUES]
        sums.T[:] += [_moments(row) for row in pieces]
    if rows.dtype == np.uint8:  # as `signed` would
        squares = squares - 256 * total + 128**2 * rows.shape[1]
        total, real = total - 128 * rows.shape[1], real - 64 * rows.shape[1]
    return squares, real + 1j * (total - real)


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

    def window_power(self, values: NDArray[Any]) -> Floats:
        """Mean |y|^2, of shape (epochs, L), for interleaved values of shape (epochs, 2 M L)."""
        rows = values.reshape(-1, 2 * self._window)
        from_bytes = values.itemsize == 1 and rows.shape[1] >= _LONG_ROW
        with np.errstate(invalid="ignore", over="ignore"):
            squares, sums = _sum_bytes(rows) if from_bytes else self._sum_by_piece(values)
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
