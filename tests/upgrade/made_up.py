"""The made-up data behind the stored files. It needs only numpy, so any release can run it."""

import numpy as np

RATE_HZ, CENTER_HZ = 250e3, 433.92e6
SITES = {
    "roof": (40.760, -111.850),
    "shed": (40.760, -111.840),
    "mast": (40.768, -111.850),
    "gate": (40.768, -111.840),
    "barn": (40.764, -111.852),
    "well": (40.764, -111.838),
    "pier": (40.758, -111.845),
    "hill": (40.770, -111.845),
}
# The start and end in seconds, the centre and the width of what the recordings hold.
SIGNALS = [(1.0, 1.4, 433.97e6, 20e3), (1.2, 1.9, 433.85e6, 10e3), (2.4, 2.6, 433.94e6, 30e3)]
EMULATOR = (
    "--receivers 3 --around 40.764,-111.845 --frequency 433.96M --width 20k --snr 25 --seed 1 "
    "--shadowing 1 --also frequency=433.86M,width=10k,snr=25,transmitter=off "
    "--bind 127.0.0.1:0 --json"
)
SWEEP_HZ = 433e6 + 25e3 * np.arange(64)


def samples(seed, seconds, signals=(), snr_db=12):
    """White noise, and bands of noise that are `snr_db` over it."""
    rng, count = np.random.default_rng(seed), round(seconds * RATE_HZ)

    def noise(length):
        return 0.05 * (rng.normal(size=length) + 1j * rng.normal(size=length))

    air = noise(count)
    for start_s, end_s, center_hz, width_hz in signals:
        during = air[round(start_s * RATE_HZ) : round(end_s * RATE_HZ)]
        frequencies = CENTER_HZ + np.fft.fftfreq(len(during), 1 / RATE_HZ)
        within = abs(frequencies - center_hz) < width_hz / 2
        during += 10 ** (snr_db / 20) * np.fft.ifft(np.fft.fft(noise(len(during))) * within)
    return air.astype(np.complex64)


def levels_db(seed, shape, raised=slice(0)):
    """Each is a mean of 200 samples' power, and 6 dB more where it is `raised`."""
    levels = -60 + 10 * np.log10(np.random.default_rng(seed).gamma(200, 1 / 200, shape))
    levels[raised] += 6
    return levels


def write_table(path, levels):
    np.savetxt(path, levels, "%.2f", header="roof (dBm)", comments="")
    return path


def write_sweeps(path, levels):
    """As rtl_power does, one each second."""
    with path.open("w") as file:
        for second, row in enumerate(levels):
            values = ", ".join(f"{level:.2f}" for level in [*row, row[-1]])
            time = f"2026-01-05, 10:{second // 60:02}:{second % 60:02}"
            print(f"{time}, 433000000, 434600000, 25000.00, 200, {values}", file=file)
    return path


def walk(seed, rows):
    """A path among the SITES, and each site's level from there. Their gains differ widely."""
    rng = np.random.default_rng(seed)
    angles = np.arange(rows)[:, None] * (0.05, 0.08) + rng.uniform(0, 6, 2)
    places = (40.764, -111.845) + (0.003, 0.004) * np.sin(angles)
    metres = np.hypot(*((places[:, None] - list(SITES.values())) * (111_200, 84_200)).T).T
    gains_db = 12, -12, 6, -6, 12, -12, 0, 0
    levels = 20 - 30 * np.log10(metres) + gains_db + rng.normal(0, 1, metres.shape)
    return places, levels


def write_rows(path, names, rows):
    """A table with a row each second."""
    lines = [",".join(["time", *names])] + [
        f"2026-01-05T10:{second // 60:02}:{second % 60:02}Z,{','.join(f'{x:.6f}' for x in row)}"
        for second, row in enumerate(rows)
    ]
    path.write_text("\n".join(lines) + "\n")
    return path
