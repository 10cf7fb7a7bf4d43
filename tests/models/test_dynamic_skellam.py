"""The online filter, the importance sampler and the fit, against dense grids and the reference values."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from streamtick.models import DynamicSkellam
from streamtick.models.dynamic_skellam import estimation, kernels
from streamtick.models.dynamic_skellam.belief import Params
from streamtick.models.dynamic_skellam.nais import ImportanceWeights

CATERPILLAR = {"c": 0.001597, "phi": 0.998, "sigma": (0.0123, 0.013), "gamma": 0.1464}
ONE_NOISE = {"c": 0.03, "phi": 0.97, "sigma": 0.15, "gamma": 0.1, "rho": 1}


def on_a_grid(ys, c, phi, sigma, gamma, rho):
    """With one noise the state is a number: the exact likelihood, and the smoothed volatility."""
    spread = sigma / math.sqrt(1 - phi**2)
    thetas = c / (1 - phi) + spread * np.linspace(-7, 7, 400)
    moves = stats.norm.pdf(thetas, c + phi * thetas[:, None], sigma) * (thetas[1] - thetas[0])
    masses = stats.skellam.pmf(np.nan_to_num(ys)[:, None], np.exp(thetas), np.exp(thetas))
    masses = np.where(np.isnan(ys)[:, None], 1, (1 - gamma) * masses + gamma * (ys == 0)[:, None])
    belief, loglik, dists = stats.norm.pdf(thetas, c / (1 - phi), spread) * (thetas[1] - thetas[0]), 0, []
    for mass in masses:
        loglik += math.log(belief @ mass)
        dists.append(belief * mass / (belief @ mass))
        belief = dists[-1] @ moves
    later = np.ones_like(thetas)
    for t in reversed(range(len(ys))):
        dists[t] = dists[t] * later / (dists[t] @ later)
        later = moves @ (masses[t] * later)
        later /= later.max()
    return loglik, np.sqrt(2 * np.exp(thetas)), np.array(dists)


@pytest.fixture(scope="module")
def with_a_gap():
    ys = DynamicSkellam(**ONE_NOISE).simulate(400, seed=1).astype(float)
    ys[[0, 7, *range(200, 240), 399]] = math.nan
    return ys


@pytest.mark.slow
def test_the_reference_likelihoods(shared):
    for row in json.loads((shared / "reference" / "values.json").read_text())["dynamic_skellam"]:
        model = DynamicSkellam(**row["params"])
        assert model.run(row["y"]).sum() == pytest.approx(row["loglik"], abs=0.26)
        assert model.loglik(row["y"], seed=1) == pytest.approx(row["loglik"], abs=0.15)


def test_both_likelihoods_skip_missing_moves(with_a_gap):
    exact = on_a_grid(with_a_gap, **ONE_NOISE)[0]
    model, single = DynamicSkellam(**ONE_NOISE, missing=True), DynamicSkellam(**ONE_NOISE, missing=True)
    log_scores = model.run(with_a_gap)
    assert log_scores.sum() == pytest.approx(exact, abs=0.26)
    assert (log_scores[np.isnan(with_a_gap)] == 0).all()
    assert [single.update(None if math.isnan(y) else y) for y in with_a_gap] == list(log_scores)
    weights = model.importance_weights(with_a_gap)
    assert abs(weights.loglik - exact) < 3 * weights.std_error < 0.1


def test_the_smoothed_volatility_and_its_band(with_a_gap):
    _, volatilities, dists = on_a_grid(with_a_gap, **ONE_NOISE)
    smoothed = DynamicSkellam(**ONE_NOISE).smooth(with_a_gap, level=0.9)
    assert smoothed.volatility == pytest.approx(dists @ volatilities, rel=0.005)
    assert smoothed.up == pytest.approx(dists @ volatilities**2 / 2, rel=0.01)
    through = dists.cumsum(axis=1) - dists / 2
    for edge, probability in ((smoothed.lower, 0.05), (smoothed.upper, 0.95)):
        assert edge == pytest.approx([np.interp(probability, row, volatilities) for row in through], rel=0.02)


def test_a_static_model_is_scipys_skellam_distribution():
    model = DynamicSkellam(0.4, (0.5, -0.5), 0)
    dist, ys = stats.skellam(math.exp(0.8), math.exp(0.4 / 1.5)), [3, -2, 0, 9]
    assert model.forecast(3).cdf(ys) == pytest.approx(dist.cdf(ys), rel=1e-10)
    assert model.run(ys) == pytest.approx(dist.logpmf(ys), rel=1e-10)
    assert model.loglik(ys) == pytest.approx(dist.logpmf(ys).sum(), rel=1e-10)


def test_a_seed_fixes_the_simulated_likelihood():
    model = DynamicSkellam(**CATERPILLAR)
    ys = model.simulate(300, seed=2)
    assert model.loglik(ys, seed=1, draws=20) == model.loglik(ys, seed=1, draws=20)
    assert model.loglik(ys, seed=1, draws=20) != model.loglik(ys, seed=2, draws=20)


@pytest.mark.parametrize(("shape", "has_a_variance"), [(0.1, True), (1.2, False)])
def test_the_weights_are_tested_for_a_variance(shape, has_a_variance):
    weights = ImportanceWeights(np.log(stats.genpareto.rvs(shape, size=10_000, random_state=3)) - 5000)
    assert (weights.variance_test().pvalue > 0.01) == has_a_variance
    assert (weights.effective_draws > 1000) == has_a_variance


def test_the_simulated_fit_is_a_maximum_of_its_likelihood():
    truth = DynamicSkellam(0.02, 0.97, (0.08, 0.12), 0.2)
    ys = truth.simulate(600, seed=3).astype(float)
    ys[::50] = math.nan
    fit = DynamicSkellam.fit(ys, missing=True, fixed={"phi": 0.97}, draws=40)
    assert (fit.converged, fit.nobs, fit.degrees_of_freedom) == (True, 588, 4)
    assert "is simulated" in fit.summary()
    assert fit.loglik == pytest.approx(fit.filter().loglik(ys, draws=40), abs=1e-3)
    for name in ("c", "gamma"):
        assert abs(fit.params[name] - truth.params[name]) < 3 * fit.std_errors[name]
        for sign in (1, -1):
            moved = fit.params | {name: fit.params[name] + 0.3 * sign * fit.std_errors[name]}
            assert DynamicSkellam(**moved).loglik(ys, draws=40) < fit.loglik


def test_a_drifting_series_is_not_left_at_a_local_maximum(shared):
    row = json.loads((shared / "reference" / "values.json").read_text())["dynamic_skellam"][0]
    assert DynamicSkellam.fit(row["y"], method="filter").loglik > row["loglik"]


def test_uneven_weights_leave_the_filters_estimates_and_say_so():
    wild = {"phi": 0.5, "sigma": 2, "rho": 1}
    fit = DynamicSkellam.fit(DynamicSkellam(0.5, gamma=0.3, **wild).simulate(1500, seed=4), fixed=wild)
    assert "weights were too uneven" in fit.summary()


@pytest.mark.parametrize("level", [-3, 1, 9])
def test_a_rolling_refit_finds_any_scale(level):
    truth = Params(0.02 * level, 0.98, 0.98, 0.15, 0.15, 0.1, 1.0)
    moves = DynamicSkellam.from_kernel(truth).simulate(2000, seed=5).astype(float)
    found = Params(**estimation.estimate(moves, None, estimation.ROLLING_LIMITS, 30).params)
    assert 0 < estimation.run(found, moves)[0].sum() - estimation.run(truth, moves)[0].sum() < 8
    assert kernels.moments(found, estimation.run(found, moves)[1])[0] == pytest.approx(0, abs=1e-6)


def test_a_price_that_never_moves_has_a_prior():
    params = estimation.prior_for(np.zeros(50))
    assert kernels.tail(params, estimation.run(params, np.zeros(50))[1], 0.999, kernels.DOWN)[0] == 0


def test_a_long_positions_tail_mirrors_the_forecast():
    model = DynamicSkellam(0.1, (0.9, 0.95), 0.1, 0.1)
    support = np.arange(-200, 201)
    pmf = model.forecast().pmf(-support)
    params = Params(0.1, 0.9, 0.95, 0.1, 0.1, 0.1, 0.0)
    var, es, breach_prob = kernels.tail(params, estimation.run(params, np.empty(0))[1], 0.99, kernels.DOWN)
    assert var == support[np.searchsorted(pmf.cumsum(), 0.99)]
    assert breach_prob == pytest.approx(pmf[support > var].sum())
    assert es == pytest.approx(var + 100 * pmf @ np.maximum(support - var, 0))


PHIS = st.floats(-0.999, 0.99999)
MODELS = st.builds(
    DynamicSkellam,
    st.floats(-5, 5),
    st.tuples(PHIS, PHIS),
    st.tuples(st.floats(0, 3), st.floats(0, 3)),
    st.floats(0, 0.99),
    st.floats(-1, 1),
)


@given(MODELS, st.lists(st.integers(-(10**6), 10**6) | st.integers(-3, 3), max_size=6))
def test_every_forecast_is_finite_and_sums_to_one(model, ys):
    assert np.isfinite(model.run(ys)).all()
    forecast = model.forecast()
    var, es, breach_prob = forecast.tail(0.99)
    assert np.isfinite([forecast.mean(), forecast.var(), es]).all()
    assert breach_prob <= 1 - 0.99
    assert es >= var
    middle = np.arange(-20, 21)
    assert forecast.cdf(-21) + forecast.pmf(middle).sum() + forecast.sf(20) == pytest.approx(1, abs=1e-5)


@settings(max_examples=40)
@given(MODELS, st.lists(st.integers(-1000, 1000) | st.integers(-3, 3), min_size=1, max_size=6))
def test_the_sampler_stays_finite_however_badly_the_model_fits(model, ys):
    assert math.isfinite(model.loglik(ys, draws=4, points=4))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DynamicSkellam(0, 1, 0.1), r"phi must be in \(-1, 1\), got 1"),
        (lambda: DynamicSkellam(0, 0.9, [0.1] * 3), "sigma must be a number or a pair"),
        (lambda: DynamicSkellam(0, 0.9, 0.1, 1), r"gamma must be in \[0, 1\), got 1"),
        (lambda: DynamicSkellam(0, 0.9, 0.1).loglik([1, 0.5]), "got 0.5 at index 1"),
        (lambda: DynamicSkellam(0, 0.9, 0.1).loglik([]), "too few observations"),
        (lambda: DynamicSkellam(0, 0.9, 0.1).loglik([1], draws=5), "draws must be even"),
        (lambda: DynamicSkellam.fit([0, 1] * 20, fixed={"phi": 2}), "phi must be in"),
        (lambda: DynamicSkellam.fit([math.nan] * 40, missing=True), "too few observations"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
