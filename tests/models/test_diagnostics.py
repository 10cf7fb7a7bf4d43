import math

import numpy as np
import pytest
from scipy import optimize, signal, special, stats

from streamtick.models import diagnostics


def test_the_pit_is_flat_for_the_true_distribution_and_a_u_for_too_narrow_a_one():
    dist, narrow = stats.nbinom(2, 0.3), stats.poisson(14 / 3)
    ys = dist.rvs(50_000, random_state=1)
    assert diagnostics.pit_histogram(dist.cdf(ys - 1), dist.cdf(ys)) == pytest.approx([0.1] * 10, abs=0.004)
    shares = diagnostics.pit_histogram(narrow.cdf(ys - 1), narrow.cdf(ys))
    assert min(shares[0], shares[-1]) > 2 * shares[5]


def test_the_pit_of_a_continuous_forecast_is_a_plain_histogram():
    uniforms = np.r_[np.random.default_rng(1).random(98), 0, 1]
    expected = np.histogram(uniforms, 5, (0, 1))[0] / 100
    assert diagnostics.pit_histogram(uniforms, uniforms, 5) == pytest.approx(expected)


@pytest.mark.parametrize("y", [-7, 0, 3, 6, 7, 40])
def test_the_ranked_probability_score_has_its_kernel_form(y):
    dist, ks = stats.binom(6, 0.3), np.arange(7)
    expected = dist.pmf(ks) @ abs(ks - y) - dist.pmf(ks) @ abs(ks[:, None] - ks) @ dist.pmf(ks) / 2
    assert diagnostics.ranked_probability_score([dist.cdf(ks)], ks, [y]) == pytest.approx([expected])


def test_the_true_quantile_has_the_least_pinball_loss():
    ys = np.arange(1.0, 100)
    assert np.argmin([diagnostics.pinball_loss(ys, np.full(99, q), 0.9).mean() for q in range(100)]) == 90


def test_ljung_box_on_a_worked_example():
    statistic = 4 * 6 * (0.25**2 / 3 + 0.3**2 / 2)
    assert diagnostics.ljung_box([1, 2, 3, 4], 2) == pytest.approx((statistic, math.exp(-statistic / 2), 2))
    assert math.isnan(diagnostics.ljung_box([3] * 20).pvalue)


def test_diebold_mariano_keeps_its_size_on_correlated_losses():
    gains = signal.lfilter([1, 1, 1], 1, np.random.default_rng(1).normal(size=(600, 1000)))
    naive, robust = (
        np.mean([diagnostics.diebold_mariano(0 * row, row, lags).pvalue < 0.05 for row in gains])
        for lags in (0, 20)
    )
    assert 0.03 < robust < 0.08 < 0.2 < naive


