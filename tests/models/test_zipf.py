import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import binom, zeta

from streamtick.models import Infigarch, SkellamScale, ZipfScale, load_fit
from streamtick.models.zipf.estimation import evaluate
from streamtick.models.zipf.kernels import Params


def at(theta, nu, pi=0.0):
    return ZipfScale(theta, 0, 0.01, nu, pi)


@pytest.mark.parametrize("nu", [0.5, 1.5, 4, 30])
@pytest.mark.parametrize("scale", [0.02, 0.3, 1, 2.5, 40, 1000])
def test_the_distribution_matches_the_hurwitz_form_where_that_is_stable(nu, scale):
    a, b, ks = nu + 1, nu * scale, np.array([0, 1, 7, 1000])
    constant = 2 * b**a * zeta(a, b) - 1
    forecast = at(math.log(scale), nu).forecast()
    assert forecast.pmf(ks) == pytest.approx((1 + ks / b) ** -a / constant, rel=1e-10, abs=0)
    assert forecast.sf(ks) == pytest.approx(b**a * zeta(a, b + ks + 1) / constant, rel=1e-10, abs=0)


@pytest.mark.parametrize("scale", [0.1, 0.72, 50])
def test_infinite_nu_is_the_geometric_limit(scale):
    p, ks = -math.expm1(-1 / scale), np.arange(-5, 6)
    forecast = at(math.log(scale), math.inf).forecast()
    assert forecast.pmf(ks) == pytest.approx(p * (1 - p) ** abs(ks) / (2 - p), rel=1e-10, abs=0)
    assert forecast.var() == pytest.approx(2 * (1 - p) / p**2, rel=1e-10)


@pytest.mark.slow
@given(
    theta=st.floats(-36, 20),
    nu=st.floats(1.1, 1e4) | st.just(math.inf),
    pi=st.floats(-0.999, 0.999),
    level=st.floats(0.501, 0.9999),
    y=st.integers(-(10**9), 10**9),
)
def test_the_tail_obeys_its_definition_over_the_whole_range(theta, nu, pi, level, y):
    model = at(theta, nu, pi)
    forecast = model.forecast()
    var, es, breach_prob = forecast.tail(level)
    assert forecast.pmf(0) + 2 * forecast.sf(0) == pytest.approx(1)
    assert breach_prob == pytest.approx(forecast.sf(var))
    assert breach_prob <= 1 - level < forecast.sf(var - 1) * (1 + 1e-9)
    assert var <= es < math.inf
    assert math.isfinite(model.update(y))
    assert math.isfinite(model.theta)


def test_moments_that_do_not_exist_are_infinite():
    assert at(0, 2).forecast().var() == math.inf
    assert at(0, 1).forecast().tail(0.99).es == math.inf


@pytest.mark.parametrize("params", [(0.02, 0.97, 0.1, 4, 0.2), (-0.05, 0.95, 0.06, 60, -0.4)])
def test_the_gradient_matches_differences(params):
    moves = ZipfScale(*params).simulate(2000, seed=1).astype(float)
    result = evaluate(Params(*params), moves)
    assert result.loglik == pytest.approx(ZipfScale(*params).run(moves).sum(), abs=1e-3)
    for i, step in enumerate(1e-6 * np.diag(params)):
        above, below = (evaluate(Params(*(params + sign * step)), moves).loglik for sign in (1, -1))
        assert result.gradient[i] == pytest.approx((above - below) / (2 * step[i]), rel=1e-4)


def test_a_large_tick_stock_fits():
    moves = np.zeros(3000)
    moves[[500, 501, 2200]] = 1, -1, 1
    fit = ZipfScale.fit(moves)
    assert math.isfinite(fit.loglik)
    assert 0.99 < fit.filter().forecast().pmf(0) < 1


@pytest.mark.parametrize(("nu", "scale"), [(4.5, 0.3), (4.5, 5), (7, 900), (12, 2)])
def test_moments_are_proposition_3(nu, scale):
    def sums(order, a):
        b = nu * scale
        return b * (sums(order - 1, a - 1) - sums(order - 1, a)) if order else b**a * zeta(a, b)

    forecast = at(math.log(scale), nu, 0.2).forecast()
    for order in range(1, 5):
        expected = 1.6 * sums(order, nu + 1) / (2 * sums(0, nu + 1) - 1)
        assert forecast.absolute_moment(order) == pytest.approx(expected, rel=1e-9)
        assert forecast.moment(order) == pytest.approx(0 if order % 2 else expected, rel=1e-9)
    assert forecast.absolute_moment(nu) == forecast.moment(14) == math.inf
    assert math.isnan(forecast.moment(13))


@pytest.mark.parametrize("nu", [60, 2164, math.inf])
@pytest.mark.parametrize("scale", [0.05, 3, 400])
def test_moments_where_the_papers_recursion_cancels(nu, scale):
    forecast = ZipfScale(math.log(scale), 0, 0, nu, -0.3, down_scale=1.5).forecast()
    ks = np.arange(-150_000.0, 150_000)
    pmf = forecast.pmf(ks)
    assert pmf.sum() == pytest.approx(1, rel=1e-10)
    assert forecast.absolute_moment(0.5) == pytest.approx(pmf @ abs(ks) ** 0.5, rel=1e-9)
    for order in (1, 3, 8):
        assert forecast.moment(order) == pytest.approx(pmf @ ks**order, rel=1e-9)


