"""Headerless IQ, about which only the name and the user can tell."""

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.files.inputs import Input
from coopsense.node.sources.files.options import FileOptions, Say
from coopsense.node.sources.iq.names import NameFacts
from coopsense.node.sources.iq.samples import (
    SampleType,
    looks_like_cf32,
    looks_like_cu8,
    parse_sample_type,
)
from coopsense.node.sources.iq.stream import IqFile, Segment, Storage


def open_raw(data: Input, facts: NameFacts, options: FileOptions, say: Say) -> IqFile:
    sample_type = _sample_type(data, options.format or facts.sample_type, say)
    count = None if data.size is None else data.size // sample_type.sample_bytes
    return IqFile(data.name, Storage(data, sample_type, (Segment(0, count),)), facts, options, say)


def _sample_type(data: Input, name: str | None, say: Say) -> SampleType:
    likely = "cf32" if looks_like_cf32(data.head) else "cu8" if looks_like_cu8(data.head) else ""
    guess = parse_sample_type(likely)
    if stated := parse_sample_type(name or ""):
        if guess and (stated.kind, stated.bits) != (guess.kind, guess.bits):
            say(f"{data.name} is read as {name}, but looks like {likely}; if so, give --format")
        return stated
    if guess:
        say(f"{data.name} looks like {likely} and is read so; if it is not, give --format")
        return guess
    if not data.head.strip(b"\0"):
        raise CoopsenseError(
            f"{data.name} starts with all zeros, and its name gives no sample type; "
            "check the recording, and give --format cu8, cs8, cs16 or cf32"
        )
    raise CoopsenseError(
        f"cannot tell the sample type of {data.name}; give --format cu8, cs8, cs16 or cf32"
    )
