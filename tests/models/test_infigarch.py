import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from streamtick.models import Infigarch, weights_stay_positive
from streamtick.models.distributions.counts import CountDistribution
from streamtick.models.infigarch.likelihood import Likelihood
from streamtick.models.infigarch.weights import weights


def test_without_long_memory_it_is_the_ingarch_recursion():
    model, intensity = Infigarch(1.0, 0.3, 0.5, d=0), 5.0
    for y in model.simulate(100, seed=1):
        assert model.update(y) == pytest.approx(stats.poisson.logpmf(y, intensity))
        intensity = 1.0 + 0.3 * y + 0.5 * intensity
    assert model.forecast(6).mean() == pytest.approx(5 + 0.8**5 * (intensity - 5))


def test_the_seasonal_form_is_equation_12():
    model = Infigarch(None, 0.2, 0.5, 0.4, lags=7, seasonal=[2, 10, 5])
    ys, mus = model.simulate(20, seed=1), np.resize([2, 10, 5], 21)
    model.run(ys)
    assert model.intensity == pytest.approx(mus[20] * (1 + model.psi @ (ys / mus[:20] - 1)[::-1][:7]))


def test_a_profile_is_learned_from_its_period():
    ys = Infigarch(None, 0.1, 0.3, 0.2, lags=50, seasonal=[2, 10, 5]).simulate(3000, seed=1)
    learned = Infigarch.fit(ys, lags=50, seasonal=3).filter().settings["seasonal"]
    assert learned == pytest.approx(ys.reshape(-1, 3).mean(axis=0))


@pytest.mark.slow
def test_eta_can_be_estimated():
    fit = Infigarch.fit(Infigarch(1, 0.2, 0.5, 0.4, eta=0.85).simulate(20_000, seed=2), eta=None)
    assert abs(fit.params["eta"] - 0.85) < 3 * fit.std_errors["eta"] < 0.2


@pytest.mark.parametrize(
    ("poisson", "alpha", "beta", "outliers", "presample"),
    [
        (True, [0.1], [0.5], [], 0),
        (False, [0.1], [0.5], [], 0),
        (False, [0.1, 0.02], [0.3, 0.1], [5, 200], 50),
    ],
)
@pytest.mark.parametrize("n", [400, 524])  # transforms of even and of odd length
def test_the_fft_likelihood_is_the_filters_and_its_gradient_matches_differences(
    poisson, alpha, beta, outliers, presample, n
):
    mus, flags = np.resize([1.0, 2.0, 0.5], n), np.isin(np.arange(n), outliers)
    model = Infigarch(0.4, alpha, beta, 0.4, 0.9, lags=100, phi=None if poisson else 3, seasonal=mus[:3])
    ys = model.simulate(n, seed=1).astype(float)
    point = np.array([*alpha, *beta, 0.4, 0.9, math.log(model.intensity), math.log(3)])
    likelihood = Likelihood(
        ys, mus, 100, poisson=poisson, orders=(len(alpha), len(beta)), outliers=flags, presample=presample
    )
    loglik, gradient = likelihood(point)
    assert loglik == pytest.approx(model.run(ys, flags)[presample:].sum(), rel=1e-10)
    steps = 1e-6 * np.eye(len(point))
    differences = [(likelihood(point + h)[0] - likelihood(point - h)[0]) / 2e-6 for h in steps]
    assert gradient == pytest.approx(differences, rel=1e-5, abs=1e-6)


def test_higher_orders_are_the_recursion_of_equation_1():
    model = Infigarch(1.0, (0.2, 0.1), (0.3, 0.1, 0.1), d=0)
    ys, intensities = [5.0] * 2, [5.0] * 3
    for y in model.simulate(100, seed=1):
        intensities.append(1 + np.dot((0.1, 0.2), ys[-2:]) + np.dot((0.1, 0.1, 0.3), intensities[-3:]))
        assert model.update(y) == pytest.approx(stats.poisson.logpmf(y, intensities[-1]))
        ys.append(y)
    assert Infigarch(1, (0.2, 0), (0.5, 0), 0.4, 0.85).psi == pytest.approx(
        Infigarch(1, 0.2, 0.5, 0.4, 0.85).psi
    )


