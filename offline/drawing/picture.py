"""Each recording over time, with a box around each transmission, and the decisions beneath."""

import textwrap
from collections.abc import Mapping

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.transforms import Bbox

from coopsense.common import health
from coopsense.common.arrays import Floats
from coopsense.common.errors import CoopsenseError
from coopsense.common.events import Event
from coopsense.common.text import plural, printable
from coopsense.fusion.outputs.lines import event_words, show_channel
from coopsense.offline.boxes import box_band
from coopsense.offline.drawing.axis import TimeAxis
from coopsense.offline.drawing.overview import Overview, Watched
from coopsense.offline.drawing.saving import rendered

MAX_PANELS = 6
_COLOURS = {"unknown": "#a9a9a9", "absent": "#e3edf5", "present": "#e8590c"}
_BOX, _LINE = "#ff3b30", "#1f4e79"
_STYLE = {"text.parse_math": False, "text.usetex": False, "font.size": 9}
_HERTZ = (("GHz", 1e9, 1e10), ("MHz", 1e6, 1e6), ("kHz", 1e3, 1e3), ("Hz", 1, -1))
_CAPTIONS_PER_INCH = 5  # of a panel's height. With more, it is unclear which box each names
# In inches. A frame stands off from its signal, so that it hides no narrow or short one.
_PANEL_WIDTH, _LETTER, _CAPTION_HEIGHT, _STANDOFF = 9.3, 0.066, 0.17, 0.02


