"""The report's charts. Each returns SVG, or nothing where there is nothing to draw."""

import numpy as np

from coopsense.lab.trials.results import Results, Summary
from coopsense.lab.trials.schedule import level_text
from coopsense.lab.trials.svg import Axis, Chart, decade_ticks, round_ticks
from coopsense.lab.trials.truth import Epochs
from coopsense.lab.trials.wording import duration, percent, span

_COLUMNS = 900
_MOST_MARKS = 400
_MOST_NODE_LINES = 32
_DETECTION = Axis(0, 1, round_ticks(0, 1, percent, 5), "detection")


def _time_axis(length_s: float) -> Axis:
    scale_s, unit = (
        (3600, "h") if length_s > 18_000 else (60, "min") if length_s > 300 else (1, "s")
    )
    ticks = round_ticks(0, length_s / scale_s, "{:g}".format, 12)
    return Axis(0, length_s, [(at * scale_s, text) for at, text in ticks], f"time ({unit})")


def timeline(epochs: Epochs) -> str:
    """The network's evidence against the truth. A column shows the range of its epochs."""
    if not len(epochs):
        return ""
    epoch_s, origin = epochs.start.epoch_s, epochs.time_of(0)
    length_s, bar = len(epochs) * epoch_s, float(-np.log10(epochs.start.pfa))
    top = max(3 * round(bar), 6) + 2
    powers = round_ticks(0, top, lambda power: f"1e-{power:g}" if power else "1", 5)
    chart = Chart(_time_axis(length_s), Axis(0, top, powers, "p-value"), (1040, 290), bottom=66)
    for stretch in [s for s in epochs.stretches if s.level is not None][: 5 * _MOST_MARKS]:
        assert stretch.level is not None
        start, end = stretch.start - origin, stretch.end - origin
        chart.band(start, end, "on", f"on at {level_text(stretch.level, epochs.header.unit)}")
        if chart.x(end) - chart.x(start) >= 7 * len(text := level_text(stretch.level)):
            chart.label((chart.x(start) + chart.x(end)) / 2, chart.top - 6, text)

    firsts = np.unique(np.linspace(0, len(epochs), _COLUMNS, endpoint=False).astype(int))
    starts, ends = firsts * epoch_s, np.append(firsts[1:], len(epochs)) * epoch_s
    evidence = -np.log10(np.maximum(np.where(epochs.decided, epochs.p_value, np.nan), 1e-300))
    lows, highs = np.fmin.reduceat(evidence, firsts), np.fmax.reduceat(evidence, firsts)
    pieces: list[list[tuple[float, float]]] = [[]]
    for middle, low, high in zip((starts + ends) / 2, lows, highs, strict=True):
        if np.isnan(low):
            pieces.append([])
        else:
            pieces[-1] += [(middle, low), (middle, high)]
    chart.lines(pieces, "trace")
    chart.line([(0, bar), (length_s, bar)], "target")

    for flags, style, name, row in (
        (epochs.decided & ~epochs.clear, "guard", "left out", 3),
        (~epochs.decided, "dropout", "dropout", 3),
        (epochs.silent & epochs.present, "alarm", "false alarm", 12),
    ):
        marked = np.diff(np.logical_or.reduceat(flags, firsts).astype(int), prepend=0, append=0)
        for first, after in zip(
            np.flatnonzero(marked > 0), np.flatnonzero(marked < 0), strict=True
        ):
            rows = (chart.bottom + row, chart.bottom + row + 7)
            chart.band(
                starts[first], ends[after - 1], style, f"{name} at {starts[first]:.6g} s", rows
            )
    return chart.render("The network's p-value over time, against the transmitter's state")


def calibration(results: Results) -> str:
    if not results.calibration:
        return ""
    promised = results.summary.pfa
    low = min(results.calibration[0].pfa, 0.01) / 3
    ticks = decade_ticks(low, 1, percent)
    chart = Chart(
        Axis(low, 1, ticks, "false alarms asked for", log=True),
        Axis(low, 1, ticks, "false alarms measured", log=True),
    )
    chart.line([(low, low), (1, 1)], "target")
    for point in results.calibration:
        measured, chosen = point.measured, point.pfa == promised
        style = "network" if chosen else "node"
        chart.line(
            [(point.pfa, measured.low or 0), (point.pfa, measured.high or 1)], f"bar {style}"
        )
        hint = f"asked {percent(point.pfa)}, measured {percent(measured.rate)}"
        style += "" if measured.hits else " hollow"
        chart.dot((point.pfa, measured.rate or 0), style, hint, 5.5 if chosen else 3.5)
    return chart.render("False alarms measured against false alarms asked for")


