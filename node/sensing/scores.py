"""What sensing makes of each epoch."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from coopsense.common.arrays import Bools, Floats, Ints
from coopsense.common.wire.evidence import Box, CellScores, Detection, Rise


@dataclass
class Found:
    """What one epoch's report tells of the spectrogram. Times count from that epoch."""

    boxes: list[Box] = field(default_factory=list)
    detections: dict[int, Detection] = field(default_factory=dict)  # by number
    scores: list[CellScores] = field(default_factory=list)
    rise: Rise | None = None
    power: float = 0.0  # of its boxes, over the band's noise


@dataclass(frozen=True)
class ZScores:
    """Of shape (epochs, channels); the whole band counts as one channel. NaN is not known."""

    score: Floats  # standard normal on noise alone
    noise: Floats  # the mean power that noise alone would give
    ratio: Floats  # the power over that
    # Under the names in common.health: where each one applies.
    flags: dict[str, Bools] = field(default_factory=dict)
    found: list[Found] | None = None  # by epoch, if the band was searched
    floor: Floats | None = None  # by bin, in the last epoch
    lines_hz: tuple[float, ...] = ()

    @classmethod
    def joined(cls, parts: "list[ZScores]") -> "ZScores":
        """Of searches, one after the other."""
        if len(parts) == 1:
            return parts[0]
        return replace(
            parts[-1],
            score=np.concatenate([part.score for part in parts]),
            noise=np.concatenate([part.noise for part in parts]),
            ratio=np.concatenate([part.ratio for part in parts]),
            flags={name: np.concatenate([p.flags[name] for p in parts]) for name in parts[0].flags},
            found=[found for part in parts for found in part.found or ()],
        )


@dataclass(frozen=True)
class Scores:
    """What a node reports, of shape (epochs, channels)."""

    epochs: Ints
    statistic: Floats  # max(u, 0)^2 on noise alone; NaN where the epoch has no score
    snr_db: Floats  # signal over noise within the channel; NaN where there is no excess
    noise_db: Floats  # the channel's noise power, in dB of the source's own units
    clipping: Floats  # shape (epochs,): the share of I and Q values at full scale
    flags: Mapping[str, Bools]
    found: list[Found] | None
    lines_hz: tuple[float, ...]
    spectrum: Floats | None  # by bin: the mean of these epochs
    floor: Floats | None
