"""Holding a location's region against a known position."""

from typing import Any

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.places.local_map import LocalMap
from coopsense.common.places.position import Position


def rings_m(region: dict[str, Any] | None, ground: LocalMap) -> list[Floats]:
    """The outlines and holes of a GeoJSON Polygon or MultiPolygon, in metres."""
    if not region:
        return []
    polygons = [region["coordinates"]] if region["type"] == "Polygon" else region["coordinates"]
    return [ground.to_metres(np.array(ring)[:, 1::-1]) for rings in polygons for ring in rings]


def holds(region: dict[str, Any] | None, position: Position) -> bool:
    """Whether the way east from the position crosses the region's edge an odd number of times."""
    crossings = 0
    for ring in rings_m(region, LocalMap(position)):
        (x0, y0), (x1, y1) = ring[:-1].T, ring[1:].T
        crossings += int((((y0 > 0) != (y1 > 0)) & ((x0 * y1 > x1 * y0) == (y1 > y0))).sum())
    return crossings % 2 == 1
