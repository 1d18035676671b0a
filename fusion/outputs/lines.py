"""Decisions and transmissions in words for people."""

from collections.abc import Sequence
from functools import lru_cache

from coopsense.common import health
from coopsense.common.channels import parse_channel
from coopsense.common.events import Event, Location
from coopsense.common.results import Decision
from coopsense.common.text import plural, printable
from coopsense.common.units import format_seconds, show_hz
from coopsense.common.wire.messages import Plan

_NAMES_SHOWN, _CHANNELS_SHOWN = 5, 3


def listed(items: Sequence[str]) -> str:
    """Such as `roof, shed and mast`, or the first few and how many more."""
    if len(items) > _NAMES_SHOWN + 1:
        items = [*items[:_NAMES_SHOWN], f"{len(items) - _NAMES_SHOWN:,} more"]
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


@lru_cache(maxsize=4096)
def show_channel(label: str) -> str:
    return parse_channel(label).describe()


def show_time(utc: str | None, local: str | None) -> str | None:
    """A time of the JSON's, such as `2026-01-05 12:00:03.120 UTC`."""
    moment = utc or local
    return moment and f"{moment.removesuffix('Z').replace('T', ' ')} {'UTC' if utc else 'local'}"


@lru_cache(maxsize=4096)
def show_duration(value_s: float) -> str:
    """Three digits are all that is known of a transmission's length."""
    units = (("h", 3600, 7200), ("min", 60, 120), ("s", 1, 1), ("ms", 1e-3, 1e-3))
    rounded_s = float(f"{value_s:.3g}")
    unit, size = next(((u, s) for u, s, least in units if rounded_s >= least), ("us", 1e-6))
    return f"{float(f'{value_s / size:.3g}'):g} {unit}"


def describe_plans(plans: Sequence[Plan]) -> str:
    """Such as `433.92 MHz (250 kHz), epochs of 10 ms`."""
    channels = {c: None for plan in plans for c in plan.channels or filter(None, [plan.band])}
    names = {c: name for plan in plans for c, name in zip(plan.channels, plan.names, strict=False)}
    watched = [names.get(channel) or channel.describe() for channel in channels]
    if len(watched) > _CHANNELS_SHOWN:
        low_hz, high_hz = min(c.low_hz for c in channels), max(c.high_hz for c in channels)
        noun = "channel" if plans[0].channels else "band"
        edges = (show_hz(edge_hz, (high_hz - low_hz) / 10) for edge_hz in (low_hz, high_hz))
        watched = [f"{plural(len(watched), noun)} from {' to '.join(edges)}"]
    lengths = (format_seconds(plan.epoch_s) if plan.epoch_s else "unknown length" for plan in plans)
    return printable(
        f"{listed(watched) or 'the whole band'}, epochs of {listed(list(dict.fromkeys(lengths)))}"
    )


def describe_decision(decision: Decision, with_band: bool = False) -> str:
    when = show_time(decision.time, decision.local_time) or (
        f"epoch {decision.epoch:>6}"
        if decision.offset_s is None
        else f"{decision.offset_s:10.3f} s"
    )
    label = decision.channel or (decision.band if with_band else None)
    where = decision.name or (label and show_channel(label))
    parts = [when, where, f"{decision.decision:<7}", decision.reason]
    if decision.statistic is not None:
        parts.append(
            f"sum {decision.statistic:<9.4g} threshold {decision.threshold:<6.4g} "
            f"p {decision.p_value:<8.2g} {plural(decision.nodes, 'node')}"
        )
    if decision.missing:
        parts.append(f"missing: {listed(decision.missing)}")
    if decision.flags:
        parts.append(f"[{', '.join(decision.flags)}]")
    return printable("  ".join(part for part in parts if part))


def describe_event(event: Event, name_nodes: bool = False) -> str:
    """Such as `12.003 s, 433.921 MHz, 18 kHz wide, 340 ms, 21 dB, heard at roof and shed`."""
    parts = event_words(event, name_nodes)
    flags = parts.pop("flags")
    return printable(", ".join(filter(None, parts.values())) + f" [{flags}]" * bool(flags))


def event_words(event: Event, name_nodes: bool = False) -> dict[str, str]:
    """What people are told of a transmission, by heading. What is not known is empty.

    Who heard it is told live, where several listened, and if `name_nodes`.
    """
    peaks = {node: snr_db for node, snr_db in event.peak_snr_db.items() if snr_db is not None}
    snr_db = max(peaks.values(), default=None) if event.snr_db is None else event.snr_db
    # The nodes of the first release do not say who heard it.
    hearers = event.heard_by if event.emission is not None else list(peaks)
    hearers = sorted(hearers, key=(dict.fromkeys(hearers, -1e9) | peaks).__getitem__, reverse=True)
    live = event.start and event.start_s is None
    named = hearers and (name_nodes or live or len(event.peak_snr_db) > 1)
    epochs = event.last_epoch - event.first_epoch + 1
    length = show_duration(event.duration_s) if event.duration_s else plural(epochs, "epoch")
    # That only one node hears a transmission's edge is no property of the whole.
    unsaid = {health.LONE} if len(event.heard_by) > 1 else set()
    return {
        "start": _start(event),
        "channel": event.name or "",
        "emitter": event.emitter_name or "",
        "frequency": _frequency(event),
        "width": _width(event.bandwidth_hz) if event.bandwidth_hz else "",
        "length": f"at least {length}" if event.state == "cut" else length,
        "SNR": "" if snr_db is None else f"{round(snr_db)} dB",
        "nodes": f"heard at {listed(hearers)}" if named else "",
        "place": _place(event.location) if event.location else "",
        "flags": ", ".join([flag for flag in event.flags if flag not in unsaid]),
    }


def _start(event: Event) -> str:
    moment = show_time(event.start, event.local_start)
    if moment and (event.duration_s or 0) >= 1:
        moment = moment.replace(".000 ", " ")
    if event.start_s is None:
        return moment or f"epoch {event.first_epoch}"
    if not moment:
        return f"{event.start_s:.{3 if (event.duration_s or 1) >= 0.001 else 6}f} s"
    return moment


@lru_cache(maxsize=4096)
def _width(width_hz: float) -> str:
    return f"{show_hz(width_hz, width_hz)} wide"


def _frequency(event: Event) -> str:
    if event.center_hz is None:
        return show_channel(event.channel) if event.channel and not event.name else ""
    return show_frequency(event.center_hz, event.bandwidth_hz, bool(event.channel or event.band))


def show_frequency(center_hz: float, width_hz: float | None, tuned: bool) -> str:
    """To about a tenth of the width; but a crystal is not good for more than kilohertz."""
    text = show_hz(center_hz, max(min(width_hz or 1e4, 5e5), min(abs(center_hz) / 5e3, 1e4)))
    return text if tuned else f"{'+' * (center_hz > 0)}{text} from the centre"


def _place(location: Location) -> str:
    if location.lat is None or location.lon is None:
        return ""
    area = "" if location.area_m2 is None else f" ({float(f'{location.area_m2 / 1e4:.2g}'):,g} ha)"
    return f"near {location.lat:.5f},{location.lon:.5f}{area}"
