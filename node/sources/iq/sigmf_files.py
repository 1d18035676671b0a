"""Finding SigMF's metadata and samples: in a pair of files, a collection or an archive."""

import re
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural, printable
from coopsense.node.sources.files.archives import list_members
from coopsense.node.sources.files.inputs import Input, open_input
from coopsense.node.sources.files.options import Say
from coopsense.node.sources.iq.names import extension, read_name
from coopsense.node.sources.iq.sigmf_meta import Meta, meta_text, parse_json

_SUFFIX = re.compile(r"\.(sigmf-\w+|json)(\.(gz|xz|bz2))?$", re.I)


class Pair(NamedTuple):
    name: str
    meta: Meta
    data: Input


def find_recordings(spec: str, given: Input, archive: bool, say: Say) -> list[Pair]:
    if archive:
        return _archived(given, say)
    if extension(spec) == "sigmf":
        raise CoopsenseError(f"{given.name} is not a tar archive, as .sigmf means; copy it again")
    if extension(spec) == "sigmf-collection":
        return _collected(Path(spec), given, say)
    if extension(spec) == "sigmf-data" or not meta_like(given):
        if not (path := meta_beside(spec)):
            raise CoopsenseError(
                f"{given.name} has no .sigmf-meta file beside it; put it there, "
                "or give the sample type with --format, and --rate"
            )
        return [Pair(given.name, Meta(open_input(str(path), say)), given)]
    return [_from_meta(Path(spec), given, say)]


def meta_like(data: Input) -> bool:
    """Whether this is meant as metadata, by its name or by JSON's first sign in any encoding."""
    start = data.head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    return extension(data.name) in ("sigmf-meta", "json") or start.startswith(b"{")


def meta_beside(spec: str) -> Path | None:
    path = Path(spec)
    return _beside(path, ".sigmf-meta") or _beside(path.with_suffix(""), ".sigmf-meta")


def dataset_path(meta_path: Path, dataset: str) -> Path | None:
    """The file of samples that a metadata file describes, if it is there."""
    if dataset and (meta_path.parent / dataset).is_file():
        return meta_path.parent / dataset
    return _beside(meta_path, ".sigmf-data")


def _beside(path: Path, suffix: str) -> Path | None:
    base = _SUFFIX.sub("", str(path))
    endings = (suffix, suffix.upper(), f"{suffix}.gz", f"{suffix}.xz", f"{suffix}.bz2")
    return next((found for end in endings if (found := Path(base + end)).is_file()), None)


def _from_meta(path: Path, given: Input, say: Say) -> Pair:
    meta = Meta(given)
    if not (found := dataset_path(path, meta.dataset)):
        raise _no_samples(meta)
    return Pair(given.name, meta, open_input(str(found), say))


def _no_samples(meta: Meta) -> CoopsenseError:
    name = meta.data.name
    if meta.metadata_only:
        return CoopsenseError(f"{name} is metadata only; name the file that holds the samples")
    wanted = meta.dataset or f"{_SUFFIX.sub('', name)}.sigmf-data"
    return CoopsenseError(f"the samples of {name} are missing; put {wanted} beside it")


def _collected(path: Path, given: Input, say: Say) -> list[Pair]:
    try:
        streams = parse_json(given.name, meta_text(given))["collection"]["core:streams"]
        names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
        paths = [path.with_name(f"{_SUFFIX.sub('', Path(n).name)}.sigmf-meta") for n in names]
    except (LookupError, TypeError):
        paths = []
    if not paths:
        raise CoopsenseError(f"{given.name} lists no core:streams; name the recordings themselves")
    return [_from_meta(meta, open_input(str(meta), say), say) for meta in dict.fromkeys(paths)]


def _archived(archive: Input, say: Say) -> list[Pair]:
    members = list_members(archive, say)
    unread = {
        path
        for path in members
        if path.suffix.lower() == ".sigmf-data" or read_name(path.name).sample_type
    }
    pairs = []
    for path in sorted(members):
        if path.suffix.lower() == ".sigmf-meta":
            meta = Meta(members[path]())
            named = path.parent / meta.dataset
            if (
                data := named if named in members else path.with_suffix(".sigmf-data")
            ) not in members:
                raise _no_samples(meta)
            unread -= {path, data}
            pairs.append(Pair(f"{archive.name}:{printable(path.stem)}", meta, members[data]()))
    if {PurePosixPath("xl/workbook.xml"), PurePosixPath("content.xml")} & set(members):
        raise CoopsenseError(f"{archive.name} is a workbook; save the sheet as CSV")
    if not pairs:
        raise CoopsenseError(
            f"{archive.name} is an archive without a .sigmf-meta file, or is cut off; "
            "unpack it and name the files in it"
        )
    if unread:
        say(
            f"{archive.name}: left out {plural(len(unread), 'file')} of samples without metadata, "
            f"such as {printable(min(unread).name)}; unpack it to name them"
        )
    return pairs if len(pairs) > 1 else [pairs[0]._replace(name=archive.name)]
