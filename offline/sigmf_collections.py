"""A SigMF collection holds a hash of each member's metadata, which an annotation changes."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from coopsense.common.system.saving import replace_file


def write_json(path: Path, document: object) -> None:
    text = json.dumps(document, indent=2, ensure_ascii=False) + "\n"
    replace_file(path, text.encode(errors="backslashreplace"))


def collections_of(meta: Path) -> list[Path]:
    """Those in its folder, or in the one above, whose hash of it is right. A wrong one stays so."""
    folder = meta.absolute().parent
    found = sorted({*folder.glob("*.sigmf-collection"), *folder.parent.glob("*.sigmf-collection")})
    return [path for path in found if meta.exists() and _holds(path, meta)]


def renew_hash(collection: Path, meta: Path) -> None:
    document = json.loads(collection.read_bytes())
    for stream, key in _entries(document, collection, meta):
        stream[key] = _hash(meta)
    write_json(collection, document)


def _holds(collection: Path, meta: Path) -> bool:
    try:
        entries = _entries(json.loads(collection.read_bytes()), collection, meta)
        return any(stream[key].lower() == _hash(meta) for stream, key in entries)
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return False  # no collection that a program could verify


def _entries(document: Any, collection: Path, meta: Path) -> Iterator[tuple[Any, str | int]]:
    """The streams that name it, and where each has its hash. Before SigMF 1.2 they were pairs."""
    for stream in document["collection"]["core:streams"]:
        name, key = (stream["name"], "hash") if isinstance(stream, dict) else (stream[0], 1)
        member = collection.parent / f"{name.removesuffix('.sigmf-meta')}.sigmf-meta"
        if member.resolve() == meta.resolve():
            yield stream, key


def _hash(meta: Path) -> str:
    return hashlib.sha512(meta.read_bytes()).hexdigest()
