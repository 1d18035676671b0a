"""Records as CSV that a spreadsheet can open safely, and summaries as lines for people."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TextIO

from msgspec import Struct

from coopsense.common.text import plural, printable
from coopsense.common.units import format_seconds
from coopsense.fusion.history.schema import to_json
from coopsense.fusion.history.summaries import Occupancy, RunSummary

NODE_COLUMNS = ("node", "node_statistic", "snr_db", "noise_db", "clipping", "node_flags")
_BAR_WIDTH = 20
_PLAIN = {int, float, type(None)}


def _cell(value: object) -> object:
    """Lists and maps become JSON. An apostrophe keeps a spreadsheet from running a text."""
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    if isinstance(value, (list, tuple, dict, Struct)):
        return printable(to_json(value)) if value else ""
    return value


def write_csv(stream: TextIO, columns: Sequence[str], records: Iterable[Mapping[str, Any]]) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(
        [value if type(value) in _PLAIN else _cell(value) for value in map(record.get, columns)]
        for record in records
    )


def row_per_node(decision: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """A decision with its `reports`, flattened. One that has none keeps a row."""
    if not decision["reports"]:
        yield decision
    for node, report in decision["reports"].items():
        renamed = {
            "node": node,
            "node_statistic": report["statistic"],
            "node_flags": report["flags"],
        }
        yield {**report, **decision, **renamed}


def describe_occupancy(row: Occupancy) -> str:
    when = f"{row.hour[:16]}Z" if row.hour else f"run {row.run}"
    if row.offset_s is not None:
        when += f", hour {row.offset_s // 3600 + 1:.0f}"
    channel = printable(row.name or row.channel or row.band or "")
    if row.occupancy is None:
        return "  ".join(filter(None, [when, channel, "unknown throughout"]))
    known = plural(row.present + row.absent, "epoch")
    parts = [
        when,
        channel,
        f"{row.occupancy:7.2%} [{'#' * round(row.occupancy * _BAR_WIDTH):<{_BAR_WIDTH}}]",
        f"of {format_seconds(row.observed_s) if row.observed_s else known} observed",
        plural(row.transmissions, "transmission"),
    ]
    return "  ".join(filter(None, parts))


def _describe_detail(run: RunSummary) -> str | None:
    if run.detail_from is None:
        return "no reports kept"
    if run.thinned:
        return "reports around transmissions"
    return f"reports from epoch {run.detail_from}" if run.detail_from > run.first_epoch else None


def describe_run(run: RunSummary) -> str:
    channels = run.channels[0] or run.bands[0] or "the whole band"
    parts = [
        f"run {run.run}",
        run.mode,
        f"{run.start} to {run.end}"
        if run.start
        else f"epochs {run.first_epoch} to {run.last_epoch}",
        channels if len(run.channels) == 1 else plural(len(run.channels), "channel"),
        f"epochs of {format_seconds(run.epoch_s)}" if run.epoch_s else None,
        f"pfa {run.pfa:g}",
        _describe_detail(run),
    ]
    return "  ".join(filter(None, parts))
