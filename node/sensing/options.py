"""What the user asks of sensing."""

from dataclasses import dataclass
from typing import Literal

from coopsense.common import values
from coopsense.common.channels import MAX_CHANNELS, Channel, NamedChannel, parse_channel
from coopsense.common.options import LISTENING, NOISE, option
from coopsense.common.units import parse_hz


def _parse_passband(text: str) -> Channel | Literal["all"]:
    return "all" if text.strip().lower() == "all" else parse_channel(text)


@dataclass(frozen=True)
class SensingOptions:
    """The sensing flags; None leaves the choice to the sensor."""

    channels: tuple[Channel | NamedChannel, ...] = option(
        "--channel",
        values.NAMED_CHANNEL,
        LISTENING,
        "Sense this channel, such as 433.92M:25k or gate=433.92M:25k.",
        default=(),
        default_text="search the band",
    )
    channel_count: int | None = option(
        "--channels",
        values.count("K", MAX_CHANNELS),
        LISTENING,
        "Split the band into K equal channels.",
    )
    ignore: tuple[Channel, ...] = option(
        "--ignore",
        values.CHANNEL,
        LISTENING,
        "Never alarm on this part of the band, nor use it as a reference.",
        default=(),
    )
    passband: Channel | Literal["all"] | None = option(
        "--passband",
        values.Kind("CENTER:WIDTH", _parse_passband),
        LISTENING,
        "The receiver's filter: only this is sensed. 'all' says that there is none.",
        default_text="found in audio, else all",
    )
    resolution_hz: float | None = option(
        "--resolution",
        values.Kind("HZ", values.between(1e-3, 1e9, "a width such as 500 or 2k", parse_hz)),
        LISTENING,
        "The width of a bin of the spectrogram.",
        default_text="1k at a dongle's rates",
    )
    carriers: bool = option(
        "--carriers",
        values.SWITCH,
        LISTENING,
        "Count steady narrow lines and low humps as transmitters.",
    )
    min_snr_db: float | None = option(
        "--min-snr",
        values.DECIBELS,
        LISTENING,
        "Call anything absent that is weaker than this within its own box or channel.",
    )
    no_search: bool = option(
        "--no-search",
        values.SWITCH,
        LISTENING,
        "Sense the band's energy alone, with no FFT: for the smallest computers.",
    )
    no_scores: bool = option(
        "--no-scores",
        values.SWITCH,
        LISTENING,
        "Send no scores by frequency, which take up to 6 kB/s. No faint signal is then found.",
    )
    calibrate: int | None = option(
        "--calibrate",
        values.count("E"),
        NOISE,
        "The first E epochs are known to be silent; their decision is unknown.",
        site_wide=False,
    )
    lowest_floor: bool = option(
        "--lowest-floor",
        values.SWITCH,
        NOISE,
        "Take a fall of the whole level for a transmitter's pause, not for a dip of gain.",
    )
    # It counts epochs where their length is not known.
    accept_after_s: float | None = option(
        "--accept-after",
        values.DURATION,
        NOISE,
        "Take a rise that lasts this long as the new noise floor.",
        default_text="never",
    )
    freeze_noise: bool = option(
        "--freeze-noise",
        values.SWITCH,
        NOISE,
        "Keep the noise as first measured: no weak signal is learnt, and no drift followed.",
    )
    noise_power: float | None = option(
        "--noise-power",
        values.POWER,
        NOISE,
        "Known noise: the mean of a power sample, with integer IQ scaled to +-1.",
        site_wide=False,
    )
    statistic: Literal["lmp", "calibrated"] | None = option(
        "--statistic",
        values.choice("lmp", "calibrated"),
        NOISE,
        "The local statistic.",
        default_text="lmp where the noise is known, else calibrated",
    )

    hold_s: float | None = None  # `--hold`, which the events declare

    @property
    def passband_channel(self) -> Channel | None:
        return None if self.passband == "all" else self.passband

    @property
    def plain_channels(self) -> dict[Channel, str | None]:
        """Each channel once, with its name."""
        named = {
            each.channel: each.name for each in self.channels if isinstance(each, NamedChannel)
        }
        plain = (each.channel if isinstance(each, NamedChannel) else each for each in self.channels)
        return {channel: named.get(channel) for channel in plain}
