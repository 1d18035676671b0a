"""Finding SigMF's metadata and samples: in a pair of files, a collection or an archive.

Archives are read in place, and nothing is unpacked to disk or into memory.
"""

import re
import tarfile
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import BinaryIO, NamedTuple, cast

from coopsense.common.errors import CoopsenseError
from coopsense.common.text import printable
from coopsense.node.sources.files.inputs import Input, Stream, Unpacked, open_input
from coopsense.node.sources.files.options import Say
from coopsense.node.sources.iq.names import extension
from coopsense.node.sources.iq.sigmf_meta import Meta, meta_text, parse_json

_SUFFIX = re.compile(r"\.(sigmf-\w+|json)(\.(gz|xz|bz2))?$", re.I)
_MAX_MEMBERS = 10_000

Members = dict[PurePosixPath, Callable[[], Input]]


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
    members = _zip_members(archive, say) if archive.head[:2] == b"PK" else _tar_members(archive)
    pairs = []
    for path in sorted(members):
        # macOS adds a hidden ._ twin of each file.
        if path.suffix.lower() == ".sigmf-meta" and not path.name.startswith("._"):
            meta = Meta(members[path]())
            data = members.get(path.parent / meta.dataset) if meta.dataset else None
            if not (data := data or members.get(path.with_suffix(".sigmf-data"))):
                raise _no_samples(meta)
            pairs.append(Pair(f"{archive.name}:{printable(path.stem)}", meta, data()))
    if {PurePosixPath("xl/workbook.xml"), PurePosixPath("content.xml")} & set(members):
        raise CoopsenseError(f"{archive.name} is a workbook; save the sheet as CSV")
    if not pairs:
        raise CoopsenseError(
            f"{archive.name} is an archive without a .sigmf-meta file, or is cut off; "
            "unpack it and name the files in it"
        )
    return pairs if len(pairs) > 1 else [pairs[0]._replace(name=archive.name)]


def _tar_members(archive: Input) -> Members:
    members: Members = {}
    with archive.open() as stream:
        try:
            mode = "r:" if stream.seekable() else "r|"
            with tarfile.open(fileobj=stream, mode=mode) as tar:  # type: ignore[call-overload]
                for _, member in zip(range(_MAX_MEMBERS), tar, strict=False):
                    if member.issparse():
                        raise CoopsenseError(f"{archive.name} has sparse files; unpack it first")
                    if member.isfile():
                        path = PurePosixPath(member.name)
                        members[path] = partial(
                            archive.part, printable(path.name), member.offset_data, member.size
                        )
        except tarfile.TarError:
            pass  # What came before the cut is still good, and what is missing is reported.
    return members


def _zip_members(archive: Input, say: Say) -> Members:
    def opened(member: zipfile.ZipInfo) -> Stream:
        packed = archive.open()
        try:
            unpacker = zipfile.ZipFile(cast(BinaryIO, packed)).open(member)  # noqa: SIM115
        except (zipfile.BadZipFile, RuntimeError) as error:
            packed.close()
            raise CoopsenseError(f"cannot read {archive.name}: {error}; unpack it first") from error
        return Unpacked(archive.name, unpacker, packed, say)

    try:
        with archive.open() as stream, zipfile.ZipFile(cast(BinaryIO, stream)) as listing:
            return {
                (path := PurePosixPath(member.filename)): partial(
                    Input, printable(path.name), partial(opened, member), member.file_size
                )
                for member in listing.infolist()
            }
    except zipfile.BadZipFile as error:
        raise CoopsenseError(f"{archive.name} is cut off or damaged; copy it again") from error
