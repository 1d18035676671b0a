"""Flags that fill `SensingOptions`."""

import click

from coopsense.cli.options.base import CHANNEL, DURATION, POWER, stack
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
        type=CHANNEL,
        multiple=True,
        help="Sense this channel, such as 433.92M:25k. Repeatable.  [default: the whole band]",
    ),
    click.option(
        "--channels",
        "channel_count",
        type=click.IntRange(1, MAX_CHANNELS),
        metavar="K",
        help="Split the band into K equal channels.",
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
