"""A transmitter that every emulated receiver hears. It is given the time."""

import bisect
import math
from collections import deque
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from coopsense.common import values
from coopsense.common.errors import CoopsenseError
from coopsense.common.options import Section, option
from coopsense.common.units import parse_hz, parse_seconds
from coopsense.lab.air import traffic
from coopsense.lab.air.traffic import Raster, Sent
from coopsense.lab.air.waveforms import Rails, Samples, as_rails, band_noise, tone, turns_at
from coopsense.lab.emulator.terrain import Route

TRANSMITTER = Section("The transmitter")
MAX_CHANNELS = 64
_HOP_S = (0.02, 0.03)  # a hop, and the gap after it
_SHORTEST_HOP_S = 0.001

# Delayed samples are made late, and must still hear what was sent at their time.
_CHANGES_KEPT = 4096


Cycle = tuple[float, float]  # seconds on, then seconds off


def _within(times_s: NDArray[np.float64], cycle_s: Cycle) -> NDArray[np.bool_]:
    # numpy's % is slow for a quotient as large as Unix time gives, so only the first time takes it.
    period_s = sum(cycle_s)
    turns = (times_s - times_s[0] + times_s[0] % period_s) / period_s
    within: NDArray[np.bool_] = turns - np.floor(turns) < cycle_s[0] / period_s
    return within


