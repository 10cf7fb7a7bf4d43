import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from streamtick.models import Trawl
from streamtick.models.diagnostics import autocorrelations
from streamtick.models.trawl import kernels, moments


def test_the_pairwise_likelihood_is_the_plain_sum_over_pairs():
    xs = Trawl("negbin", "exp", 0.5, m=3, p=0.5, lam=1).simulate(60, seed=1)
    fit = Trawl.fit(xs, dt=0.5, basis="negbin", trawl="exp", lags=3)
    m, p, lam = fit.params.values()
    total = 0.0
    for lag in (1, 2, 3):
        rho = math.exp(-lam * 0.5 * lag)
        shared, own = stats.nbinom(m / lam * rho, 1 - p), stats.nbinom(m / lam * (1 - rho), 1 - p)
        for x, y in zip(xs[:-lag], xs[lag:], strict=True):
            c = np.arange(min(x, y) + 1)
            total += math.log(np.sum(shared.pmf(c) * own.pmf(x - c) * own.pmf(y - c)))
    assert fit.loglik == pytest.approx(total, rel=1e-10)


def test_a_simulated_path_has_the_distribution_and_the_autocorrelation():
    model = Trawl("negbin", "gamma", 0.1, m=7, p=0.6, H=2.5, alpha=0.8)
    xs, dist = model.simulate(300_000, seed=1), stats.nbinom(7 * 0.8 / 2.5, 0.4)
    assert (xs.mean(), xs.var()) == pytest.approx(dist.stats(), rel=0.02)
    for lag in (1, 5, 20):
        assert np.corrcoef(xs[:-lag], xs[lag:])[0, 1] == pytest.approx((1 + lag / 8) ** -2.5, abs=0.01)


def test_a_far_horizon_forgets_the_last_observation():
    model = Trawl("poisson", "exp", 1, nu=900, lam=1)
    model.update(5000)
    assert model.forecast(10_000).cdf([850, 950]) == pytest.approx(stats.poisson(900).cdf([850, 950]))


def test_no_standard_errors_are_claimed_under_long_memory():
    fit = Trawl.fit(
        Trawl("poisson", "gamma", 1, nu=1, H=0.4, alpha=1).simulate(5000, seed=1), basis="poisson"
    )
    assert np.isnan(list(fit.std_errors.values())).all()
    assert "long memory" in fit.summary()
    assert fit.clbic < fit.claic < fit.loglik
    with pytest.raises(ValueError, match="under long memory"):
        fit.bootstrap()


SIGNED = {
    "skellam": {"psi_up": 6, "psi_down": 2},
    "delta-negbin": {"m_up": 3, "p_up": 0.6, "m_down": 0.4, "p_down": 0.8},
}


def part_of(basis, area):
    """The pmf of the basis over a set of that area, from -400 to 400."""
    dists = [stats.poisson(6 * area), stats.poisson(2 * area)]
    if basis == "delta-negbin":
        dists = [stats.nbinom(3 * area, 0.4), stats.nbinom(0.4 * area, 0.2)]
    return np.convolve(dists[0].pmf(np.arange(401)), dists[1].pmf(np.arange(401))[::-1])


@pytest.mark.parametrize("basis", SIGNED)
@pytest.mark.parametrize("now", [-12, 0, 25])
def test_a_forecast_with_both_signs_is_the_sum_over_the_shared_part(basis, now):
    model, ks = Trawl(basis, "exp", 0.5, lam=1, **SIGNED[basis]), np.array([-30, -1, 0, 4, 40])
    assert model.update(now) == pytest.approx(math.log(part_of(basis, 1)[400 + now]), rel=1e-10)
    shared, own, cs = part_of(basis, math.exp(-1)), part_of(basis, -math.expm1(-1)), np.arange(-300, 301)
    joint = [shared[400 + cs] @ (own[400 + now - cs] * own[400 + k - cs]) for k in ks]
    assert model.forecast(2).pmf(ks) == pytest.approx(joint / part_of(basis, 1)[400 + now], rel=1e-9, abs=0)


@settings(max_examples=100)
@given(
    rates=st.tuples(*[st.floats(-8, 3).map(math.exp)] * 2),
    probabilities=st.none() | st.tuples(*[st.floats(1e-6, 0.9)] * 2),
    dt=st.floats(-30, 7).map(math.exp),
    now=st.integers(-300, 300),
    is_signed=st.booleans(),
)
def test_a_forecast_sums_to_one_over_the_whole_range(rates, probabilities, dt, now, is_signed):
    basis, params = "poisson", {"nu": rates[0]}
    if is_signed and probabilities:
        basis, params = (
            "delta-negbin",
            dict(zip(("m_up", "m_down", "p_up", "p_down"), rates + probabilities, strict=True)),
        )
    elif is_signed:
        basis, params = "skellam", {"psi_up": rates[0], "psi_down": rates[1]}
    elif probabilities:
        basis, params = "negbin", {"m": rates[0], "p": probabilities[0]}
    model = Trawl(basis, "exp", dt, lam=1, **params)
    assert math.isfinite(model.update(now if is_signed else abs(now)))
    forecast = model.forecast()
    var, es, breach_prob = forecast.tail(0.7)
    assert forecast.cdf(var - 1) + forecast.pmf(var) + breach_prob == pytest.approx(1)
    assert var <= es < math.inf


