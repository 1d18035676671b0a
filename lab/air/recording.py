"""What a receiver hears for some seconds, put together from parts.

air = Air(seed=1, seconds=3)
samples = air.noise() + air.signal(24e3, 10e3, snr_db=8) * air.on(1, 2)
"""

import math
from collections.abc import Iterable

import numpy as np

from coopsense.common.arrays import Bools, Floats
from coopsense.lab.air import flaws, traffic, waveforms
from coopsense.lab.air.traffic import Raster, Sent
from coopsense.lab.air.waveforms import Samples

RATE_HZ = 128e3


class Air:
    """Complex samples of one length. Powers are against noise of power 1.

    `sent` lists the calls and hops that have been made, as the truth for their events.
    """

    def __init__(self, seed: int, seconds: float, rate_hz: float = RATE_HZ) -> None:
        self.rng = np.random.default_rng(seed)
        self.rate_hz = rate_hz
        self.time_s = np.arange(round(seconds * rate_hz)) / rate_hz
        self.sent: list[Sent] = []
        self._count, self._seconds = len(self.time_s), seconds

    def white(self) -> Samples:
        return waveforms.white(self.rng, self._count)

    def noise(self) -> Samples:
        """It rolls off by 10 dB towards the edges."""
        response = np.cos(1.25 * (2 * np.fft.fftfreq(self._count).astype(np.float32)) ** 4)
        return np.asarray(np.fft.ifft(self.white() * response, norm="ortho"), np.complex64)

    def signal(self, offset_hz: float, width_hz: float, snr_db: float) -> Samples:
        """Gaussian. The SNR is within its own width."""
        low, high = ((offset_hz + side * width_hz / 2) / self.rate_hz for side in (-1, 1))
        return _raised(waveforms.band_noise(self.rng, self._count, low, high), snr_db)

    def tone(self, offset_hz: float, power_db: float | Floats) -> Samples:
        return _raised(waveforms.tone(self._count, offset_hz / self.rate_hz), power_db)

    def on(self, start_s: float, end_s: float) -> Bools:
        return (start_s <= self.time_s) & (self.time_s < end_s)

    def calls(self, channels: int, spacing_hz: float, snr_db: float) -> Samples:
        """FM calls on a raster, each within 10 dB of this SNR."""
        raster = Raster(channels, spacing_hz)
        return self._send(traffic.calls(raster, self._seed(), 0, self._seconds), snr_db)

    def hops(
        self, channels: int, spacing_hz: float, snr_db: float, dwell_s: float, gap_s: float
    ) -> Samples:
        raster = Raster(channels, spacing_hz)
        sent = traffic.hops(raster, self._seed(), 0, self._seconds, dwell_s, gap_s)
        return self._send(sent, snr_db)

    def clicks(self, per_s: float, length_s: float = 30e-6) -> Samples:
        samples = np.zeros(self._count, np.complex64)
        flaws.add_clicks(waveforms.as_rails(samples), per_s, self.rate_hz, self.rng, length_s)
        return samples * np.float32(math.sqrt(0.5))

    def rough(self, clicks_per_s: float) -> Samples:
        """No transmitter: a gain that sinks, spurs whose level swings, and clicks."""
        samples = _raised(self.noise(), -self.time_s / 300)
        for power_db in -8, -15, -22:
            swing_db = np.sin(self.time_s / self.rng.uniform(1, 4) + self.rng.uniform(0, 7))
            samples += self.tone(self.rng.uniform(-0.39, 0.39) * self.rate_hz, power_db + swing_db)
        return samples + self.clicks(clicks_per_s)

    def _seed(self) -> int:
        return int(self.rng.integers(1 << 62))

    def _send(self, sent: Iterable[Sent], snr_db: float) -> Samples:
        new = [each._replace(snr_db=each.snr_db + snr_db) for each in sent]
        self.sent += new
        return traffic.render(new, 0, self._count, 0, round(self.rate_hz))


def _raised(samples: Samples, gain_db: float | Floats) -> Samples:
    return np.asarray(samples * np.float32(10) ** (np.asarray(gain_db, np.float32) / 20))
