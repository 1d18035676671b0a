"""Flags that make a node keep the samples of what the network hears."""

from collections.abc import Callable, Mapping
from typing import Any

import click

from coopsense.cli.console import say
from coopsense.cli.options.base import FOLDER, collect, flags_of, stack
from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.messages import Notice
from coopsense.node.clips.plan import ClipOptions
from coopsense.node.sources.base import Source

clip_options = stack(
    click.option(
        "--clips",
        type=FOLDER,
        metavar="DIR",
        help="Save the samples around each transmission that the network reports here, as SigMF.",
    ),
    flags_of(ClipOptions),
)


def keep_clips(
    source: Source, flags: Mapping[str, Any], node_id: str
) -> tuple[Source, Callable[[Notice], None] | None]:
    """The source to sense, and with `--clips` what to call with the fusion center's notices."""
    info = source.info
    if not flags["clips"]:
        return source, None
    if info.kind != "iq":
        raise CoopsenseError(f"--clips saves samples, and {info.name} has none; leave it out")
    if not info.live:
        raise CoopsenseError(
            f"--clips is for live radios; to mark {info.name}, use 'coopsense detect --annotate'"
        )
    if flags["peers"] or flags["listen"]:
        raise CoopsenseError("--clips needs a fusion center to report transmissions; give --fusion")
    from coopsense.node.clips.folder import ClipFolder
    from coopsense.node.clips.source import ClippingSource

    options = collect(ClipOptions, flags)
    folder = ClipFolder(flags["clips"], node_id, options.size_bytes, say)
    clipping = ClippingSource(source, folder, options, flags["position"], say)
    return clipping, clipping.notice
