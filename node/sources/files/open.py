"""From what the user typed to sources. Each format's module is loaded only when it is met."""

import os
import re
from dataclasses import replace

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.base import Source
from coopsense.node.sources.files.inputs import Input, open_input
from coopsense.node.sources.files.options import CONTAINER_FORMATS, FileOptions, Say
from coopsense.node.sources.files.zones import parse_zone
from coopsense.node.sources.iq.names import (
    NameFacts,
    extension,
    name_facts,
    read_name,
    split_prefix,
)
from coopsense.node.sources.iq.raw import open_raw
from coopsense.node.sources.iq.samples import parse_sample_type
from coopsense.node.sources.text.decoding import head_text

_WAV = re.compile(rb"(RIFF|RF64|BW64)....WAVE", re.S)
_ARCHIVE = re.compile(rb"PK\x03\x04|.{257}ustar", re.S)
_PLAIN_TEXT = re.compile(rb"[\t\r -~]*\n[\t\n\r -~]*")
# Formats with a header of their own, which must not pass for samples.
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"SDRFF": "in soapy_power's binary format; record with -F rtl_power",
    b"\x93NUMPY": "a NumPy array; save IQ with tofile() and energies with savetxt()",
    b"MATLAB ": "a MATLAB file; save IQ with fwrite() and energies with writematrix()",
    b"\x89HDF": "an HDF5 file; save IQ as SigMF and energies as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or pipe it in with zstdcat",
    b"version https://git-lfs": "only a Git LFS pointer; fetch the file with git lfs pull",
}


def open_file(spec: str, options: FileOptions, say: Say) -> list[Source]:
    """The receivers in a file: one, or one for each column, stream or band."""
    if not os.path.lexists(spec):
        spec, options = _expand(spec, options)
    options = _checked(options)
    if os.path.isdir(spec):
        from coopsense.node.sources.traces.folder import open_folder

        return open_folder(spec, options, say)
    data = open_input(spec, say)
    facts = name_facts(spec, options, say)
    kind = options.format if options.format in CONTAINER_FORMATS else None
    kind = kind or _guess(spec, data, facts, options)
    if kind == "raw":
        return [open_raw(data, facts, options, say)]
    data = data.stored(say)
    if kind == "coco":
        from coopsense.node.sources.files.archives import only_member

        member = only_member(data, say)
        facts = replace(facts, sample_type=read_name(member.name).sample_type or "cf32")
        member.name = data.name
        return [open_raw(member, facts, options, say)]
    if kind == "wav":
        from coopsense.node.sources.iq.wav import open_wav

        return open_wav(data, facts, options, say)
    if kind == "sigmf":
        from coopsense.node.sources.iq.sigmf import open_sigmf
        from coopsense.node.sources.iq.sigmf_files import find_recordings

        archive = bool(_ARCHIVE.match(data.head))
        return open_sigmf(data.name, find_recordings(spec, data, archive, say), facts, options, say)
    from coopsense.node.sources.files.text import open_text_file

    return open_text_file(data, options, say)


def _expand(spec: str, options: FileOptions) -> tuple[str, FileOptions]:
    """A SigMF recording goes by its base name, and rtl_433's prefixes act as flags."""
    if spec != "-" and os.path.isfile(f"{spec}.sigmf-meta"):
        return f"{spec}.sigmf-meta", options
    prefix, path = split_prefix(spec)
    return path, replace(
        options,
        format=options.format or prefix.sample_type,
        rate_hz=options.rate_hz or prefix.rate_hz,
        center_hz=prefix.center_hz if options.center_hz is None else options.center_hz,
    )


def _checked(options: FileOptions) -> FileOptions:
    if options.time_zone:
        parse_zone(options.time_zone)
    if options.format is None:
        return options
    name = options.format.lower().lstrip(".").replace("-", "_")
    if name not in CONTAINER_FORMATS and not parse_sample_type(name):
        raise CoopsenseError(
            f"{options.format!r} is not a format; give --format cu8, cs8, cs16, cf32, "
            f"a SigMF datatype such as ci16_be, {', '.join(CONTAINER_FORMATS)}"
        )
    return replace(options, format=name)


def _guess(spec: str, data: Input, facts: NameFacts, options: FileOptions) -> str:
    """A sample type in --format leaves the container as it is, and applies to what is in it."""
    suffix = extension(spec)
    if suffix == "sigmf-data":
        from coopsense.node.sources.iq.sigmf_files import meta_beside

        return "raw" if options.format and not meta_beside(spec) else "sigmf"
    if _WAV.match(data.head):
        return "wav"
    if suffix == "coco" and _ARCHIVE.match(data.head):
        return "coco"
    if suffix.startswith("sigmf") or _ARCHIVE.match(data.head):
        return "sigmf"
    if options.format:
        return "raw"
    if suffix == "wav":
        return "wav"
    for magic, what in _FOREIGN.items():
        if data.head.startswith(magic):
            raise CoopsenseError(f"{data.name} is {what}")
    # Weak samples can pass for UTF-16, so only plain lines overrule the name.
    if facts.sample_type and not _PLAIN_TEXT.fullmatch(data.head):
        return "raw"
    text = head_text(data.head, options.encoding)
    if text is None:
        return "raw"
    return "sigmf" if text.lstrip().startswith("{") and '"core:' in text else "text"
