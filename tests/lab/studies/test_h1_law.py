import numpy as np
import pytest
from scipy import special, stats

from coopsense.common.laws.null_law import threshold
from coopsense.lab.studies.h1_law import miss_probability, node_characteristic
from support.bounds import assert_rate


def test_the_reference_value():
    # The reference is a count in 4e6 draws.
    assert_rate(0.1588 * 4e6, 4_000_000, miss_probability([0.5, 1, 2, 3], threshold(4, 0.01)))


def test_the_characteristic_function_is_the_papers_with_the_standard_erf():
    psi, omega = np.array([[0.0], [0.7], [3.0]]), np.array([-2.0, 0.0, 0.1, 5.0])
    base = 1 - 2j * omega
    tail = 1 - special.erf(-psi / np.sqrt(2 * base))
    printed = special.ndtr(-psi) + base**-0.5 * np.exp(1j * omega * psi**2 / base) * tail / 2
    np.testing.assert_allclose(node_characteristic(psi, omega), printed, atol=1e-12)


@pytest.mark.parametrize("psi", [-20, -2, 0, 1, 6, 30, 1e6])
def test_one_node_has_a_normal_law(psi):
    for level in (0, 1e-6, 0.5, 5, 40, 900):
        exact = stats.norm.cdf(np.sqrt(level) - psi)
        assert miss_probability([psi], level) == pytest.approx(exact, abs=5e-8)


@pytest.mark.parametrize("nodes", [2, 20, 5000])
@pytest.mark.parametrize("pfa", [0.4, 1e-3])
def test_with_no_signal_it_is_the_null_law(nodes, pfa):
    missed = miss_probability(np.zeros(nodes), threshold(nodes, pfa))
    assert missed == pytest.approx(1 - pfa, abs=5e-8)


@pytest.mark.parametrize("level", [0, 0.3, 4, 15])
def test_against_monte_carlo_down_to_the_atom(level):
    rng = np.random.default_rng(7)
    psi = np.array([[0.1, 0.5, 0.0], [0.3, 2.5, 1.0]])
    u = rng.normal(psi[rng.integers(2, size=200_000)])
    sums = np.square(np.maximum(u, 0)).sum(axis=1)
    assert_rate((sums <= level).sum(), len(sums), miss_probability(psi, level))
