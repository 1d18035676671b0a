"""Flags that choose a source, and the opening of it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import click

from coopsense.cli.console import say
from coopsense.cli.options.base import DECIBELS, DURATION_OR_ZERO, FREQUENCY, RATE, collect, stack
from coopsense.cli.options.files import file_options
from coopsense.cli.options.radio import radio_options
from coopsense.common.errors import CoopsenseError
from coopsense.node.layout import DEFAULT_WINDOWS, LIVE_EPOCH_S
from coopsense.node.sources import sim
from coopsense.node.sources.base import Source
from coopsense.node.sources.files.open import open_file
from coopsense.node.sources.files.options import FileOptions
from coopsense.node.sources.radios.open import is_radio, open_radio
from coopsense.node.sources.radios.options import RadioOptions

tuning_options = stack(
    click.option("--rate", "rate_hz", type=RATE, help="Sample rate, such as 2.4M."),
    click.option("--center", "center_hz", type=FREQUENCY, help="Centre, such as 433.92M."),
)

sim_options = stack(
    click.option(
        "--seed",
        type=click.IntRange(min=0),
        metavar="S",
        default=sim.SimOptions.seed,
        show_default=True,
        help="sim: nodes with the same seed hear the same signal.",
    ),
    click.option(
        "--snr",
        "snr_db",
        type=DECIBELS,
        default=sim.SimOptions.snr_db,
        show_default=True,
        help="sim: the SNR averaged over the area; most nodes get much less.",
    ),
    click.option(
        "--signal",
        type=click.Choice(["gaussian", "qam16"]),
        default=sim.SimOptions.signal,
        show_default=True,
        help="sim: what the transmitter sends.",
    ),
)

source_options = stack(
    click.option(
        "--source",
        required=True,
        metavar="SRC",
        help="A file, - (standard input), sim, rtlsdr[:DEVICE], rtl_tcp://HOST:PORT, "
        "or zmq://HOST:PORT for a GNU Radio PUB sink.",
    ),
    tuning_options,
    radio_options,
    file_options,
    sim_options,
    click.option(
        "--on",
        "on_s",
        type=DURATION_OR_ZERO,
        default="1s",
        show_default=True,
        help="sim: how long the transmitter is on in each cycle; 0 for never.",
    ),
    click.option(
        "--off",
        "off_s",
        type=DURATION_OR_ZERO,
        default="2s",
        show_default=True,
        help="sim: how long it is off; 0 for never.",
    ),
)


def open_source(spec: str, flags: Mapping[str, Any], node_id: str) -> Source:
    """The one source that `--source` names."""
    if spec == "sim" and not flags.get("scan"):
        return _open_sim(flags, node_id)
    radio = collect(RadioOptions, flags)
    if flags.get("epoch_s"):
        radio = replace(radio, row_s=flags["epoch_s"] / (flags.get("windows") or 1))
    if is_radio(spec, radio):
        return open_radio(spec, radio, say)
    sources = open_file(spec, collect(FileOptions, flags), say)
    if len(sources) > 1:
        raise CoopsenseError(
            f"{spec} holds {len(sources)} receivers and a node is one; pick one with --column"
        )
    return sources[0]


def _open_sim(flags: Mapping[str, Any], node_id: str) -> Source:
    rate_hz = flags.get("rate_hz")
    if rate_hz is None and flags.get("window"):
        # A simulation has no rate of its own, so the paper's M and L can fill any epoch.
        samples = flags["window"] * (flags.get("windows") or DEFAULT_WINDOWS)
        rate_hz = samples / (flags.get("epoch_s") or LIVE_EPOCH_S)
    options = collect(sim.SimOptions, flags)
    return sim.SimSource(node_id, options, rate_hz or sim.DEFAULT_RATE_HZ, flags.get("center_hz"))
