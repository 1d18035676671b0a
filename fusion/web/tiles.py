"""A server of map tiles, which the browser asks by itself."""

import re

from msgspec import Struct

from coopsense.common.errors import CoopsenseError

_URL = re.compile(r"(https?://[a-z0-9.-]+(?::\d{1,5})?)/[!-~]*", re.IGNORECASE)


class Tiles(Struct, frozen=True):
    url: str  # with {z}, {x} and {y}
    credit: str | None = None

    @property
    def origin(self) -> str:
        return "/".join(self.url.split("/")[:3])


def parse_tile_url(text: str) -> str:
    # Providers write {s} for one of several hosts, and {r} for a finer tile's mark.
    url = text.strip().replace("{s}", "a").replace("{r}", "")
    if not _URL.fullmatch(url) or sorted(re.findall("{[^}]*}", url)) != ["{x}", "{y}", "{z}"]:
        raise CoopsenseError(
            f"{text!r:.80} is not a tile server's URL; "
            "write it like https://tiles.example/{z}/{x}/{y}.png"
        )
    return url
