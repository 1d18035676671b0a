"""A folder of CURVE keys: NAME.secret for who we are, NAME.public for each one we trust."""

import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from coopsense.common.errors import CoopsenseError
from coopsense.common.system.toml_files import read_toml

FUSION = "fusion"
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")
_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


@dataclass(frozen=True)
class Key:
    name: str
    public: str
    secret: str | None = field(default=None, repr=False)


def read_key(path: Path) -> Key:
    fields = read_toml(path)
    name, public, secret = (fields.get(part) for part in ("name", "public_key", "secret_key"))
    if not (
        isinstance(name, str)
        and isinstance(public, str)
        and _NAME.fullmatch(name)
        and all(_Z85_KEY.fullmatch(str(key)) for key in (public, secret or public))
    ):
        raise CoopsenseError(f"{path} is not a coopsense key; copy it again, or make a new one")
    return Key(name, public, secret)


def _write_key(path: Path, key: Key) -> None:
    text = f'version = 1\nname = "{key.name}"\npublic_key = "{key.public}"\n'
    if key.secret:
        text += f'secret_key = "{key.secret}"\n'
    mode = 0o600 if key.secret else 0o644
    with open(path, "x", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(text)


class KeyFolder:
    """Revoked keys move to the subfolder `revoked`; nothing is ever deleted or overwritten."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def file(self, name: str, kind: str) -> Path:
        if not _NAME.fullmatch(name):
            raise CoopsenseError(
                f"{name!r} cannot name a key; use up to 64 letters, digits, '.', '_' and '-'"
            )
        return self.path / f"{name}.{kind}"

    def files(self, kind: str) -> list[Path]:
        if not self.path.is_dir():
            raise CoopsenseError(
                f"there is no key folder {self.path}; "
                f"make one with: coopsense keys make {FUSION} NODE --keys {self.path}"
            )
        return sorted(path for path in self.path.iterdir() if path.suffix == f".{kind}")

    def revoked(self) -> list[Key]:
        return [read_key(path) for path in sorted(self.path.glob("revoked/*.public"))]

    def own(self, name: str) -> Key:
        """The key pair of `name`, whose secret nobody else may be able to read."""
        path = self.file(name, "secret")
        if path not in self.files("secret"):
            raise CoopsenseError(
                f"{path} does not exist; copy it here, "
                f"or run: coopsense keys make {name} --keys {self.path}"
            )
        if path.stat().st_mode & 0o077:
            raise CoopsenseError(f"others can read {path}; run: chmod 600 {path}")
        key = read_key(path)
        if not key.secret:
            raise CoopsenseError(f"{path} holds no secret key; copy the .secret file here")
        return key

    def only_node(self, option: str) -> str:
        """The name of the one secret here that is not the fusion center's."""
        names = [path.stem for path in self.files("secret") if path.stem != FUSION]
        if len(names) != 1:
            raise CoopsenseError(
                f"{self.path} holds {len(names)} node secrets; say which node this is with {option}"
            )
        return names[0]

    def public(self, name: str) -> Key:
        path = self.file(name, "public")
        if not self.trusts(name):
            raise CoopsenseError(f"{path} does not exist; copy it here from the machine of {name}")
        return read_key(path)

    def trusts(self, name: str) -> bool:
        return self.file(name, "public").exists()

    def check_unused(self, name: str) -> None:
        """Refuse a name that has a key which is not revoked."""
        secret = self.file(name, "secret")
        if self.file(name, "public").exists() or (
            secret.exists() and read_key(secret).public not in [k.public for k in self.revoked()]
        ):
            raise CoopsenseError(f"{name} has a key in {self.path}; revoke it first to replace it")

    def make(self, name: str) -> Key:
        self.check_unused(name)
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if self.file(name, "secret").exists():
            self._retire(self.file(name, "secret"))
        public, secret = (part.decode() for part in zmq.curve_keypair())
        _write_key(self.file(name, "secret"), Key(name, public, secret))
        return self.add(Key(name, public))

    def add(self, key: Key) -> Key:
        """Trust a key. Only its public half is stored."""
        path, trusted = self.file(key.name, "public"), Key(key.name, key.public)
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not path.exists():
            _write_key(path, trusted)
        elif read_key(path) != trusted:
            raise CoopsenseError(f"{key.name} has another key in {self.path}; revoke that first")
        return trusted

    def revoke(self, name: str) -> None:
        """Stop trusting `name`, under whatever file names its key was saved."""
        paths = [path for path in self.files("public") if _name_in(path) == name]
        if not paths:
            raise CoopsenseError(f"{self.path} trusts no key {name!r}; see: coopsense keys list")
        for path in paths:
            self._retire(path)

    def _retire(self, path: Path) -> None:
        folder = self.path / "revoked"
        folder.mkdir(mode=0o700, exist_ok=True)
        target, number = folder / path.name, 1
        while target.exists():
            number += 1
            target = folder / f"{path.stem}.{number}{path.suffix}"
        path.rename(target)


def _name_in(path: Path) -> str:
    try:
        return read_key(path).name
    except CoopsenseError:
        return path.stem


class TrustedKeys:
    """The public keys of a folder, kept up to date while a listener runs."""

    def __init__(self, folder: KeyFolder, say: Callable[[str], None]) -> None:
        self.names: dict[str, str] = {}  # by public key
        self._folder = folder
        self._say = say
        self._read: dict[tuple[str, int, int], Key | None] = {}
        self._folder_stamp = 0
        self.refresh(force=True)

    def refresh(self, force: bool = False) -> None:
        """Read the folder again if it has changed. A folder that is gone trusts nobody."""
        try:
            stamp = self._folder.path.stat().st_mtime_ns
            # A file that is being copied in changes without its folder changing again.
            settling = abs(time.time_ns() - stamp) < 2e9
            if stamp == self._folder_stamp and not (force or settling):
                return
            self._folder_stamp = stamp
            with os.scandir(self._folder.path) as entries:
                files = [
                    (entry.path, entry.stat().st_mtime_ns, entry.stat().st_size)
                    for entry in entries
                    if entry.name.endswith(".public") and entry.is_file()
                ]
        except OSError:
            files, self._folder_stamp = [], 0
        self._read = {
            file: self._read[file] if file in self._read else self._load(file[0]) for file in files
        }
        self.names = {key.public: key.name for key in self._read.values() if key}

    def _load(self, path: str) -> Key | None:
        try:
            return read_key(Path(path))
        except CoopsenseError as error:
            self._say(f"ignoring a key: {error}")
            return None
