"""The outline of the most probable places, as GeoJSON."""

from typing import Any

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.places.antimeridian import cut_at_antimeridian
from coopsense.common.places.local_map import LocalMap
from coopsense.fusion.location.posterior import Posterior

_DECIMALS = 7  # of a degree: a centimetre


def outline(found: Posterior, mass: float, chart: LocalMap) -> tuple[dict[str, Any], float]:
    """A Polygon or MultiPolygon, and its area in square metres."""
    from contourpy import FillType, contour_generator  # most runs locate nothing

    tracer = contour_generator(
        found.xs, found.ys, found.log_density, fill_type=FillType.OuterOffset
    )
    pieces: Any = tracer.filled(found.edge_of(mass), 1)
    polygons, area_m2 = [], 0.0
    for points, starts in zip(*pieces, strict=True):
        # Outlines run anticlockwise and holes clockwise, as GeoJSON wants, so the areas add up.
        rings = np.split(points, starts[1:-1])
        area_m2 += sum(_signed_area(ring) for ring in rings)
        shell, *holes = (_in_degrees(ring, chart) for ring in rings)
        if len(shell) > 3:
            polygons += cut_at_antimeridian([shell, *(hole for hole in holes if len(hole) > 3)])
    if len(polygons) == 1:
        return {"type": "Polygon", "coordinates": polygons[0]}, area_m2
    return {"type": "MultiPolygon", "coordinates": polygons}, area_m2


def _signed_area(ring: Floats) -> float:
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def _in_degrees(ring: Floats, chart: LocalMap) -> list[list[float]]:
    lat, lon = chart.to_degrees(ring).T
    # Until it is cut, a ring across the date line runs on beyond 180.
    lon = (lon - chart.origin[1] + 180) % 360 - 180 + chart.origin[1]
    corners = np.stack([lon, lat], axis=1).round(_DECIMALS)
    kept: list[list[float]] = corners[np.append(True, np.diff(corners, axis=0).any(1))].tolist()
    return kept


def show_area(area_m2: float) -> str:
    """To two digits, in hectares unless it is tiny."""
    unit, scale = ("ha", 1e4) if area_m2 >= 1e3 else ("square metres", 1)
    return f"{float(f'{area_m2 / scale:.2g}'):,.10g} {unit}"


def show_metres(length_m: float) -> str:
    return f"{length_m:,.{0 if length_m >= 10 else 1}f} m"
