"""What sensing makes of each epoch."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from coopsense.common.arrays import Bools, Floats, Ints
from coopsense.common.wire.evidence import Box


@dataclass(frozen=True)
class Verdicts:
    """Of shape (epochs, channels); the whole band counts as one channel. NaN is not known."""

    score: Floats  # standard normal on noise alone
    noise: Floats  # the mean power that noise alone would give
    ratio: Floats  # the power over that
    # Under the names in common.health: where each one applies.
    flags: dict[str, Bools] = field(default_factory=dict)
    boxes: list[tuple[Box, ...]] | None = None  # by epoch, if the band was searched
    floor: Floats | None = None  # by bin, in the last epoch
    lines_hz: tuple[float, ...] = ()


@dataclass(frozen=True)
class Scores:
    """What a node reports, of shape (epochs, channels)."""

    epochs: Ints
    statistic: Floats  # max(u, 0)^2 on noise alone; NaN where the epoch is not judged
    snr_db: Floats  # signal over noise within the channel; NaN where there is no excess
    noise_db: Floats  # the channel's noise power, in dB of the source's own units
    clipping: Floats  # shape (epochs,): the share of I and Q values at full scale
    flags: Mapping[str, Bools]
    boxes: list[tuple[Box, ...]] | None
    lines_hz: tuple[float, ...]
    spectrum: Floats | None  # by bin: the mean of these epochs
    floor: Floats | None
