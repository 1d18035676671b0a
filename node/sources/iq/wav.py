"""IQ in WAV and RF64 files, with I on the left, as SDR#, SDR++ and SDRangel write them."""

import re
import struct
from dataclasses import replace
from datetime import datetime

import numpy as np

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.base import Source
from coopsense.node.sources.files.inputs import Input, read_up_to, skip
from coopsense.node.sources.files.options import FileOptions, Say, pick_columns
from coopsense.node.sources.iq.names import NameFacts
from coopsense.node.sources.iq.samples import SampleType, parse_sample_type
from coopsense.node.sources.iq.stream import IqFile, Segment, Storage

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {(_PCM, 8): "u", (_FLOAT, 32): "f", (_FLOAT, 64): "f"} | {
    (_PCM, bits): "i" for bits in (16, 24, 32)
}
_WRAP = 1 << 32
_MAX_CHUNKS = 1000
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")


def open_wav(data: Input, facts: NameFacts, options: FileOptions, say: Say) -> list[Source]:
    chunks, start, declared = _read_header(data)
    sample_type, channels, rate_hz = _read_format(data.name, chunks[b"fmt "])
    sample_type = parse_sample_type(options.format or "") or sample_type
    if b"ds64" in chunks and declared == _WRAP - 1:
        declared = int.from_bytes(chunks[b"ds64"][8:16], "little")
    size = _data_bytes(data, start, declared, say)
    streams = max(1, channels // 2)
    if channels == 2 and _is_dual_mono(data, start, sample_type):
        say(f"{data.name}: left and right are the same, so this is audio and not IQ")
        storage = Storage(data, replace(sample_type, real=True), (), channels=2)
    else:
        storage = Storage(data, sample_type, (), streams)
    storage = replace(storage, segments=(Segment(start, size // storage.frame_bytes),))
    facts = _with_auxi(replace(facts, rate_hz=rate_hz), chunks.get(b"auxi", b""))
    names = [f"{data.name}:{number + 1}" for number in range(streams)]
    names = names if streams > 1 else [data.name]
    return [
        IqFile(names[index], replace(storage, channel=index), facts, options, say)
        for index in pick_columns(data.name, names, options)
    ]


def _read_header(data: Input) -> tuple[dict[bytes, bytes], int, int]:
    """The start of each chunk before the samples, where those begin, and their stated size."""
    if data.head[8:12] != b"WAVE" or data.head[:4] == b"RIFX":
        raise CoopsenseError(
            f"{data.name} has no little-endian WAV header; "
            "if it is raw IQ, give --format cu8, cs8, cs16 or cf32"
        )
    chunks: dict[bytes, bytes] = {}
    position = 12
    with data.open() as stream:
        skip(stream, position)
        for _ in range(_MAX_CHUNKS):
            if len(header := read_up_to(stream, 8)) < 8:
                break
            name, size = struct.unpack("<4sI", header)
            position += 8
            if name == b"data" and len(chunks.get(b"fmt ", b"")) >= 16:
                return chunks, position, size
            size += size % 2
            chunks[name] = read_up_to(stream, min(size, 64))
            skip(stream, size - len(chunks[name]))
            position += size
    raise CoopsenseError(f"the WAV header of {data.name} is cut off or damaged; copy it again")


def _read_format(name: str, chunk: bytes) -> tuple[SampleType, int, float]:
    code, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", chunk)
    if code == _EXTENSIBLE:
        code = int.from_bytes(chunk[24:26], "little")
    bits = -(-bits // 8) * 8  # 12 bits are stored in the top of 16
    if (code, bits) not in _KINDS:
        raise CoopsenseError(
            f"{name} holds compressed audio (WAV format {code}, {bits} bits); "
            "record the baseband as PCM or float"
        )
    if channels != 1 and (channels % 2 or not channels):
        raise CoopsenseError(f"{name} has {channels} channels; save I and Q as a stereo file")
    return SampleType(_KINDS[code, bits], bits, real=channels == 1), channels, float(rate_hz)


def _data_bytes(data: Input, start: int, declared: int, say: Say) -> int:
    """The stated size is 0 or stale after a crash, and wraps around at 4 GiB."""
    available = max(0, (data.size or 0) - start)
    if declared <= available:
        unwrapped = declared + (available - declared) // _WRAP * _WRAP
        if _ends_samples(data, start + unwrapped + unwrapped % 2):
            return unwrapped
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
    if name.startswith(b"TAG") and rest == 128:
        return True
    return bool(_CHUNK_NAME.fullmatch(name)) and size <= min(rest - 8, 1 << 24)


def _is_dual_mono(data: Input, start: int, sample_type: SampleType) -> bool:
    with data.open() as stream:
        skip(stream, start)
        head = np.frombuffer(read_up_to(stream, 1 << 16), np.uint8)
    frames = len(head) // sample_type.sample_bytes
    pairs = head[: frames * sample_type.sample_bytes].reshape(frames, 2, -1 if frames else 0)
    return frames > 100 and np.array_equal(pairs[:, 0], pairs[:, 1]) and (pairs != pairs[0]).any()


def _with_auxi(facts: NameFacts, chunk: bytes) -> NameFacts:
    """`auxi` holds a start time, which is local in SDRangel, and 32 bits of the frequency."""
    if len(chunk) < 36:
        return facts
    year, month, _, day, hour, minute, second, ms, center_hz = struct.unpack_from("<8H16xI", chunk)
    try:
        start = datetime(year, month, day, hour, minute, second, ms * 1000)
    except ValueError:
        if year:  # some programs fill the chunk with XML
            return facts
    else:
        if not (facts.start and facts.start.tzinfo):
            facts = replace(facts, start=start)
    if center_hz and (facts.center_hz or 0) < _WRAP:
        facts = replace(facts, center_hz=float(center_hz))
    return facts
