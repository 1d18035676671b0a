"""What the user says of the site where a transmitter is to be located."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coopsense.common import values
from coopsense.common.options import LOCATING, option


@dataclass(frozen=True)
class SiteOptions:
    sites: Path | Mapping[str, Any] | None = option(
        "--sites",
        values.FILE,
        LOCATING,
        "A table of id,lat,lon with a row for each receiver. It outranks their own positions.",
    )
    survey: Path | None = option(
        "--survey", values.FILE, LOCATING, "What 'coopsense survey' learnt of this site."
    )
