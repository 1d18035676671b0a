"""The power spectrum of IQ samples, with the DC offset kept to a bin of its own."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coopsense.common.arrays import Cells, Floats, Ints
from coopsense.node.sensing.measuring.clicks import STRETCH_CLICKS, blank_clicks
from coopsense.node.sensing.measuring.energy import aligned, full_scale
from coopsense.node.sensing.measuring.resolution import MOST_FRAME

# A Tukey window. It keeps a strong signal out of the next channel, and wastes a fifth of the
# samples where a Hann window wastes half.
TAPERED_SHARE = 0.4
# The plain power of a channel needs no short frames, so a shorter taper does as well.
PLAIN_TAPERED_SHARE = 0.25
_BINS_PER_CHANNEL = 64
_MOST_LAG = 63
_PIECE_SAMPLES = 1 << 16
# The FFT takes rows in bundles and the rest singly, which may round differently.
_BUNDLE = 8
_UFUNC_BUFFER = 256
_BYTES_ZERO = 128 + 128j  # as in `signed`, so that cu8 and cs8 read alike


def choose_frame(samples: int, channel_share: float) -> int:
    """An FFT length that resolves a channel of that share of the band sharply."""
    wanted = min(max(_BINS_PER_CHANNEL / channel_share, 1024), MOST_FRAME, samples)
    lengths = [
        length
        for twos in range(18)
        for odd in (1, 3, 5, 9, 15, 25, 27, 45, 75, 125)
        if wanted / 1.5 <= (length := odd << twos) <= min(1.5 * wanted, samples)
    ]
    # Leaving out a fiftieth of the samples costs less than a slow length does.
    return min(lengths, key=lambda n: (max(samples % n / samples, 0.02), n // (n & -n), -n))


class SpectrumMeter:
    """Measures rows of `samples` complex samples each, as the mean over frames of `frame`."""

    def __init__(self, samples: int, frame: int, tapered: float, click_samples: int = 0) -> None:
        self._click_samples = click_samples  # clicks up to this long are blanked
        self.frame, self.dc = frame, frame // 2
        self.frames = samples // frame
        position = (np.arange(frame) + 0.5) / frame
        rise = np.minimum(np.minimum(position, 1 - position) / (tapered / 2), 1)
        self._taper = np.sin(np.pi / 2 * rise) ** 2
        self._pair_taper = np.repeat(self._taper, 2).astype(np.float32)
        # A click stands out only in a stretch that is much longer.
        together = _BUNDLE if frame < STRETCH_CLICKS * click_samples else 1
        self._blanker_taper = np.tile(self._taper, together).astype(np.float32)
        self._dc_weights = (self._taper / self._taper.sum()).astype(np.complex64)
        self._piece_frames = max(1, _PIECE_SAMPLES // frame // _BUNDLE) * _BUNDLE
        self._buffer = aligned(self._piece_frames * 2 * frame).reshape(self._piece_frames, -1)
        self._ones = np.ones(self._piece_frames, np.float32)
        # What removing each frame's mean takes from white noise in each bin; it is put back.
        squares = self._taper**2
        leak, square_leak = np.fft.fft(self._taper), np.fft.fft(squares)
        share = leak / self._taper.sum()
        response = squares.sum() * (1 + abs(share) ** 2) - 2 * (square_leak * share.conj()).real
        # The mean itself becomes the bin at DC, from where it cannot leak.
        response[0] = squares.sum() * frame / self._taper.sum() ** 2
        self._response = np.fft.fftshift(response) * self.frames / frame
        # The taper makes near bins vary together. Each further bin adds one pair at every lag.
        overlap = abs(square_leak / squares.sum())[1:] ** 2
        overlap[_MOST_LAG:] = 0
        bins, pairs = np.arange(1, frame + 1), np.append(0, overlap.cumsum().cumsum())
        self._looks = np.append(np.nan, self.frames * bins**2 / (bins + 2 * pairs))

    def offsets(self) -> Floats:
        """Each bin's frequency as a share of the sample rate, rising."""
        return (np.arange(self.frame, dtype=np.float64) - self.dc) * (1 / self.frame)

    def occupied_bins(self) -> float:
        """The bins that hold 99% of the power of a carrier at a bin's centre."""
        sums = np.cumsum(np.fft.fftshift(np.abs(np.fft.fft(self._taper)) ** 2))
        return float(np.diff(np.interp([0.005, 0.995], sums / sums[-1], np.arange(len(sums))))[0])

    def looks(self, bins: Ints) -> Floats:
        """The Gamma shape of white noise's mean power over so many adjacent bins of a row."""
        return self._looks[bins]

    def power(self, epochs: NDArray[Any], rows_each: int) -> Cells:
        """Shape (epochs, rows, frame), for each epoch's interleaved values."""
        used = epochs[:, : epochs.shape[1] // (2 * rows_each) * (2 * rows_each)]
        values = used.reshape(len(epochs) * rows_each, -1)
        frames = values[:, : 2 * self.frame * self.frames].reshape(len(values), self.frames, -1)
        power = np.empty((len(values), self.frame), np.float32)
        scale = (1 / self._response / full_scale(values.dtype) ** 2).astype(np.float32)
        rows = max(1, self._piece_frames // self.frames)
        below = self.dc  # the bins under DC, which an FFT gives last
        with np.errstate(invalid="ignore", over="ignore"):
            # Until this block ends. With a larger buffer, numpy copies whatever it broadcasts.
            np.setbufsize(_UFUNC_BUFFER)
            for row in range(0, len(values), rows):
                part = frames[row : row + rows]
                sums = self._squares(part[:, : self._piece_frames])
                for first in range(self._piece_frames, self.frames, self._piece_frames):
                    sums = sums + self._squares(part[:, first : first + self._piece_frames])
                cells, real, imaginary = power[row : row + rows], sums[:, ::2], sums[:, 1::2]
                np.add(real[:, -below:], imaginary[:, -below:], out=cells[:, :below])
                np.add(real[:, :-below], imaginary[:, :-below], out=cells[:, below:])
                cells *= scale
        return power.reshape(len(epochs), rows_each, -1)

    def _squares(self, piece: NDArray[Any]) -> NDArray[np.float32]:
        count = piece.shape[0] * piece.shape[1]
        work = self._buffer[: math.ceil(count / _BUNDLE) * _BUNDLE]
        np.copyto(work[:count].reshape(piece.shape), piece)
        work[count:] = 0
        samples: NDArray[Any] = work.view(np.complex64)
        means = np.vecdot(self._dc_weights, samples)
        samples -= means[:, None]
        if self._click_samples:
            stretches = work.reshape(-1, 2 * len(self._blanker_taper))
            blank_clicks(stretches, self._click_samples, self._blanker_taper)
        work *= self._pair_taper
        # Without a norm, numpy would work in double precision, at a third of the speed.
        np.fft.fft(samples, norm="ortho", out=samples)
        samples[:, 0] = means - _BYTES_ZERO if piece.dtype == np.uint8 else means
        parts = work[:count]
        np.square(parts, out=parts)
        if self.frames == 1:
            return parts
        squares: NDArray[np.float32] = self._ones[: piece.shape[1]] @ parts.reshape(piece.shape)
        return squares
