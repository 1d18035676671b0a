"""A node's clips on disk: their names, and their size limit. Other files are never touched."""

import os
import re
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from itertools import count
from pathlib import Path

from coopsense.common.clip_names import clip_stamp
from coopsense.common.errors import CoopsenseError

_SUFFIXES = (".sigmf-meta", ".sigmf-data")
_META_BYTES = 1 << 14  # set aside for a clip's metadata while it is written


class ClipFolder:
    def __init__(
        self, path: Path, node_id: str, size_bytes: int, say: Callable[[str], None]
    ) -> None:
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise CoopsenseError(
                f"cannot make {path} ({error.strerror}); give --clips another folder"
            ) from None
        if not os.access(path, os.W_OK | os.X_OK):
            raise CoopsenseError(f"{path} may not be written; give --clips another folder")
        self.path = path
        self._node = re.sub(r"[^\w-]", "-", node_id)
        self._own = re.compile(rf"(\d{{8}}T\d{{6}}_\d{{3}}Z\d*_{self._node})\.sigmf-(meta|data)")
        self._size_bytes = size_bytes
        self._say = say
        self._sizes: Counter[str] = Counter()
        self._total = 0
        self._pruned = False

    def name_of(self, emission: int) -> str:
        return f"{clip_stamp(emission)}_{self._node}"

    def new_name(self, emission: int) -> str:
        """It sorts by time. The folder is read again, since clips may have been taken away."""
        self.path.mkdir(parents=True, exist_ok=True)
        self.survey()
        stamp = clip_stamp(emission)
        names = (f"{stamp}{number if number > 1 else ''}_{self._node}" for number in count(1))
        return next(name for name in names if name not in self._sizes)

    def survey(self) -> None:
        self._sizes.clear()
        with os.scandir(self.path) as entries:
            for entry in entries:
                if match := self._own.fullmatch(entry.name):
                    with suppress(FileNotFoundError):
                        self._sizes[match[1]] += entry.stat(follow_symlinks=False).st_size
        self._total = self._sizes.total()

    def make_room(self, name: str, size: int, spared: Collection[str]) -> bool:
        """Delete the oldest clips until `name` may grow by `size`. False if it cannot."""
        if sum(self._sizes[each] for each in spared) + size + _META_BYTES > self._size_bytes:
            return False
        while self._total + size + _META_BYTES > self._size_bytes:
            self.delete(min(each for each in self._sizes if each not in spared))
            if not self._pruned:
                self._pruned = True
                self._say(f"{self.path} has reached --clips-size; the oldest clips are deleted")
        self._sizes[name] += size
        self._total += size
        return True

    def delete(self, name: str) -> None:
        """With the names of the other transmissions in it, which have no samples of their own."""
        with suppress(OSError):
            described = (self.path / f"{name}.sigmf-meta").read_bytes()
            for other in map(
                self.name_of, map(int, re.findall(rb"emission (\d{1,19})", described))
            ):
                if not (self.path / f"{other}.sigmf-data").exists():
                    self._delete(other)
        self._delete(name)

    def _delete(self, name: str) -> None:
        for suffix in _SUFFIXES:
            (self.path / f"{name}{suffix}").unlink(missing_ok=True)
        self._total -= self._sizes.pop(name, 0)
