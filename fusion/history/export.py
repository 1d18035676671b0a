"""Summaries as lines for people."""

from coopsense.common.text import plural, printable
from coopsense.common.units import format_seconds, show_hz
from coopsense.fusion.history.by_frequency import BinOccupancy
from coopsense.fusion.history.summaries import Occupancy, RunSummary
from coopsense.fusion.outputs.lines import show_channel

_BAR_WIDTH = 20


def _hour(row: Occupancy | BinOccupancy) -> str:
    when = f"{row.hour[:16]}Z" if row.hour else f"run {row.run}"
    return when if row.offset_s is None else f"{when}, hour {row.offset_s // 3600 + 1:.0f}"


def _bar(share: float) -> str:
    return f"{share:7.2%} [{'#' * round(share * _BAR_WIDTH):<{_BAR_WIDTH}}]"


def describe_occupancy(row: Occupancy) -> str:
    when, label = _hour(row), row.channel or row.band
    channel = printable(row.name) if row.name else label and show_channel(label)
    if row.occupancy is None:
        return "  ".join(filter(None, [when, channel, "unknown throughout"]))
    known = plural(row.present + row.absent, "epoch")
    parts = [
        when,
        channel,
        _bar(row.occupancy),
        f"of {format_seconds(row.observed_s) if row.observed_s else known} observed",
        plural(row.transmissions, "transmission"),
    ]
    return "  ".join(filter(None, parts))


def describe_bin(row: BinOccupancy) -> str:
    parts = [
        _hour(row),
        f"{show_hz(row.center_hz, row.width_hz / 10):>13}",
        _bar(row.occupancy),
        f"of {format_seconds(row.observed_s)} observed",
        plural(row.transmissions, "transmission"),
    ]
    return "  ".join(parts)


def _describe_detail(run: RunSummary) -> str | None:
    if run.detail_from is None:
        return "no reports kept"
    if run.thinned:
        return "reports around transmissions"
    return f"reports from epoch {run.detail_from}" if run.detail_from > run.first_epoch else None


def describe_run(run: RunSummary) -> str:
    channels = (
        show_channel(label) if (label := run.channels[0] or run.bands[0]) else "the whole band"
    )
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
