"""The bytes behind a name: a file, a compressed file, a pipe or standard input."""

import io
import os
import re
import shutil
import stat
import sys
import tempfile
import weakref
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

from coopsense.common.errors import CoopsenseError
from coopsense.common.text import printable
from coopsense.node.sources.files.options import Say

Stream = io.RawIOBase | io.BufferedIOBase

HEAD_BYTES = 4096
_CHUNK_BYTES = 1 << 19
# Long enough that samples do not start like this by chance.
_COMPRESSIONS = {
    "gzip": re.compile(rb"\x1f\x8b\x08[\x00-\x1f]"),
    "lzma": re.compile(rb"\xfd7zXZ\x00"),
    "bz2": re.compile(rb"BZh[1-9]1AY&SY"),
}


def fill(stream: Stream, space: memoryview) -> int:
    """Read until `space` is full or the stream ends, and return the bytes read."""
    filled = 0
    while filled < len(space) and (count := stream.readinto(space[filled:])):
        filled += count
    return filled


def read_up_to(stream: Stream, count: int) -> bytes:
    space = bytearray(count)
    return bytes(space[: fill(stream, memoryview(space))])


def skip(stream: Stream, count: int) -> None:
    if stream.seekable():
        stream.seek(count, os.SEEK_CUR)
        return
    while count > 0 and (data := stream.read(min(count, _CHUNK_BYTES))):
        count -= len(data)


class _Prefixed(io.RawIOBase):
    """A pipe with the bytes that were peeked at put back."""

    def __init__(self, prefix: bytes, rest: Stream) -> None:
        self._prefix, self._rest = io.BytesIO(prefix), rest

    def readable(self) -> bool:
        return True

    def readinto(self, space: Any) -> int:
        return self._prefix.readinto(space) or self._rest.readinto(space) or 0

    def close(self) -> None:
        self._rest.close()
        super().close()


class _Positioned(io.RawIOBase):
    """An open file from some byte on, with a position of its own, so that many can read it."""

    def __init__(self, number: int, start: int) -> None:
        self._number, self._start, self._position = number, start, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        end = os.fstat(self._number).st_size - self._start
        self._position = max(0, offset + (0, self._position, end)[whence])
        return self._position

    def readinto(self, space: Any) -> int:
        count = os.preadv(self._number, [space], self._start + self._position)
        self._position += count
        return count


class _Part(io.RawIOBase):
    """The next bytes of a stream, as a file of their own."""

    def __init__(self, stream: Stream, size: int) -> None:
        self._stream, self._left = stream, size

    def readable(self) -> bool:
        return True

    def readinto(self, space: Any) -> int:
        count = self._stream.readinto(memoryview(space)[: self._left]) if self._left else 0
        self._left -= count or 0
        return count or 0

    def close(self) -> None:
        self._stream.close()
        super().close()