def test_diebold_mariano_is_positive_for_the_lower_loss():
    ours, theirs = [1, 2, 1, 2], [2, 2, 3, 3]
    expected = (math.sqrt(8), stats.norm.sf(math.sqrt(8)), None)
    assert diagnostics.diebold_mariano(ours, theirs, 0, "better") == pytest.approx(expected)
    assert diagnostics.diebold_mariano(ours, ours) == (0, 1, None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: diagnostics.pit_histogram([0.6], [0.5]), r"F\(y - 1\) <= F\(y\)"),
        (lambda: diagnostics.pinball_loss([1, 2], [1], 0.9), "differ in length: 2 and 1"),
        (lambda: diagnostics.ljung_box([1, math.nan] * 20), "must be finite, got nan at index 1"),
        (lambda: diagnostics.ljung_box([1, 2, 3]), "too few observations"),
        (lambda: diagnostics.ranked_probability_score([[1, 1]], [0, 2], [0]), "consecutive"),
        (lambda: diagnostics.diebold_mariano([], []), "at least one value"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def rejections(test, runs=600):
    """The share of seeded runs with a p-value below 5%. Its standard error at 5% is 0.009."""
    rng = np.random.default_rng(1)
    return np.mean([test(rng).pvalue < 0.05 for _ in range(runs)])


def grid_probabilities(n, most=0.01):
    """As on a grid: each its own, and all below one minus the level."""
    return most * np.random.default_rng(0).uniform(0.1, 1, n)


@pytest.mark.parametrize("count", [0, 3, 10, 19])
def test_kupiec_is_exact_for_equal_probabilities_and_close_for_unequal_ones(count):
    breached = np.arange(1000) < count
    for probabilities, tolerance in (np.full(1000, 0.01), 1e-9), (grid_probabilities(1000, 0.02), 0.005):
        pmf = np.ones(1)
        for probability in probabilities:
            pmf = np.convolve(pmf, [1 - probability, probability])
        exact = min(2 * min(pmf[: count + 1].sum(), pmf[count:].sum()), 1)
        test = diagnostics.kupiec(breached, probabilities)
        assert test.pvalue == pytest.approx(exact, rel=tolerance)
        assert test.statistic == pytest.approx(
            (count - probabilities.sum()) / np.sqrt(probabilities @ (1 - probabilities))
        )


@pytest.mark.parametrize(
    ("n", "multiple", "least", "most"),
    [(300, 1, 0, 0.05), (10_000, 1, 0.025, 0.07), (10_000, 1.5, 0.85, 1), (10_000, 0.5, 0.95, 1)],
)
def test_the_size_and_power_of_kupiec(n, multiple, least, most):
    probabilities = grid_probabilities(n)
    assert (
        least
        <= rejections(lambda rng: diagnostics.kupiec(rng.random(n) < multiple * probabilities, probabilities))
        <= most
    )


def test_the_nominal_probability_would_reject_a_right_forecast_on_a_grid():
    probabilities, nominal = grid_probabilities(10_000), np.full(10_000, 0.01)
    assert rejections(lambda rng: diagnostics.kupiec(rng.random(10_000) < probabilities, nominal), 50) > 0.9


@pytest.mark.parametrize(
    ("multiple", "contagion", "least", "most"), [(1, 0, 0.005, 0.06), (3, 0, 0.005, 0.06), (1, 0.1, 0.9, 1)]
)
def test_the_size_and_power_of_christoffersen(multiple, contagion, least, most):
    probabilities = grid_probabilities(10_000)

    def test(rng):
        breached = rng.random(10_000) < multiple * probabilities
        breached[1:] |= breached[:-1] & (rng.random(9_999) < contagion)
        return diagnostics.christoffersen(breached, probabilities)

    assert least <= rejections(test) <= most


def test_clusters_that_the_probabilities_foresaw_are_not_held_against_them():
    probabilities = np.where(np.arange(10_000) % 1000 < 50, 0.1, 0.0005)
    flat = np.full(10_000, probabilities.mean())
    assert (
        rejections(lambda rng: diagnostics.christoffersen(rng.random(10_000) < probabilities, probabilities))
        <= 0.06
    )
    assert (
        rejections(lambda rng: diagnostics.christoffersen(rng.random(10_000) < probabilities, flat), 50) > 0.9
    )


@pytest.mark.parametrize("mean", [1.05, 3, 100])
def test_the_size_and_power_of_the_overshoot_test(mean):
    def rate(breaches, real, stated):
        expected = np.full(breaches, stated)
        return rejections(lambda rng: diagnostics.overshoot_test(rng.geometric(1 / real, breaches), expected))

    assert max(rate(10, mean, mean), rate(100, mean, mean)) <= 0.06
    assert min(rate(100, 1.5 * mean, mean), rate(100, mean, 1.5 * mean)) >= 0.9


def test_tests_of_breaches_cope_with_certainty_and_refuse_nonsense():
    assert diagnostics.kupiec([0, 0], [0, 0]) == (0, 1, None)
    assert diagnostics.kupiec([0, 1], [0, 0]) == (math.inf, 0, None)
    assert diagnostics.christoffersen([0, 0], [0.01, 0.01]).pvalue == 1
    assert diagnostics.christoffersen([1], [0.01]).pvalue == 1
    with pytest.raises(ValueError, match="chances from 0 to 1"):
        diagnostics.kupiec([0, 1], [0.5, 99])
    with pytest.raises(ValueError, match="at least 2 breaches"):
        diagnostics.overshoot_test([1], [1])


def laplace_tails(bars, level):
    """The VaR of discrete Laplace losses whose scale varies, and its chance of a breach."""
    dist = stats.dlaplace(1 / (3 * np.exp(0.6 * np.sin(np.arange(bars) / 150))))
    return dist.ppf(level), dist.sf(dist.ppf(level))


def test_the_dynamic_quantile_test_matches_a_slow_logistic_regression():
    var, chances = laplace_tails(400, 0.9)
    hits = np.random.default_rng(0).random(400) < 1.3 * chances
    rows = [(1.0, any(hits[max(t - 4, 0) : t]), math.asinh(var[t])) for t in range(400)]

    def deviance(slopes):
        fitted = special.expit(special.logit(chances) + np.dot(rows, slopes))
        return -2 * stats.bernoulli.logpmf(hits, fitted).sum()

    gain = deviance([0, 0, 0]) - optimize.minimize(deviance, [0, 0, 0], method="Powell", tol=1e-10).fun
    found = diagnostics.dynamic_quantile(hits, chances, var)
    assert found == pytest.approx((gain, stats.chi2.sf(gain, 3), 3), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("bars", "level"), [(500, 0.99), (2340, 0.999), (1000, 0.95)])
def test_the_dynamic_quantile_test_keeps_its_size_with_rare_breaches_and_varying_chances(bars, level):
    (var, chances), rng = laplace_tails(bars, level), np.random.default_rng(1)
    ps = np.array(
        [diagnostics.dynamic_quantile(rng.random(bars) < chances, chances, var)[1] for _ in range(400)]
    )
    for size in 0.05, 0.005:
        assert np.sum(ps < size) <= stats.binom.ppf(0.99, 400, size)


def test_the_dynamic_quantile_test_finds_breaches_that_come_while_the_var_is_low():
    var, chances = laplace_tails(10_000, 0.99)
    tilted = chances / var**2
    hits = np.random.default_rng(2).random(10_000) < tilted * chances.sum() / tilted.sum()
    assert diagnostics.kupiec(hits, chances).pvalue > 0.05
    assert diagnostics.dynamic_quantile(hits, chances, var).pvalue < 1e-4


def test_the_dynamic_quantile_test_drops_regressors_that_do_not_vary():
    assert diagnostics.dynamic_quantile([False] * 50, [0.0] * 50, [0] * 50) == pytest.approx(
        (0, 1, 1), abs=1e-3
    )
    assert diagnostics.dynamic_quantile([False] * 49 + [True], [0.0] * 50, [0] * 50).pvalue < 1e-6


def test_the_joint_loss_is_fz0_of_returns_shifted_by_the_offset():
    for loss, var, es in (7, 3, 4.5), (-2, 3, 4.5), (3, 3, 3), (1, 0, 0):
        y, v, e = -(loss + 1), -(var + 1), -(es + 1)
        fz0 = -(y <= v) * (v - y) / (0.05 * e) + v / e + math.log(-e) - 1
        assert diagnostics.fissler_ziegel_loss([loss], [var], [es], 0.95) == pytest.approx([fz0])


@pytest.mark.parametrize("shift", [0, 4, -6])
def test_the_true_var_and_shortfall_minimise_the_joint_loss_at_zero_and_below(shift):
    losses = shift + np.repeat([-1, 0, 1, 3], [10, 86, 3, 1])
    means = {
        (var, es): diagnostics.fissler_ziegel_loss(losses, [var] * 100, [es / 10] * 100, 0.95).mean()
        for var in range(-8, 8)
        for es in range(-80, 80, 2)
    }
    assert min(means, key=means.get) == (shift, 10 * shift + 12)
