"""Emitters in words for people."""

from collections.abc import Sequence

from coopsense.common.emitters import Emitter
from coopsense.common.text import printable
from coopsense.common.units import show_hz
from coopsense.fusion.outputs.lines import listed, show_duration, show_frequency, show_time

_HEADINGS = (
    *("emitter", "name", "frequency", "width", "length", "period", "count", "share"),
    *("first heard", "last heard", "heard at", "place"),
)


def title(emitter: Emitter) -> str:
    return emitter.name or f"emitter {emitter.emitter}"


def frequency(emitter: Emitter) -> str:
    if emitter.center_hz is None or emitter.low_hz is None or emitter.high_hz is None:
        return ""
    if emitter.hops:
        low, high = (show_hz(hz, emitter.bandwidth_hz) for hz in (emitter.low_hz, emitter.high_hz))
        return f"hops from {low} to {high}"
    return show_frequency(emitter.center_hz, emitter.bandwidth_hz, emitter.tuned)


def in_a_line(emitter: Emitter) -> str:
    """Such as `433.921 MHz, 18 kHz wide, 340 ms, every 57 s, heard at roof and shed`."""
    _, _, where, width, length, period, *_, hearers, place = _cells(emitter)
    parts = where, width and f"{width} wide", length, period and f"every {period}"
    more = hearers and f"heard at {hearers}", place and f"near {place}"
    return ", ".join(filter(None, [*parts, *more]))


def table(emitters: Sequence[Emitter]) -> list[str]:
    """Its lines. A column that would be empty is left out."""
    rows = [_HEADINGS, *([printable(cell) for cell in _cells(each)] for each in emitters)]
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def _cells(each: Emitter) -> list[str]:
    return [
        "+".join(map(str, [each.emitter, *each.merged])),
        " ".join(filter(None, [each.name, "(muted)" * each.muted])),
        frequency(each),
        show_hz(each.bandwidth_hz, each.bandwidth_hz) if each.bandwidth_hz else "",
        show_duration(each.duration_s) if each.duration_s else "",
        show_duration(each.period_s) if each.period_s else "",
        f"{each.count:,}",
        f"{each.share:.2%}" if each.share >= 5e-5 else "<0.01%",
        _when(each.first_heard, each.first_s),
        _when(each.last_heard, each.last_s),
        listed(each.heard_by),
        "" if each.lat is None else f"{each.lat:.5f},{each.lon:.5f}",
    ]


def _when(utc: str | None, offset_s: float | None) -> str:
    return show_time(utc and utc[:19], None) or ("" if offset_s is None else f"{offset_s:.1f} s")
