"""The traffic of a crowded band: calls on a raster of channels, and a frequency hopper.

What is sent follows from a seed and the time alone. So any stretch can be made by itself, in
blocks of any size, and every receiver hears the same.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.lab.air.waveforms import Samples, speech, symbols, tone, turns_at

# Each channel has a chance of one call in every slot.
_SLOT_S, _CALL_CHANCE = 6.0, 0.7
_CALL_S, _LEAST_PAUSE_S = (0.5, 4.0), 0.5
_CALL_SPREAD_DB = 10.0  # either way, from near and far handhelds
# By Carson's rule, as shares of the width: 2.5 kHz of deviation and 3 kHz of audio make 11 kHz.
_CALL_WIDTH, _DEVIATION, _AUDIO = 11 / 12.5, 2.5 / 11, 3 / 11
_HOP_WIDTH = 0.5  # of the spacing
_OVERSAMPLING = 4  # of the width, so that interpolating the phase leaves images 60 dB down
_PER_SYMBOL = 8
_LONGEST_LOOP = 1 << 17
_RAMP_CYCLES = 4  # of the width; an abrupt edge would click in the neighbouring channels


class Sent(NamedTuple):
    """One transmission. Its SNR is over the noise within its width."""

    start_s: float
    end_s: float
    offset_hz: float
    width_hz: float
    snr_db: float
    modulation: Literal["fm", "gfsk"]
    seed: tuple[int, ...]


@dataclass(frozen=True)
class Raster:
    """Channels that lie evenly around a centre."""

    channels: int
    spacing_hz: float

    def offset_hz(self, channel: int) -> float:
        return (channel - (self.channels - 1) / 2) * self.spacing_hz


def calls(
    raster: Raster, seed: int, start_s: float, end_s: float, width_hz: float | None = None
) -> Iterator[Sent]:
    """The FM calls that overlap a stretch of time. Their SNRs lie around 0 dB."""
    width_hz = width_hz or _CALL_WIDTH * raster.spacing_hz
    for channel in range(raster.channels):
        shift_s = _SLOT_S * (channel * 0.618 % 1)  # so that the channels' pauses do not line up
        for slot in _slots(start_s + shift_s, end_s + shift_s, _SLOT_S):
            if call := _call(seed, channel, slot):
                delay_s, length_s, snr_db = call
                began_s = slot * _SLOT_S - shift_s + delay_s
                if began_s < end_s and start_s < began_s + length_s:
                    where = raster.offset_hz(channel), width_hz
                    yield Sent(
                        began_s, began_s + length_s, *where, snr_db, "fm", (seed, channel, slot)
                    )


@lru_cache(maxsize=4096)
def _call(seed: int, channel: int, slot: int) -> tuple[float, float, float] | None:
    rng = np.random.default_rng([seed, channel, slot, 1])
    length_s = rng.uniform(*_CALL_S)
    delay_s = rng.uniform(0, _SLOT_S - _LEAST_PAUSE_S - length_s)
    snr_db = rng.uniform(-_CALL_SPREAD_DB, _CALL_SPREAD_DB)
    return (delay_s, length_s, snr_db) if rng.random() < _CALL_CHANCE else None


def hops(
    raster: Raster,
    seed: int,
    start_s: float,
    end_s: float,
    dwell_s: float,
    gap_s: float,
    width_hz: float | None = None,
) -> Iterator[Sent]:
    """The GFSK hops that overlap a stretch of time, of 0 dB each. It takes three channels."""
    width_hz = width_hz or _HOP_WIDTH * raster.spacing_hz
    for hop in _slots(start_s, end_s, dwell_s + gap_s):
        began_s = hop * (dwell_s + gap_s)
        if began_s < end_s and start_s < began_s + dwell_s:
            offset_hz = raster.offset_hz(_hop_channel(seed, hop, raster.channels))
            yield Sent(began_s, began_s + dwell_s, offset_hz, width_hz, 0.0, "gfsk", (seed, hop))


@lru_cache(maxsize=1024)
def _hop_channel(seed: int, hop: int, channels: int) -> int:
    """Each odd hop avoids the channels of the even ones beside it, so no hop stays."""
    taken = {_hop_channel(seed, hop + side, channels) for side in (-1, 1)} if hop % 2 else set()
    free = [channel for channel in range(channels) if channel not in taken]
    return free[np.random.default_rng([seed, hop, 1]).integers(len(free))]


def _slots(start_s: float, end_s: float, length_s: float) -> range:
    return range(math.floor(start_s / length_s), math.floor(end_s / length_s) + 1)


def render(
    sent: Iterable[Sent], first: int, count: int, start_s: float, rate_hz: int, shift_hz: float = 0
) -> Samples:
    """`count` samples from number `first` on, against noise of power 1 over the whole band.

    The time gives the edges, and the samples' numbers give the phase, which so runs on from block
    to block even where their times jitter.
    """
    samples = np.zeros(count, np.complex64)
    for each in sent:
        offset_hz = round(each.offset_hz + shift_hz)
        began, ended = ((edge_s - start_s) * rate_hz for edge_s in (each.start_s, each.end_s))
        low, high = max(0, math.ceil(began)), min(count, math.ceil(ended))
        if abs(offset_hz) >= rate_hz / 2 or low >= high:
            continue
        places = np.arange(low, high)
        turns = turns_at(first + low, offset_hz, rate_hz) + _modulation(
            each, first + low, high - low, rate_hz
        )
        wave = tone(high - low, offset_hz / rate_hz, turns)
        ramp = _RAMP_CYCLES * rate_hz / each.width_hz
        if low - began < ramp or ended - high < ramp:
            rise = np.minimum(np.minimum(places - began, ended - places) / ramp, 1)
            wave *= np.sin(np.pi / 2 * rise).astype(np.float32) ** 2
        samples[low:high] += wave * math.sqrt(10 ** (each.snr_db / 10) * each.width_hz / rate_hz)
    return samples


def _modulation(sent: Sent, first: int, count: int, rate_hz: int) -> Floats:
    """In turns, for each sample. A transmission's message is a loop, entered wherever it falls."""
    loop_hz = math.ceil(_OVERSAMPLING * sent.width_hz)
    needed = max(8 * _PER_SYMBOL, (sent.end_s - sent.start_s) * loop_hz)
    size = _LONGEST_LOOP if sent.modulation == "fm" else 2 ** math.ceil(math.log2(needed))
    loop = _phase_loop(sent.modulation, sent.seed, min(size, _LONGEST_LOOP))
    size = len(loop) - 1
    places = (first * loop_hz % (size * rate_hz) + loop_hz * np.arange(count)) / rate_hz
    whole = places.astype(np.int64)
    before = whole & (size - 1)
    return np.asarray(loop[before] + (places - whole) * (loop[before + 1] - loop[before]))


@lru_cache(maxsize=128)
def _phase_loop(modulation: str, seed: tuple[int, ...], size: int) -> Floats:
    """It ends as it begins. Frequencies here are in cycles per sample of the loop."""
    rng = np.random.default_rng([*seed, 2])
    if modulation == "fm":
        frequency = speech(rng, size, _AUDIO / _OVERSAMPLING) * _DEVIATION / _OVERSAMPLING
    else:  # a modulation index of 0.7, at half the width in baud
        frequency = symbols(rng, size, _PER_SYMBOL) * 0.35 / _PER_SYMBOL
    return np.append(0, np.cumsum(frequency - frequency.mean()))
