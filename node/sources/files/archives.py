"""The members of tar and zip archives, read in place and never unpacked to disk or memory."""

import tarfile
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import PurePosixPath
from typing import BinaryIO, cast

from coopsense.common.errors import CoopsenseError
from coopsense.common.text import printable
from coopsense.node.sources.files.inputs import Input, Stream, Unpacked
from coopsense.node.sources.files.options import Say

_MAX_MEMBERS = 10_000

Members = dict[PurePosixPath, Callable[[], Input]]


def list_members(archive: Input, say: Say) -> Members:
    """The files, without the hidden ._ twin that macOS adds to each."""
    zipped = archive.head[:2] == b"PK"
    members = _zip_members(archive, say) if zipped else _tar_members(archive, say)
    return {path: member for path, member in members.items() if not path.name.startswith("._")}


def only_member(archive: Input, say: Say) -> Input:
    """URH's .coco is a compressed tar of one file of samples."""
    members = list(list_members(archive, say).values())
    if len(members) != 1:
        raise CoopsenseError(
            f"{archive.name} holds {len(members)} files, where URH saves one; "
            "unpack it and name the files in it"
        )
    return members[0]()


def _tar_members(archive: Input, say: Say) -> Members:
    members: Members = {}
    with archive.open() as stream:
        try:
            mode = "r:" if stream.seekable() else "r|"
            with tarfile.open(fileobj=stream, mode=mode) as tar:  # type: ignore[call-overload]
                for count, member in enumerate(tar):
                    if count == _MAX_MEMBERS:
                        raise CoopsenseError(
                            f"{archive.name} has over {count:,} members; unpack it first"
                        )
                    if member.issparse():
                        raise CoopsenseError(f"{archive.name} has sparse files; unpack it first")
                    if member.isfile():
                        path = PurePosixPath(member.name)
                        members[path] = partial(
                            archive.part, printable(path.name), member.offset_data, member.size
                        )
        except tarfile.TarError:
            say(f"{archive.name} is cut off or damaged; reading what is there")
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
                if not member.is_dir()
            }
    except zipfile.BadZipFile as error:
        raise CoopsenseError(f"{archive.name} is cut off or damaged; copy it again") from error