@pytest.mark.parametrize("eta", [1, 0.4])
@pytest.mark.parametrize("d", [0, 0.05, 0.3, 0.8, 1])
def test_the_positivity_conditions_are_exact(d, eta):
    verdicts = set()
    for beta, phi in np.random.default_rng(1).uniform([-0.98, -1.5], [0.98, 1.1], (400, 2)):
        verdicts.add(verdict := weights_stay_positive(phi - beta, beta, d, eta))
        assert verdict == (weights(5000, phi - beta, beta, d, eta).min() >= -1e-12)
    assert verdicts == {True, False}


@pytest.mark.slow
@given(
    beta=st.floats(0, 0.99),
    d=st.floats(0, 0.99),
    eta=st.floats(0, 1),
    phi=st.floats(0.05, 1e6) | st.none(),
    y=st.integers(0, 10**6),
)
def test_a_forecast_sums_to_one_over_the_whole_range(beta, d, eta, phi, y):
    model = Infigarch(0.1, 0, beta, d, eta, lags=20, phi=phi)
    assert math.isfinite(model.update(y))
    forecast = model.forecast()
    var, es, breach_prob = forecast.tail(0.99)
    assert forecast.cdf(var - 1) + forecast.pmf(var) + breach_prob == pytest.approx(1)
    assert var <= es < math.inf


def test_the_autocorrelation_is_that_of_the_moving_average_form():
    model, lags = Infigarch(0.25, 0.2, 0.5, 0.4, lags=30), [0, 1, 2, 30, 31, 90]
    impulse = signal.lfilter([1], np.r_[1, -model.psi], signal.unit_impulse(20_000))
    assert model.autocorrelation(lags) == pytest.approx(
        [impulse @ np.roll(impulse, -h) / (impulse @ impulse) for h in lags]
    )
    first = 0.3 * (1 - 0.5 * 0.8) / (1 - 0.8**2 + 0.3**2)
    assert Infigarch(1, 0.3, 0.5, 0).autocorrelation(4) == pytest.approx(first * 0.8**3)


def test_expected_counts_are_the_recursion_of_section_5_4():
    model, mus = Infigarch(None, 0.2, 0.5, 0.4, lags=7, seasonal=[2, 10, 5]), np.resize([2, 10, 5], 30)
    ys = [*model.simulate(20, seed=1)]
    model.run(ys)
    for t in range(20, 30):
        ys.append(mus[t] * (1 + model.psi @ (ys / mus[:t] - 1)[::-1][:7]))
    assert model.expected_counts(10) == pytest.approx(ys[20:])


TRUTH = Infigarch(0.5, 0.2, 0.5, 0.4, lags=100, phi=4)
COUNTS = TRUTH.simulate(3000, seed=3)


def test_the_dispersion_by_moments_is_the_papers():
    fit = Infigarch.fit(COUNTS, lags=100, dispersion="moments", presample=100)
    poisson = Infigarch.fit(COUNTS, lags=100, distribution="poisson", presample=100)
    assert fit.params == {**poisson.params, "phi": pytest.approx(4, rel=0.15)}
    assert fit.std_errors["d"] == poisson.std_errors["d"]
    model, squares = fit.filter(fresh=True), []
    for y in COUNTS:
        squares.append((y - model.intensity) ** 2 / model.forecast().var())
        model.update(y)
    assert (fit.nobs, sum(squares[100:])) == pytest.approx((2900, 2900))
    assert fit.loglik == pytest.approx(fit.filter(fresh=True).run(COUNTS)[100:].sum())
    with pytest.raises(ValueError, match="needs fits by maximum likelihood"):
        fit.likelihood_ratio(poisson)