def _level_axis(summary: Summary) -> Axis:
    levels = [result.level for result in summary.levels]
    margin = (levels[-1] - levels[0]) * 0.06 or 1
    low, high = levels[0] - margin, levels[-1] + margin
    if len(levels) == 1 or min(np.diff(levels)) > (high - low) / 12:
        ticks = [(level, level_text(level)) for level in levels]
    else:
        ticks = list(round_ticks(low, high, level_text))
    return Axis(low, high, ticks, f"level ({summary.unit})" if summary.unit else "level")


def detection(results: Results) -> str:
    summary = results.summary
    if not summary.epochs.signal:
        return ""
    axis = _level_axis(summary)
    chart = Chart(axis, _DETECTION)
    chart.line([(axis.low, summary.pd_target), (axis.high, summary.pd_target)], "target")
    for node in results.nodes[:: 1 + len(results.nodes) // _MOST_NODE_LINES]:
        pairs = zip(summary.levels, node.pd, strict=True)
        points = [(at.level, pd.rate) for at, pd in pairs if pd.rate is not None]
        chart.line(points, "node faint")
        for point in points:
            chart.dot(point, "node soft", f"{node.node}: {percent(point[1])}", 2.5)
    typical = [(at.level, pd) for at in summary.levels if (pd := at.pd_typical_node) is not None]
    chart.line(typical, "typical")
    for point in typical:
        chart.dot(point, "typical", f"the median node: {percent(point[1])}")
    chart.line(
        [(at.level, at.pd.rate) for at in summary.levels if at.pd.rate is not None], "network"
    )
    for at in summary.levels:
        if (found := at.pd).rate is not None:
            chart.line([(at.level, found.low or 0), (at.level, found.high or 1)], "bar network")
            hint = f"{percent(found.rate)} ({span((found.low, found.high))})"
            chart.dot((at.level, found.rate), "network", hint)
    return chart.render("Detection against the transmitter's level")


def roc(results: Results) -> str:
    if not results.roc:
        return ""
    summary = results.summary
    low = min(results.roc[0].pfa[0], 0.01)
    axis = Axis(low, 0.5, decade_ticks(low, 0.5, percent), "false alarms measured", log=True)
    chart = Chart(axis, _DETECTION)
    chart.line([(pfa, pfa) for pfa in np.geomspace(low, 0.5, 30)], "node faint")
    if summary.pfa >= low:
        chart.line([(summary.pfa, 0), (summary.pfa, 1)], "target")
    for curve in results.roc:
        claimed = curve.level == summary.pd_level
        points = list(zip(curve.pfa, curve.pd, strict=True))
        chart.line(points, "network" if claimed else "network thin")
        if claimed:
            chart.line(list(zip(curve.pfa, curve.pd_typical_node, strict=False)), "typical")
    labelled: list[float] = []
    for curve in sorted(results.roc, key=lambda curve: curve.level != summary.pd_level):
        y = chart.y(curve.pd[0]) - 6
        if all(abs(y - other) > 13 for other in labelled):
            labelled.append(y)
            chart.label(chart.left + 6, y, level_text(curve.level, summary.unit), "start", "tag")
    return chart.render("Detection against false alarms, for each level")


def delays(results: Results) -> str:
    summary = results.summary
    found = [burst for burst in results.bursts if burst.delay_s is not None]
    if not found:
        return ""
    top = 1.15 * max(2 * summary.epoch_s, *(burst.delay_s or 0 for burst in found))
    scale, unit = (1000, "ms") if top < 2 else (1, "s")
    y = Axis(0, top * scale, round_ticks(0, top * scale, "{:g}".format, 5), f"delay ({unit})")
    x = _level_axis(summary)
    chart = Chart(x, y)
    chart.line([(x.low, summary.epoch_s * scale), (x.high, summary.epoch_s * scale)], "target")
    for index, burst in enumerate(found[:: 1 + len(found) // _MOST_MARKS]):
        aside = (index * 0.618 % 1 - 0.5) * 0.04 * (x.high - x.low)  # so that equal ones all show
        hint = f"{duration(burst.delay_s)}, for the burst at {burst.start_s:g} s"
        chart.dot((burst.level + aside, (burst.delay_s or 0) * scale), "network soft", hint)
    medians = [(at.level, at.delay_s * scale) for at in summary.levels if at.delay_s is not None]
    chart.line(medians, "network thin")
    return chart.render("The delay to detection of each burst")
