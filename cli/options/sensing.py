"""Flags that fill `SensingOptions`."""

import click

from coopsense.cli.options.base import CHANNEL, DECIBELS, DURATION, NAMED_CHANNEL, POWER, stack
from coopsense.common.channels import MAX_CHANNELS

sensing_options = stack(
    click.option(
        "--statistic",
        type=click.Choice(["lmp", "calibrated"]),
        help="The local statistic.  [default: lmp where the noise is known, else calibrated]",
    ),
    click.option(
        "--noise-power",
        type=POWER,
        help="Known noise: the mean of a power sample, with integer IQ scaled to +-1.",
    ),
    click.option(
        "--calibrate",
        type=click.IntRange(min=1),
        metavar="E",
        help="The first E epochs are known to be silent; their decision is unknown.",
    ),
    click.option(
        "--channel",
        "channels",
        type=NAMED_CHANNEL,
        multiple=True,
        help="Sense this channel, such as 433.92M:25k or gate=433.92M:25k. Repeatable.  "
        "[default: search the band]",
    ),
    click.option(
        "--channels",
        "channel_count",
        type=click.IntRange(1, MAX_CHANNELS),
        metavar="K",
        help="Split the band into K equal channels.",
    ),
    click.option(
        "--no-search",
        is_flag=True,
        help="Sense the band's energy alone, with no FFT: for the smallest computers.",
    ),
    click.option(
        "--ignore",
        type=CHANNEL,
        multiple=True,
        help="Never alarm on this part of the band, nor use it as a reference. Repeatable.",
    ),
    click.option(
        "--carriers", is_flag=True, help="Count steady narrow lines and low humps as transmitters."
    ),
    click.option(
        "--min-snr",
        "min_snr_db",
        type=DECIBELS,
        help="Call anything absent that is weaker than this within its own box or channel.",
    ),
    click.option(
        "--lowest-floor",
        is_flag=True,
        help="Take a fall of the whole level for a transmitter's pause, not for a dip of gain.",
    ),
    click.option(
        "--accept-after",
        "accept_after_s",
        type=DURATION,
        help="Take a rise that lasts this long as the new noise floor.  [default: never]",
    ),
    click.option(
        "--freeze-noise",
        is_flag=True,
        help="Keep the noise as first measured: no weak signal is learnt, and no drift followed.",
    ),
)
