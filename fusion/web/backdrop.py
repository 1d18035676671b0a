"""What the user puts under the map: tiles, and places with a name."""

import re

from msgspec import Struct

from coopsense.common.errors import CoopsenseError
from coopsense.common.places.position import Position, parse_position

_URL = re.compile(r"(https?://[a-z0-9.-]+(?::\d{1,5})?)/[!-~]*", re.IGNORECASE)


class Backdrop(Struct, frozen=True):
    tiles: str | None = None  # a URL with {z}, {x} and {y}, which the browser asks by itself
    credit: str | None = None
    marks: tuple[tuple[str, Position], ...] = ()

    @property
    def tile_origin(self) -> str:
        return "/".join(self.tiles.split("/")[:3]) if self.tiles else ""


def parse_mark(text: str) -> tuple[str, Position]:
    name, _, place = text.rpartition("=")
    if not name.strip():
        raise CoopsenseError(f"{text!r:.80} has no name; write it like mast=40.7641,-111.8476")
    return name.strip(), parse_position(place)


def parse_tile_url(text: str) -> str:
    # Providers write {s} for one of several hosts, and {r} for a finer tile's mark.
    url = text.strip().replace("{s}", "a").replace("{r}", "")
    if not _URL.fullmatch(url) or sorted(re.findall("{[^}]*}", url)) != ["{x}", "{y}", "{z}"]:
        raise CoopsenseError(
            f"{text!r:.80} is not a tile server's URL; "
            "write it like https://tiles.example/{z}/{x}/{y}.png"
        )
    return url
