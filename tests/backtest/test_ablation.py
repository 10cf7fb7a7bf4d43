"""The scores of each signal with parts switched off, and the simple forecasts that they are set against."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from streamtick import Config, Engine, TickBatch
from streamtick.backtest import simple
from streamtick.backtest.ablation import ablate
from streamtick.backtest.assess import assess
from streamtick.backtest.examination import walk
from streamtick.backtest.study import Study
from tests.helpers import QUICK_FITS, market

CONFIG = Config(
    tick_size=0.01, extremes=True, extreme_bar="10s", extreme_first_fit=60, workers=1, **QUICK_FITS
)
TICKS = TickBatch.from_messages(market(seconds=4000))


def test_the_table_of_spreads_counts_only_earlier_pairs():
    spreads = np.array([1.0, 2, 1, 2, 1, 3, 9, 1, 2])
    is_scored = np.array([0, 1, 1, 1, 1, 1, 0, 1, 1], bool)
    found = simple.spread_table(spreads, is_scored, np.array([7, 8]), [0.5, 0.9])
    # After a 1 there had come 2, 2 and 3, and two of all six spreads had been 2.
    assert np.exp(found.log_scores) == pytest.approx([(2 + 1 / 2) / 6, (2 + 2 * (2 + 1 / 6) / 7) / 5])
    assert (found.var[0.5].tolist(), found.var[0.9].tolist()) == ([9, 2], [9, 3])


def test_the_ewma_of_counts_finds_a_steady_negative_binomial():
    truth = stats.nbinom(3, 3 / 23)
    counts = truth.rvs(3000, random_state=0).astype(float)
    counts[100] = np.nan
    found = simple.ewma_counts(counts, np.arange(200, 3000), [0.99])
    assert -0.02 < found.log_scores.mean() - truth.logpmf(counts[200:]).mean() < 0
    assert np.median(found.var[0.99]) == pytest.approx(truth.ppf(0.99), abs=2)


def test_the_rate_of_events_does_not_see_the_bar_that_it_forecasts():
    happened = (np.random.default_rng(0).random(5000) < 0.05).astype(float)
    found = simple.event_rate(happened, np.arange(500, 5000))
    rate = happened[500:].mean()
    assert -0.003 < found.log_scores.mean() + stats.bernoulli.entropy(rate) < 0


@pytest.mark.slow
def test_each_column_is_what_that_engine_published():
    found, _ = ablate([TICKS], CONFIG, 150)
    scores = {(each.signal, each.level): each for each in found.instruments["A"]}
    assert len(scores) == len(found.pooled) == 10
    for column, settings in (
        ("paper", {"calibration": False}),
        ("no_refits", {"refit": False}),
        ("everything", {}),
    ):
        signals = list(Engine(replace(CONFIG, **settings)).process(TICKS))
        start = [s.ts for s in signals if s.kind == "price"][150]
        for kind in "price", "activity", "spread":
            own = [s for s in signals if s.kind == kind and s.ts >= start]
            assert getattr(scores[kind, None], column) == pytest.approx(
                np.mean([s.log_score for s in own[1:]])
            )
        errors = np.array([s.spread for s in own[1:]]) - [s.tail().var for s in own[:-1]]
        assert getattr(scores["spread", 0.99], column) == pytest.approx(
            np.mean(errors * (0.99 - (errors < 0)))
        )
    pooled = next(each for each in found.pooled if (each.signal, each.level) == ("spread", 0.99))
    assert pooled.paper == pytest.approx(scores["spread", 0.99].paper / scores["spread", 0.99].baseline)


def test_the_backtest_counts_extreme_moves_as_the_engine_does():
    config = replace(CONFIG, refit=False)
    study = Study(walk([TICKS], config)[0][0], 100)
    result, start = assess(study), study.history.series["price"].ts[study.rows[0]]
    first, *_, last = (s for s in Engine(config).process(TICKS) if s.kind == "extreme" and s.ts >= start)
    assert result.extremes.breaches == last.breaches - first.breaches > 0
    assert result.extremes.expected == pytest.approx(last.expected - first.expected)
    assert "extreme" in result.red_share
