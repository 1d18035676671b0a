"""What the user says about a file, where the file does not say it or says it wrongly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from coopsense.common.errors import CoopsenseError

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
    # Names that are known to be receivers', so that a steady or a rising column is kept too.
    receivers: tuple[str, ...] = ()


def pick_columns(
    file: str, names: Sequence[str], options: FileOptions, noun: str = "column"
) -> list[int]:
    """The positions that --column names, or all. A name goes before a number."""
    keys = [name.removeprefix(f"{file}:").strip().casefold() for name in names]
    picked = []
    for wanted in options.columns:
        key = wanted.strip().casefold()
        found = [index for index, name in enumerate(keys) if name == key]
        # `roof` also finds `roof (dBm)`.
        found = found or [i for i, name in enumerate(keys) if name.split(" (")[0] == key]
        if not found and key.isdecimal() and 1 <= int(key[:9]) <= len(names):
            found = [int(key) - 1]
        if len(found) != 1:
            known = ", ".join(f"{n} {key}".strip() for n, key in enumerate(keys[:12], 1))
            raise CoopsenseError(
                f"{file} has {f'several {noun}s' if found else f'no {noun}'} {wanted!r}; "
                f"give --column one of these numbers or names: {known}"
            )
        picked += found
    return list(dict.fromkeys(picked)) or list(range(len(names)))
