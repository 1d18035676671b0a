"""Small charts as inline SVG. Colours come from the page's style sheet, by class.

Other pictures use matplotlib. These do not, because a trial must end in a report on a base install,
and because their marks have tooltips and follow the reader's dark mode.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from html import escape

from coopsense.common.text import printable

Point = tuple[float, float]
Ticks = Sequence[tuple[float, str]]


def safe(text: str) -> str:
    """Anybody's text as the text of an element or attribute."""
    return escape(printable(text))


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: Ticks
    title: str = ""
    log: bool = False

    def share(self, value: float) -> float:
        """How far along the axis a value lies, held to its ends."""
        value = min(max(value, self.low), self.high)
        if self.log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def round_ticks(low: float, high: float, label: Callable[[float], str], most: int = 8) -> Ticks:
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(power * size for size in (1, 2, 5, 10) if (high - low) / (power * size) <= most)
    indices = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return [(index * step, label(index * step)) for index in indices]


def decade_ticks(low: float, high: float, label: Callable[[float], str]) -> Ticks:
    powers = range(math.ceil(math.log10(low) - 1e-9), math.floor(math.log10(high) + 1e-9) + 1)
    return [(10.0**power, label(10.0**power)) for power in powers[:: 1 + len(powers) // 8]]


class Chart:
    """Marks are given in the axes' units, and drawn in the order of the calls."""

    def __init__(
        self, x: Axis, y: Axis, size: Point = (500, 320), left: float = 58, bottom: float = 46
    ) -> None:
        self._x, self._y, self._size = x, y, size
        self.left, self.right, self.top, self.bottom = left, size[0] - 18, 20, size[1] - bottom
        self._marks: list[str] = []

    def x(self, value: float) -> float:
        return round(self.left + self._x.share(value) * (self.right - self.left), 1)

    def y(self, value: float) -> float:
        return round(self.bottom - self._y.share(value) * (self.bottom - self.top), 1)

    def _path(self, points: Iterable[Point]) -> str:
        return "M" + " ".join(f"{self.x(x):g},{self.y(y):g}" for x, y in points)

    def line(self, points: Sequence[Point], style: str) -> None:
        self.lines([points], style)

    def lines(self, lines: Iterable[Sequence[Point]], style: str) -> None:
        if path := "".join(self._path(points) for points in lines if points):
            self._marks.append(f'<path class="line {style}" d="{path}"/>')

    def band(
        self, start: float, end: float, style: str, hint: str, rows: Point | None = None
    ) -> None:
        """A box between two x values: the plot's whole height, or between `rows` of pixels."""
        top, bottom = rows or (self.top, self.bottom)
        width = max(self.x(end) - self.x(start), 1)
        self._marks.append(
            f'<rect class="{style}" x="{self.x(start):g}" y="{top:g}" width="{width:.1f}" '
            f'height="{bottom - top:g}"><title>{safe(hint)}</title></rect>'
        )

    def dot(self, point: Point, style: str, hint: str, radius: float = 4) -> None:
        self._marks.append(
            f'<circle class="dot {style}" cx="{self.x(point[0]):g}" cy="{self.y(point[1]):g}" '
            f'r="{radius:g}"><title>{safe(hint)}</title></circle>'
        )

    def label(self, x: float, y: float, text: str, anchor: str = "middle", style: str = "") -> None:
        """Text at a place in pixels."""
        self._marks.append(_text(x, y, text, anchor, style))

    def render(self, description: str) -> str:
        width, height = self._size
        frame = []
        for value, text in self._x.ticks:
            frame.append(f'<path class="grid" d="M{self.x(value):g},{self.top}V{self.bottom:g}"/>')
            frame.append(_text(self.x(value), height - 28, text, "middle"))
        for value, text in self._y.ticks:
            frame.append(
                f'<path class="grid" d="M{self.left:g},{self.y(value):g}H{self.right:g}"/>'
            )
            frame.append(_text(self.left - 7, self.y(value) + 4, text, "end"))
        frame += [
            f'<path class="axis" d="M{self.left:g},{self.top}V{self.bottom:g}H{self.right:g}"/>',
            _text((self.left + self.right) / 2, height - 8, self._x.title, "middle", "title"),
            '<g transform="rotate(-90)">',
            _text(-(self.top + self.bottom) / 2, 12, self._y.title, "middle", "title"),
            "</g>",
        ]
        return (
            f'<svg viewBox="0 0 {width:g} {height:g}" role="img" aria-label="{safe(description)}">'
            f"{''.join(frame + self._marks)}</svg>"
        )


def _text(x: float, y: float, text: str, anchor: str, style: str = "") -> str:
    styled = f' class="{style}"' if style else ""
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{styled}>{safe(text)}</text>'
