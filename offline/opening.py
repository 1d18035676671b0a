"""Opening a job's files and arrays, and naming the nodes in them."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from coopsense.common.channels import Channel, NamedChannel
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import printable
from coopsense.node.sensing.options import SensingOptions
from coopsense.node.sources.base import Source
from coopsense.node.sources.files.open import open_file
from coopsense.node.sources.files.options import FileOptions, Say
from coopsense.node.sources.iq.stream import IqFileInfo
from coopsense.offline.remarks import Remarks

_PACKED, _LEAST_PACKED_BYTES = (".gz", ".xz", ".bz2"), 1 << 20


class Given(NamedTuple):
    """A file or an array, which holds one receiver or several."""

    path: str | None
    name: str | None = None  # for its node, in place of the file's own
    open: Callable[[FileOptions, Say], list[Source]] | None = None  # if not by `open_file`


def open_all(
    inputs: Sequence[Given], files: FileOptions, say: Say, workers: int
) -> list[tuple[Given, Source]]:
    """Each receiver once, with the input that holds it."""
    if workers > 1 and sum(map(_slow_to_open, inputs)) > 1:
        sources = _side_by_side(inputs, files, say, workers)
    else:
        sources = (_open(given, files, say) for given in inputs)
    pairs = zip(inputs, sources, strict=True)
    return _without_twins([(given, source) for given, own in pairs for source in own])


def _open(given: Given, files: FileOptions, say: Say) -> list[Source]:
    return given.open(files, say) if given.open else open_file(given.path or "", files, say)


def _slow_to_open(given: Given) -> bool:
    """A compressed file is unpacked once just to learn its length."""
    path = given.path or ""
    packed = path.lower().endswith(_PACKED) and os.path.isfile(path)
    return packed and os.path.getsize(path) >= _LEAST_PACKED_BYTES


def _side_by_side(
    inputs: Sequence[Given], files: FileOptions, say: Say, workers: int
) -> Iterator[list[Source]]:
    """Unpacking lets other threads run. Remarks and errors keep the order of the inputs."""
    from concurrent.futures import ThreadPoolExecutor

    held: list[list[str]] = [[] for _ in inputs]
    voices = [Remarks(own.append) for own in held]
    pool = ThreadPoolExecutor(workers)
    try:
        opening = [
            pool.submit(_open, given, files, voice.say) if _slow_to_open(given) else None
            for given, voice in zip(inputs, voices, strict=True)
        ]
        for given, future, voice, remarks in zip(inputs, opening, voices, held, strict=True):
            if future:
                future.exception()  # waits for it
                voice.listener = say
                for remark in remarks:
                    say(remark)
            yield future.result() if future else _open(given, files, say)
    finally:
        pool.shutdown(cancel_futures=True)


def share_out_channels(
    opened: Sequence[tuple[Given, Source]], sensing: SensingOptions
) -> list[tuple[Given, Source, SensingOptions]]:
    """Each band of a file that has several senses the channels in it; one with none is left out."""
    counts = Counter(given for given, _ in opened)
    shared = []
    for given, source in opened:
        own = sensing.channels
        if counts[given] > 1 and source.info.bin_centers_hz is not None:
            bands = [other for holder, other in opened if holder == given]
            # A channel that lies in no band stays with each, to be refused there.
            own = tuple(
                each
                for each in own
                if _holds(source, each) or not any(_holds(band, each) for band in bands)
            )
        if own or not sensing.channels:
            shared.append((given, source, replace(sensing, channels=own)))
    return shared


def _holds(band: Source, wanted: Channel | NamedChannel) -> bool:
    centers_hz = band.info.bin_centers_hz
    channel = wanted.channel if isinstance(wanted, NamedChannel) else wanted
    return centers_hz is not None and bool(centers_hz[0] <= channel.center_hz <= centers_hz[-1])


def refuse_repeats(specs: Sequence[str]) -> None:
    """The same noise twice would break the independence that the threshold rests on."""
    seen: set[Path] = set()
    for spec in specs:
        if (path := Path(spec).resolve()) in seen:
            raise CoopsenseError(f"{spec} is given twice; each node needs a recording of its own")
        seen.add(path)


def node_names(opened: Sequence[tuple[Given, Source]]) -> list[str]:
    """The user's name, a column's, a file's, or its path: the shortest that tells them apart."""
    own = [source.info.name for _, source in opened]
    receivers, own_uses = Counter(given for given, _ in opened), Counter(own)
    names = []
    for name, (given, _) in zip(own, opened, strict=True):
        folder, file = os.path.split(given.path or "")
        column = name.removeprefix(f"{file}:")
        if given.name is not None:
            names.append(given.name if receivers[given] == 1 else f"{given.name}:{column}")
        elif len(receivers) == 1:
            names.append(column)
        else:
            names.append(name if own_uses[name] == 1 else os.path.join(folder, name))
    uses = Counter(names)
    return [
        printable(name if uses[name] == 1 else f"{name} #{index + 1}")
        for index, name in enumerate(names)
    ]


def _without_twins(opened: Sequence[tuple[Given, Source]]) -> list[tuple[Given, Source]]:
    """`*.sigmf-*` names each recording twice: by its metadata, and by its samples."""
    found: dict[object, tuple[Given, Source]] = {}
    for index, (given, source) in enumerate(opened):
        key: object = index
        if isinstance(info := source.info, IqFileInfo) and (origin := info.storage.data.origin):
            key = origin.resolve(), info.storage.channel
        found.setdefault(key, (given, source))
    return list(found.values())
