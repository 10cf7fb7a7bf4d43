"""The baselines against slow, obvious versions, and against arch."""

import numpy as np
import pytest
from arch import arch_model
from scipy import stats

from streamtick.backtest import garch, simulations
from streamtick.backtest.baselines import desk_baselines
from tests.backtest.tools import laplace_market
from tests.helpers import at


def baselines(moves, first, bar_s=10):
    opens = np.array([at(bar_s * bar) for bar in range(len(moves))])
    tested = np.arange(first, len(moves))
    return desk_baselines(moves.astype(float), np.ones(len(moves)), opens, tested, [0.99])


def garch_market(bars, omega=8.0, alpha=0.1, beta=0.88, df=5):
    variance, moves = omega / (1 - alpha - beta), []
    for shock in np.random.default_rng(0).standard_t(df, bars) * np.sqrt(1 - 2 / df):
        moves.append(shock * np.sqrt(variance))
        variance = omega + alpha * moves[-1] ** 2 + beta * variance
    return np.array(moves)


def test_no_baseline_looks_ahead():
    moves = laplace_market(900)[0]
    one, other = (baselines(each, 100, bar_s=600) for each in (moves, np.r_[moves[:610], 50 * moves[610:]]))
    assert list(one) == ["fhs", "hs", "seasonal_fhs", "garch"]
    for name, risk in one.items():
        for tails, changed in zip(risk, other[name], strict=True):
            for key, values in tails.items():
                assert values[:511].tolist() == changed[key][:511].tolist()
                assert values[-1] < changed[key][-1]


def test_the_simulations_match_a_slow_reference():
    moves = laplace_market(2600)[0]
    found = baselines(moves, 2500, bar_s=150)
    sizes = np.abs(moves[:2304]).reshape(4, 288, 2).mean(axis=2)
    season = np.ones(2600)
    for t in range(2600):
        day, slot = divmod(t // 2, 288)
        weights = 0.97 ** np.arange(day)[::-1]
        season[t] = (2 + weights @ (sizes[:day, slot] / sizes[:day].mean(axis=1))) / (2 + weights.sum())

    def ewma(values):
        variances = [np.mean(values[:100] ** 2)]
        for value in values[:-1]:
            variances.append(0.97 * variances[-1] + 0.03 * value**2)
        return np.sqrt(variances)

    for name, vols in (
        ("fhs", ewma(moves)),
        ("hs", np.ones(2600)),
        ("seasonal_fhs", season * ewma(moves / season)),
    ):
        for t in range(2500, 2600):
            end = t - (t - 2500) % 30
            for side, sign in ("long", -1), ("short", 1):
                past = vols[t] * sign * (moves / vols)[end - simulations.WINDOW : end]
                var = np.quantile(past, 0.99)
                assert found[name].var[0.99, side][t - 2500] == round(var)
                es = var + np.mean(np.maximum(past - var, 0)) / 0.01
                assert found[name].es[0.99, side][t - 2500] == pytest.approx(es)


def test_the_garch_fit_and_its_tails_match_arch():
    moves = garch_market(2340)
    start = np.mean(moves**2)
    theirs = arch_model(moves, mean="Zero", dist="t").fit(disp="off", backcast=start)
    ours = garch.fit(moves)
    assert ours == pytest.approx(theirs.params.tolist(), rel=0.01)
    assert np.sqrt(ours.variances(moves, start)) == pytest.approx(theirs.conditional_volatility, rel=0.01)
    dist = stats.t(ours.df, scale=np.sqrt(1 - 2 / ours.df))
    expected = dist.ppf(0.99), dist.expect(lb=dist.ppf(0.99), conditional=True)
    assert np.ravel(ours.tails(np.array([0.99]))) == pytest.approx(expected)


def test_the_walking_garch_gives_the_var_that_arch_would():
    moves = np.round(garch_market(2340 + 1170 + 50, omega=800.0))
    var = baselines(moves, 2340)["garch"].var[0.99, "long"]
    for t in 2340, 3510:  # each refit
        window = moves[t - 2340 : t + 50] / 100
        fit = arch_model(window, mean="Zero", dist="t").fit(
            disp="off", last_obs=2340, backcast=np.mean(window[:2340] ** 2)
        )
        variances = fit.forecast(start=2339, reindex=False).variance.to_numpy()[:50, 0]
        expected = 100 * np.sqrt(variances) * fit.model.distribution.ppf(0.99, fit.params.iloc[-1:])
        assert var[t - 2340 :][:50] == pytest.approx(expected, rel=0.01)
