"""Flags that fill `FileOptions`, apart from the rate and the centre frequency."""

import click

from coopsense.cli.options.base import DURATION, stack
from coopsense.node.sources.files.options import CONTAINER_FORMATS

file_options = stack(
    click.option(
        "--format",
        metavar="FORMAT",
        help="What a file holds: cu8, cs8, cs16, cf32, any SigMF datatype, "
        f"{', '.join(CONTAINER_FORMATS)}.  [default: from its name and content]",
    ),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="NAME",
        help="Read this column or id of a table, or this stream of a SigMF file, by name or by "
        "number from 1. Repeatable.  [default: each is a node]",
    ),
    click.option(
        "--units",
        type=click.Choice(["db", "linear"], case_sensitive=False),
        help="The scale of a table's values.  [default: from its header and values]",
    ),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="A table's decimal mark, where it is ambiguous.",
    ),
    click.option(
        "--empty-rows",
        type=click.Choice(["gap", "skip"]),
        help="Whether an empty row in a table without times is a lost window or only spacing.",
    ),
    click.option(
        "--row-interval",
        "row_s",
        type=DURATION,
        help="The time from one row or sweep to the next.  [default: from the file's times]",
    ),
    click.option(
        "--time-zone",
        metavar="ZONE",
        help="The zone of a file's local times, such as UTC, +02:00 or Europe/Vienna.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy"]),
        help="How to read a date such as 01/02/2026, where it is ambiguous.",
    ),
    click.option(
        "--encoding",
        metavar="NAME",
        help="A text file's code page, such as cp1251.  [default: UTF-8, UTF-16 or cp1252]",
    ),
)
