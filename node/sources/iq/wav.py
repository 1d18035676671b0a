"""IQ in WAV and RF64 files, with I on the left, as SDR#, SDR++, SDRangel and KiwiSDR write."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

import numpy as np

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.base import Source
from coopsense.node.sources.files.inputs import Input, read_up_to, skip
from coopsense.node.sources.files.options import FileOptions, Say, pick_columns
from coopsense.node.sources.iq.kiwi import place_by_gps
from coopsense.node.sources.iq.names import NameFacts
from coopsense.node.sources.iq.samples import SampleType, parse_sample_type
from coopsense.node.sources.iq.stream import IqFile, Segment, Storage
from coopsense.node.sources.iq.wav_chunks import Samples, find_samples

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {(_PCM, 8): "u", (_FLOAT, 32): "f", (_FLOAT, 64): "f"} | {
    (_PCM, bits): "i" for bits in (16, 24, 32)
}
_WRAP = 1 << 32


def open_wav(data: Input, facts: NameFacts, options: FileOptions, say: Say) -> list[Source]:
    found = list(find_samples(data, say))
    header = found[0].before
    sample_type, channels, rate_hz = _read_format(data.name, header[b"fmt "])
    sample_type = parse_sample_type(options.format or "") or sample_type
    streams = max(1, channels // 2)
    if channels == 2 and _is_dual_mono(data, found[0], sample_type):
        say(f"{data.name}: left and right are the same, so this is audio and not IQ")
        storage = Storage(data, replace(sample_type, real=True), (), channels=2)
    else:
        storage = Storage(data, sample_type, (), streams)
    if streams > 1:
        say(
            f"{data.name}: each pair of its {channels} channels is read as one receiver's I and Q; "
            "if they are audio, save each as a mono file"
        )
    facts = _with_auxi(replace(facts, rate_hz=rate_hz), header.get(b"auxi", b""))
    segments = list(_joined(data.name, found, storage.frame_bytes))
    if b"kiwi" in header and rate_hz:
        stamps = [samples.before.get(b"kiwi", b"") for samples in found]
        segments, start = place_by_gps(data.name, segments, stamps, rate_hz, facts.start, say)
        facts = replace(facts, start=start)
    storage = replace(storage, segments=tuple(segments))
    names = [f"{data.name}:{number + 1}" for number in range(streams)]
    names = names if streams > 1 else [data.name]
    return [
        IqFile(names[index], replace(storage, channel=index), facts, options, say)
        for index in pick_columns(data.name, names, options)
    ]


def _joined(name: str, found: list[Samples], frame_bytes: int) -> Iterator[Segment]:
    first, count = found[0].before[b"fmt "][:16], 0
    for samples in found:
        if samples.before.get(b"fmt ", first)[:16] != first:
            raise CoopsenseError(
                f"{name} joins WAV files of different rates or sample types; name each by itself"
            )
        yield Segment(samples.byte, samples.size // frame_bytes, count, count)
        count += samples.size // frame_bytes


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


def _is_dual_mono(data: Input, samples: Samples, sample_type: SampleType) -> bool:
    with data.open() as stream:
        skip(stream, samples.byte)
        head = np.frombuffer(read_up_to(stream, min(samples.size, 1 << 16)), np.uint8)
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
