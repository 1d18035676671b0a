"""Where the receivers are."""

from collections.abc import Mapping

import numpy as np

from coopsense.common.errors import CoopsenseError
from coopsense.common.places.local_map import distance_m
from coopsense.common.places.position import Position, show_position

Sites = Mapping[str, Position]
MAX_REACH_M = 300e3  # from the middle of a network; a flat map is no good further out


def middle(sites: Sites) -> Position:
    """A site in the thick of the others, whatever a few wrong ones say."""
    positions = np.array(list(sites.values()))
    sample = positions[:: len(positions) // 50 + 1]
    lat, lon = sample[np.median(distance_m(sample[:, None], positions), axis=1).argmin()]
    return float(lat), float(lon)


def why_astray(sites: Sites, center: Position) -> dict[str, str]:
    """The sites that cannot belong to the network around `center`, each with cause and cure."""
    away_m = distance_m(list(sites.values()), center).tolist()
    return {
        name: f"{show_position(position)} is {m / 1e3:,.0f} km from the network; "
        + _cure(position, center)
        for (name, position), m in zip(sites.items(), away_m, strict=True)
        if m > MAX_REACH_M
    }


def _cure(position: Position, center: Position) -> str:
    lat, lon = position
    slips = {
        (lon, lat): "latitude and longitude seem swapped, so give the latitude first",
        (lat, -lon): "the longitude seems to have the wrong sign, and west is negative",
        (-lat, lon): "the latitude seems to have the wrong sign, and south is negative",
    }
    cures = (cure for meant, cure in slips.items() if distance_m(meant, center) <= MAX_REACH_M)
    return next(cures, f"correct it, since a network may reach {MAX_REACH_M / 1e3:.0f} km at most")


def check_sites(sites: Sites, source: str, center: Position | None = None) -> Sites:
    for name, why in why_astray(sites, center or middle(sites)).items():
        raise CoopsenseError(f"{name} in {source}: {why}")
    return sites
