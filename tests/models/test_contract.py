"""What every model promises, checked on each."""

import copy
import math
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from streamtick.models import DynamicSkellam, Infigarch, LogLaplace, SkellamScale, Trawl, ZipfScale, load_fit
from streamtick.models.parameters import flatten

PROFILE = 6 + 4 * np.cos(np.arange(24) * np.pi / 12)

# Each model, with the options that fit it.
CASES = {
    "zipf": (ZipfScale(0.02, 0.98, 0.1, 7, 0.05), {}),
    "zipf deflated": (ZipfScale(-0.01, 0.97, 0.08, 5, -0.4), {}),
    "zipf har asymmetric": (
        ZipfScale(0.05, 0.9, (0.1, 0.15), 9, 0.05, har=(1, 10), nu_down=6, down_scale=1.3),
        {"har": (1, 10), "asymmetry": "both"},
    ),
    "zipf fractional": (ZipfScale(0.6, 0.4, 0.1, 7, 0.05, d=0.6, lags=40), {"fractional": True, "lags": 40}),
    "skellam": (SkellamScale(0.05, 0.98, 0.06, 0.08), {}),
    "infigarch": (Infigarch(0.5, 0.2, 0.5, 0.4, lags=200), {"lags": 200}),
    "ingarch negbin": (Infigarch(1.0, 0.3, 0.5, 0, lags=200, phi=3), {"lags": 200, "d": 0}),
    "ingarch(2, 1)": (Infigarch(1.0, (0.2, 0.25), 0.35, 0, lags=100), {"lags": 100, "d": 0, "p": 2}),
    "seasonal negbin": (
        Infigarch(None, -0.2, 0.5, 0.45, lags=200, phi=4, seasonal=PROFILE),
        {"lags": 200, "seasonal": PROFILE},
    ),
    "poisson exp": (
        Trawl("poisson", "exp", 0.1, nu=18, lam=2),
        {"dt": 0.1, "basis": "poisson", "trawl": "exp"},
    ),
    "negbin ig": (Trawl("negbin", "ig", 0.1, m=7, p=0.7, delta=1.8, gamma=0.8), {"dt": 0.1, "trawl": "ig"}),
    "negbin gamma on a grid": (
        Trawl("negbin", "gamma", 0.1, m=7, p=0.6, H=2.5, alpha=0.8, floor=250, unit=10),
        {"dt": 0.1, "floor": 250, "unit": 10},
    ),
    "skellam supexp": (
        Trawl("skellam", "supexp", 1, psi_up=2, psi_down=1.5, w=0.9, lam=(1.5, 0.15)),
        {"basis": "skellam", "trawl": "supexp"},
    ),
    "delta-negbin exp": (
        Trawl("delta-negbin", "exp", 1, m_up=0.8, p_up=0.5, m_down=0.6, p_down=0.4, lam=0.5),
        {"basis": "delta-negbin", "trawl": "exp", "lags": 2},
    ),
    "dynamic skellam": (DynamicSkellam(0.02, (0.97, 0.95), (0.1, 0.15), 0.2), {"method": "filter"}),
    "log-laplace": (LogLaplace(0.25, -1, (0.4, 0.3)), {"lags": 2}),
}
SUPPORT = np.arange(-3000, 3001)

on_integers = pytest.mark.parametrize(
    "case", [name for name in CASES if name != "log-laplace"], indirect=True
)


def log_density(forecast, y):
    return forecast.logpmf(y) if hasattr(forecast, "logpmf") else forecast.logpdf(y)


@pytest.fixture(params=CASES)
def case(request):
    return copy.deepcopy(CASES[request.param])


@pytest.fixture
def model(case):
    return case[0]


@pytest.fixture
def warm(model):
    model.run(model.simulate(300, seed=0))
    return model


def test_run_equals_update_equals_the_forecast(model):
    ys = model.simulate(200, seed=1)
    single = copy.deepcopy(model)
    forecasts, updates = zip(
        *((log_density(single.forecast(1), y), single.update(y)) for y in ys), strict=True
    )
    assert [*model.run(ys[:70]), *model.run([]), *model.run(ys[70:])] == list(updates)
    assert forecasts == pytest.approx(updates, rel=1e-10)


def test_reading_changes_nothing(warm):
    before = pickle.dumps(warm)
    warm.forecast(1).tail(0.99), warm.forecast(3).cdf(2), warm.simulate(10, seed=1), repr(warm)
    assert pickle.dumps(warm) == before


