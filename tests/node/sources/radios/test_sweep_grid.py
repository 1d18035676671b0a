"""Sweeps onto the UTC grid, in simulated time. Each sweep's power is the time that it ended."""

import numpy as np
import pytest

from coopsense.node.sources.base import Outage
from coopsense.node.sources.radios.sweep_grid import SweepGrid


def listen(grid, ends):
    """Each row with the time at which it went out. The grid is also polled ten times a second."""
    polls = np.arange(ends[0], ends[-1] + 1, 0.1)
    moments = sorted([(end, True) for end in ends] + [(poll, False) for poll in polls])
    return [
        (row, now)
        for now, ended in moments
        for row in grid.advance(now, np.array([now]) if ended else None, 32)
    ]


def test_each_second_of_rtl_power_lands_in_the_row_in_which_it_was_heard():
    ends = np.arange(1001, 1100) + np.random.default_rng(1).uniform(0, 0.59, 99)
    rows = listen(SweepGrid(1), ends)
    assert [row.first_epoch for row, _ in rows] == list(range(1001, 1099))
    assert all(int(row.power.item()) == row.first_epoch + 1 for row, _ in rows)
    assert all(now == row.power.item() for row, now in rows), "it waited for nothing"


@pytest.mark.parametrize(("row_s", "apart_s"), [(0.1, 0.013), (1, 0.97), (10, 3.9), (10, 9.6)])
def test_no_sweep_is_lost_no_row_is_empty_and_all_are_in_time(row_s, apart_s):
    ends = 1000.3 + apart_s * np.arange(200)
    rows = listen(SweepGrid(row_s), ends)
    numbers = [row.first_epoch for row, _ in rows]
    assert numbers == list(range(numbers[0], numbers[-1] + 1))
    assert all(0 <= now - (row.first_epoch + 1) * row_s < 0.71 for row, now in rows)
    counts = [round(row.looks.item() / 32) for row, _ in rows]
    first = np.flatnonzero(ends > rows[0][0].power.item() - apart_s * counts[0] / 2)[0]
    means = [part.mean() for part in np.split(ends[first:], np.cumsum(counts))[:-1]]
    assert [row.power.item() for row, _ in rows] == pytest.approx(means, abs=1e-6)


def test_a_bin_that_one_sweep_lacks_is_the_mean_of_the_others_by_their_looks():
    grid = SweepGrid(1)
    grid.advance(9.7, np.ones(3))
    grid.advance(10.0, np.ones(3))
    grid.advance(10.7, np.array([1, np.nan, np.nan]), 30)
    (row,) = grid.advance(11.0, np.array([5, 5, np.nan]), 10)
    np.testing.assert_equal(row.power, [[[2, 5, np.nan]]])


def test_steps_of_the_clock():
    grid = SweepGrid(1)
    listen(grid, np.arange(1000.1, 1005))
    assert listen(grid, np.arange(5000.1, 5003))[-1][0].first_epoch == 5001
    (outage, _), *rows = listen(grid, np.arange(2000.1, 2004))
    assert isinstance(outage, Outage)
    assert "set back" in outage.reason
    assert [row.first_epoch for row, _ in rows] == [2000, 2001, 2002]
