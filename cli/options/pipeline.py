"""Flags that say how a source is cut and sensed; `node` and `detect` share them."""

from collections.abc import Mapping
from typing import Any

import click

from coopsense.cli.options.base import DURATION, FILE, collect, stack
from coopsense.cli.options.sensing import sensing_options
from coopsense.node.layout import EpochOptions
from coopsense.node.pipeline import PipelineOptions
from coopsense.node.sensing.options import SensingOptions
from coopsense.node.spectra import DEFAULT_BYTES_PER_S

pipeline_options = stack(
    click.option(
        "--epoch",
        "epoch_s",
        type=DURATION,
        help="Time per decision; sets M from the rate.  [default: live 100ms, else to suit]",
    ),
    click.option(
        "--window", type=click.IntRange(1, 10**12), metavar="M", help="Complex samples per window."
    ),
    click.option(
        "--windows",
        type=click.IntRange(1, 100_000),
        metavar="L",
        help="Windows per epoch.  [default: 10]",
    ),
    click.option(
        "--no-align",
        is_flag=True,
        help="Count each recording from its first sample, whatever its start time says.",
    ),
    sensing_options,
    click.option(
        "--noise-model",
        type=FILE,
        help="Load the learnt noise from this file if it exists, and keep it saved there.",
    ),
)


spectrum_option = click.option(
    "--spectrum",
    "spectrum_bytes_per_s",
    type=click.IntRange(0, 1_000_000),
    default=DEFAULT_BYTES_PER_S,
    show_default=True,
    metavar="BYTES",
    help="Send at most so many bytes a second for the page's waterfall; 0 sends none.",
)


def read_pipeline_options(flags: Mapping[str, Any]) -> PipelineOptions:
    parts = {"epochs": collect(EpochOptions, flags), "sensing": collect(SensingOptions, flags)}
    return collect(PipelineOptions, {**flags, **parts})
