"""Bounds for statistical tests, from the distribution at a stated tail probability."""

from scipy import stats

TAIL = 1e-4


def count_bounds(trials, probability):
    """The range that a binomial count leaves with probability `TAIL` at most."""
    return stats.binom.interval(1 - TAIL, trials, probability)


def assert_rate(hits, trials, probability):
    low, high = count_bounds(trials, probability)
    assert low <= hits <= high, f"{hits} of {trials} is outside {low:.0f}..{high:.0f}"
