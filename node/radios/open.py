"""From `--source` to a live radio."""

from collections.abc import Callable

from coopsense.common.errors import CoopsenseError
from coopsense.node.radios.options import RadioOptions
from coopsense.node.sources.base import Source


def is_radio(spec: str, options: RadioOptions) -> bool:
    return "://" in spec or spec.partition(":")[0] == "rtlsdr"


def open_radio(spec: str, options: RadioOptions, say: Callable[[str], None]) -> Source:
    raise CoopsenseError(f"{spec} is not a known source; give a file, - or sim")
