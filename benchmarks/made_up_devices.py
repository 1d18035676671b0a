"""Days of events from made-up devices, as three nodes would report them. No samples are made.

Events have errors of measurement. Some are lost or cut short, and those that collide are one.
"""

from dataclasses import dataclass, field

import numpy as np

from coopsense.common.epochs import iso_time
from coopsense.common.events import Event

DAY_S = 86_400
MIDNIGHT = 1_767_571_200  # 2026-01-05
NODES = "roof", "shed", "mast"
CENTER_HZ, RATE = 433.92e6, 1.024e6
LOST, FADED = 0.03, 0.01


@dataclass
class Burst:
    device: int | None  # None for noise
    start_s: float
    length_s: float
    center_hz: float
    width_hz: float
    levels: np.ndarray
    flags: list[str] = field(default_factory=list)


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _levels(rng):
    return rng.uniform(12, 35) - rng.permutation([0, rng.uniform(0, 15), rng.uniform(5, 35)])


def _crowded_center(rng):
    """Half of a licence-free band's devices are within some 30 kHz of its middle."""
    return CENTER_HZ + np.clip(rng.normal(0, rng.choice([30e3, 150e3])), -300e3, 300e3)


def sensor(rng, device, since_s, until_s, drift_hz=2e3, walk_db=0.0):
    """It repeats by its own clock, and its frequency swings with the day's temperature."""
    center, levels, phase = _crowded_center(rng), _levels(rng), rng.uniform(0, 7)
    width, length = log_uniform(rng, 3e3, 60e3), log_uniform(rng, 0.01, 0.4)
    period, repeats = log_uniform(rng, 30, 600), rng.choice([1, 1, 1, 2, 3])
    starts = np.arange(since_s + rng.uniform(0, period), until_s, period)
    # One that is carried about has its own course at each node, which turns within half an hour.
    turns, courses = rng.uniform(900, 3600, len(NODES)), rng.uniform(0, 7, len(NODES))
    for start in starts + rng.normal(0, 0.02, len(starts)):
        drift = drift_hz * np.sin(2 * np.pi * start / DAY_S + phase)
        heard = levels + walk_db * np.sin(2 * np.pi * start / turns + courses)
        for repeat in range(repeats):
            yield Burst(
                device, start + repeat * (length + 0.3), length, center + drift, width, heard
            )


def remote(rng, device, since_s, until_s):
    """Its button is held for a while, about ten times a day, and from about the same spot."""
    center, levels, width = _crowded_center(rng), _levels(rng), log_uniform(rng, 3e3, 20e3)
    presses = rng.uniform(since_s, until_s, rng.poisson(10 * (until_s - since_s) / DAY_S))
    for start in [since_s + rng.uniform(0, 600), *presses]:
        heard = levels + rng.normal(0, 3) + rng.normal(0, 2, len(NODES))
        yield Burst(
            device, start, log_uniform(rng, 0.4, 2), center + rng.normal(0, 1e3), width, heard
        )


def voice(rng, device, since_s, until_s):
    """A handheld on a raster of 12.5 kHz, with a few talks a day, each from another spot."""
    center, levels = CENTER_HZ + 310e3 + 12.5e3 * (device % 12), _levels(rng)
    talks = rng.uniform(since_s, until_s, rng.poisson(8 * (until_s - since_s) / DAY_S))
    for start in [since_s + rng.uniform(0, 600), *talks]:
        heard = levels + rng.normal(0, 5, len(NODES))
        for length in log_uniform(rng, 0.7, 30, rng.integers(1, 8)):
            yield Burst(device, start, length, center, 8.5e3 * rng.uniform(0.8, 1.2), heard)
            start += length + rng.uniform(1, 20)


def hopper(rng, device, since_s, until_s):
    """Two seconds of hops among 16 channels, about once an hour."""
    levels, length = _levels(rng), log_uniform(rng, 0.004, 0.03)
    channels = CENTER_HZ - 480e3 + 25e3 * np.arange(16)
    for first in np.arange(since_s + rng.uniform(0, 600), until_s, rng.uniform(3000, 4000)):
        for start in np.arange(first, first + 2, 2.5 * length):
            yield Burst(device, start, length, rng.choice(channels), 18e3, levels)


def lone_burst(rng, device, since_s, until_s):
    shape = log_uniform(rng, 0.01, 2), _crowded_center(rng), log_uniform(rng, 3e3, 100e3)
    yield Burst(device, since_s, *shape, _levels(rng))


def noise(rng, until_s):
    """A false event a day, as `--false-events` allows."""
    for start in rng.uniform(0, until_s, rng.poisson(until_s / DAY_S)):
        box = rng.uniform(0.1, 2), CENTER_HZ + rng.uniform(-0.4, 0.4) * RATE, 4e3
        yield Burst(None, start, *box, np.full(len(NODES), -3.0), ["faint"])


def received(rng, bursts):
    """As they are measured, in the order of their ends."""
    heard = []
    for burst in sorted(bursts, key=lambda each: each.start_s):
        if rng.random() < LOST and burst.device is not None and burst.length_s < 0.4:
            continue
        burst.levels = burst.levels + rng.normal(0, 2, len(NODES))
        burst.center_hz += rng.normal(0, 200 + 0.02 * burst.width_hz)
        burst.width_hz *= np.exp(rng.normal(0, 0.06 + 500 / burst.width_hz))
        burst.length_s = max(burst.length_s + rng.normal(0, 5e-4), 1e-3)
        if rng.random() < FADED:
            burst.length_s *= rng.uniform(0.2, 0.9)
        if other := next((each for each in heard[-4:] if _collide(each, burst)), None):
            _fuse(other, burst)
        else:
            heard.append(burst)
    return sorted(heard, key=lambda each: each.start_s + each.length_s)


def _collide(first, second):
    near = abs(first.center_hz - second.center_hz) < (first.width_hz + second.width_hz) / 2
    return near and second.start_s < first.start_s + first.length_s


def _fuse(first, second):
    edges = [b.center_hz + side * b.width_hz / 2 for b in (first, second) for side in (-1, 1)]
    first.center_hz, first.width_hz = (min(edges) + max(edges)) / 2, max(edges) - min(edges)
    first.length_s = max(first.length_s, second.start_s + second.length_s - first.start_s)
    first.levels = np.maximum(first.levels, second.levels)
    first.flags = [*first.flags, "collision"]  # for the score alone


def event_of(burst, emission):
    start, end = MIDNIGHT + burst.start_s, MIDNIGHT + burst.start_s + burst.length_s
    dilution_db = 10 * np.log10(RATE / burst.width_hz)
    best = float(burst.levels.max())
    peaks = {
        node: round(float(level - dilution_db), 2) if level > min(0, best - 1) else None
        for node, level in zip(NODES, burst.levels, strict=True)
    }
    return Event(
        *(None, int(start * 10), int(end * 10), iso_time(start), iso_time(end), None, None),
        *(float(burst.length_s), peaks, "ended", [f for f in burst.flags if f != "collision"]),
        center_hz=float(burst.center_hz),
        bandwidth_hz=float(burst.width_hz),
        heard_by=[node for node, peak in peaks.items() if peak is not None],
        emission=emission,
        band="433.92M:1.024M",
        snr_db=best,
    )
