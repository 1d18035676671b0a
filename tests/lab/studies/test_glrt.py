import numpy as np
import pytest
from scipy import optimize, stats

from coopsense.common.laws.lmp import estimate_theta, lmp_statistic
from coopsense.lab.studies.blocks import Block, observe
from coopsense.lab.studies.glrt import estimate_joint_theta, glrt_statistic, log_likelihood_ratio
from coopsense.lab.studies.study import Study


def draw(runs, snr_db, **setting):
    return observe(Study(**setting), Block(0, runs), snr_db, source_on=True)


def dense_ratio(theta, z, window):
    """Eq. glrt_gauss as printed, times L."""
    covariance = np.outer(theta, theta) + np.diag(1 + 2 * theta)
    centred = z - np.sqrt(window) * theta[:, None]
    squares = np.sum(z * z) - np.sum(centred * np.linalg.solve(covariance, centred))
    return squares - z.shape[1] * np.linalg.slogdet(covariance)[1]


def test_the_likelihood_ratio_is_that_of_the_two_normal_laws():
    seen = draw(3, 0, nodes=6)
    ratios = log_likelihood_ratio(seen.z, seen.theta, 50)
    for z, theta, ratio in zip(seen.z, seen.theta, ratios, strict=True):
        covariance = np.outer(theta, theta) + np.diag(1 + 2 * theta)
        on = stats.multivariate_normal(np.sqrt(50) * theta, covariance).logpdf(z.T).sum()
        assert ratio == pytest.approx(2 * (on - stats.norm.logpdf(z).sum()))


@pytest.mark.parametrize("snr_db", [-40, -10, 0, 20])
@pytest.mark.parametrize(("nodes", "window", "windows"), [(8, 50, 4), (3, 20, 12), (5, 1, 1)])
def test_a_general_optimiser_finds_nothing_likelier(nodes, window, windows, snr_db):
    seen = draw(4, snr_db, nodes=nodes, window=window, windows=windows)
    for z, truth, ours in zip(seen.z, seen.theta, glrt_statistic(seen.z, window), strict=True):
        theirs = optimize.minimize(
            lambda theta, z=z: -dense_ratio(theta, z, window), truth, bounds=[(0, None)] * nodes
        )
        assert ours >= -theirs.fun - 1e-5


@pytest.mark.parametrize("snr_db", [-20, 0, 30])
@pytest.mark.parametrize("window", [2, 50])
def test_no_run_of_a_batch_stops_short(window, snr_db):
    z = draw(200, snr_db, window=window).z
    theta = estimate_joint_theta(z, window)
    best = log_likelihood_ratio(z, theta, window)
    assert theta.min() >= 0
    moves = [sign * 1e-3 * (1 + theta) * unit for unit in np.eye(20) for sign in (1, -1)]
    for move in [*moves, 1e-3 * theta, -1e-3 * theta, estimate_theta(z, window) - theta]:
        other = log_likelihood_ratio(z, np.maximum(theta + move, 0), window)
        assert np.all(other <= best + 1e-6 + 1e-14 * best)


def test_with_one_node_it_is_the_lmp_with_the_same_atom():
    z = draw(500, -15, nodes=1).z
    joint, local = glrt_statistic(z, 50), lmp_statistic(z, 50)[:, 0]
    np.testing.assert_allclose(joint, local, atol=1e-9)
    assert np.array_equal(joint == 0, local == 0)
    assert 50 < (joint == 0).sum() < 450
