"""The activity's mixture and its regressions, on simulated counts."""

import numpy as np
import pytest
from scipy import stats

from streamtick import TickBatch
from streamtick.engine.filters.activity.filter import LIMITS
from streamtick.models import Infigarch
from streamtick.models.infigarch import estimation
from streamtick.models.infigarch.likelihood import Likelihood, point_of
from streamtick.ticks import RECORD, SECOND, TRADE
from tests.engine.tools import check_finite, new_engine
from tests.helpers import at


def changes(counts):
    """Trades that change the price so many times in each minute."""
    minutes = np.repeat(np.arange(len(counts)), counts + 1)
    is_repeat = np.diff(minutes, prepend=-1) > 0
    records = np.zeros(len(minutes), RECORD)
    records["ts"], records["kind"] = at(45) + 60 * SECOND * minutes, TRADE
    records["price"] = 100 + np.cumsum(~is_repeat) % 2
    return TickBatch(("A",), records)


def signals_of(counts, engine=None, **settings):
    engine = engine or new_engine(tick_size=1, price_bar="1m", **settings)
    return [s for s in engine.process(changes(counts)) if s.kind == "activity"]


def mean_score(signals):
    return np.mean([s.log_score for s in signals])


@pytest.mark.parametrize("mean", [0.3, 20, 20_000])
def test_the_forecast_is_the_mixture_that_scipy_gives(mean):
    engine, counts = new_engine(tick_size=1), np.random.default_rng(0).poisson(mean, 12)
    batch = changes(counts)
    cut = int(np.searchsorted(batch.records["ts"], at(600))) + 1
    last = [s for s in engine.process(batch[:cut]) if s.kind == "activity"][-1]
    columns, values = engine.export().columns, np.arange(int(60 * mean) + 200)
    shares, means, sizes = (
        columns[f"activity.forecasters.mixture.{name}"][0, 0] for name in ("shares", "means", "sizes")
    )
    parts = [stats.nbinom(size, size / (size + mu)) for mu, size in zip(means[:2], sizes[:2], strict=True)]
    pmf = shares @ [part.pmf(values) for part in (*parts, stats.binom(-sizes[2], -means[2] / sizes[2]))]
    assert last.intensity == pytest.approx(pmf @ values)
    corrections = (columns[f"activity.calibrators.{name}"][0, 0, 0] for name in ("odds", "overshoot_ratio"))
    for tail, odds, overshoot in zip(last.tails, *corrections, strict=True):
        beyond, excess = pmf @ (values > tail.var), pmf @ np.maximum(values - tail.var, 0)
        assert tail.breach_prob == pytest.approx(beyond * odds / (1 + beyond * (odds - 1)))
        assert beyond + pmf[tail.var] > (1 - tail.level) / (odds * tail.level + 1 - tail.level) >= beyond
        assert (tail.es - tail.var) * (1 - tail.level) == pytest.approx(
            tail.breach_prob * overshoot * excess / beyond, rel=1e-5
        )
    (following,) = (s for s in engine.process(batch[cut:]) if s.kind == "activity")
    assert following.log_score == pytest.approx(np.log(pmf[following.count]))


def test_a_dispersion_that_depends_on_the_level_and_a_busy_half_hour_are_learned():
    rng, minutes = np.random.default_rng(0), np.arange(4000)
    means = np.exp(2.5 + 1.5 * np.sin(minutes / 200)) * np.where(minutes % 30, 1, 3)
    sizes = means / 2
    counts = rng.negative_binomial(sizes, sizes / (sizes + means))
    best = stats.nbinom.logpmf(counts, sizes, sizes / (sizes + means))[2000:-1].mean()
    ours, plain = (signals_of(counts, calibration=each, refit=True)[2000:] for each in (True, False))
    assert mean_score(plain) + 0.1 < best - 0.1 < mean_score(ours) < best


def test_one_price_a_minute_has_a_var_of_one_and_a_green_light():
    counts = (np.random.default_rng(0).random(3000) < 0.9).astype(int)
    signals = signals_of(counts)[500:]
    assert {(s.tail().var, s.light) for s in signals} == {(1, "green")}
    assert mean_score(signals) > -stats.bernoulli.entropy(0.9) - 0.06


@pytest.mark.parametrize(
    "counts", [[0] * 400 + [5000] + [0] * 50, [3000] * 20 + [0] * 400], ids=["burst", "end"]
)
def test_sudden_changes_leave_every_number_finite(counts):
    signals = signals_of(np.array(counts))
    check_finite(signals)
    assert all(s.tail().var <= s.tail().es <= s.tail(0.999).es for s in signals)


@pytest.mark.parametrize("is_constrained", [False, True])
def test_a_refit_is_admissible_and_near_the_top_whether_or_not_a_constraint_binds(is_constrained):
    observed = Infigarch(alpha=-0.2, beta=0.3, d=0.4, phi=8.0, beta0=1.0, lags=200).simulate(3_000, seed=1)
    if is_constrained:  # counts that alternate call for a negative first weight
        observed[::2] *= 2
    likelihood = Likelihood(observed.astype(float), np.ones(len(observed)), 200, poisson=False)
    start = {"alpha": 0.0, "beta": 0.4, "d": 0.3, "eta": 1.0, "phi": 4.0, "level": observed.mean()}
    limits = {**LIMITS, "eta": (1.0, 1.0), "level": (observed.mean() / 2, observed.mean() * 2)}
    found = estimation.refine(likelihood, start, limits, 50, 0.5)
    best = estimation.estimate(likelihood, start, limits).params
    before, after, top = (likelihood(point_of(each))[0] for each in (start, found, best))
    assert estimation.is_admissible(likelihood, found)
    assert before + 50 < after > top - 2
