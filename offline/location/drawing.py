"""`locate --plot`: a map of the receivers, the locations and their regions."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from coopsense.common.arrays import Floats
from coopsense.common.events import Location
from coopsense.common.places.local_map import LocalMap
from coopsense.common.places.position import Position, show_position
from coopsense.common.places.sites import Sites
from coopsense.common.text import plural

_MOST_REGIONS, _MOST_NAMES, _NAME_LENGTH = 8, 40, 28
_LETTER = 0.0072  # its width in a name, as a share of the map's
_REGION_REACH = 0.5  # how far it may widen the map on each side, in widths of the network
_REGION = "#e8590c"
_STYLE: Any = {"text.parse_math": False, "text.usetex": False, "font.size": 9}


def draw_map(locations: Sequence[Location], receivers: Sites) -> Figure:
    """In metres east and north of the middle of the receivers."""
    placed = [location for location in locations if location.region]
    positions = [(each.lat or 0, each.lon or 0) for each in placed]
    chart = LocalMap.around([*receivers.values()] or positions or [(0, 0)])
    points = chart.to_metres(np.reshape(positions, (-1, 2)))
    sites = chart.to_metres(np.reshape([*receivers.values()], (-1, 2)))
    shown = np.unique(np.linspace(0, len(placed) - 1, min(len(placed), _MOST_REGIONS)).astype(int))
    outlines = [_outline(placed[at].region or {}, chart) for at in shown]
    with rc_context(_STYLE):
        figure = Figure((9, 8.4), layout="constrained")
        axes = figure.subplots()
        label = (
            "90% region" if len(shown) == len(placed) else f"90% region (of {len(shown)} of them)"
        )
        for outline in outlines:
            fill = (_REGION, 0.3 / len(outlines) ** 0.7)
            axes.add_patch(PathPatch(outline, fc=fill, ec=_REGION, lw=0.7, label=label))
            label = ""
        _draw_locations(axes, points, placed)
        # A few regions are shown whole, unless the receivers would shrink to a dot.
        few = len(placed) <= 3
        whole = [np.asarray(each.vertices) for each in outlines if few or not len(sites)]
        if len(sites) and (reach := _REGION_REACH * np.ptp(sites, axis=0).max()):
            whole = [each.clip(sites.min(0) - reach, sites.max(0) + reach) for each in whole]
        _frame(axes, np.concatenate([sites, points, *whole]))
        _draw_receivers(axes, receivers, chart)
        axes.set_xlabel(f"metres east of {show_position(chart.origin)}")
        axes.set_ylabel("metres north")
        axes.set_title(f"{plural(len(placed), 'location')}, {plural(len(sites), 'receiver')}")
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _outline(region: dict[str, Any], chart: LocalMap) -> Path:
    polygons = [region["coordinates"]] if region["type"] == "Polygon" else region["coordinates"]
    rings = (chart.to_metres(np.array(ring)[:, ::-1]) for polygon in polygons for ring in polygon)
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))


def _draw_locations(axes: Axes, points: Floats, placed: Sequence[Location]) -> None:
    size = np.clip(2000 / max(len(points), 1), 6, 50)
    dots = axes.scatter(
        points[:, 0], points[:, 1], s=size, c=np.arange(len(points)), lw=0, label="location"
    )
    if len(points) > 1:
        ticks = np.unique(np.linspace(0, len(points) - 1, 5).astype(int)).tolist()
        bar = axes.figure.colorbar(dots, ax=axes, shrink=0.7, aspect=35)
        times = [(placed[at].time or "")[:19].replace("T", "\n") or f"{at + 1}." for at in ticks]
        bar.set_ticks(ticks, labels=times)


def _draw_receivers(axes: Axes, receivers: Sites, chart: LocalMap) -> None:
    names: dict[Position, list[str]] = {}
    for name, position in receivers.items():
        names.setdefault(position, []).append(name[:_NAME_LENGTH])
    points = chart.to_metres(np.reshape(list(names), (-1, 2)))
    axes.scatter(
        points[:, 0], points[:, 1], marker="^", s=55, c="black", ec="white", label="receiver"
    )
    if len(names) > _MOST_NAMES:
        return
    letter = np.ptp(axes.get_xlim()) * _LETTER
    taken: list[Bbox] = []
    for (x, y), together in zip(points, names.values(), strict=True):
        lines = together[:3]
        width, height = letter * max(map(len, lines)), 2.2 * letter * len(lines)
        corners = product((x + letter, x - letter - width), (y + letter, y - letter - height))
        boxes = [Bbox.from_bounds(*corner, width, height) for corner in corners]
        taken.append(box := min(boxes, key=lambda box: box.count_overlaps(taken)))
        axes.text(box.x0, box.y0, "\n".join(lines), fontsize=6.5, va="bottom")


def _frame(axes: Axes, points: Floats) -> None:
    """A square around the points, with a scale bar."""
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else np.zeros((2, 2))
    (x, y), half = (low + high) / 2, max(0.6 * float((high - low).max()), 1)
    axes.set(xlim=(x - half, x + half), ylim=(y - half, y + half), aspect="equal")
    axes.grid(alpha=0.25)
    power = 10 ** np.floor(np.log10(half / 2))
    length = max(step * power for step in (1, 2, 5) if step * power <= half / 2)
    left, bottom = x - 0.92 * half, y - 0.92 * half
    axes.plot([left, left + length], [bottom, bottom], "k", lw=3, solid_capstyle="butt")
    text = f"{length:g} m" if length < 1000 else f"{length / 1000:g} km"
    axes.text(left + length / 2, bottom + 0.025 * half, text, ha="center")