@pytest.mark.parametrize("order", [-1.5, 0.5, 3])
def test_the_gig_trawl_is_its_mixture_of_exponentials(order):
    rates = stats.geninvgauss(order, 1.8 * 0.8, scale=1.8 / 0.8)
    areas = [
        integrate.quad(lambda x, h=h: rates.pdf(x) * math.exp(-x * h) / x, 0, np.inf)[0] for h in (0, 0.1, 2)
    ]
    model = Trawl("poisson", "gig", 0.1, nu=3, delta=1.8, gamma=0.8, order=order)
    assert model.forecast().mean() == pytest.approx(3 * areas[0])
    assert model.autocorrelation([0, 1, 20, 10**15]) == pytest.approx([*np.divide(areas, areas[0]), 0])


def test_the_gig_trawl_fits_at_least_as_well_as_those_it_nests():
    xs = Trawl("poisson", "gig", 0.1, nu=9, delta=1, gamma=0.8, order=1.5).simulate(5000, seed=1)
    gig, ig, gamma = (Trawl.fit(xs, 0.1, "poisson", trawl) for trawl in ("gig", "ig", "gamma"))
    assert gig.loglik > max(ig.loglik, gamma.loglik) - 1e-3
    assert Trawl.fit(xs, 0.1, "poisson", "gig", fixed={"order": 0.5}).params == pytest.approx(
        {**ig.params, "order": 0.5}, rel=1e-3
    )


def test_the_superposed_trawl_is_section_s9_2():
    model = Trawl("poisson", "supexp", 1, nu=2, w=(0.5, 0.3, 0.2), lam=(2, 0.5, 0.1))
    assert model.forecast().mean() == pytest.approx(2 * 2.85)
    assert model.autocorrelation(3) == pytest.approx(np.dot([0.25, 0.6, 2], np.exp([-6, -1.5, -0.3])) / 2.85)


@pytest.mark.parametrize(
    ("basis", "params", "cumulants"),
    [
        ("poisson", {"nu": 9}, "m"),
        ("negbin", {"m": 7, "p": 0.7}, "mv"),
        ("skellam", SIGNED["skellam"], "mv"),
        ("delta-negbin", {"m_up": 2, "p_up": 0.6, "m_down": 2, "p_down": 0.5}, "mvsk"),
    ],
)
def test_the_moment_estimator_matches_the_sample(basis, params, cumulants):
    xs = Trawl(basis, "gamma", 0.5, H=2.5, alpha=2, **params).simulate(20_000, seed=1)
    model = Trawl.fit(xs, 0.5, basis, "gamma", lags=2, method="moments").filter(fresh=True)
    assert model.autocorrelation([1, 2]) == pytest.approx(autocorrelations(xs, 2), rel=1e-4)
    ks = np.arange(-200, 200)
    dist = stats.rv_discrete(values=(ks, model.forecast().pmf(ks)))
    assert np.ravel(dist.stats(moments=cumulants)) == pytest.approx(
        [xs.mean(), xs.var(), stats.skew(xs), stats.kurtosis(xs)][: len(cumulants)], rel=1e-6
    )


@pytest.mark.slow
def test_godambes_errors_and_the_bootstraps_are_the_spread_of_the_estimates():
    truth, options = (
        Trawl("negbin", "exp", 0.1, m=7.5, p=0.7, lam=1.8),
        {"dt": 0.1, "trawl": "exp", "lags": 2},
    )
    fits = [Trawl.fit(truth.simulate(2000, seed), **options) for seed in range(100)]
    spread = {name: np.std([fit.params[name] for fit in fits]) for name in truth.params}
    bootstrap = fits[0].bootstrap(100)
    for errors in (
        fits[0].std_errors,
        bootstrap.std_errors,
        Trawl.fit(truth.simulate(2000, 0), **options, errors="hac").std_errors,
    ):
        assert errors == pytest.approx(spread, rel=0.3)
    assert all(low < truth.params[name] < high for name, (low, high) in bootstrap.intervals(0.99).items())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("basis", "trawl", "params"),
    [
        ("negbin", "exp", {"m": 7.5, "p": 0.7, "lam": 1.8}),
        ("poisson", "ig", {"nu": 18, "delta": 1.8, "gamma": 0.8}),
        ("skellam", "exp", {**SIGNED["skellam"], "lam": 2}),
    ],
)
def test_the_moment_estimators_errors_are_the_spread_of_its_estimates(basis, trawl, params):
    truth, options = Trawl(basis, trawl, 0.2, **params), {"lags": 4, "method": "moments"}
    series = [truth.simulate(20_000, seed) for seed in range(80)]
    fits = [Trawl.fit(xs, 0.2, basis, trawl, **options, errors="hac") for xs in series]
    by_simulation = [Trawl.fit(xs, 0.2, basis, trawl, **options) for xs in series[:5]]
    for name, value in params.items():
        estimates = [fit.params[name] for fit in fits]
        errors = [np.median([fit.std_errors[name] for fit in some]) for some in (fits[:15], by_simulation)]
        assert errors == pytest.approx([np.std(estimates)] * 2, rel=0.25)
        assert abs(np.mean(estimates) - value) < errors[0] / 2


