"""Headerless IQ, about which only the name and the user can tell."""

from coopsense.common.errors import CoopsenseError
from coopsense.node.files.inputs import Input
from coopsense.node.files.iq import IqFile, Segment, Storage
from coopsense.node.files.names import NameFacts
from coopsense.node.files.options import FileOptions, Say
from coopsense.node.files.samples import SampleType, looks_like_cu8, parse_sample_type
from coopsense.node.files.zones import known_time


def open_raw(data: Input, facts: NameFacts, options: FileOptions, say: Say) -> IqFile:
    sample_type = _sample_type(data, options.format or facts.sample_type, say)
    count = None if data.size is None else data.size // sample_type.sample_bytes
    return IqFile(
        data.name,
        Storage(data, sample_type, (Segment(0, count),)),
        facts.rate_hz if options.rate_hz is None else options.rate_hz,
        facts.center_hz if options.center_hz is None else options.center_hz,
        known_time(facts.start, options.time_zone),
        say,
    )


def _sample_type(data: Input, name: str | None, say: Say) -> SampleType:
    cu8 = SampleType("u", 8)
    if stated := parse_sample_type(name or ""):
        if (stated.kind, stated.bits) != ("u", 8) and looks_like_cu8(data.head):
            say(f"{data.name} is read as {name}, but looks like cu8; if it is, give --format cu8")
        return stated
    if looks_like_cu8(data.head):
        say(f"{data.name} looks like cu8 and is read so; if it is not, give --format")
        return cu8
    if not data.head.strip(b"\0"):
        raise CoopsenseError(
            f"{data.name} starts with all zeros, and its name gives no sample type; "
            "check the recording, and give --format cu8, cs8, cs16 or cf32"
        )
    raise CoopsenseError(
        f"cannot tell the sample type of {data.name}; give --format cu8, cs8, cs16 or cf32"
    )
