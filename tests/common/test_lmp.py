import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from coopsense import estimate_theta, lmp_statistic, normalize_energy, threshold
from coopsense.common.laws.scenario import draw_window_power
from support.bounds import assert_rate


def log_likelihood(z, window, theta):
    return stats.norm.logpdf(z, np.sqrt(window) * theta, 1 + theta).sum()


def test_reference_values():
    z = [0.8, -0.3, 1.9, 0.4, 1.1]
    assert estimate_theta(z, 50) == pytest.approx(0.0981960865, abs=1e-10)
    assert lmp_statistic(z, 50) == pytest.approx(2.5306898969, abs=1e-10)


@given(st.lists(st.floats(0, 30), min_size=1, max_size=20), st.integers(1, 10_000))
def test_closed_form_matches_numerical_maximisation(power, window):
    z = normalize_energy(power, 1.0, window)
    found = optimize.minimize_scalar(
        lambda theta: -log_likelihood(z, window, theta),
        bounds=(0, 100),
        method="bounded",
        options={"xatol": 1e-10},
    )
    assert estimate_theta(z, window) == pytest.approx(found.x, rel=1e-5, abs=1e-5)
    gain = 2 * (-found.fun - log_likelihood(z, window, 0))
    assert lmp_statistic(z, window) == pytest.approx(gain, rel=1e-6, abs=1e-3)


def test_estimate_keeps_its_digits_for_a_huge_window():
    window = 1e18
    assert estimate_theta([2.0], window) == pytest.approx(2 / np.sqrt(window), rel=1e-8, abs=0)


def test_statistic_follows_the_null_law_for_long_windows():
    power = draw_window_power(np.random.default_rng(1), np.zeros((40_000, 5)), 24_000, 10)
    sums = lmp_statistic(normalize_energy(power, 1, 24_000), 24_000).sum(axis=1)
    for pfa in (0.1, 0.01):
        assert_rate(np.sum(sums > threshold(5, pfa)), len(sums), pfa)
