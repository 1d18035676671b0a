"""A simulated site for locating: receivers with their own gains, floors and fields of shadow."""

from datetime import UTC, datetime

import numpy as np

from coopsense.common.places.local_map import LocalMap
from coopsense.fusion.location.propagation import Levels

CHART = LocalMap((48.2, 16.37))
START = 1_750_000_000
SQUARE = 350.0 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (0, 0)])  # and its middle
_WAVES = 60


def scattered(count, seed=0, reach_m=500):
    """Points that fill a disc evenly, each pushed a little."""
    turns = np.arange(count) * 2.39996
    radii = reach_m * np.sqrt((np.arange(count) + 0.2) / count)
    pushes = np.random.default_rng(seed).normal(0, reach_m / 20, (count, 2))
    return radii[:, None] * np.stack([np.cos(turns), np.sin(turns)], axis=1) + pushes


def anywhere(count, rng, near_m=0, far_m=500):
    turns, radii = rng.uniform(0, 2 * np.pi, count), rng.uniform(near_m**2, far_m**2, count) ** 0.5
    return radii[:, None] * np.stack([np.cos(turns), np.sin(turns)], axis=1)


def walk(count, phase=0.0, step_m=20, reach_m=450):
    """A track that crosses itself again and again."""
    along = np.arange(count) * step_m / reach_m + phase
    return reach_m * np.stack([np.sin(along), np.sin(0.618 * along + 1)], axis=1)


class Site:
    def __init__(self, points, seed=0, exponent=3.2, shadow_db=6, fading_db=3, gains_db=0):
        self.rng = rng = np.random.default_rng(seed)
        self.points, self.positions = np.asarray(points, float), CHART.to_degrees(points)
        self.names = [f"rx{number}" for number in range(len(points))]
        self.sites = dict(zip(self.names, map(tuple, self.positions.tolist()), strict=True))
        self.exponent, self.shadow_db, self.fading_db = exponent, shadow_db, fading_db
        self.gain_db = rng.normal(0, gains_db, len(points))
        self.floor_db = rng.uniform(-110, -70, len(points))
        # Sums of plane waves, alike over about 100 m.
        self._waves = rng.normal(0, 1 / 100, (len(points), _WAVES, 2))
        self._phases = rng.uniform(0, 2 * np.pi, (len(points), _WAVES))

    def snr_db(self, track, at_500_m_db=12):
        track = np.atleast_2d(track)
        distance_m = np.linalg.norm(track[:, None] - self.points, axis=2).clip(10)
        waves = np.cos(np.einsum("rwk,tk->trw", self._waves, track) + self._phases)
        return (
            at_500_m_db
            + self.gain_db
            - 10 * self.exponent * np.log10(distance_m / 500)
            + self.shadow_db * np.sqrt(2 / _WAVES) * waves.sum(axis=2)
            + self.rng.normal(0, self.fading_db, distance_m.shape)
        )

    def levels(self, snr_db):
        """Receivers hear what is over 0 dB."""
        return Levels(self.names, self.positions, snr_db.clip(0), snr_db > 0, 0 * snr_db)

    def power_db(self, snr_db):
        jitter_db = self.rng.normal(0, 0.5, snr_db.shape)
        return self.floor_db + 10 * np.log10(1 + 10 ** (snr_db / 10)) + jitter_db

    def write_sites(self, path):
        lines = [f"{name},{lat:.6f},{lon:.6f}" for name, (lat, lon) in self.sites.items()]
        path.write_text("\n".join(["id,lat,lon", *lines, ""]))
        return path

    def write_table(self, path, snr_db, start=START):
        lines = [
            ",".join([stamp(start + 4 * row), *(f"{value:.2f}" for value in values)])
            for row, values in enumerate(self.power_db(snr_db))
        ]
        path.write_text("\n".join([",".join(["time", *self.names]), *lines, ""]))
        return path


def stamp(time_s):
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def inside(region, lat, lon):
    """By counting crossings of the GeoJSON's rings, apart from the code that made them."""
    polygons = [region["coordinates"]] if region["type"] == "Polygon" else region["coordinates"]
    crossings = 0
    for ring in (np.array(ring) for polygon in polygons for ring in polygon):
        (x0, y0), (x1, y1) = ring[:-1].T, ring[1:].T
        cut = (y0 > lat) != (y1 > lat)
        crossings += (lon < x0[cut] + (lat - y0[cut]) * (x1 - x0)[cut] / (y1 - y0)[cut]).sum()
    return bool(crossings % 2)
