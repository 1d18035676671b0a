"""The type of flags that limit what is kept on disk."""

import re

from coopsense.cli.options.base import Parsed
from coopsense.common.errors import CoopsenseError

_LEAST_BYTES = 1_000_000
_SIZE = re.compile(r"\s*([0-9]{1,15}(?:\.[0-9]+)?)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)


def parse_size(text: str) -> int:
    if match := _SIZE.fullmatch(text):
        power = " kmgt".index((match[2] or " ").lower())
        size = int(float(match[1]) * (1024 if match[3] else 1000) ** power)
        if size >= _LEAST_BYTES:
            return size
    raise CoopsenseError(f"{text!r} is not a size of 1M or more; write it like 500M or 2G")


SIZE = Parsed("size", parse_size)