@pytest.mark.slow
def test_the_tests_keep_the_truth_and_reject_short_memory():
    fit = Infigarch.fit(COUNTS, lags=100)
    assert fit.degrees_of_freedom == 5
    at_truth = fit.likelihood_ratio(Infigarch.fit(COUNTS, lags=100, fixed=TRUTH.params))
    assert at_truth.df == 5
    assert min(at_truth.pvalue, fit.wald({"alpha": 0.2, "d": 0.4}).pvalue) > 0.05
    assert fit.likelihood_ratio(Infigarch.fit(COUNTS, lags=100, d=0)).pvalue < 0.001
    assert fit.likelihood_ratio(Infigarch.fit(COUNTS, lags=100, p=0, q=0)).df == 2
    assert Infigarch.fit(COUNTS, lags=100, p=2, q=2).loglik >= fit.loglik


def test_the_peak_at_a_high_d_and_a_negative_beta_is_found():
    ys = Infigarch(1.75, 0.2, 0.5, 0.2, 0.85).simulate(12_000, seed=5)[2000:]
    fit, near_truth = (
        Infigarch.fit(ys, eta=None, presample=1000, fixed=held) for held in (None, {"beta": 0.5})
    )
    assert fit.params["beta"] < 0
    assert fit.loglik > near_truth.loglik + 1


def test_outliers_do_not_reach_a_cleaned_seasonal_fit():
    ys = Infigarch(None, 0.1, 0.3, 0.2, lags=50, seasonal=[20, 24, 22]).simulate(3000, seed=1)
    fits = [
        Infigarch.fit(np.where(np.arange(3000) % 500 == 499, size, ys), lags=50, seasonal=3, clean=True)
        for size in (500, 9000)
    ]
    assert fits[0].params == fits[1].params
    assert fits[0].filter().intensity == fits[1].filter().intensity
    assert 2950 < fits[0].nobs <= 2994
    assert abs(fits[0].params["d"] - 0.2) < 3 * fits[0].std_errors["d"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Infigarch(1, 0.1, (0.7, 0.4), 0.2), "is explosive: 1 - beta"),
        (lambda: Infigarch(1, 0.1, 0.5, 0.2).run([1, 2], [1]), "true or false for each of 2"),
        (lambda: Infigarch.fit(COUNTS, p=0), "q must be 0 too"),
        (lambda: Infigarch.fit(COUNTS, presample=2990), "too few observations"),
        (lambda: Infigarch.fit(COUNTS, d=0.2, fixed={"alpha": -0.5}), "no weights were found"),
        (lambda: Infigarch.fit(COUNTS, fixed={"phi": 2}, distribution="poisson"), "rules out 'poisson'"),
    ],
)
def test_an_impossible_request_says_why(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.parametrize("mean", [1e-4, 3, 2000, 3e5])
@pytest.mark.parametrize("size", [0.3, 5, 5000, math.inf])
def test_counts_match_scipy(mean, size):
    theirs = stats.poisson(mean) if math.isinf(size) else stats.nbinom(size, size / (size + mean))
    ours, ks = CountDistribution(mean, size), theirs.ppf([0.01, 0.5, 0.999])
    assert ours.logpmf(ks) == pytest.approx(theirs.logpmf(ks), rel=1e-8)
    assert ours.tail(0.999).var == ks[2]
    assert ours.tail(0.999).breach_prob == pytest.approx(theirs.sf(ks[2]), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"d": 0}, {"eta": None}, {"clean": True, "seasonal": 3}, {"p": 0, "q": 0, "d": 0.4}]
)
def test_a_long_series_reaches_the_peak_of_the_search_for_short_ones(monkeypatch, options):
    ys = Infigarch(0.25, 0.2, 0.5, 0.4, lags=300, phi=8).simulate(10_500, seed=1)
    quick = Infigarch.fit(ys, lags=300, **options)
    monkeypatch.setattr("streamtick.models.infigarch.estimation.LONG_SERIES", math.inf)
    assert quick.loglik == pytest.approx(Infigarch.fit(ys, lags=300, **options).loglik, abs=1e-3)


def test_a_fit_is_no_less_likely_than_a_truth_of_faint_long_memory():
    truth = Infigarch(0.5, 0.1, 0.8, 0.05)
    ys = truth.simulate(10_000, seed=3)
    assert Infigarch.fit(ys).loglik >= truth.run(ys).sum()