@pytest.mark.slow
def test_an_asymmetric_distribution_has_each_sides_weights_and_its_score_is_a_derivative():
    def at_theta(theta):
        return ZipfScale(theta, 0, 0.1, 8, 0.1, nu_down=3, down_scale=1.5)

    forecast, ys = at_theta(math.log(2)).forecast(), np.array([-40, -1, 0, 1, 40])
    assert forecast.pmf(-5) / forecast.pmf(7) == pytest.approx((1 + 5 / 9) ** -4 / (1 + 7 / 16) ** -9)
    above, below = (at_theta(0.7 + step).forecast().logpmf(ys) for step in (1e-5, -1e-5))
    assert at_theta(0.7).news_impact(ys) == pytest.approx((above - below) / 2e-5, rel=1e-6)


@pytest.mark.slow
@given(
    theta=st.floats(-20, 15),
    nus=st.tuples(*[st.floats(1.1, 1e4) | st.just(math.inf)] * 2),
    down_scale=st.floats(1e-3, 1e3),
    pi=st.floats(-0.999, 0.999),
)
def test_an_asymmetric_forecast_sums_to_one_over_the_whole_range(theta, nus, down_scale, pi):
    model = ZipfScale(theta, 0, 0.1, nus[0], pi, nu_down=nus[1], down_scale=down_scale)
    forecast = model.forecast()
    assert forecast.cdf(-1) + forecast.pmf(0) + forecast.sf(0) == pytest.approx(1)
    assert np.isfinite([*forecast.tail(0.99), *model.run([-(10**9), 0, 1]), model.theta]).all()


def test_har_dynamics_and_covariates_are_equations_4_and_5():
    model = ZipfScale(0.05, 0.9, (0.1, 0.2, 0.3), 5, 0.1, har=(1, 3, 8), gamma=(0.2, -0.1))
    xs, scores, theta = np.random.default_rng(1).normal(size=(30, 2)), [0.0] * 8, 0.5
    for y, x in zip(model.simulate(30, seed=1, covariates=xs), xs, strict=True):
        assert model.update(y, x) == pytest.approx(at(theta, 5, 0.1).forecast().logpmf(y))
        scores.append(at(theta, 5, 0.1).news_impact([y])[0])
        averages = [np.mean(scores[-window:]) for window in (1, 3, 8)]
        theta = 0.05 + 0.9 * theta + np.dot(model.alpha, averages) + 0.2 * x[0] - 0.1 * x[1]


@pytest.mark.parametrize(("har", "alpha"), [(None, 0.1), ((1, 4), (0.1, 0.2))])
def test_the_fractional_scale_differences_back_to_the_score(har, alpha):
    model, thetas, scores = ZipfScale(0.3, 0.7, alpha, 5, 0.1, har=har, d=0.45, lags=80), [1.0], []
    for y in model.simulate(60, seed=1):
        scores.append(at(model.theta, 5, 0.1).news_impact([y])[0])
        model.update(y)
        thetas.append(model.theta)
    shocks, lags = np.subtract(thetas[1:], 0.3 + 0.7 * np.array(thetas[:-1])), np.arange(60)
    differenced = np.convolve(shocks, (-1.0) ** lags * binom(0.45, lags))[:60]
    weights = [0.15, 0.05, 0.05, 0.05] if har else [0.1]
    assert differenced == pytest.approx(np.convolve(scores, weights)[:60], abs=1e-12)


def test_no_fractional_integration_is_the_plain_model():
    plain = ZipfScale(0.02, 0.98, 0.1, 7)
    moves = plain.simulate(300, seed=1)
    assert ZipfScale(0.02, 0.98, 0.1, 7, d=0).run(moves) == pytest.approx(plain.run(moves), rel=1e-12)


def test_the_mode_of_a_wide_distribution_is_found():
    assert (at(20, 3).forecast().mode(), at(1, 3, -0.9).forecast().mode()) == (0, -1)
    assert Infigarch(3e7 + 0.5, 0, 0, 0, lags=1).forecast().mode() == pytest.approx(3e7, abs=2)


def test_slopes_are_recovered_whatever_the_covariates_units(tmp_path):
    xs = np.random.default_rng(1).normal([5000, 0], [100, 1e-4], (4000, 2))
    truth = ZipfScale(-4.9, 0.9, 0.1, 6, gamma=(1e-3, -1000), covariate_means=(5000, 0))
    fit = ZipfScale.fit(truth.simulate(4000, seed=1, covariates=xs), covariates=xs, fixed={"pi": 0})
    errors = np.array(fit.std_errors["gamma"])
    assert (abs(np.subtract(fit.params["gamma"], truth.gamma)) < 3 * errors).all()
    assert (errors < 0.2 * np.abs(truth.gamma)).all()
    fit.save(tmp_path / "fit.json")
    loaded = load_fit(tmp_path / "fit.json").filter()
    assert loaded.update(3, xs[0]) == fit.filter().update(3, xs[0])
    assert loaded.forecast(2, [[6000, 0]]).std() > 2 * loaded.forecast(2).std()


