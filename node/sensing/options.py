"""What the user asks of sensing."""

from dataclasses import dataclass
from typing import Literal

from coopsense.common.channels import Channel


@dataclass(frozen=True)
class SensingOptions:
    """The sensing flags; None leaves the choice to the sensor."""

    statistic: Literal["lmp", "calibrated"] | None = None
    noise_power: float | None = None
    calibrate: int | None = None
    channels: tuple[Channel, ...] = ()
    channel_count: int | None = None
    freeze_noise: bool = False
    accept_after_s: float | None = None  # counts epochs where their length is not known
