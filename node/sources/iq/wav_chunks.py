"""Walking a WAV file's chunks, of which any number may hold samples."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.files.inputs import Input, read_up_to, skip
from coopsense.node.sources.files.options import Say

_WRAP = 1 << 32
_HEAD_BYTES = 64
_MOST_METADATA_BYTES = 1 << 24
_MOST_CHUNKS_IN_A_ROW = 1000
_ID3_BYTES = 128
_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")


class Samples(NamedTuple):
    """One `data` chunk."""

    byte: int
    size: int
    before: dict[bytes, bytes]  # the start of each chunk since the samples before


def find_samples(data: Input, say: Say) -> Iterator[Samples]:
    if data.head[:4] == b"RIFX":
        raise CoopsenseError(f"{data.name} is a big-endian WAV; save it as a little-endian one")
    if data.head[8:12] != b"WAVE":
        raise CoopsenseError(
            f"{data.name} has no WAV header; if it is raw IQ, give --format cu8, cs8, cs16 or cf32"
        )
    before: dict[bytes, bytes] = {}
    position, end, found, in_a_row = 0, data.size or 0, False, 0
    with data.open() as stream:
        while len(header := read_up_to(stream, 8)) == 8 and in_a_row < _MOST_CHUNKS_IN_A_ROW:
            name, size = struct.unpack("<4sI", header)
            if found and not _is_chunk(name, size, end - position):
                break
            position, in_a_row, read = position + 8, in_a_row + 1, 0
            if name == b"data" and (found or len(before.get(b"fmt ", b"")) >= 16):
                if b"ds64" in before and size == _WRAP - 1:
                    size = int.from_bytes(before[b"ds64"][8:16], "little")
                if size > end - position or not found or b"fmt " in before:
                    size = _real_size(data, position, size, say)
                yield Samples(position, size, before)
                before, found, in_a_row = {}, True, 0
            else:
                size = 4 if name in (b"RIFF", b"RF64", b"BW64") else size  # joined files have more
                before[name] = read_up_to(stream, read := min(size, _HEAD_BYTES))
            skip(stream, size + size % 2 - read)
            position += size + size % 2
    if not found:
        raise CoopsenseError(f"the WAV header of {data.name} is cut off or damaged; copy it again")
    if end - position >= 8 and not _is_tag(header, end - position):
        say(
            f"{data.name} is damaged at byte {position:,}; its last {end - position:,} are left out"
        )


def _is_chunk(name: bytes, size: int, rest: int) -> bool:
    fits = size <= min(rest - 8, _MOST_METADATA_BYTES)
    return name in (b"data", b"RIFF", b"RF64", b"BW64") or (fits and bool(_NAME.fullmatch(name)))


def _is_tag(header: bytes, rest: int) -> bool:
    return header.startswith(b"TAG") and rest == _ID3_BYTES


def _real_size(data: Input, start: int, declared: int, say: Say) -> int:
    """The stated size is 0 or stale after a crash, and wraps around at 4 GiB."""
    available = max(0, (data.size or 0) - start)
    for size in range(declared, available + 1, _WRAP):
        if _ends_samples(data, start + size + size % 2):
            return size
    say(
        f"{data.name}: its header counts {declared:,} bytes of samples and it holds "
        f"{available:,}; reading what is there"
    )
    return available


def _ends_samples(data: Input, position: int) -> bool:
    """Whether the file ends here, or goes on with a chunk or a tag."""
    rest = (data.size or 0) - position
    if rest < 8:
        return True
    with data.open() as stream:
        skip(stream, position)
        name, size = struct.unpack("<4sI", read_up_to(stream, 8))
    return _is_tag(name, rest) or _is_chunk(name, size, rest)
