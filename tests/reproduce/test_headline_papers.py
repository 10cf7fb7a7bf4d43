"""Short seeded runs of the tables of the Zipf-Mandelbrot, INFIGARCH and trawl papers."""

import numpy as np
import pytest

from reproduce import infigarch, trawl, zipf_mandelbrot
from streamtick.models import Infigarch, Trawl, ZipfScale
from streamtick.models.diagnostics import diebold_mariano
from streamtick.models.estimation.outliers import outlying_counts


def test_zipf_table_1():
    means, rmses = map(np.array, zipf_mandelbrot.TABLE_1[3, 2000, 0.1])
    found = zipf_mandelbrot.estimates(3, 2000, 0.1, 16)
    assert (abs(found.mean(axis=0) - means) < rmses).all()
    assert found.std(axis=0) == pytest.approx(rmses, rel=0.6)


@pytest.mark.slow
def test_zipf_beats_skellam_out_of_sample(shared):
    days = zipf_mandelbrot.days_of("A NYSE stock's trades, TAQ")
    inflated, _, skellam = zipf_mandelbrot.next_day_scores(days)
    assert diebold_mariano(-inflated, -skellam, lags=10).statistic > 3


@pytest.mark.slow
def test_a_large_tick_stocks_peak_at_a_low_beta_is_found(shared):
    moves = np.concatenate(zipf_mandelbrot.days_of("BAC trades, AlgoSeek"))
    assert ZipfScale.fit(moves).loglik > ZipfScale.fit(moves, fixed={"beta": 0.925}).loglik + 3


@pytest.mark.slow
def test_infigarch_table_2():
    means, deviations, _ = infigarch.TABLE_2[1, 0.4, 0.25]
    found, pvalues = infigarch.estimates(1, 0.4, 0.25, 4)
    assert (abs(found.mean(axis=0) - means) < 3 * np.divide(deviations, 2)).all()
    assert pvalues.min() > 0.001


def test_the_day_ahead_study_is_the_recursion_of_section_5_4_and_sees_no_future():
    profile = 30 + 15 * np.cos(np.arange(40) * np.pi / 20)
    truth = Infigarch(None, -0.3, 0.6, 0.5, lags=100, phi=20, seasonal=profile)
    days = truth.simulate(202 * 40, seed=1).reshape(-1, 40).astype(float)
    days[-1] = 0
    forecasts, profiles, found = infigarch.day_ahead(days, window=201, lags=100)
    assert found[0]["d"] == pytest.approx(0.5, abs=0.15)
    psi, past = Infigarch(1, **found[0], lags=100).psi, days[:-1].ravel()
    ratios = list(np.where(outlying_counts(past), 1, past / np.resize(profiles[0], len(past))))
    for _ in range(40):
        ratios.append(1 + sum(psi[i] * (ratios[-1 - i] - 1) for i in range(100)))
    assert forecasts[0] == pytest.approx(ratios[-40:] * profiles[0], rel=1e-10)


@pytest.mark.slow
def test_the_day_ahead_forecast_beats_the_profile_on_real_counts(shared):
    days = infigarch.nvda_counts()[:53]
    forecasts, profiles, _ = infigarch.day_ahead(days)
    assert np.abs(days[50:] - forecasts).mean() < np.abs(days[50:] - profiles).mean()


@pytest.mark.slow
def test_trawl_table_s7():
    for name, found in trawl.s7_estimates(30).items():
        _, median, error = trawl.TABLE_S7[name]
        assert np.median(found) == pytest.approx(median, abs=error)


@pytest.mark.slow
def test_trawl_tables_1_and_2(shared):
    fits = Trawl.select(trawl.agilent(), trawl.DT)
    order = [(fit.settings["basis"], fit.settings["trawl"]) for fit in fits]
    assert order == sorted(trawl.TABLE_1, key=trawl.TABLE_1.get, reverse=True)
    for names in [("negbin", "exp"), ("poisson", "exp")]:
        printed = {name: error for name, (_, error) in trawl.TABLE_2[names].items()}
        assert fits[order.index(names)].std_errors == pytest.approx(printed, rel=0.1)


@pytest.mark.slow
def test_the_trawl_forecasts_gain_a_fifth(shared):
    ours, theirs = (
        trawl.forecast_losses(trawl.agilent(), *names, [10])[2:4, 0].mean(axis=1)
        for names in [("negbin", "gamma"), ("poisson", "exp")]
    )
    assert 1 - ours / theirs == pytest.approx([0.2, 0.2], abs=0.06)
