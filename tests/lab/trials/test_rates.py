import itertools

import numpy as np
import pytest
from scipy import stats

from coopsense.lab.trials import rates
from coopsense.lab.trials.wording import percent


@pytest.mark.parametrize(
    ("hits", "epochs", "verdict"),
    [
        (0, 0, "too_short"),
        (0, 100, "too_short"),  # up to 3.6%
        (0, 200, "met"),
        (20, 2000, "met"),
        (29, 2000, "too_short"),  # 0.97% to 2.08%
        (31, 2000, "missed"),
        (10, 50, "missed"),  # short, yet plainly wrong
        (1200, 100_000, "missed"),  # under twice the promise, yet surely above it
    ],
)
def test_the_promise_is_judged_by_its_interval(hits, epochs, verdict):
    assert rates.judge_false_alarms(rates.rate_of(hits, epochs), 0.01, 2) == verdict


@pytest.mark.parametrize(
    ("hits", "epochs", "verdict"),
    [(0, 0, "too_short"), (35, 35, "too_short"), (36, 36, "met"), (80, 100, "missed")],
)
def test_detection_is_judged_by_its_interval(hits, epochs, verdict):
    assert rates.judge_detection(rates.rate_of(hits, epochs), 0.9) == verdict


@pytest.mark.parametrize(("pfa", "factor"), [(0.1, 2), (0.01, 2), (0.01, 1.5), (1e-4, 3)])
def test_the_advised_length_is_enough_nine_times_in_ten(pfa, factor):
    def chance_to_show(epochs):
        hits = np.arange(min(epochs, 200))
        narrow = stats.beta.ppf(0.975, hits + 1, epochs - hits) <= factor * pfa
        return stats.binom.pmf(hits[narrow], epochs, pfa).sum()

    needed = rates.silent_epochs_needed(pfa, factor)
    assert chance_to_show(needed) >= 0.9 > chance_to_show(needed * 2 // 3)


def test_extreme_promises_get_a_length():
    assert rates.silent_epochs_needed(1e-100, 1.01) > 1e104
    assert rates.silent_epochs_needed(0.99, 2) < 10


def test_bunching_agrees_with_counting_every_order():
    orders = [order for order in itertools.product([False, True], repeat=9) if sum(order) == 4]
    runs = np.array([sum(hit for hit, _ in itertools.groupby(order)) for order in orders])
    for order, count in zip(orders, runs, strict=True):
        assert rates.bunching_p_value(np.array(order)) == pytest.approx((runs <= count).mean())


def test_a_percentage_is_never_rounded_to_all_or_nothing():
    shares = (1, 0.99996, 0.9996, 0.9994, 0.0123456, 1e-6, 0, None)
    texts = ["100%", "99.996%", "99.96%", "99.9%", "1.23%", "0.0001%", "0%", "n/a"]
    assert [percent(share) for share in shares] == texts
