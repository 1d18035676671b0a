"""The `sim` source: the paper's signal model, paced in real time on the UTC grid."""

from __future__ import annotations  # so that numpy.random loads only when it is used

import math
import time
import zlib
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coopsense.common import values
from coopsense.common.epochs import epoch_at
from coopsense.common.laws import scenario
from coopsense.common.options import SIMULATION, option
from coopsense.node.sources.base import Block, IqEpochs, Layout, Outage, SourceInfo

DEFAULT_RATE_HZ = 250_000.0
DEFAULT_SNR_DB = -8.0
# After a longer pause, or a step of the clock, the simulation skips to the present.
_MOST_BEHIND_S = 2.0
# Separate streams of one seed.
_PLACE, _SIGNAL, _RECEIVER = range(3)


@dataclass(frozen=True)
class SimOptions:
    seed: int = option(
        "--seed",
        values.count("S", least=0),
        SIMULATION,
        "Nodes with the same seed hear the same signal.",
        default=0,
    )
    snr_db: float = option(
        "--snr",
        values.DECIBELS,
        SIMULATION,
        "The SNR averaged over the area; most nodes get much less.",
        default=DEFAULT_SNR_DB,
    )
    signal: scenario.Signal = option(
        "--signal",
        values.choice("gaussian", "qam16"),
        SIMULATION,
        "What the transmitter sends.",
        default="gaussian",
    )
    on_s: float = option(
        "--on",
        values.DURATION_OR_ZERO,
        SIMULATION,
        "How long the transmitter is on in each cycle; 0 for never.",
        default=1.0,
    )
    off_s: float = option(
        "--off",
        values.DURATION_OR_ZERO,
        SIMULATION,
        "How long it is off; 0 for never.",
        default=2.0,
    )

    def is_on(self, epoch: int, epoch_s: float) -> bool:
        """The truth. It follows from the epoch's number, so all processes agree on it."""
        on, off = (math.ceil(round(span_s / epoch_s, 6)) for span_s in (self.on_s, self.off_s))
        return on > 0 and epoch % (on + off) < on


class SimulatedReceiver:
    """One node's samples. Its place follows from the seed and its name; its noise power is 1.

    Each epoch is one run of the paper's Monte Carlo, with new shadowing and Rayleigh gain. The
    source's signal depends on the seed and epoch alone, so all nodes hear the same one.
    """

    def __init__(self, node_id: str, options: SimOptions) -> None:
        self._options = options
        self._node = zlib.crc32(node_id.encode())
        self.position_m = scenario.draw_positions(self._rng(_PLACE, self._node), ())
        self._source_energy = 10 ** (options.snr_db / 10) / scenario.mean_channel_variance()

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self._options.seed, *stream])

    def samples(self, epoch: int, count: int, on: bool) -> NDArray[np.complex64]:
        rng = self._rng(_RECEIVER, self._node, epoch)
        samples = scenario.draw_symbols(rng, count)
        if on:
            variance = scenario.draw_channel_variance(rng, self.position_m)
            gain = scenario.draw_symbols(rng, 1) * math.sqrt(self._source_energy * variance)
            signal = scenario.draw_symbols(self._rng(_SIGNAL, epoch), count, self._options.signal)
            samples += gain * signal
        return samples


class SimSource:
    def __init__(
        self, node_id: str, options: SimOptions, rate_hz: float, center_hz: float | None
    ) -> None:
        self.info = SourceInfo(
            "sim", live=True, rate_hz=rate_hz, center_hz=center_hz, noise_power=1.0
        )
        self._options = options
        self._receiver = SimulatedReceiver(node_id, options)

    def blocks(self, layout: Layout) -> Generator[Block, None, None]:
        epoch_s = layout.epoch_s
        assert epoch_s, "a live layout has an epoch length"
        epoch = epoch_at(time.time(), epoch_s)
        while True:
            on = self._options.is_on(epoch, epoch_s)
            samples = self._receiver.samples(epoch, layout.epoch_samples, on)
            while 0 < (wait_s := (epoch + 1) * epoch_s - time.time()) <= 2 * epoch_s:
                time.sleep(min(wait_s, 1.0))
            if -_MOST_BEHIND_S <= wait_s <= 0:
                yield IqEpochs(epoch, samples.view(np.float32)[None])
                epoch += 1
            else:
                yield Outage("the clock stepped, or the simulation fell behind; skipping to now")
                epoch = epoch_at(time.time(), epoch_s)
