"""The density against its definition as a mixture, and the estimators against series of known parameters."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

from streamtick.models import LogLaplace, load_fit
from streamtick.models.log_laplace import estimation, kernels, regression
from streamtick.models.parameters import flatten

DISTRIBUTIONS = {"gaussian": stats.norm, "laplace": stats.laplace}
TRUTH = LogLaplace(0.3, -1.0, (0.3, 0.2, 0.25))


def mixed(function, delta, log_vol):
    """The mean of a function of the volatility."""

    def both_sides(shock):
        volatilities = np.exp(log_vol + delta * np.array([shock, -shock]))
        return function(volatilities).mean() * math.exp(-shock)

    return integrate.quad(both_sides, 0, 120, epsabs=0, epsrel=1e-10, limit=200, points=[2, 8, 25])[0]


def test_the_reference_values(shared):
    for row in json.loads((shared / "reference" / "values.json").read_text())["log_laplace"]:
        forecast = LogLaplace(row["delta"], row["log_vol"]).forecast()
        assert forecast.pdf(row["x"]) == pytest.approx(row["pdf"], rel=1e-8, abs=0)
        assert forecast.two_sided_tail(row["x"]) == pytest.approx(row["two_sided_tail"], rel=1e-8, abs=0)


@pytest.mark.parametrize("innovations", DISTRIBUTIONS)
@pytest.mark.parametrize("delta", [0.02, 1 / 3, 0.50001, 0.7])  # two are on or by poles of the gamma function
def test_the_distribution_is_its_mixture(innovations, delta):
    forecast, dist = LogLaplace(delta, 0.4, innovations=innovations).forecast(), DISTRIBUTIONS[innovations]
    for x in (0, 1.1, 7):
        density = mixed(lambda s, x=x: dist.pdf(x / s) / s, delta, 0.4)
        assert forecast.pdf(-x) == pytest.approx(density, rel=1e-8, abs=0)
        assert forecast.sf(x) == pytest.approx(
            mixed(lambda s, x=x: dist.sf(x / s), delta, 0.4), rel=1e-8, abs=0
        )
    assert forecast.asymptotic_tail(400) == pytest.approx(forecast.two_sided_tail(400), rel=1e-8, abs=0)
    for level in (0.2, 0.99):
        var, es, breach_prob = forecast.tail(level)
        assert (forecast.cdf(var), breach_prob) == pytest.approx((level, 1 - level))
        excess = integrate.quad(forecast.sf, var, np.inf)[0]
        assert es == pytest.approx(var + excess / (1 - level), rel=1e-6)


@pytest.mark.parametrize(("innovations", "second", "fourth"), [("gaussian", 1, 3), ("laplace", 2, 24)])
def test_the_moments_end_at_one_over_delta(innovations, second, fourth):
    forecast = LogLaplace(0.2, 0.5, innovations=innovations).forecast()
    assert (forecast.var(), forecast.moment(4)) == pytest.approx(
        (math.e * second / 0.84, math.e**2 * fourth / 0.36)
    )
    assert (forecast.mean(), forecast.moment(3), forecast.moment(6)) == (0, 0, math.inf)
    assert math.isnan(forecast.moment(5))


@pytest.mark.parametrize("innovations", DISTRIBUTIONS)
def test_the_proxy_is_unbiased(innovations):
    dist = LogLaplace(0.2, 0, innovations=innovations).kernel_params
    mean = (
        2 * integrate.quad(lambda z: kernels.proxy(dist, z) * DISTRIBUTIONS[innovations].pdf(z), 0, np.inf)[0]
    )
    assert mean == pytest.approx(0, abs=1e-8)


def test_the_rules_for_zeros():
    plain, on_a_grid = LogLaplace(0.2, 0.1, [0.5]), LogLaplace(0.2, 0.1, [0.5], resolution=2)
    assert plain.update(0) == pytest.approx(-math.log(math.sqrt(2 * math.pi) * math.exp(0.2) * 0.96))  # (2.7)
    assert plain.log_vol == pytest.approx(0.2)
    on_a_grid.update(0)
    assert on_a_grid.log_vol == pytest.approx(0.1 + 0.5 * (-1 + 0.6351814))


def test_on_a_grid_the_probability_of_an_extreme_is_that_of_the_rounded_move():
    model = LogLaplace(0.3, 0.0, resolution=1)
    moves = model.simulate(200_000, seed=1)
    assert model.extreme(0.9).probability == pytest.approx(np.mean(np.abs(moves) >= 2.7), rel=0.03)
    assert model.extreme(1.0) == model.extreme(0.9)


def test_the_flag_is_the_asymptotic_tail_against_five_times_the_gaussian():
    returns = TRUTH.simulate(300, seed=2)
    sigma, walker = returns.std(), LogLaplace(**TRUTH.params)
    found = TRUTH.classify(returns, sigma)
    for y, probability, flag in zip(returns, found.probabilities, found.flags, strict=True):
        forecast = walker.forecast()
        assert walker.extreme(sigma) == (probability, flag)
        assert probability == forecast.two_sided_tail(3 * sigma)
        assert flag == (forecast.asymptotic_tail(3 * sigma) >= 0.0135)
        walker.update(y)
    extreme = np.abs(returns) >= 3 * sigma
    assert 0 < found.sensitivity == found.flags[extreme].mean()
    assert 0 < found.specificity == pytest.approx((~found.flags[~extreme]).mean())


def test_yule_walker_solves_the_toeplitz_equations():
    xs = np.random.default_rng(3).normal(size=200).cumsum()
    covariances = np.correlate(xs - xs.mean(), xs - xs.mean(), "full")[199:]
    ar = linalg.solve_toeplitz(covariances[:4], covariances[1:5])
    assert regression.yule_walker(xs, 4) == pytest.approx([xs.mean() * (1 - ar.sum()), *ar])
    assert regression.yule_walker(xs, 6, {5: 0, 6: 0})[1:5] == pytest.approx(ar)


@pytest.mark.slow
def test_the_lasso_finds_weights_and_shrinks_noise():
    fit = LogLaplace.fit(TRUTH.simulate(4000, seed=4), method="lasso", lags=5)
    assert fit.params["ar"] == pytest.approx([*TRUTH.ar, 0, 0], abs=0.04)
    assert np.isnan([*flatten(fit.std_errors).values()]).all()
    noise = LogLaplace(0.3, 0).simulate(500, seed=4)
    shrunk, plain = (LogLaplace.fit(noise, method=method).params["ar"] for method in ("lasso", "yule-walker"))
    assert np.linalg.norm(shrunk) < 0.6 * np.linalg.norm(plain)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"method": "yule-walker"}, {"tail": "exact", "sigmas": 3}, {}])
def test_the_standard_errors_are_the_spread_of_the_estimates(options):
    truth = LogLaplace(0.3, -1.0, [0.4])
    fits = [LogLaplace.fit(truth.simulate(1500, seed=seed), lags=1, **options) for seed in range(40)]
    for name, value in flatten(truth.params).items():
        estimates = [flatten(fit.params)[name] for fit in fits]
        error = np.nanmedian([flatten(fit.std_errors)[name] for fit in fits])
        assert 0.7 < error / np.std(estimates) < 1.5
        assert abs(np.mean(estimates) - value) < error


@pytest.mark.parametrize(
    "truth",
    [
        LogLaplace(0.25, -1, (0.5, 0.4)),  # the paper's estimator has no root here
        LogLaplace(0.25, -0.1, (0.3, 0.3), resolution=1),  # nearly half of these are zero
    ],
)
def test_the_default_fit_recovers_delta(truth):
    fit = LogLaplace.fit(truth.simulate(6000, seed=1), lags=2, **truth.settings)
    assert abs(fit.params["delta"] - 0.25) < 2 * fit.std_errors["delta"] < 0.04


def test_on_a_grid_the_likelihood_is_that_of_the_rounded_returns():
    returns = LogLaplace(0.3, 0.5, [0.4], resolution=2).simulate(60, seed=1)
    fit, total = LogLaplace.fit(returns, lags=1, resolution=2), 0.0
    model = fit.filter(fresh=True)
    for y in returns:
        total += math.log((model.forecast().cdf(y + 1) - model.forecast().cdf(y - 1)) / 2)
        model.update(y)
    assert fit.loglik == pytest.approx(total, rel=1e-9)


def test_asking_for_a_tail_or_a_threshold_picks_the_papers_estimator():
    returns = TRUTH.simulate(400, seed=1)
    papers = LogLaplace.fit(returns, lags=2, method="yule-walker").params
    assert LogLaplace.fit(returns, lags=2, sigmas=4).params == papers
    assert LogLaplace.fit(returns, lags=2, tail="asymptotic").params == papers


def test_covariates_act_on_the_next_log_volatility():
    model = LogLaplace(0.2, 0.1, (0.5, 0.2), gamma=(0.3, -0.1), covariate_means=(1, 2))
    xs = np.random.default_rng(1).normal(size=(30, 2))
    returns, proxies, effect = model.simulate(30, seed=1, covariates=xs), [0.2 / 0.3] * 2, 0.1
    outlook = model.classify(returns, 1.0, xs)
    for y, x, probability in zip(returns, xs, outlook.probabilities, strict=True):
        plain = LogLaplace(0.2, 0.1 + 0.5 * proxies[-1] + 0.2 * proxies[-2] + effect)
        assert [probability, model.extreme(1.0).probability] == pytest.approx([plain.extreme(1.0)[0]] * 2)
        assert model.update(y, x) == pytest.approx(plain.update(y))
        proxies.append(math.log(abs(y)) + 0.63518142)
        effect = 0.3 * x[0] - 0.1 * x[1]
    assert model.forecast(2, [[2, 2]]).std() == pytest.approx(math.exp(0.3) * model.forecast(2).std())


@pytest.mark.parametrize("options", [{}, {"tail": "exact", "sigmas": 2}, {"fixed": {"intercept": -5.5}}])
def test_slopes_are_recovered_whatever_the_covariates_units(options, tmp_path):
    xs = np.random.default_rng(1).normal([5e6, 0], [3e5, 1e-4], (3000, 2))
    truth = LogLaplace(0.25, -5.5, [0.5], gamma=(1e-6, -2000), covariate_means=(5e6, 0))
    returns = truth.simulate(3000, seed=1, covariates=xs)
    returns[[7, 900]] = 0
    fit = LogLaplace.fit(returns, lags=1, covariates=xs, **options)
    estimates, errors = flatten(fit.params), flatten(fit.std_errors)
    for name, value in flatten(truth.params).items():
        assert name in fit.fixed or abs(estimates[name] - value) < 3 * errors[name] < 0.7 * abs(value)
    fit.save(tmp_path / "fit.json")
    assert load_fit(tmp_path / "fit.json").filter().log_vol == fit.filter().log_vol


def test_the_lasso_keeps_a_covariate_whatever_its_unit():
    xs = np.random.default_rng(1).normal(0, 1e-4, 3000)
    returns = LogLaplace(0.25, 0, [0.5], gamma=4000).simulate(3000, seed=1, covariates=xs)
    fit = LogLaplace.fit(returns, lags=2, covariates=xs, method="lasso")
    assert fit.params["gamma"] == pytest.approx([4000], rel=0.15)


def test_a_fit_drops_zeros_and_says_so():
    returns = TRUTH.simulate(300, seed=5)
    fit = LogLaplace.fit(np.insert(returns, [5, 90], 0))
    assert (fit.nobs, fit.params["ar"]) == (300, LogLaplace.fit(returns).params["ar"])
    assert "2 zeros were skipped" in fit.summary()


def test_a_rolling_refit_expects_as_many_extremes_as_came():
    moves = LogLaplace(0.35, 0.1, [0.3, 0.3], resolution=1).simulate(3000, seed=6)
    assert np.mean(moves == 0) > 0.25
    params, ar, sigma = estimation.refit(moves, 1.0)
    found = LogLaplace(params.delta, params.intercept, ar, resolution=1).classify(moves, sigma)
    assert found.probabilities[10:].sum() == pytest.approx(found.events[10:].sum())


@pytest.mark.parametrize("moves", [[0.0] * 300, [1.0, -1.0] * 150, [0.0] * 299 + [1.0], [2.0, 0.0]])
def test_a_rolling_refit_of_a_dull_window_is_usable(moves):
    params, ar, sigma = estimation.refit(np.array(moves), 1.0)
    model = LogLaplace(params.delta, params.intercept, ar, resolution=1)
    assert 0 < kernels.extreme(params, model.log_vol, sigma)[0] < 0.25


@given(
    st.floats(1e-4, 1),
    st.floats(-200, 200),
    st.sampled_from(list(DISTRIBUTIONS)),
    st.floats(-1e100, 1e100),
    st.floats(0.5, 1 - 1e-9),
)
def test_every_forecast_is_a_finite_distribution(delta, intercept, innovations, y, level):
    model = LogLaplace(delta, intercept, [0.5], innovations)
    assert math.isfinite(model.update(y))
    forecast = model.forecast()
    assert forecast.two_sided_tail(0) == pytest.approx(1)
    var, es, _ = forecast.tail(level)
    assert forecast.sf(var) == pytest.approx(1 - level, rel=1e-6)
    assert es > var
    assert math.isfinite(es) == (delta < 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LogLaplace(0, 0), "delta must be in"),
        (lambda: LogLaplace(0.2, 0, [0.2, -1.1]), "ar must be stationary"),
        (lambda: LogLaplace(0.2, 0, innovations="t"), "innovations must be one of gaussian, laplace"),
        (lambda: TRUTH.classify([1.0], 1, [2.0]), "takes no covariates"),
        (lambda: LogLaplace(0.2, 0, gamma=1).update(1), "each return needs its covariates"),
        (lambda: LogLaplace.fit(range(90), covariates=[1, 2]), r"shape \(90, any\), got \(2,\)"),
        (lambda: TRUTH.extreme(0), "sigma must be in"),
        (lambda: LogLaplace.fit([0.0] * 90 + [1.0, 2.0]), "10 lags need 43 with a logarithm, got 2"),
        (lambda: LogLaplace.fit([0.0, 1.0] * 90), "all but its zeros have one size"),
        (lambda: LogLaplace.fit(range(90), method="lasso", fixed={"intercept": 0}), "can hold only delta"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
