"""The shifted Zipf-Mandelbrot distribution against a plain table of its pmf."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamtick.models.zipf import shifted

NU = 16.0
SUPPORT = np.arange(-3000, 3001)
dists = st.tuples(st.floats(-3, 3), st.floats(0.001, 0.999), st.floats(-40, 40))


def table(theta, pi, location):
    def plain(centre):
        weights = (1 + np.abs(SUPPORT - centre) / (NU * math.exp(theta))) ** -(NU + 1)
        return weights / weights.sum()

    whole, up = math.floor(location), location % 1 % 1
    whole += location - whole == 1  # a tiny negative location rounds to the next whole number
    return pi * (SUPPORT == 0) + (1 - pi) * ((1 - up) * plain(whole) + up * plain(whole + 1))


@pytest.mark.slow
@given(dists, st.integers(-60, 60))
def test_the_pmf_the_tail_and_the_moments(dist, y):
    pmf, ours = table(*dist), shifted.distribution_at(dist[0], NU, *dist[1:])
    assert math.exp(shifted.observe(ours, y)[0]) == pytest.approx(pmf[y == SUPPORT][0], rel=1e-6, abs=1e-15)
    assert shifted.zero(ours) == pytest.approx(pmf[SUPPORT == 0][0], rel=1e-6)
    assert shifted.beyond(ours, y) == pytest.approx(
        (pmf @ (y < SUPPORT), pmf @ np.maximum(SUPPORT - y, 0)), abs=1e-7
    )
    mean = pmf @ SUPPORT
    assert shifted.moments(ours) == pytest.approx((mean, pmf @ (SUPPORT - mean) ** 2), rel=1e-6, abs=1e-7)


@given(dists, st.floats(1e-6, 0.5))
def test_the_quantile_is_the_least_integer_that_is_rarely_enough_passed(dist, tail_prob):
    pmf = table(*dist)
    k, probability, excess = shifted.quantile(shifted.distribution_at(dist[0], NU, *dist[1:]), tail_prob)
    assert pmf @ (k < SUPPORT) <= tail_prob * (1 + 1e-9)
    assert pmf @ (k <= SUPPORT) > tail_prob * (1 - 1e-9)
    assert (probability, excess) == pytest.approx(
        (pmf @ (k < SUPPORT), pmf @ np.maximum(SUPPORT - k, 0)), abs=1e-7
    )


@given(dists, st.integers(-60, 60))
def test_the_score_is_the_derivative_by_the_log_scale(dist, y):
    def at(theta):
        return shifted.observe(shifted.distribution_at(theta, NU, *dist[1:]), y)

    assert at(dist[0])[2] == pytest.approx((at(dist[0] + 1e-5)[0] - at(dist[0] - 1e-5)[0]) / 2e-5, abs=1e-4)