def test_a_pickle_resumes_and_memory_is_bounded(warm):
    ys = warm.simulate(5000, seed=2)
    saved = pickle.dumps(warm)
    assert (pickle.loads(saved).run(ys) == warm.run(ys)).all()
    assert len(pickle.dumps(warm)) <= len(saved) + 16


@on_integers
@pytest.mark.parametrize("steps", [1, 5])
def test_a_forecast_agrees_with_its_own_pmf(warm, steps):
    forecast = warm.forecast(steps)
    pmf = forecast.pmf(SUPPORT)
    mean = pmf @ SUPPORT
    assert pmf.sum() == pytest.approx(1, abs=1e-10)
    assert forecast.cdf(SUPPORT) == pytest.approx(pmf.cumsum(), abs=1e-10)
    assert forecast.sf(SUPPORT) == pytest.approx(1 - pmf.cumsum(), abs=1e-10)
    assert (forecast.mean(), forecast.var()) == pytest.approx((mean, pmf @ (SUPPORT - mean) ** 2), abs=1e-5)
    assert forecast.mode() == SUPPORT[pmf.argmax()]
    for level in (0.01, 0.3, 0.75, 0.99, 0.999, 0.999999):
        var = SUPPORT[np.searchsorted(pmf.cumsum(), level)]
        es = var + pmf @ np.maximum(SUPPORT - var, 0) / (1 - level)
        assert forecast.ppf(level) == var
        assert forecast.tail(level) == (
            var,
            pytest.approx(es, rel=1e-5),
            pytest.approx(pmf[var < SUPPORT].sum()),
        )


@on_integers
def test_a_forecast_reads_like_scipy(warm):
    forecast = warm.forecast()
    assert forecast.pmf(2.5) == 0
    assert forecast.cdf(2.5) == forecast.cdf(2)
    assert forecast.cdf([-math.inf, math.inf]).tolist() == [0, 1]
    assert forecast.pmf([[0, 1], [2, 3]]).shape == (2, 2)
    assert forecast.ppf([1]).tolist() == [math.inf]
    assert isinstance(forecast.sf(1), float)
    assert np.isnan([forecast.pmf(math.nan), forecast.ppf(1.5)]).all()


@pytest.mark.slow
@pytest.mark.parametrize("steps", [1, 4])
def test_simulated_futures_follow_the_forecast(warm, steps):
    rng = np.random.default_rng(3)
    draws = np.array([warm.simulate(steps, seed=rng)[-1] for _ in range(3000)])
    forecast = warm.forecast(steps)
    jumps = forecast.pmf(draws) if hasattr(forecast, "pmf") else 0
    uniforms = forecast.cdf(draws) - rng.random(len(draws)) * jumps
    assert stats.kstest(uniforms, "uniform").pvalue > 0.001


def test_a_seed_fixes_a_simulation(model):
    assert (model.simulate(50, seed=1) == model.simulate(50, seed=1)).all()
    assert (model.simulate(50, seed=1) != model.simulate(50, seed=2)).any()
    assert model.simulate(0).dtype == (np.float64 if isinstance(model, LogLaplace) else np.int64)


@pytest.mark.slow
def test_a_fit_recovers_the_parameters_within_its_errors(case):
    model, options = case
    ys = model.simulate(4_000 if isinstance(model, DynamicSkellam) else 20_000, seed=4)
    fit = type(model).fit(ys, **options)
    assert fit.converged
    assert fit.params.keys() == model.params.keys()
    estimates, errors = flatten(fit.params), flatten(fit.std_errors)
    for name, truth in flatten(model.params).items():
        if name in ("eta", "rho") or name in options:
            assert estimates[name] == truth
            assert math.isnan(errors[name])
        else:
            assert abs(estimates[name] - truth) < 3.5 * errors[name] < 1.5 * max(abs(truth), 0.05)
        assert name in fit.summary()


@pytest.mark.slow
def test_a_fit_takes_any_series_and_hands_over_a_filter(case):
    model, options = case
    ys = model.simulate(500, seed=5)
    fit, *others = (type(model).fit(kind(ys), **options) for kind in (np.array, list, pd.Series, pl.Series))
    assert all(other.params == fit.params for other in others)
    fresh = pickle.loads(pickle.dumps(fit)).filter(fresh=True)
    fresh.run(ys)
    assert fit.filter().forecast().tail(0.99) == fresh.forecast().tail(0.99)


