"""The Bessel function and the Skellam distribution against scipy, and beyond where scipy works."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from streamtick.models.distributions import skellam
from streamtick.models.distributions.bessel import log_ive


@pytest.mark.parametrize("order", [0, 1, 2, 7, 21, 29, 30, 60])
def test_the_bessel_function_and_its_slope(order):
    for z in (0.01, 0.7, 5, 21, 29.9, 30.1, 84, 4776):
        value, slope = log_ive(order, z)
        ratio = special.ive(order + 1, z) / special.ive(order, z)
        assert value == pytest.approx(math.log(special.ive(order, z)), rel=1e-12)
        assert slope == pytest.approx(order + z * (ratio - 1), rel=1e-10)


def test_an_order_at_which_scipy_underflows():
    half = 0.009783 / 2
    log_mass = skellam.inflated(260, skellam.logpmf(260, half, half), 0.08)
    assert log_mass == pytest.approx(-2572.8366197000432, rel=1e-12)


@pytest.mark.parametrize(
    ("up", "down", "tolerance"),
    [(0.01, 0.02, 1e-10), (1.5, 0.7, 1e-10), (3, 90, 1e-10), (900, 1000, 1e-10), (1300, 1250, 2e-6)],
)
def test_the_tail_is_the_sum_of_the_pmf(up, down, tolerance):
    support = np.arange(-1200, 1200)
    pmf = np.exp([skellam.logpmf(float(k), up, down) for k in support])
    assert pmf == pytest.approx(stats.skellam.pmf(support, up, down), rel=1e-9, abs=1e-30)
    for deviations in (-6, -1, 0, 0.5, 2, 6):
        k = float(round(up - down + deviations * math.sqrt(up + down)))
        expected = pmf[support == k][0], pmf[support > k].sum(), pmf @ np.maximum(support - k, 0)
        mass, probability, excess = skellam.beyond(k, up, down)
        assert (mass, probability) == pytest.approx(expected[:2], rel=tolerance, abs=0)
        assert excess == pytest.approx(expected[2], rel=50 * tolerance, abs=0)  # a difference of two terms


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.floats(-30, 30), st.floats(-30, 30), st.integers(-(2**53), 2**53))
def test_the_distribution_is_finite_over_the_whole_range(log_up, log_down, k):
    up, down = math.exp(log_up), math.exp(log_down)
    mass, probability, excess = skellam.beyond(float(k), up, down)
    assert -math.inf < skellam.logpmf(float(k), up, down) <= 0
    assert 0 <= mass <= 1
    assert 0 <= probability <= 1
    assert probability <= excess < math.inf
