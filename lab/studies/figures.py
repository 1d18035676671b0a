"""The pictures of `reproduce`, each drawn from the rows of its CSV file. Needs matplotlib."""

import io
import math
from collections.abc import Callable
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from coopsense.common.laws.scenario import AREA_SIDE_M
from coopsense.lab.studies.communication import SUM_TOLERANCE
from coopsense.lab.studies.detectors import GENIE
from coopsense.lab.studies.study import MAC_SUFFIX, Rows, Study

# Colour is never the only difference. GLRT and L-MP coincide, so one is rings and one is dots.
_STYLES: dict[str, dict[str, Any]] = {
    "LR": {"color": "#555555", "marker": "*"},
    "GLRT": {"color": "#0072b2", "marker": "o", "markersize": 9, "fillstyle": "none"},
    "L-MP": {"color": "#d55e00", "marker": "o"},
    "calibrated": {"color": "#009e73", "marker": "x", "markersize": 6},
    "MD": {"color": "#e69f00", "marker": "s"},
    "SD": {"color": "#56b4e9", "marker": "D"},
    "SMC": {"color": "#cc79a7", "marker": "^"},
    "SSE": {"color": "#8c564b", "marker": "v", "markersize": 8, "fillstyle": "none"},
    "ME": {"color": "#7f3fbf", "marker": "<"},
    "RD": {"color": "#8a8a00", "marker": ">"},
    "RD-sum": {"color": "#8a8a00", "marker": "+", "markersize": 6, "linestyle": ":"},
}
_LEGENDS = {GENIE: "LR (knows\nthe channels)", "theory": "GLRT and L-MP\nin theory"}
_SIGNALS = {"gaussian": "Gaussian", "qam16": "16-QAM"}
_MISSES = "Miss probability"
_CURVE_NOTE = "Thresholds are set from runs with the source off. A curve ends where no run missed."


def draw_png(name: str, rows: Rows) -> bytes:
    figure = Figure(figsize=(8, 5), layout="constrained")
    next(draw for prefix, draw in _DRAWINGS.items() if name.startswith(prefix))(figure, rows)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110)
    return png.getvalue()


def _where(rows: Rows, **wanted: object) -> Rows:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def _distinct(rows: Rows, column: str) -> list[Any]:
    return list(dict.fromkeys(row[column] for row in rows))


def _curve(axes: Axes, rows: Rows, x: str, y: str, label: str, **style: Any) -> None:
    # A count of zero has no place on a log axis.
    values = [row[y] or math.nan for row in rows]
    style = {"linewidth": 1.1, "markersize": 4} | _STYLES.get(label, {}) | style
    axes.plot([row[x] for row in rows], values, label=_LEGENDS.get(label, label), **style)
    axes.grid(visible=True, alpha=0.3)


def _detector_curves(figure: Figure, rows: Rows, x: str, condition: str) -> Axes:
    axes, first = figure.subplots(), rows[0]
    for label in _distinct(rows, "detector"):
        _curve(axes, _where(rows, detector=label), x, "pmd", label)
    theory = _where(rows, detector="L-MP")
    _curve(axes, theory, x, "theory_pmd", "theory", color="black", linestyle="--")
    title = (
        f"{_SIGNALS[first['signal']]} source, N={Study.nodes}, M={first['window']}, "
        f"L={Study.windows}, {condition}, {first['runs']:,} runs"
    )
    axes.set(yscale="log", ylabel=_MISSES, title=title)
    # The genie would squeeze the other curves together, so it may leave the frame.
    shown = [row["pmd"] for row in rows if row["pmd"] and row["detector"] != GENIE]
    axes.set_ylim(min(shown) / 2, min(1.5 * max(shown), 1))
    figure.legend(loc="outside right center")
    figure.supxlabel(_CURVE_NOTE, fontsize=8)
    return axes


def _roc(figure: Figure, rows: Rows) -> None:
    axes = _detector_curves(figure, rows, "pfa", f"SNR {rows[0]['snr_db']:g} dB")
    axes.set(xscale="log", xlabel="False-alarm probability")


def _misses(figure: Figure, rows: Rows) -> None:
    axes = _detector_curves(figure, rows, "snr_db", f"Pfa {rows[0]['pfa']:g}")
    axes.set(xlabel="SNR (dB)", xticks=_distinct(rows, "snr_db"))


def _topology(figure: Figure, rows: Rows) -> None:
    axes, edge = figure.subplots(), AREA_SIDE_M / 2
    axes.fill([-edge, edge, edge, -edge], [-edge, -edge, edge, edge], color="#eeeeee")
    for kind, style in (("node", "ko"), ("source", "r^")):
        points = _where(rows, kind=kind)
        axes.plot([row["x_m"] for row in points], [row["y_m"] for row in points], style, label=kind)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", title="One draw of the network")
    axes.set_xticks([-edge, -edge / 2, 0, edge / 2, edge])
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _deflection(figure: Figure, rows: Rows) -> None:
    left, right = figure.subplots(1, 2)
    _curve(left, rows, "snr_db", "glrt", "GLRT")
    _curve(left, rows, "snr_db", "lmp", "L-MP")
    left.set(xlabel="SNR (dB)", ylabel="Deflection coefficient", yscale="log")
    left.legend()
    percent = [row | {"percent": 100 * row["relative_difference"]} for row in rows]
    _curve(right, percent, "snr_db", "percent", "difference", color="black", marker="o")
    right.axhline(0, color="grey", linewidth=0.8)
    right.yaxis.set_major_formatter("{x:+.3g}%")
    right.set(xlabel="SNR (dB)", ylabel="(GLRT - L-MP) / GLRT", title="Above zero, the GLRT leads")
    for axes in (left, right):
        axes.set_xticks(_distinct(rows, "snr_db")[::2])
    figure.suptitle(f"Deflection, M={Study.window}, L={Study.windows}")


