"""Results in words, for the terminal and the page alike."""

from coopsense.common.text import plural
from coopsense.common.units import format_seconds
from coopsense.lab.trials.results import Summary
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
        f"epochs        {counts.total:,}, of which {counts.left_out:,} next to a switch and "
        f"{plural(counts.dropouts, 'dropout')}",
    ]
