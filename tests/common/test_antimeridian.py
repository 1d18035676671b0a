import numpy as np
import pytest
from matplotlib.path import Path

from coopsense.common.places.antimeridian import cut_at_antimeridian


def ring(*corners):
    return [list(corner) for corner in (*corners, corners[0])]


def hole(west, south, east, north):
    return ring((west, south), (west, north), (east, north), (east, south))


def covers(polygon, points):
    outline, *holes = (Path(each).contains_points(points) for each in polygon)
    return outline & ~np.any(holes, axis=0) if holes else outline


# A C that opens to the east, with holes in its back, its lower arm and its upper arm.
C = [
    ring((-4, 0), (4, 0), (4, 3), (-1, 3), (-1, 6), (4, 6), (4, 9), (-4, 9)),
    *(hole(-3, 4, -2, 5), hole(-0.5, 1, 2, 2), hole(1, 7, 2, 8)),
]


@pytest.mark.parametrize("meridian", [180, -180])
@pytest.mark.parametrize(("offset", "pieces"), [(0, 3), (1, 3), (2.5, 2), (4, 1), (-4, 1), (9, 1)])
def test_the_pieces_cover_what_the_polygon_did(meridian, offset, pieces):
    polygon = [[[x + meridian + offset, y] for x, y in each] for each in C]
    cut = cut_at_antimeridian(polygon)
    assert len(cut) == pieces
    assert all(abs(x) <= 180 for piece in cut for each in piece for x, _ in each)
    assert all(each[0] == each[-1] for piece in cut for each in piece)
    points = np.random.default_rng(1).uniform((-5, -1), (5, 10), (2000, 2))
    points[:, 0] += meridian + offset
    wrapped = np.column_stack([(points[:, 0] + 180) % 360 - 180, points[:, 1]])
    assert (sum(covers(piece, wrapped) for piece in cut) == covers(polygon, points)).all()