def _cpu_cost(figure: Figure, rows: Rows) -> None:
    axes = figure.subplots()
    for column, label, shift in (
        ("paper_cpu_us", "the paper, on its 3 GHz Xeon", -0.2),
        ("cpu_us", "coopsense, on this computer", 0.2),
    ):
        known = {place + shift: row[column] for place, row in enumerate(rows) if row[column]}
        bars = axes.barh(list(known), list(known.values()), 0.4, label=label)
        texts = [f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in known.values()]
        axes.bar_label(bars, texts, padding=2, fontsize=8)
    axes.set_yticks(range(len(rows)), _distinct(rows, "detector"))
    axes.set(xscale="log", xlabel="Microseconds per run", title="Processor time on one core")
    axes.margins(x=0.1)
    axes.invert_yaxis()
    axes.legend(loc="lower right")


def _communication_cost(figure: Figure, rows: Rows) -> None:
    def text(value: object) -> str:
        if isinstance(value, int | float):
            return f"{value:,.0f}" if value == round(value) else f"{value:,.1f}"
        return "-" if value is None else str(value)

    shades = dict(zip(_distinct(rows, "network"), cycle(("white", "#eeeeee"))))
    axes = figure.subplots()
    axes.axis("off")
    table = axes.table(
        [[text(value) for value in row.values()] for row in rows],
        colLabels=[column.replace("_", " ") for column in rows[0]],
        cellColours=[[shades[row["network"]]] * len(row) for row in rows],
        cellLoc="center",
        bbox=Bbox.unit(),
    )
    table.auto_set_font_size(False)
    table.set_fontsize(8)
    table.auto_set_column_width(range(len(rows[0])))
    figure.supxlabel(
        "The constant is the paper's N_f or beta. Iterative consensus stops when every node's sum "
        f"is within {SUM_TOLERANCE:.0%}; the tree's is exact.",
        fontsize=8,
    )
    axes.set_title(f"Communication per decision, N={Study.nodes}, L={Study.windows}")


def _false_alarms(figure: Figure, rows: Rows) -> None:
    windows = _distinct(rows, "window")
    panels = figure.subplots(1, len(windows), sharey=True)
    for axes, window in zip(panels, windows, strict=True):
        for label in _distinct(rows, "detector"):
            points = _where(rows, window=window, detector=label)
            ratios = [row | {"ratio": row["asymptotic_pfa"] / row["pfa"]} for row in points]
            _curve(axes, ratios, "pfa", "ratio", label)
            low, high = (
                [row[f"asymptotic_pfa_{end}"] / row["pfa"] for row in points]
                for end in ("low", "high")
            )
            shade = {"color": _STYLES[label]["color"], "alpha": 0.15, "linewidth": 0}
            axes.fill_between(_distinct(points, "pfa"), low, high, **shade)
        axes.axhline(1, color="black", linestyle="--", linewidth=1, label="as asked")
        axes.set(xscale="log", xlabel="Rate asked for", title=f"M={window}")
    panels[0].set(ylabel="Rate measured / rate asked for", ylim=(0, None))
    panels[0].legend()
    figure.suptitle("False alarms at the asymptotic threshold, with 95% intervals")


def _multiple_access(figure: Figure, rows: Rows) -> None:
    axes, first = figure.subplots(), rows[0]
    for label in _distinct(rows, "detector"):
        style = _STYLES[label.removesuffix(MAC_SUFFIX)]
        points = _where(rows, detector=label)
        if not label.endswith(MAC_SUFFIX):
            style, label = style | {"marker": "", "linestyle": "--"}, f"{label}, parallel channels"
        _curve(axes, points, "mac_snr_db", "pmd", label, **style)
    title = (
        f"The sum over a multiple-access channel, SNR {first['snr_db']:g} dB, Pfa {first['pfa']:g}"
    )
    xlabel = "Channel SNR: one node's report on noise alone over the receiver noise (dB)"
    axes.set(xlabel=xlabel, ylabel=_MISSES, ylim=(0, None), title=title)
    axes.legend()


_DRAWINGS: dict[str, Callable[[Figure, Rows], None]] = {
    "topology": _topology,
    "roc": _roc,
    "misses": _misses,
    "deflection": _deflection,
    "cpu_cost": _cpu_cost,
    "communication_cost": _communication_cost,
    "false_alarms": _false_alarms,
    "multiple_access": _multiple_access,
}
