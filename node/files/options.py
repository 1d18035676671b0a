"""What the user says about a file, where the file does not say it or says it wrongly."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

Say = Callable[[str], None]

SWEEP_FORMATS = ("rtl_power", "soapy_power", "hackrf_sweep")
CONTAINER_FORMATS = ("sigmf", "wav", "table", *SWEEP_FORMATS)


@dataclass(frozen=True)
class FileOptions:
    """None leaves the choice to the reader."""

    rate_hz: float | None = None
    center_hz: float | None = None
    format: str | None = None  # a sample type, or one of CONTAINER_FORMATS
    columns: tuple[str, ...] = ()  # names, or numbers from 1
    units: Literal["db", "linear"] | None = None
    decimal: Literal["point", "comma"] | None = None
    empty_rows: Literal["gap", "skip"] | None = None
    row_s: float | None = None
    time_zone: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    encoding: str | None = None