class NotebookFigure(Figure):
    """Shows itself in a notebook, whether or not pyplot was set up there."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", 90)


class Picture:
    def __init__(
        self, overview: Overview, watched: Mapping[str, Watched], nodes: int, about: str, pfa: float
    ) -> None:
        if not overview.strips:
            raise CoopsenseError("there is no decision to draw; give more data")
        self._overview, self._watched = overview, watched
        self._strips = list(overview.strips.values())
        self._time = TimeAxis(self._strips)
        self._panel_height = 3.2 if len(watched) < 3 else 1.6
        framed = len(overview.transmissions)
        cut = f" (the first {framed} are framed)" * (overview.count > framed)
        shown = f"; the first {len(watched)} nodes are shown" * (0 < len(watched) < nodes)
        self._headline = (
            f"{plural(overview.count, 'transmission')}{cut}; {about}, "
            f"false-alarm rate {pfa:g}{shown}"
        )

    def draw(self, figure: Figure | None = None) -> Figure:
        with rc_context(_STYLE):  # type: ignore[arg-type]
            return self._draw(figure)

    def _draw(self, figure: Figure | None) -> Figure:
        placed = not self._watched and any(map(box_band, self._overview.transmissions))
        heights = [self._panel_height] * (len(self._watched) + placed)
        rows = sum(len(strip.timeline.keys) for strip in self._strips)
        heights += [1.0, min(1.8, 0.15 + 0.15 * rows)]
        figure = figure or NotebookFigure((11, sum(heights) + 1.2))
        figure.set_layout_engine("constrained")
        *panels, evidence, strip = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        for axes, (name, watched) in zip(panels, self._watched.items(), strict=False):
            axes.set_title(name if len(name) < 90 else f"{name[:87]}...", loc="left", fontsize=9)
            (self._draw_spectrum if watched.band_hz else self._draw_power)(axes, name, watched)
        if placed:
            self._draw_boxes_alone(panels[0])
        self._draw_evidence(evidence)
        self._draw_verdicts(strip)
        self._time.mark(strip)
        figure.suptitle(textwrap.fill(self._headline, 130))
        keys = [Patch(color=colour, label=verdict) for verdict, colour in _COLOURS.items()][::-1]
        keys.append(Patch(fill=False, color=_BOX, label="transmission"))
        if any(box.get_linestyle() == ":" for axes in panels for box in axes.patches):
            keys.append(Patch(fill=False, color=_BOX, linestyle=":", label="heard elsewhere"))
        figure.legend(handles=keys, loc="outside lower right", ncols=5, frameon=False)
        return figure

    def _decibels(self, watched: Watched) -> tuple[Floats, Floats]:
        """The columns' edges, and their levels."""
        with np.errstate(divide="ignore"):
            levels = 10 * np.log10(watched.power.values())
        levels[np.isinf(levels)] = np.nan
        epochs = watched.first_epoch + watched.power.edges() / watched.per_epoch
        return self._time.at(epochs, watched.epoch_s), levels

    def _draw_spectrum(self, axes: Axes, name: str, watched: Watched) -> None:
        assert watched.band_hz
        edges, levels = self._decibels(watched)
        info = watched.info
        unit_hz = _frequency_axis(axes, watched.band_hz, bool(info.center_hz or info.kind != "iq"))
        if info.kind == "iq" and not info.rate_hz:
            axes.set_ylabel("cycles per sample")
        axes.set_facecolor(_COLOURS["unknown"])
        if np.isfinite(levels).any():
            least, most = np.nanpercentile(levels, [20, 99.9])
            image = axes.pcolorfast(
                edges,
                np.linspace(*watched.band_hz, levels.shape[1] + 1) / unit_hz,
                np.ma.masked_invalid(levels.T),
                cmap="viridis",
                vmin=least,
                vmax=max(most, least + 6),
            )
            axes.figure.colorbar(image, ax=axes, label="dB", pad=0.01, fraction=0.03)
        self._draw_boxes(axes, name, watched.band_hz, unit_hz)

    def _draw_boxes_alone(self, axes: Axes) -> None:
        """Without samples there is no spectrogram, but the events still know where they were."""
        bands = list(filter(None, map(box_band, self._overview.transmissions)))
        low_hz, high_hz = min(b.low_hz for b in bands), max(b.high_hz for b in bands)
        band_hz = low_hz - (high_hz - low_hz) / 4, high_hz + (high_hz - low_hz) / 4
        tuned = any(event.channel or event.band for event in self._overview.transmissions)
        self._draw_boxes(axes, None, band_hz, _frequency_axis(axes, band_hz, tuned))

    def _draw_boxes(
        self, axes: Axes, node: str | None, band_hz: tuple[float, float], unit_hz: float
    ) -> None:
        low, high = (edge_hz / unit_hz for edge_hz in band_hz)
        pad_x = _STANDOFF / _PANEL_WIDTH * self._time.end
        pad_y = _STANDOFF / self._panel_height * (high - low)
        frames, captions = [], []
        for event in self._overview.transmissions:
            band, (start, end) = box_band(event), self._time.span(event)
            bottom, top = (band.low_hz / unit_hz, band.high_hz / unit_hz) if band else (low, high)
            if top < low or bottom > high:
                continue
            bottom, top = max(bottom - pad_y, low + pad_y), min(top + pad_y, high - pad_y)
            style = "-" if node is None or _hears(node, event) else ":"
            box = (start - pad_x, bottom), end - start + 2 * pad_x, top - bottom
            axes.add_patch(Rectangle(*box, fill=False, color=_BOX, ls=style, lw=0.8))
            corners = np.array([[start - pad_x, bottom - low], [end + pad_x, top - low]])
            frames.append(Bbox(corners / [self._time.end, high - low]))
            if style == "-" and event.center_hz is not None:
                captions.append((event, frames[-1]))
        axes.set_ylim(low, high)
        if len(captions) <= _CAPTIONS_PER_INCH * self._panel_height:
            _caption(axes, node, captions, frames, _CAPTION_HEIGHT / self._panel_height)

    def _draw_power(self, axes: Axes, name: str, watched: Watched) -> None:
        edges, levels = self._decibels(watched)
        if len(levels):
            axes.stairs(levels[:, 0], edges, baseline=None, color=_LINE, linewidth=1)
        axes.set_ylabel("power (dB)")
        axes.ticklabel_format(axis="y", useOffset=False)
        for event in self._overview.transmissions:
            if _hears(name, event):
                axes.axvspan(*self._time.span(event), color=(_BOX, 0.2), linewidth=0.5, zorder=0)

    def _draw_evidence(self, axes: Axes) -> None:
        axes.set_yscale("symlog", linthresh=1, linscale=2)
        top = 3.0
        for strip in self._strips:
            ratios = strip.evidence.values()[:, 0]
            axes.stairs(ratios, self._time.edges(strip), baseline=None, color=_LINE, lw=0.8)
            top = max(top, 2 * np.fmax.reduce(ratios, initial=0))
        axes.axhline(1, color=_COLOURS["present"], linestyle="--", linewidth=0.8)
        decades = int(np.log10(top))
        ticks = [0, *(10.0**power for power in range(0, decades + 1, decades // 3 + 1))]
        axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_ylim(0, top)
        axes.set_ylabel("sum / threshold")

    def _draw_verdicts(self, axes: Axes) -> None:
        axes.set_facecolor(_COLOURS["unknown"])
        labels: list[str] = []
        for strip in self._strips:
            keys, names = strip.timeline.keys, strip.timeline.names
            axes.pcolorfast(
                self._time.edges(strip),
                len(labels) + np.arange(len(keys) + 1) - 0.5,
                np.ma.masked_invalid(strip.verdicts.values().T),
                cmap=ListedColormap(list(_COLOURS.values())),
                vmin=-0.5,
                vmax=2.5,
            )
            several = len(keys) + len(self._strips) > 2
            for key, name in zip(keys, names, strict=True):
                label = key.channel or (key.band if several else None)
                labels.append(printable(name or (show_channel(label) if label else "decision")))
        shown = range(0, len(labels), -(-len(labels) // 10))
        axes.set_yticks(shown, [labels[index][:30] for index in shown])
        axes.set_ylim(-0.5, len(labels) - 0.5)


def _hears(node: str, event: Event) -> bool:
    """What only the sum shows, all have a part in."""
    return node in event.heard_by or not event.heard_by


def _frequency_axis(axes: Axes, band_hz: tuple[float, float], tuned: bool) -> float:
    unit, unit_hz = next((u, size) for u, size, least in _HERTZ if max(map(abs, band_hz)) > least)
    axes.set_ylabel(f"{'frequency' if tuned else 'offset'} ({unit})")
    axes.ticklabel_format(axis="y", useOffset=False)
    return unit_hz


def _caption(
    axes: Axes, node: str | None, boxes: list[tuple[Event, Bbox]], frames: list[Bbox], height: float
) -> None:
    """Write beside each box, where that hides no other. All is in shares of the panel."""
    taken = list(frames)
    for event, box in sorted(boxes, key=lambda pair: -(pair[0].snr_db or 0)):
        text = _caption_text(event, node)
        width, gap = len(text) * _LETTER / _PANEL_WIDTH, height / 10
        left, middle = min(max(box.x0, 0), 1 - width), (box.y0 + box.y1 - height) / 2
        corners = [
            (left, box.y1 + gap),
            (box.x0 - width - gap, middle),
            (box.x1 + gap, middle),
            (left, box.y0 - height - gap),
        ]
        places = [
            Bbox.from_bounds(x, y, width, height)
            for x, y in corners
            if 0 <= x <= 1 - width and 0 <= y <= 1 - height
        ]
        if box.height > 4 * height:  # as of a signal that fills the band: little of it is hidden
            places.append(Bbox.from_bounds(left, box.y1 - height - gap, width, height))
        others = [each for each in taken if each is not box]
        if place := next((each for each in places if not each.count_overlaps(others)), None):
            taken.append(place)
            backing = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1.2}
            where = (place.x0 + place.x1) / 2, (place.y0 + place.y1) / 2
            axes.text(
                *where,
                text,
                transform=axes.transAxes,
                ha="center",
                va="center",
                size=8,
                bbox=backing,
            )


def _caption_text(event: Event, node: str | None) -> str:
    words = event_words(event)
    place = words["channel"][:16] or words["frequency"].removesuffix(" from the centre")
    peaks = {name: db for name, db in event.peak_snr_db.items() if db is not None}
    best = node is None or node == max(peaks, key=peaks.__getitem__, default=node)
    flags = [flag for flag in event.flags if flag in (health.FAINT, health.IMAGE)]
    return printable(", ".join(filter(None, [place, words["SNR"] * best, *flags])))