def test_the_moments_influences_are_the_derivatives_by_an_observations_weight():
    model = Trawl("delta-negbin", "exp", 1, lam=1, **SIGNED["delta-negbin"])
    xs = model.simulate(50, seed=1).astype(float)

    def cumulants(place, extra):
        weights = 1 + extra * (np.arange(50) == place)
        mean = np.average(xs, weights=weights)
        second, third, fourth = (np.average((xs - mean) ** k, weights=weights) for k in (2, 3, 4))
        return np.array([mean, second, third, fourth - 3 * second**2])

    slopes = [(cumulants(place, 1e-4) - cumulants(place, -1e-4)) / 2e-4 for place in range(50)]
    found = moments.influences(xs, model.process, 1, "delta-negbin")[:4]
    assert found == pytest.approx(50 * np.transpose(slopes), rel=1e-5)


def test_values_too_large_to_fit_are_refused_and_a_grid_cures_it():
    xs = 10**9 + 1000 * Trawl("poisson", "exp", 1, nu=5, lam=1).simulate(500, seed=1)
    with pytest.raises(ValueError, match=r"too large for a poisson trawl.*give a floor, or a larger unit"):
        Trawl.fit(xs, 1, "poisson", "exp")
    fit = Trawl.fit(xs, 1, "poisson", "exp", floor=10**9, unit=1000)
    assert fit.params == pytest.approx({"nu": 5, "lam": 1}, rel=0.2)


def test_the_criteria_choose_the_model_that_made_the_data():
    xs = Trawl("negbin", "gamma", 1, m=3, p=0.6, H=1.2, alpha=1).simulate(4000, seed=1)
    best, *others = Trawl.select(xs, trawls=["exp", "gamma"], lags=5)
    assert (best.settings["basis"], best.settings["trawl"], len(others)) == ("negbin", "gamma", 3)
    assert best.clbic == pytest.approx(best.loglik - math.log(4000) / 2 * (best.loglik - best.claic))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Trawl("poisson", "supexp", 1, nu=1, w=(0.5, 0.7), lam=(1, 2)), "with a sum of 1"),
        (lambda: Trawl("poisson", "gig", 1, nu=1, delta=1, gamma=1, order=900), "order is too large"),
        (
            lambda: Trawl("skellam", "exp", 1, floor=2, psi_up=1, psi_down=1, lam=1),
            "floor and unit are for counts",
        ),
        (
            lambda: Trawl("skellam", "exp", 1, psi_up=1, psi_down=1, lam=1).update(10**9),
            "values up to 2,000,000",
        ),
        (lambda: Trawl.fit([0, -900] * 20, basis="skellam"), "too large for a skellam trawl"),
        (lambda: Trawl.fit([0, 1] * 20 + [10**12] * 2, method="moments"), "too large for a negbin trawl"),
        (lambda: Trawl.fit([0, -1] * 20), "a non-negative integer, got -1"),
        (lambda: Trawl.fit([0, 1] * 20, fixed={"p": 1}), r"p must be in \(0, 1\)"),
        (lambda: Trawl.fit([0, 1] * 20, fixed={"H": -1}), "H must be in"),
        (lambda: Trawl.fit([0, 1] * 20, method="moments"), "a positive first autocorrelation"),
        (lambda: Trawl.fit([5, 5, 5, 6, 6, 6] * 20, method="moments"), "a variance above the mean"),
    ],
)
def test_an_impossible_request_says_why(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("now", [0, 1, 2, 3, 4, 37, 3_000])
@pytest.mark.parametrize("size", [0.7, 50.0, np.inf])
def test_the_table_of_a_forecast_is_the_survivors_convolved_with_the_arrivals(now, size):
    """From 3,000, the survivors' masses overflow unless they are rescaled."""
    mean, rho, cells = 6.0, 0.6, np.arange(400)
    if np.isinf(size):
        survivors, arrivals = stats.binom(now, rho), stats.poisson(mean * (1 - rho))
    else:
        survivors = stats.betabinom(now, size * rho, size * (1 - rho))
        arrivals = stats.nbinom(size * (1 - rho), size / (size + mean))
    expected = np.convolve(survivors.pmf(np.arange(now + 1)), arrivals.pmf(cells))
    scratch = np.full((3, 4_096), np.nan)
    length = kernels.fill_forecast(now, mean, size, rho, 1e-16, scratch)
    assert scratch[0, :length] == pytest.approx(expected[:length], rel=1e-8, abs=1e-14)
    assert expected[length:].sum() < 1e-14
