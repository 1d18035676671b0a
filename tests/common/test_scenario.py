"""The simulator against the paper's moments, and against energies of real IQ draws."""

import numpy as np
import pytest
from scipy import stats

from coopsense.common.laws import scenario
from coopsense.common.laws.lmp import normalize_energy
from support.bounds import TAIL

THETA = np.array([0.0, 0.1, 0.7, 2.5])
WINDOW = 12
DRAWS = 40_000
# The variance of |s|^2. The paper's covariance is the Gaussian case.
POWER_VARIANCE = {"gaussian": 1.0, "qam16": 0.32}


def shortcut_energies(signal):
    rng = np.random.default_rng(1)
    power = scenario.draw_window_power(rng, THETA[None], WINDOW, DRAWS, signal)[0]
    return normalize_energy(power, 1, WINDOW)


def iq_energies(signal):
    rng = np.random.default_rng(2)
    source = scenario.draw_symbols(rng, DRAWS * WINDOW, signal)
    gains = np.sqrt(THETA) * np.exp(2j * np.pi * rng.random(len(THETA)))
    heard = np.array([gain * source + scenario.draw_symbols(rng, len(source)) for gain in gains])
    power = np.square(np.abs(heard)).reshape(len(THETA), DRAWS, WINDOW).mean(axis=2)
    return normalize_energy(power, 1, WINDOW)


def assert_mean(samples, expected):
    """Along the last axis, within the normal bound for this many comparisons."""
    error = samples.std(axis=-1) / np.sqrt(samples.shape[-1])
    bound = stats.norm.isf(TAIL / 2 / np.size(error))
    assert np.all(np.abs(samples.mean(axis=-1) - expected) < bound * error)


@pytest.mark.parametrize("signal", POWER_VARIANCE)
@pytest.mark.parametrize("energies", [shortcut_energies, iq_energies])
def test_mean_and_covariance_are_the_papers(energies, signal):
    z = energies(signal)
    mean = np.sqrt(WINDOW) * THETA
    covariance = POWER_VARIANCE[signal] * np.outer(THETA, THETA) + np.diag(2 * THETA + 1)
    assert_mean(z, mean)
    centred = z - mean[:, None]
    assert_mean(centred[:, None] * centred[None], covariance)


@pytest.mark.parametrize("signal", POWER_VARIANCE)
def test_the_shortcut_has_the_law_of_real_iq(signal):
    views = np.vstack([np.eye(4), [0, 0, 1, 1], [0, 0, 3, -1]])  # each node, and two joint views
    test = stats.ks_2samp(views @ shortcut_energies(signal), views @ iq_energies(signal), axis=1)
    assert test.pvalue.min() > TAIL / len(views)


def test_the_snr_is_the_mean_over_nodes_and_fading():
    rng = np.random.default_rng(3)
    theta = scenario.draw_theta(rng, scenario.draw_positions(rng, (20_000, 20)), -11)
    assert_mean(theta.mean(axis=1), 10**-1.1)


def test_a_lone_node_has_rayleigh_fading():
    rng = np.random.default_rng(4)
    theta = scenario.draw_theta(rng, scenario.draw_positions(rng, (20_000, 1)), 3)
    assert stats.kstest(theta[:, 0], stats.expon(scale=10**0.3).cdf).pvalue > TAIL


def test_path_loss_and_shadowing_are_the_papers():
    near_and_far = np.broadcast_to([[0.0, 800.0], [0.0, -800.0]], (20_000, 2, 2))
    variance = scenario.draw_channel_variance(np.random.default_rng(5), near_and_far)
    ratio_db = 10 * np.log10(variance[:, 0] / variance[:, 1])
    law = stats.norm(40 * np.log10(1800 / 200), 3 * np.sqrt(2))
    assert stats.kstest(ratio_db, law.cdf).pvalue > TAIL


def test_the_mean_channel_variance_is_that_of_the_draws():
    rng = np.random.default_rng(6)
    variance = scenario.draw_channel_variance(rng, scenario.draw_positions(rng, (400_000,)))
    assert_mean(variance, scenario.mean_channel_variance())