@dataclass(frozen=True)
class Keying:
    """A cycle is on while Unix time less `phase_s`, modulo (on + off), is under `on`."""

    on: bool = False
    snr_db: float = 0.0
    cycle_s: Cycle | None = None
    phase_s: float = 0.0
    until_s: float = math.inf  # the end of a single burst

    def is_on(self, time_s: float) -> bool:
        return bool(self.amplitudes(np.array([time_s]))[0])

    def amplitudes(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.cycle_s:
            on = _within(times_s - self.phase_s, self.cycle_s)
        else:
            on = (times_s < self.until_s) & self.on
        return np.multiply(on, 10 ** (self.snr_db / 20), dtype=np.float64)


def _pulses(text: str) -> Cycle:
    times_s = [parse_seconds(part) for part in text.split(":")]
    if len(times_s) != 2 or not all(1e-6 <= time_s <= 1e10 for time_s in times_s):
        raise CoopsenseError(f"{text!r} is not a pulse and a gap; write them like 1ms:4ms")
    return times_s[0], times_s[1]


def _raster(least: int) -> values.Kind:
    def parse(text: str) -> Raster:
        channels, colon, spacing = text.partition(":")
        if not colon:
            raise CoopsenseError(f"{text!r} is not a count and a spacing; write them like 8:12.5k")
        spacing_hz = values.between(100, 1e7, "a spacing of 100 to 10M", parse_hz)(spacing)
        return Raster(values.count("N", MAX_CHANNELS, least).parse(channels), spacing_hz)

    return values.Kind("n:spacing", parse)


@dataclass(frozen=True)
class TransmitterOptions:
    keying: Keying = field(default_factory=Keying)
    frequency_hz: float | None = option(
        "--frequency",
        values.FREQUENCY,
        TRANSMITTER,
        "The signal's centre.",
        default_text="wherever a receiver is tuned",
    )
    width_hz: float | None = option(
        "--width",
        values.RATE,
        TRANSMITTER,
        "The signal's width.",
        default_text="the sample rate, or to suit the spacing",
    )
    carrier: bool = option(
        "--carrier", values.SWITCH, TRANSMITTER, "Send a bare carrier instead of Gaussian noise."
    )
    pulses_s: Cycle | None = option(
        "--pulses",
        values.Kind("pulse:gap", _pulses),
        TRANSMITTER,
        "While it is on, send pulses, such as 1ms:4ms. With --hops, each is a hop.",
    )
    route: Route | None = None
    calls: Raster | None = option(
        "--calls",
        _raster(1),
        TRANSMITTER,
        "Send FM calls that come and go on N channels, such as 8:12.5k.",
    )
    hops: Raster | None = option(
        "--hops", _raster(3), TRANSMITTER, "Hop at random among N channels, such as 16:50k."
    )

    def __post_init__(self) -> None:
        if sum(map(bool, (self.carrier, self.calls, self.hops))) > 1:
            raise CoopsenseError(
                "a transmitter takes one of --carrier, --calls and --hops; add another with --also"
            )
        if self.hops and (self.pulses_s or _HOP_S)[0] < _SHORTEST_HOP_S:
            raise CoopsenseError("a hop must last at least 1 ms; give longer --pulses")


class Transmitter:
    """Sends Gaussian noise or, of the same power, a bare carrier, calls or hops."""

    def __init__(self, options: TransmitterOptions, seed: int) -> None:
        self.frequency_hz, self.width_hz = options.frequency_hz, options.width_hz
        self.carrier, self.pulses_s, self.route = options.carrier, options.pulses_s, options.route
        self.calls, self.hops = options.calls, options.hops
        self._seed = seed
        self._since_s = deque([-np.inf], _CHANGES_KEPT)
        self._keyings = deque([options.keying], _CHANGES_KEPT)

    @property
    def keying(self) -> Keying:
        return self._keyings[-1]

    def change(self, now_s: float, keying: Keying) -> None:
        self._since_s.append(max(now_s, self._since_s[-1]))
        self._keyings.append(keying)

    def heard(
        self, block: int, count: int, start_s: float, rate_hz: float, center_hz: float
    ) -> Rails | None:
        """One block's signal, where the noise has variance 1 on each rail. None is silence.

        Receivers that are tuned alike get the same waveform for the same `block`.
        """
        if self.frequency_hz is not None:
            offset_hz = self.frequency_hz - center_hz
        else:  # at the very centre, a carrier would pass for the DC offset
            offset_hz = rate_hz / 10 if self.carrier else 0.0
        width_hz = self.width_hz or rate_hz
        if raster := self.calls or self.hops:
            width_hz = raster.channels * raster.spacing_hz
        if abs(offset_hz) >= (rate_hz + (0 if self.carrier else width_hz)) / 2:
            return None
        envelope = self._envelope(start_s, count, rate_hz)
        if not envelope.any():
            return None
        if raster:
            sent = self.sent(start_s, start_s + count / rate_hz)
            samples = traffic.render(sent, block * count, count, start_s, round(rate_hz), offset_hz)
        elif self.carrier:
            samples = _tone(block, count, round(offset_hz), round(rate_hz))
            envelope *= math.sqrt(width_hz / rate_hz)
        else:
            band = (offset_hz - width_hz / 2) / rate_hz, (offset_hz + width_hz / 2) / rate_hz
            samples = _noise(self._seed, block, count, band)
        rails: Rails = np.multiply(as_rails(samples), envelope * math.sqrt(2), order="C")
        return rails

    def sent(self, start_s: float, end_s: float) -> list[Sent]:
        """Its calls or hops in a stretch of time, if it is on. Their SNR is over its own."""
        if self.hops:
            timing = self.pulses_s or _HOP_S
            return list(traffic.hops(self.hops, self._seed, start_s, end_s, *timing, self.width_hz))
        if self.calls:
            return list(traffic.calls(self.calls, self._seed, start_s, end_s, self.width_hz))
        return []

    def _envelope(self, start_s: float, count: int, rate_hz: float) -> NDArray[np.float32]:
        """The amplitude of each sample, or just one if it is the same for all."""
        first, last = (
            max(0, bisect.bisect_right(self._since_s, time_s) - 1)
            for time_s in (start_s, start_s + count / rate_hz)
        )
        keying = self._keyings[first]
        ending = start_s < keying.until_s < math.inf
        pulses_s = None if self.hops else self.pulses_s
        steady = first == last and not (keying.cycle_s or ending or pulses_s)
        times_s = start_s + np.arange(1 if steady else count) / rate_hz
        envelope = keying.amplitudes(times_s)
        for change in range(first + 1, last + 1):
            later = self._keyings[change].amplitudes(times_s)
            envelope = np.where(times_s >= self._since_s[change], later, envelope)
        if pulses_s:
            envelope = envelope * _within(times_s, pulses_s)
        return envelope.astype(np.float32)


@lru_cache(maxsize=64)
def _tone(block: int, count: int, offset_hz: int, rate_hz: int) -> Samples:
    return tone(count, offset_hz / rate_hz, turns_at(block * count, offset_hz, rate_hz))


@lru_cache(maxsize=64)
def _noise(seed: int, block: int, count: int, band: tuple[float, float]) -> Samples:
    """Frames overlap by half, so that a block's edges do not splatter into other channels."""
    return _frame(seed, block, count, band)[count:] + _frame(seed, block + 1, count, band)[:count]


@lru_cache(maxsize=32)
def _frame(seed: int, block: int, count: int, band: tuple[float, float]) -> Samples:
    return band_noise(np.random.default_rng([seed, block]), 2 * count, *band) * _window(2 * count)


@lru_cache(maxsize=8)
def _window(size: int) -> NDArray[np.float32]:
    """The squares of its halves add to 1."""
    return np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32)
