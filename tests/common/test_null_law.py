import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import coopsense
from coopsense import CoopsenseError, p_value, threshold
from support.bounds import assert_rate


@pytest.mark.parametrize(
    ("nodes", "pfa", "expected"),
    [
        (1, 0.01, 5.411894),
        (5, 0.01, 11.182776),
        (20, 0.01, 24.696901),
        (1000, 0.01, 585.462215),
        (20, 0.1, 16.711038),
        (20, 1e-6, 50.315012),
    ],
)
def test_reference_thresholds(nodes, pfa, expected):
    assert threshold(nodes, pfa) == pytest.approx(expected, abs=1e-6)


@given(st.integers(1, 5000), st.floats(-100, -0.31))
def test_threshold_inverts_the_p_value(nodes, exponent):
    pfa = 10**exponent
    assert p_value(threshold(nodes, pfa), nodes) == pytest.approx(pfa, rel=1e-7, abs=0)


def test_far_tail_of_a_large_network_matches_a_direct_sum():
    counts = np.arange(1, 5001)
    tails = stats.chi2.sf(threshold(5000, 1e-9), counts)
    assert stats.binom.pmf(counts, 5000, 0.5) @ tails == pytest.approx(1e-9, rel=1e-7, abs=0)


@pytest.mark.parametrize("nodes", [1, 5, 20])
def test_law_matches_monte_carlo(nodes):
    u = np.random.default_rng(nodes).standard_normal((200_000, nodes))
    sums = np.square(np.maximum(u, 0)).sum(axis=1)
    for pfa in (0.3, 0.01, 0.001):
        assert_rate(np.sum(sums > threshold(nodes, pfa)), len(sums), pfa)
    assert_rate(np.sum(sums == 0), len(sums), 0.5**nodes)


def test_the_atom_at_zero():
    assert p_value(0.0, 3) == 1
    assert p_value(1e-30, 3) == pytest.approx(1 - 1 / 8)
    assert threshold(1, 0.6) == 0


def test_an_array_gives_the_same_values_as_its_elements():
    sums = np.array([[0, 1.5], [11.0, 400]])
    assert p_value(sums, 5).tolist() == [[p_value(value, 5) for value in row] for row in sums]


@pytest.mark.parametrize(("nodes", "pfa"), [(0, 0.01), (2.5, 0.01), (5, 0), (5, 1), (5, np.nan)])
def test_impossible_arguments_are_refused(nodes, pfa):
    with pytest.raises(CoopsenseError):
        threshold(nodes, pfa)


def test_every_public_name_loads():
    assert all(callable(getattr(coopsense, name)) for name in coopsense.__all__)


def test_a_changing_number_of_nodes_leaves_little_memory_behind():
    p_value(1.0, 10_000)
    tracemalloc.start()
    for nodes in range(9900, 10_000):
        p_value(5000.0, nodes)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 5e6
