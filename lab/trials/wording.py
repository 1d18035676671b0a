"""Results in words, for the terminal and the page alike."""

from collections.abc import Iterator

from coopsense.common.text import plural
from coopsense.common.units import format_seconds, show_hz
from coopsense.lab.trials.results import SignalResult, Summary
from coopsense.lab.trials.schedule import level_text

NOTHING = "n/a"
VERDICTS = {"met": "met", "missed": "missed", "too_short": "too short to tell"}


def percent(share: float | None) -> str:
    """Three digits, and never 100% or 0% for a share that is neither."""
    if share is None:
        return NOTHING
    if 0.9995 <= share < 1:
        return f"{min(share * 100, 99.9999):.6g}%" if share > 0.99995 else f"{share * 100:.4g}%"
    return f"{share * 100:.3g}%"


def span(interval: tuple[float | None, float | None] | None) -> str:
    if interval is None or interval[0] is None:
        return NOTHING
    return f"{percent(interval[0])} to {percent(interval[1])}"


def duration(seconds: float | None) -> str:
    """To three digits."""
    if seconds is None:
        return NOTHING
    number, unit = format_seconds(seconds).split()
    return f"{float(f'{float(number):.3g}'):g} {unit}"


def signal_name(signal: SignalResult, number: int) -> str:
    known_hz = signal.frequency_hz
    return f"Transmitter {number}" if known_hz is None else show_hz(known_hz, 1e3)


def location_words(signal: SignalResult) -> str:
    size = "" if signal.area_m2 is None else f", and covers {signal.area_m2 / 1e4:,.1f} ha"
    return (
        f"located to {signal.error_m:,.0f} m (median); the 90% region held the truth "
        f"in {signal.in_region:,} of {plural(signal.located, 'event')}{size}"
    )


def _event_lines(summary: Summary) -> Iterator[str]:
    for number, signal in enumerate(summary.signals):
        name, found = signal_name(signal, number), plural(signal.events, "event")
        if signal.bursts is not None:
            found += f" for {plural(signal.bursts, 'burst')}"
        if signal.center_hz is not None and signal.bandwidth_hz is not None:
            found += f", at {show_hz(signal.center_hz, 1e3)}, {show_hz(signal.bandwidth_hz)} wide"
        yield f"signal        {name}: {found}"
        if signal.located:
            yield f"              {location_words(signal)}"
    if summary.stray_events is not None:
        yield f"stray events  {summary.stray_events:,}"


def summary_lines(summary: Summary) -> list[str]:
    counts, level = summary.epochs, level_text(summary.pd_level, summary.unit)
    return [
        f"false alarms  {percent(summary.pfa_measured)} ({span(summary.pfa_interval)}) in "
        f"{plural(counts.silent, 'silent epoch')}; promised {percent(summary.pfa)}: "
        f"{VERDICTS[summary.pfa_verdict]}",
        f"detection     {percent(summary.pd_measured)} ({span(summary.pd_interval)}) at {level}; "
        f"claimed {percent(summary.pd_target)}: {VERDICTS[summary.pd_verdict]}",
        f"one node      {percent(summary.pd_typical_node)} for the median of "
        f"{plural(summary.nodes, 'node')}, {percent(summary.pd_best_node)} for the best",
        f"delay         {duration(summary.delay_s)} (median)",
        *_event_lines(summary),
        f"epochs        {counts.total:,}, of which {counts.left_out:,} next to a switch and "
        f"{plural(counts.dropouts, 'dropout')}",
    ]
