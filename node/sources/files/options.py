"""What the user says about a file, where the file does not say it or says it wrongly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from coopsense.common import values
from coopsense.common.errors import CoopsenseError
from coopsense.common.options import FILES, RECORDINGS, option

Say = Callable[[str], None]

SWEEP_FORMATS = ("rtl_power", "soapy_power", "hackrf_sweep")
CONTAINER_FORMATS = ("sigmf", "wav", "table", "trace", *SWEEP_FORMATS)


@dataclass(frozen=True)
class FileOptions:
    """None leaves the choice to the reader."""

    rate_hz: float | None = option("--rate", values.RATE, RECORDINGS, "Sample rate, such as 2.4M.")
    center_hz: float | None = option(
        "--center", values.FREQUENCY, RECORDINGS, "Centre, such as 433.92M."
    )
    format: str | None = option(
        "--format",
        values.text("FORMAT"),
        FILES,
        "What a file holds: cu8, cs8, cs16, cf32, any SigMF datatype, "
        f"{', '.join(CONTAINER_FORMATS)}.",
        default_text="from its name and content",
    )
    time_zone: str | None = option(
        "--time-zone",
        values.text("ZONE"),
        FILES,
        "The zone of a file's local times, such as UTC, +02:00 or Europe/Vienna.",
        site_wide=True,
    )
    columns: tuple[str, ...] = option(
        "--column",
        values.text("NAME"),
        FILES,
        "Read this column or id of a table, stream of a SigMF file, trace of an analyser or "
        "band of a sweep log, by name or by number from 1.",
        default=(),
        default_text="each is a node",
    )
    units: Literal["db", "linear"] | None = option(
        "--units",
        values.choice("db", "linear"),
        FILES,
        "The scale of a table's values.",
        default_text="from its header and values",
    )
    row_s: float | None = option(
        "--row-interval",
        values.DURATION,
        FILES,
        "The time from one row or sweep to the next.",
        default_text="from the file's times",
    )
    decimal: Literal["point", "comma"] | None = option(
        "--decimal",
        values.choice("point", "comma"),
        FILES,
        "A table's decimal mark, where it is ambiguous.",
    )
    empty_rows: Literal["gap", "skip"] | None = option(
        "--empty-rows",
        values.choice("gap", "skip"),
        FILES,
        "Whether an empty row in a table without times is a lost window or only spacing.",
    )
    date_order: Literal["dmy", "mdy"] | None = option(
        "--date-order",
        values.choice("dmy", "mdy"),
        FILES,
        "How to read a date such as 01/02/2026, where it is ambiguous.",
    )
    encoding: str | None = option(
        "--encoding",
        values.text("NAME"),
        FILES,
        "A text file's code page, such as cp1251.",
        default_text="UTF-8, UTF-16 or cp1252",
    )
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
