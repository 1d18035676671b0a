"""Cutting a polygon in two at 180 degrees of longitude, as GeoJSON asks (RFC 7946, 3.1.9)."""

from collections.abc import Iterator
from itertools import pairwise

Point = list[float]  # longitude and latitude
Ring = list[Point]  # closed; an outline runs anticlockwise, and a hole clockwise
Polygon = list[Ring]  # the outline, then its holes

_DECIMALS = 7  # of a degree: a centimetre


def cut_at_antimeridian(polygon: Polygon) -> list[Polygon]:
    """From a polygon whose longitudes may run on beyond +-180, pieces that stay within."""
    farthest = max((lon for lon, _ in polygon[0]), key=abs)
    if abs(farthest) <= 180:
        return [polygon]
    sign = 1 if farthest > 0 else -1
    beyond = [
        [[[round(lon - sign * 360, _DECIMALS), lat] for lon, lat in ring] for ring in piece]
        for piece in _side(polygon, sign * 180, sign)
    ]
    return [*_side(polygon, sign * 180, -sign), *beyond]


def _side(polygon: Polygon, meridian: float, east: int) -> list[Polygon]:
    """What lies east of a meridian if `east` is 1, or west of it if -1."""
    whole, arcs = [], list[Ring]()
    for ring in polygon:
        inside = [(lon - meridian) * east > 0 for lon, _ in ring]
        if all(inside):
            whole.append(ring)
        else:
            first = inside.index(False)
            arcs += _arcs(ring[first:-1] + ring[: first + 1], meridian, east)
    # Along the meridian, the polygon lies between each arc's end and the start of the same rank.
    ends = sorted(range(len(arcs)), key=lambda index: arcs[index][-1][1])
    starts = sorted(range(len(arcs)), key=lambda index: arcs[index][0][1])
    following = dict(zip(ends, starts, strict=True))
    while following:
        ring, index = [], next(iter(following))
        while index in following:
            ring += arcs[index]
            index = following.pop(index)
        whole.append([*ring, ring[0]])
    holes = [ring for ring in whole if _twice_the_area(ring) < 0]
    outlines = [ring for ring in whole if _twice_the_area(ring) > 0]
    return [[ring, *(hole for hole in holes if _holds(ring, hole[0]))] for ring in outlines]


def _arcs(ring: Ring, meridian: float, east: int) -> Iterator[Ring]:
    """The stretches on one side, from meridian to meridian, of a ring that starts on the other."""
    arc: Ring = []
    for (lon, lat), (next_lon, next_lat) in pairwise(ring):
        inside = (next_lon - meridian) * east > 0
        if inside != bool(arc):
            crossing = lat + (next_lat - lat) * (meridian - lon) / (next_lon - lon)
            arc.append([meridian, round(crossing, _DECIMALS)])
        if inside:
            arc.append([next_lon, next_lat])
        elif arc:
            yield arc
            arc = []


def _twice_the_area(ring: Ring) -> float:
    base = ring[0][1]
    return sum((x0 - x1) * (y0 - base + y1 - base) for (x0, y0), (x1, y1) in pairwise(ring))


def _holds(ring: Ring, point: Point) -> bool:
    x, y = point
    crossings = (
        x < x0 + (x1 - x0) * (y - y0) / (y1 - y0)
        for (x0, y0), (x1, y1) in pairwise(ring)
        if (y0 > y) != (y1 > y)
    )
    return sum(crossings) % 2 == 1
