"""Learning a survey from levels at known places."""

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import gaussian_filter

from coopsense.common.arrays import Floats
from coopsense.common.places.local_map import LocalMap
from coopsense.fusion.location.propagation import ANY_SITE, antenna_height_m, closeness, radius_m
from coopsense.fusion.location.survey import (
    MAX_CELLS,
    SHADOW_STEP_DB,
    SPREAD_STEP_DB,
    VISITS_STEP_DB,
    Receiver,
    Survey,
)
from coopsense.offline.location.learning.gains import learn_gains
from coopsense.offline.location.learning.shadows import Spots, krige
from coopsense.offline.location.readings import Readings

_MARGIN_SPOTS = 20  # beyond the track, where its shadows have faded
_MOST_VALUES = 12_000_000  # in all the receivers' maps of shadows
_STRETCHES, _REVISITED = 10, 0.8  # of the track; the share of rows at spots in several of them
_BLURS = (0.01, 0.01, 0.1, 0.4)  # of the track's radius; the widest is for the streets between


def learn_site(readings: Readings, truth: Floats, floors_db: Mapping[str, float]) -> Survey:
    """`truth` has the transmitter's latitude and longitude in each row, and each row is heard."""
    used = np.flatnonzero(np.isfinite(readings.snr_db).any(axis=0))
    positions, heard = readings.positions[used], readings.heard[:, used]
    listening = np.isfinite(readings.snr_db[:, used])
    snr_db = np.nan_to_num(readings.snr_db[:, used])
    chart = LocalMap.around(positions.tolist())
    points, track = chart.to_metres(positions), chart.to_metres(truth)
    height_m, spots = antenna_height_m(points), Spots.along(track)

    crowd = np.bincount(spots.of_row)[spots.of_row]
    # Rows at one spot share its shadow, so together they count as two at most.
    weights = listening * 2 / (1 + crowd[:, None])
    near = closeness(((track[:, None] - points) ** 2).sum(axis=2), height_m).astype(float)
    pivot_db = float(np.average(near, weights=weights))
    gains = learn_gains(snr_db, heard, near - pivot_db, weights, readings.packets)

    margin_m = _MARGIN_SPOTS * spots.size_m
    corner, size = track.min(axis=0) - margin_m, np.ptp(track, axis=0) + 2 * margin_m
    cells = min(MAX_CELLS, int((_MOST_VALUES / len(used)) ** 0.5))
    cell_m = max(float(size.max()) / (cells - 2), spots.size_m * 0.7)
    xs, ys = (corner[axis] + cell_m * np.arange(size[axis] // cell_m + 2) for axis in (0, 1))
    shadow_db, spread_db = krige(spots, snr_db, heard, listening, gains, xs, ys)
    receivers = {
        name: Receiver(
            (float(positions[at, 0]), float(positions[at, 1])),
            round(float(gains.gain_db[at]), 2),
            round(float(gains.steeper[at]), 3),
            floors_db.get(name),
            (shadow_db[at] / SHADOW_STEP_DB).round().clip(-127, 127).astype(np.int8).tobytes(),
            (spread_db[at] / SPREAD_STEP_DB).round().clip(1, 255).astype(np.uint8).tobytes(),
        )
        for at, name in enumerate(readings.names[column] for column in used)
    }
    return Survey(
        chart.origin,
        (float(corner[0]), float(corner[1])),
        cell_m,
        len(xs),
        len(ys),
        height_m,
        round(gains.exponent, 3),
        round(pivot_db, 3),
        receivers,
        packets=readings.packets,
        loss=round(gains.loss, 4) or ANY_SITE.loss,
        # A long stay makes a place likelier, but not in proportion.
        visits=_visits(track, np.asarray(crowd**-0.25), xs, ys)
        if readings.packets and _revisited(spots)
        else b"",
    )


def _revisited(spots: Spots) -> bool:
    """Whether the transmitters keep to their places, as a network's own devices may.

    A surveyor's track says nothing of where the next transmitter will be.
    """
    rows = len(spots.of_row)
    stays = np.unique(spots.of_row * _STRETCHES + np.arange(rows) * _STRETCHES // rows)
    return bool(np.mean(np.bincount(stays // _STRETCHES)[spots.of_row] > 1) > _REVISITED)


def _visits(track: Floats, weights: Floats, xs: Floats, ys: Floats) -> bytes:
    """A kernel density estimate of the places, with kernels of several widths in equal shares."""
    cell_m = xs[1] - xs[0]
    edges = [np.append(lines, lines[-1] + cell_m) - cell_m / 2 for lines in (ys, xs)]
    counts = np.histogram2d(track[:, 1], track[:, 0], edges, weights=weights)[0]
    widths = np.array(_BLURS) * radius_m(track) / cell_m
    density = np.sum([gaussian_filter(counts, width) for width in widths], axis=0)
    under_db = -10 * np.log10(density / density.max() + 1e-9)
    return bytes((under_db / VISITS_STEP_DB).round().clip(0, 255).astype(np.uint8))
