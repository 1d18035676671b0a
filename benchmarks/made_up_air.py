"""What a cheap receiver hears, made up from parts. The tests use it too."""

import numpy as np
from scipy import fft

RATE_HZ = 128e3


class Air:
    """Complex samples of one length. Powers are against noise of power 1."""

    def __init__(self, seed, seconds):
        self.rng = np.random.default_rng(seed)
        self.time_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
        self._offsets_hz = fft.fftfreq(len(self.time_s), 1 / RATE_HZ).astype(np.float32)

    def white(self):
        values = self.rng.standard_normal(2 * len(self.time_s), np.float32)
        return values.view(np.complex64) * np.float32(0.5**0.5)

    def noise(self):
        """It rolls off by 10 dB towards the edges."""
        response = np.cos(1.25 * (2 * self._offsets_hz / RATE_HZ) ** 4)
        return fft.ifft(self.white() * response, norm="ortho")

    def signal(self, offset_hz, width_hz, snr_db):
        """The SNR is within its own width."""
        inside = abs(self._offsets_hz - offset_hz) <= width_hz / 2
        return fft.ifft(self.white() * inside, norm="ortho") * 10 ** (snr_db / 20)

    def tone(self, offset_hz, power_db):
        return np.exp(2j * np.pi * offset_hz * self.time_s) * 10 ** (power_db / 20)

    def on(self, start_s, end_s):
        return (start_s <= self.time_s) & (self.time_s < end_s)

    def rough(self, clicks_per_s):
        """No transmitter: a gain that sinks, spurs whose level swings, and clicks of 30 us."""
        samples = self.noise() * 10 ** (-self.time_s / 6000)
        for power_db in -8, -15, -22:
            swing_db = np.sin(self.time_s / self.rng.uniform(1, 4) + self.rng.uniform(0, 7))
            samples = samples + self.tone(self.rng.uniform(-5e4, 5e4), power_db + swing_db)
        for first in self.rng.integers(
            len(samples) - 4, size=round(clicks_per_s * self.time_s[-1])
        ):
            samples[first : first + 4] += self.rng.normal(0, self.rng.uniform(3, 8), 8).view(
                complex
            )
        return samples
