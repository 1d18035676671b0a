"""The picture of `detect --plot`: each recording over time, with the decisions on it."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from coopsense.common.arrays import Floats
from coopsense.common.epochs import iso_time
from coopsense.common.errors import CoopsenseError
from coopsense.common.system.saving import check_writable, replace_file
from coopsense.common.text import plural
from coopsense.offline.nodes import OfflineNodes
from coopsense.offline.overview import Columns, Verdicts, Watched

MAX_PANELS = 6
_SIGNATURE = "coopsense detect"
_SIGNATURE_FIELDS = {"png": "Software", "svg": "Creator", "pdf": "Creator"}
_COLOURS = {"unknown": "#a9a9a9", "absent": "#e3edf5", "present": "#e8590c"}
_LINE = "#1f4e79"
_STYLE = {"text.parse_math": False, "text.usetex": False, "font.size": 9, "svg.hashsalt": "0"}


class Picture(Verdicts):
    """Making one puts a watch on the sources, so it comes before they are read."""

    def __init__(self, path: Path, nodes: OfflineNodes, pfa: float) -> None:
        self._format = path.suffix[1:].lower()
        if self._format not in _SIGNATURE_FIELDS:
            raise CoopsenseError(
                f"--plot cannot tell the kind of {path}; end it in .png, .svg or .pdf"
            )
        check_writable(path)
        if path.exists() and path.stat().st_size and not _is_ours(path):
            raise CoopsenseError(f"{path} exists and is not a picture by detect; give another name")
        super().__init__(max(1, len(nodes.plan.channels)), nodes.plan.live)
        self._path, self._nodes, self._pfa = path, nodes, pfa
        self._watched: dict[str, Watched] = {}
        for pipeline in nodes.pipelines[:MAX_PANELS]:
            pipeline.source = self._watched[pipeline.node_id] = Watched(
                pipeline.source, pipeline.layout, pipeline.first_epoch
            )
        self._scale = 1.0  # of the time axis, per epoch

    def save(self) -> None:
        content = io.BytesIO()
        with rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            metadata = {_SIGNATURE_FIELDS[self._format]: _SIGNATURE}
            self.draw().savefig(content, format=self._format, dpi=130, metadata=metadata)
        replace_file(self._path, content.getvalue())

    def draw(self) -> Figure:
        channels = len(self._nodes.plan.channels)
        heights = [2.6 if len(self._watched) < 3 else 1.5] * len(self._watched)
        heights += [1.2, min(1.8, 0.3 + 0.15 * channels)]
        figure = Figure((11, sum(heights) + 1.2), layout="constrained")
        *panels, evidence, strip = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        strip.set_xlabel(self._choose_time_axis())
        for axes, (name, watched) in zip(panels, self._watched.items(), strict=True):
            axes.set_title(name if len(name) < 90 else f"{name[:87]}...", loc="left", fontsize=9)
            (self._draw_spectrum if watched.band_hz else self._draw_power)(axes, watched)
        self._draw_evidence(evidence)
        self._draw_verdicts(strip)
        strip.set_xlim(0, max(1, self.verdicts.end) * self._scale)
        figure.suptitle(self._headline())
        keys = [Patch(color=colour, label=verdict) for verdict, colour in _COLOURS.items()][::-1]
        keys.append(Patch(fill=False, color=_COLOURS["present"], label="transmission"))
        figure.legend(handles=keys, loc="outside lower right", ncols=4, frameon=False)
        return figure

    def _headline(self) -> str:
        nodes = len(self._nodes.names)
        cut = f" (the first {len(self.events)} are framed)" * (self.event_count > len(self.events))
        shown = f" (the first {MAX_PANELS} are shown)" * (0 < len(self._watched) < nodes)
        return (
            f"{plural(self.event_count, 'transmission')}{cut}; {plural(nodes, 'node')}{shown}, "
            f"{self._nodes.plan.describe()}, false-alarm rate {self._pfa:g}"
        )

    def _choose_time_axis(self) -> str:
        plan, start = self._nodes.plan, self._nodes.origin
        if not plan.epoch_s:
            return "epoch"
        span_s = self.verdicts.end * plan.epoch_s
        units = (("d", 86400, 4e5), ("h", 3600, 15e3), ("min", 60, 300), ("s", 1, 0.1))
        unit, unit_s = next(((u, s) for u, s, least in units if span_s > least), ("ms", 1e-3))
        self._scale = plan.epoch_s / unit_s
        start = (self.zero or 0) * plan.epoch_s if plan.live else start
        return f"time ({unit})" + ("" if start is None else f" from {iso_time(start)}")

    def _edges(self, columns: Columns, first_epoch: int = 0, per_epoch: int = 1) -> Floats:
        places = np.arange(-(-columns.end // columns.width) + 1.0) * columns.width
        return (first_epoch + places / per_epoch) * self._scale

    def _decibels(self, watched: Watched) -> tuple[Floats, Floats]:
        """The columns' edges, and their levels."""
        with np.errstate(divide="ignore"):
            levels = 10 * np.log10(watched.power.values())
        levels[np.isinf(levels)] = np.nan
        return self._edges(watched.power, watched.first_epoch, watched.per_epoch), levels

    def _draw_spectrum(self, axes: Axes, watched: Watched) -> None:
        assert watched.band_hz
        edges, levels = self._decibels(watched)
        units = (("GHz", 1e9, 1e10), ("MHz", 1e6, 1e6), ("kHz", 1e3, 1e3), ("Hz", 1, -1))
        top_hz = max(map(abs, watched.band_hz))
        unit, unit_hz = next((u, size) for u, size, least in units if top_hz > least)
        low, high = (edge_hz / unit_hz for edge_hz in watched.band_hz)
        info = watched.info
        label = f"frequency ({unit})" if info.center_hz or info.kind != "iq" else f"offset ({unit})"
        axes.set_ylabel(label if info.rate_hz or info.kind != "iq" else "cycles per sample")
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.set_facecolor(_COLOURS["unknown"])
        if np.isfinite(levels).any():
            least, most = np.nanpercentile(levels, [5, 99.9])
            image = axes.imshow(
                levels.T,
                aspect="auto",
                origin="lower",
                extent=(edges[0], edges[-1], low, high),
                interpolation="nearest",
                cmap="viridis",
                vmin=least,
                vmax=max(most, least + 6),
            )
            axes.figure.colorbar(image, ax=axes, label="dB", pad=0.01, fraction=0.03)
        axes.set_ylim(low, high)
        bands = {
            channel.label: (channel.low_hz / unit_hz, channel.high_hz / unit_hz)
            for channel in self._nodes.plan.channels
        }
        inset = (high - low) / 150
        for event, (start, end) in zip(self.events, self._event_spans(), strict=True):
            bottom, top = bands.get(event.channel or "", (low + inset, high - inset))
            size = end - start, top - bottom
            axes.add_patch(Rectangle((start, bottom), *size, fill=False, color=_COLOURS["present"]))

    def _draw_power(self, axes: Axes, watched: Watched) -> None:
        edges, levels = self._decibels(watched)
        if len(levels):
            axes.stairs(levels[:, 0], edges, baseline=None, color=_LINE, linewidth=0.8)
        axes.set_ylabel("power (dB)")
        axes.ticklabel_format(axis="y", useOffset=False)
        colour = _COLOURS["present"]
        for start, end in self._event_spans():
            axes.axvspan(start, end, facecolor=(colour, 0.12), edgecolor=colour)

    def _event_spans(self) -> Sequence[tuple[float, float]]:
        zero, scale = self.zero or 0, self._scale
        return [
            ((event.first_epoch - zero) * scale, (event.last_epoch + 1 - zero) * scale)
            for event in self.events
        ]

    def _draw_evidence(self, axes: Axes) -> None:
        ratios = self.evidence.values()[:, 0]
        axes.set_yscale("symlog", linthresh=1, linscale=2)
        if len(ratios):
            axes.stairs(ratios, self._edges(self.evidence), baseline=None, color=_LINE, lw=0.8)
        axes.axhline(1, color=_COLOURS["present"], linestyle="--", linewidth=0.8)
        top = max(3.0, 2 * np.fmax.reduce(ratios, initial=0))
        decades = int(np.log10(top))
        ticks = [0, *(10.0**power for power in range(0, decades + 1, decades // 3 + 1))]
        axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_ylim(0, top)
        axes.set_ylabel("sum / threshold")

    def _draw_verdicts(self, axes: Axes) -> None:
        labels = [channel.label for channel in self._nodes.plan.channels] or ["decision"]
        axes.set_facecolor(_COLOURS["unknown"])
        if self.verdicts.end:
            axes.imshow(
                self.verdicts.values().T,
                aspect="auto",
                origin="lower",
                extent=(0, self._edges(self.verdicts)[-1], -0.5, len(labels) - 0.5),
                interpolation="nearest",
                cmap=ListedColormap(list(_COLOURS.values())),
                vmin=-0.5,
                vmax=2.5,
            )
        shown = range(0, len(labels), -(-len(labels) // 10))
        axes.set_yticks(shown, [labels[index] for index in shown])


def _is_ours(path: Path) -> bool:
    """PNG and SVG name their maker at the start, and PDF near the end."""
    with path.open("rb") as file:
        start = file.read(4096)
        file.seek(max(0, path.stat().st_size - (1 << 16)))
        return _SIGNATURE.encode() in start + file.read()
