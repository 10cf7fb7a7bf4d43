import numpy as np
import pytest
from scipy import stats

from streamtick.models.estimation.outliers import outlying_counts, outlying_prices


def test_prices_are_judged_by_rule_11():
    prices = np.random.default_rng(1).standard_t(2, 300)
    expected = []
    for t, price in enumerate(prices):
        first = min(max(t - 30, 0), 300 - 61)
        kept = stats.trimboth(np.delete(prices[first : first + 61], t - first), 0.05)
        expected.append(abs(price - kept.mean()) > 3 * kept.std(ddof=1) + 0.5)
    assert 5 < sum(expected) < 30
    assert outlying_prices(prices, gamma=0.5).tolist() == expected


def test_on_normal_counts_the_robust_deviation_is_the_usual_one():
    counts = np.random.default_rng(1).normal(1000, 100, 3000).round()
    counts[[1000, 2000]] = 1285, 1315
    assert outlying_counts(counts, k=2999)[[1000, 2000]].tolist() == [False, True]


def test_sparse_counts_are_not_all_outliers():
    counts = np.resize([0, 0, 0, 1, 0, 0, 2], 500)
    counts[77] = 40
    assert outlying_counts(counts).nonzero()[0].tolist() == [77]


def test_two_prices_are_too_few():
    with pytest.raises(ValueError, match="too few observations"):
        outlying_prices([1, 2], gamma=0)
