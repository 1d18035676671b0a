"""What sensing makes of each epoch."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from coopsense.common.arrays import Bools, Floats


@dataclass(frozen=True)
class Scores:
    """Results of consecutive epochs, of shape (epochs, channels). NaN is not known.

    The whole band counts as one channel.
    """

    first_epoch: int
    statistic: Floats  # max(u, 0)^2 on noise alone; NaN where the epoch is not judged
    snr_db: Floats  # signal over noise within the channel; NaN where there is no excess
    noise_db: Floats  # the channel's noise power, in dB of the source's own units
    clipping: Floats  # shape (epochs,): the share of I and Q values at full scale
    # Shape (epochs,) under the names in common.health: the epochs to which each one applies.
    flags: Mapping[str, Bools] = field(default_factory=dict)
