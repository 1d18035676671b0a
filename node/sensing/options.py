"""What the user asks of sensing."""

from dataclasses import dataclass
from typing import Literal

from coopsense.common.channels import Channel, NamedChannel


@dataclass(frozen=True)
class SensingOptions:
    """The sensing flags; None leaves the choice to the sensor."""

    statistic: Literal["lmp", "calibrated"] | None = None
    noise_power: float | None = None
    calibrate: int | None = None
    channels: tuple[Channel | NamedChannel, ...] = ()
    channel_count: int | None = None
    no_search: bool = False
    ignore: tuple[Channel, ...] = ()
    carriers: bool = False
    min_snr_db: float | None = None
    lowest_floor: bool = False
    freeze_noise: bool = False
    accept_after_s: float | None = None  # counts epochs where their length is not known

    @property
    def plain_channels(self) -> dict[Channel, str | None]:
        """Each channel once, with its name."""
        named = {
            each.channel: each.name for each in self.channels if isinstance(each, NamedChannel)
        }
        plain = (each.channel if isinstance(each, NamedChannel) else each for each in self.channels)
        return {channel: named.get(channel) for channel in plain}
