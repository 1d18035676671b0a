"""One node's chain from a source's blocks to its local statistics."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from coopsense.common.channels import Channel
from coopsense.common.errors import CoopsenseError
from coopsense.common.lmp import lmp_statistic, normalize_energy
from coopsense.node.sensing.energy import EnergyMeter, clipped_share
from coopsense.node.sensing.options import SensingOptions
from coopsense.node.sensing.scores import Scores
from coopsense.node.sources.base import Block, IqEpochs, Layout, Outage, SourceInfo


class Sensor:
    """Making one checks the options against the source, and has no other effect."""

    def __init__(
        self, info: SourceInfo, layout: Layout, options: SensingOptions, say: Callable[[str], None]
    ) -> None:
        noise_power = options.noise_power or info.noise_power
        if noise_power is None or layout.window is None:
            raise CoopsenseError("the noise is not known; give --noise-power and --window")
        self.channels: tuple[Channel, ...] = ()  # none means the whole band
        self.statistic = "lmp"
        self._noise_power = noise_power
        self._window = layout.window
        self._meter = EnergyMeter(layout.window, layout.windows)

    def run(self, blocks: Iterable[Block]) -> Iterator[Scores | Outage]:
        """Score every epoch that the blocks hold, in order. Outages pass through."""
        for block in blocks:
            if isinstance(block, Outage):
                yield block
                continue
            if isinstance(block, IqEpochs):
                power = self._meter.window_power(block.values)
                clipping = clipped_share(block.values)
            else:
                power = block.power.mean(axis=2)
                clipping = np.full(len(power), np.nan)
            z = normalize_energy(power, self._noise_power, self._window)
            excess = power.mean(axis=1, keepdims=True) / self._noise_power - 1
            yield Scores(
                first_epoch=block.first_epoch,
                statistic=lmp_statistic(z, self._window)[:, None],
                snr_db=10 * np.log10(np.where(excess > 0, excess, np.nan)),
                noise_db=np.full_like(excess, 10 * np.log10(self._noise_power)),
                clipping=clipping,
            )
