"""The picture of `history --occupancy --plot`: frequency by time of day, and the noise floors."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from coopsense.common.epochs import iso_time
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import printable
from coopsense.common.units import show_hz
from coopsense.fusion.history.by_frequency import Grid
from coopsense.fusion.history.floors import FLOOR_EVERY_S

MOST_PANELS, MOST_NAMED = 6, 10
_LEAST_PERCENT = 0.001  # a second a day


def draw_occupancy(
    grids: Sequence[Grid], floors: Mapping[str, Sequence[tuple[float, float]]]
) -> Figure:
    hours = sorted({hour for grid in grids for run, hour in grid.observed_s if not run})
    if not hours:
        raise CoopsenseError("nothing that is selected has a frequency and a time of day to draw")
    if len(grids) > MOST_PANELS:
        raise CoopsenseError(f"--plot draws {MOST_PANELS} bands at most; choose with --frequency")
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    layout = figure.add_gridspec(2, len(grids), height_ratios=(3, 1.2))
    panels = [figure.add_subplot(layout[0, column]) for column in range(len(grids))]
    shades = colormaps["viridis"].with_extremes(bad="0.85")
    for axes, grid in zip(panels, grids, strict=True):
        edges_mhz = (
            (np.arange(grid.numbers.start, grid.numbers.stop + 1) - 0.5) * grid.width_hz / 1e6
        )
        percent = np.ma.masked_invalid(_by_time_of_day(grid).clip(_LEAST_PERCENT, 100))
        norm = LogNorm(_LEAST_PERCENT, 100)
        mesh = axes.pcolormesh(edges_mhz, np.arange(25), percent, cmap=shades, norm=norm)
        axes.set(xlabel=f"MHz, in bins of {show_hz(grid.width_hz)}", yticks=range(0, 25, 3))
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.invert_yaxis()
    panels[0].set_ylabel("hour of the day, UTC (grey: not watched)")
    figure.colorbar(mesh, ax=panels, label="occupancy, % of the time", format="%g")
    first, last = (iso_time(hour)[:10] for hour in (hours[0], hours[-1]))
    figure.suptitle(f"Occupancy, {first}" + f" to {last}" * (first != last))
    _draw_floors(figure.add_subplot(layout[1, :]), floors)
    return figure


def _by_time_of_day(grid: Grid) -> np.ndarray:
    """In percent; NaN where it was never watched."""
    present_s, observed_s = np.zeros((2, 24, len(grid.numbers)))
    for total, by_hour in ((present_s, grid.present_s), (observed_s, grid.observed_s)):
        for (run, hour), seconds in by_hour.items():
            total[hour // 3600 % 24] += 0 if run else seconds
    return np.asarray(100 * present_s / np.where(observed_s > 0, observed_s, np.nan))


def _draw_floors(axes: Axes, floors: Mapping[str, Sequence[tuple[float, float]]]) -> None:
    lines = []
    for points in floors.values():
        times, levels = np.array(points).T
        gaps = np.flatnonzero(np.diff(times) > 3 * FLOOR_EVERY_S) + 1
        days = np.insert(times, gaps, times[gaps]).astype("datetime64[s]")
        lines += axes.plot(days, np.insert(levels, gaps, np.nan), ".-", linewidth=1, markersize=2)
    axes.set(ylabel="noise floor, dB", xlabel="UTC")
    axes.grid(alpha=0.3)
    if lines:
        locator = dates.AutoDateLocator()  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        names = [printable(name).replace("$", r"\$") for name in floors][:MOST_NAMED]
        axes.legend(
            lines[:MOST_NAMED],
            names,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            fontsize=8,
            ncols=MOST_NAMED,
            frameon=False,
        )