@pytest.mark.slow
def test_the_news_impact_is_bounded_and_skellams_is_not():
    sizes = [1, 10, 100, 10**6]
    assert at(1, 3).news_impact(sizes) == pytest.approx(at(1, 3).news_impact(np.negative(sizes)))
    assert (np.diff(at(1, 3).news_impact(sizes)) > 0).all()
    assert at(1, 3).news_impact(sizes)[-1] < 4
    assert SkellamScale(1, 0, 0).news_impact(sizes)[-1] > 0.99e6


def test_invertibility_is_found_where_it_holds_and_only_there():
    moves = ZipfScale(0.02, 0.98, 0.1, 7).simulate(1000, seed=1)
    unmoved = ZipfScale(0.02, 0.98, 0, 7).invertibility(moves, orders=5)
    assert unmoved.contractions == pytest.approx(np.arange(1, 6) * math.log(0.98))
    inflated = ZipfScale(0.002, 0.998, 0.2, 7, 0.3).invertibility(moves, orders=100, blocks=20)
    assert inflated.holds
    assert inflated.order > 1
    assert ZipfScale(0.02, 0.98, 9, 7).invertibility(moves, orders=50, blocks=20).order is None


@pytest.mark.parametrize("kind", [ZipfScale, SkellamScale])
def test_a_cleaned_fit_ignores_a_bad_print(kind):
    moves = np.resize([1, -1, 0, 2, -2, 0, 0, -1, 1], 900)
    spoiled = moves.copy()
    spoiled[[401, 402]] += 500, -500
    fit = kind.fit(spoiled, clean=True, fixed={"alpha": 0, "beta": 0})
    assert fit.params == kind.fit(moves, fixed={"alpha": 0, "beta": 0}).params
    assert "Outlying prices taken out: 1." in fit.summary()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ZipfScale(0, 0.9, 0.1, 7, har=(1, 5)), "one number for each window, 2 in all, got 1"),
        (lambda: ZipfScale(0, 0.9, (0.1, 0.1), 7), "alpha must be a number"),
        (lambda: ZipfScale(0, 0.9, (0.1, 0.1), 7, har=(5, 1)), "har must be rising"),
        (lambda: ZipfScale(0, 0.9, 0.1, 7, d=1.2), r"d must be in \[0, 1\]"),
        (lambda: ZipfScale(0, 0.9, (0.1, 0.1), 7, har=(1, 9), d=0.3, lags=5), "lags must be .* at least 9"),
        (lambda: ZipfScale(0, 0.9, 0.1, 7, gamma=1).update(1), "each move needs its covariates"),
        (lambda: ZipfScale(0, 0.9, 0.1, 7).update(1, 2.0), "takes no covariates"),
        (lambda: ZipfScale(0, 0.9, 0.1, 7, gamma=1).run([1, 2], [1]), r"shape \(2, 1\), got \(1,\)"),
        (lambda: ZipfScale(0, 0.9, 0.1, 7, gamma=1).update(1, math.nan), "covariates must be finite"),
        (lambda: ZipfScale(0, 0.9, 0.1, 7, gamma=1).invertibility([1] * 400), "without HAR dynamics"),
        (lambda: ZipfScale.fit([0, 1] * 20, covariates=[3] * 40), "covariate 0 is constant"),
        (lambda: ZipfScale.fit([0, 1] * 20, covariates=[[i, 2 * i] for i in range(40)]), "collinear"),
        (lambda: ZipfScale.fit([0, 1] * 20, asymmetry=True), "asymmetry must be one of tails, scale, both"),
    ],
)
def test_a_misused_extension_says_why(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_quantile_so_far_out_that_one_ticks_mass_is_below_rounding_is_found():
    model = ZipfScale(0.02, 0.98, 0.1, nu=0.1, pi=0.05)
    assert np.abs(model.simulate(10_000, seed=0)).max() > 2**50


@pytest.mark.slow
@pytest.mark.parametrize("held", [{}, {"pi": 0.0}, {"nu": math.inf}])
@pytest.mark.parametrize("truth", [(0.02, 0.98, 0.1, 7, 0.05), (1, 0, 0, 3, -0.1)])
def test_a_long_series_reaches_the_peak_of_the_search_for_short_ones(monkeypatch, truth, held):
    moves = ZipfScale(*truth).simulate(10_000, seed=1)
    quick = ZipfScale.fit(moves, fixed=held)
    monkeypatch.setattr("streamtick.models.score_driven.estimation.LONG_SERIES", math.inf)
    assert quick.loglik == pytest.approx(ZipfScale.fit(moves, fixed=held).loglik, abs=1e-3)
