"""Segmenting, on small arrays of a test's own."""

import numpy as np
import pytest

from coopsense.node.sensing.laws import NoiseLaw, runs
from coopsense.node.sensing.segments.cfar import block_sums, scan
from coopsense.node.sensing.segments.cutting import Dwell
from support.bounds import assert_rate


def whitened(seed, *signals, rows=100, bins=64):
    """Each signal is its rows, its bins and its SNR."""
    power = np.ones((rows, bins))
    for (first, end), (low, high), snr in signals:
        power[first:end, low:high] += snr
    return (np.random.default_rng(seed).exponential(power) - 1).astype(np.float32)


def cut(*signals, hold=5):
    segments = Dwell(whitened(1, *signals), NoiseLaw()).segments(hold)
    return [((round(s.start), round(s.end)), (s.low, s.high)) for s in segments]


@pytest.mark.parametrize(
    "signals",
    [
        [],
        [((20, 60), (10, 18), 10)],
        [((0, 100), (10, 18), 300), ((30, 90), (21, 29), 10)],
        [((10, 30), (10, 18), 30), ((40, 70), (10, 18), 30)],
        [((50, 53), (4, 30), 20), ((0, 100), (40, 48), 1000)],
    ],
    ids=["noise", "one", "neighbours", "a pause", "a burst beside a loud one"],
)
def test_each_signal_is_one_segment(signals):
    assert cut(*signals) == [(rows, pytest.approx(bins, abs=1)) for rows, bins, _ in signals]


def test_a_pause_within_the_hold_does_not_cut():
    assert cut(((10, 30), (10, 18), 30), ((34, 70), (10, 18), 30)) == [((10, 70), (10, 18))]


@pytest.mark.parametrize(("valley", "count"), [(10, 2), (70, 1)])
def test_only_a_deep_valley_cuts(valley, count):
    sides = ((0, 100), (10, 18), 100), ((0, 100), (22, 30), 100)
    assert len(cut(*sides, ((0, 100), (18, 22), valley))) == count


def test_a_strong_signal_does_not_bleed_into_the_large_tiles():
    mask = scan(whitened(2, ((40, 48), (30, 34), 1e4))[None], NoiseLaw()).mask[0]
    assert mask[10:12, 30:34].all()
    assert not mask[:8].any() and not mask[:, :20].any()


def test_the_best_tile_of_noise_passes_no_more_often_than_a_normal_score():
    noise = np.random.default_rng(3).exponential(1, (4000, 20, 64)).astype(np.float32) - 1
    assert_rate(np.sum(scan(noise, NoiseLaw()).best(0.75) > 1.2816), len(noise), 0.1)


def test_blocks_and_runs():
    assert block_sums(np.arange(10.0), 4, 0).tolist() == [6, 22, 17]
    assert block_sums(np.ones((5, 2)), 2, 0).tolist() == [[2, 2], [2, 2], [1, 1]]
    where = np.array([1, 0, 1, 1, 0, 0, 0, 1], bool)
    assert runs(where).tolist() == [[0, 1], [2, 4], [7, 8]]
    assert runs(where, longest_gap=2).tolist() == [[0, 4], [7, 8]]
