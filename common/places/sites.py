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


def why_astray(position: Position, center: Position) -> str | None:
    """Why a position cannot belong to the network around `center`, with the cure, or None."""
    if (away_m := float(distance_m(position, center))) <= MAX_REACH_M:
        return None
    lat, lon = position
    slips = {
        (lon, lat): "its latitude and longitude seem swapped, so give the latitude first",
        (lat, -lon): "its longitude seems to have the wrong sign, and west is negative",
        (-lat, lon): "its latitude seems to have the wrong sign, and south is negative",
    }
    cures = (cure for meant, cure in slips.items() if distance_m(meant, center) <= MAX_REACH_M)
    cure = next(cures, f"correct it, since a network may reach {MAX_REACH_M / 1e3:.0f} km at most")
    return f"{show_position(position)} is {away_m / 1e3:,.0f} km from the other receivers; {cure}"


def strays(sites: Sites, center: Position | None = None) -> dict[str, str]:
    """The sites that cannot be where they are said to be, each with the reason."""
    if not sites:
        return {}
    center = center or middle(sites)
    far = distance_m(list(sites.values()), center) > MAX_REACH_M
    names = (name for name, is_far in zip(sites, far, strict=True) if is_far)
    return {name: why for name in names if (why := why_astray(sites[name], center))}


def check_sites(sites: Sites, source: str, center: Position | None = None) -> Sites:
    for name, why in strays(sites, center).items():
        raise CoopsenseError(f"{name} in {source}: {why}")
    return sites