class Unpacked(io.RawIOBase):
    """A decompressor's output. A file that was cut off ends early; a damaged one is refused."""

    def __init__(self, name: str, unpacker: Any, packed: Any, say: Say) -> None:
        self._name, self._unpacker, self._packed, self._say = name, unpacker, packed, say

    def readable(self) -> bool:
        return True

    def readinto(self, space: Any) -> int:
        from lzma import LZMAError
        from zipfile import BadZipFile

        try:
            data = self._unpacker.read1(len(space))
        except EOFError:
            self._say(f"{self._name} is cut off; reading what is there")
            return 0
        except (OSError, zlib.error, LZMAError, BadZipFile) as error:
            raise CoopsenseError(
                f"{self._name} cannot be unpacked: {error}; copy or compress it again"
            ) from error
        space[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._unpacker.close()
        self._packed.close()
        super().close()


class Input:
    """Bytes that can be read from their start: again and again, or once if they are a pipe's."""

    def __init__(
        self,
        name: str,
        opener: Callable[[], Stream],
        size: int | None = None,
        path: Path | None = None,
        rereadable: bool = True,
    ) -> None:
        self.name = name
        self.path = path  # set only where the bytes are exactly that file's
        self.origin = path  # also set where they are unpacked from it
        self.rereadable = rereadable
        self._opener = opener
        self._size = size
        stream = opener()
        self.head = read_up_to(stream, HEAD_BYTES)
        self._pipe = None if rereadable else _Prefixed(self.head, stream)
        if rereadable:
            stream.close()

    def open(self) -> Stream:
        if self.rereadable:
            return self._opener()
        pipe, self._pipe = self._pipe, None
        if pipe is None:
            raise CoopsenseError(f"{self.name} can be read only once; save it to a file first")
        return pipe

    @cached_property
    def size(self) -> int | None:
        """In bytes. A compressed file is read through to find it; a pipe has none."""
        if self._size is not None or not self.rereadable:
            return self._size
        with self.open() as stream:
            return sum(map(len, iter(lambda: stream.read(_CHUNK_BYTES), b"")))

    def part(self, name: str, start: int, size: int) -> "Input":
        """A member of an archive."""

        def opener() -> Stream:
            stream = self.open()
            skip(stream, start)
            return _Part(stream, size)

        return Input(name, opener, min(size, max(0, (self.size or 0) - start)))

    def stored(self, say: Say) -> "Input":
        """The same bytes, rereadable. A pipe is copied to a temporary file."""
        if self.rereadable:
            return self
        say(f"{self.name}: reading to its end before judging it")
        copy = tempfile.NamedTemporaryFile(prefix="coopsense-")  # noqa: SIM115
        with self.open() as stream:
            shutil.copyfileobj(stream, copy)
        copy.flush()
        stored = Input(self.name, lambda: io.FileIO(copy.name), copy.tell())
        weakref.finalize(stored, copy.close)
        return stored


def open_input(spec: str, say: Say) -> Input:
    """Open a path, or standard input for `-`, and look through any compression."""
    packed = _standard_input() if spec == "-" else _named_input(Path(spec))
    module = next((m for m, magic in _COMPRESSIONS.items() if magic.match(packed.head)), None)

    say_once = cache(say)  # the file is read several times

    def unpack() -> Stream:
        stream = packed.open()
        return Unpacked(packed.name, import_module(str(module)).open(stream), stream, say_once)

    found = Input(packed.name, unpack, rereadable=packed.rereadable) if module else packed
    found.origin = packed.path
    if not found.head:
        raise CoopsenseError(f"{found.name} is empty; check the program that wrote it")
    return found


def _standard_input() -> Input:
    if sys.stdin is None or sys.stdin.isatty():
        raise CoopsenseError("nothing is piped to standard input; pipe samples in, or name a file")
    number = sys.stdin.fileno()
    status = os.fstat(number)
    if stat.S_ISREG(status.st_mode):
        start = os.lseek(number, 0, os.SEEK_CUR)
        return Input("stdin", lambda: _Positioned(number, start), status.st_size - start)
    return Input("stdin", lambda: _widened(io.FileIO(number, closefd=False)), rereadable=False)


def _named_input(path: Path) -> Input:
    name = printable(path.name)
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise CoopsenseError(f"{printable(str(path))} is a folder; name the files in it")
        if stat.S_ISREG(status.st_mode):
            return Input(name, lambda: io.FileIO(path), status.st_size, path)
        return Input(name, lambda: _widened(io.FileIO(path)), rereadable=False)
    except FileNotFoundError as error:
        raise CoopsenseError(f"{printable(str(path))} does not exist; check the path") from error
    except OSError as error:
        raise CoopsenseError(
            f"cannot read {printable(str(path))}: {error.strerror or error}; "
            "check the path and its permissions"
        ) from error


def _widened(pipe: io.FileIO) -> io.FileIO:
    """Linux's default pipe holds 64 KiB, which makes for small and slow blocks."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)
    return pipe
