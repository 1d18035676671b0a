"""Flags that choose a source, and the opening of it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import click

from coopsense.cli.console import say
from coopsense.cli.options.base import (
    collect,
    flags_of,
    stack,
)
from coopsense.common.errors import CoopsenseError
from coopsense.node.layout import DEFAULT_WINDOWS, LIVE_EPOCH_S
from coopsense.node.sources import sim
from coopsense.node.sources.base import Source
from coopsense.node.sources.files.open import open_file
from coopsense.node.sources.files.options import FileOptions
from coopsense.node.sources.radios.open import is_radio, open_radio
from coopsense.node.sources.radios.options import RadioOptions

source_options = stack(
    click.option(
        "--source",
        required=True,
        metavar="SRC",
        help="A file, - (standard input), sim, rtlsdr[:DEVICE], rtl_tcp://HOST:PORT, "
        "or zmq://HOST:PORT for a GNU Radio PUB sink.",
    ),
    flags_of(RadioOptions),
    flags_of(FileOptions),
    flags_of(sim.SimOptions),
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
            f"{spec} holds {len(sources)} receivers or bands, and a node is one; "
            "pick one with --column"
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
