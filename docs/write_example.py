"""Writes the made-up recording of docs/guide-recording.md into the current folder."""

import numpy as np

from coopsense.lab.air.recording import Air

NAME = "band_446.1M_250k.cu8"


def crowded_band() -> np.ndarray:
    air = Air(seed=1, seconds=8, rate_hz=250e3)
    calls = air.calls(channels=6, spacing_hz=12.5e3, snr_db=20) * air.tone(-62.5e3, 0)
    bursts = sum(air.on(start_s, start_s + 0.12) for start_s in (0.6, 2.6, 4.6, 6.6))
    sensor = air.signal(30e3, 16e3, snr_db=15) * bursts
    faint = air.signal(80e3, 12e3, snr_db=-8) * air.on(3, 4.5)
    return air.noise() + calls + sensor + faint


if __name__ == "__main__":
    values = crowded_band().astype(np.complex64).view(np.float32)
    np.clip(np.rint(5 * values + 127.4), 0, 255).astype(np.uint8).tofile(NAME)
    print(NAME)