@pytest.mark.slow
def test_any_parameter_can_be_held(case):
    model, options = case
    ys = model.simulate(400, seed=7)
    free = type(model).fit(ys, **options)
    for name, truth in flatten(model.params).items():
        held = type(model).fit(ys, **options, fixed={name: truth})
        assert (flatten(held.params)[name], name in held.fixed) == (truth, True)
        assert held.converged
        assert held.loglik <= free.loglik + 1e-3


def test_a_saved_fit_is_the_same_fit(case, tmp_path):
    model, options = case
    fit = type(model).fit(model.simulate(500, seed=5), **options)
    fit.save(tmp_path / "fit.json")
    loaded = load_fit(tmp_path / "fit.json")
    assert (loaded.params, loaded.loglik, loaded.summary()) == (fit.params, fit.loglik, fit.summary())
    ys = model.simulate(50, seed=6)
    for fresh in (False, True):
        assert (loaded.filter(fresh=fresh).run(ys) == fit.filter(fresh=fresh).run(ys)).all()
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "fit.json").read_text()


@pytest.mark.parametrize(
    ("ys", "message"),
    [
        ([260, 270], "too few observations"),
        ([260] * 50, "a constant series"),
        ([260, 270, math.nan] * 25, "got nan at index 2"),
        (pl.Series([260, None] * 25), "got nan at index 1"),
        ([[260, 270]] * 25, "must be one series"),
        (["a"] * 50, "must be a series of numbers"),
    ],
)
def test_a_series_that_cannot_be_fitted_says_why(case, ys, message):
    with pytest.raises(ValueError, match=message):
        type(case[0]).fit(ys, **case[1])


@on_integers
def test_a_fraction_is_refused(case):
    with pytest.raises(ValueError, match=r"must be an? .*integer.*, got 260\.5 at index 1"):
        type(case[0]).fit([260, 260.5] * 25, **case[1])
    before = pickle.dumps(case[0])
    with pytest.raises(ValueError, match="an observation must be"):
        case[0].update(300.5)
    assert pickle.dumps(case[0]) == before


@pytest.mark.parametrize("y", [math.nan, math.inf, None, "300"])
def test_a_bad_observation_is_refused_and_changes_nothing(warm, y):
    before = pickle.dumps(warm)
    with pytest.raises(ValueError, match="an observation must be"):
        warm.update(y)
    assert pickle.dumps(warm) == before


@pytest.mark.slow
def test_a_jump_of_a_million_leaves_the_forecast_finite(warm):
    assert math.isfinite(warm.update(10**6))
    assert np.isfinite(warm.forecast().tail(0.999)).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ZipfScale(0, 1, 0.1, 7), r"beta must be in \(-1, 1\), got 1"),
        (lambda: ZipfScale(0, 0.9, 0.1, -2), r"nu must be in \(0, inf\], got -2"),
        (lambda: ZipfScale(math.nan, 0.9, 0.1, 2), "omega must be in"),
        (lambda: ZipfScale(0, 0.9, 0.1, 7).forecast(0), "steps must be an integer of at least 1, got 0"),
        (lambda: ZipfScale(0, 0.9, 0.1, 7).forecast().tail(99), r"level must be in \(0, 1\), got 99"),
        (lambda: SkellamScale(0, 0.9, 0.1, -0.1), r"pi must be in \[0, 1\), got -0.1"),
        (lambda: Infigarch(1, -0.5, 0.5, 0.4), "make the weight at lag 1 negative"),
        (lambda: Infigarch(1, 0.6, 0.5, 0), "are explosive"),
        (lambda: Infigarch(None, 0.2, 0.5, 0.4), "beta0 must be a number unless"),
        (lambda: Infigarch(1, 0.2, 0.5, 0.4, phi=0), "phi must be in"),
        (lambda: Infigarch(1, 0.2, 0.5, 0.4).update(-1), "a non-negative integer, got -1"),
        (lambda: Infigarch(None, 0.2, 0.5, 0.4, seasonal=[1, 0]), "positive mean counts"),
        (lambda: Trawl("normal", "exp", 1), "basis must be one of poisson, negbin, .*, got 'normal'"),
        (lambda: Trawl("negbin", "exp", 1, nu=1, lam=1), "takes m, p, lam, got nu, lam"),
        (lambda: Trawl("negbin", "exp", 1, m=1, p=1, lam=1), r"p must be in \(0, 1\), got 1"),
    ],
)
def test_an_impossible_parameter_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
