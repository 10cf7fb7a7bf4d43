"""The compiled scores against whole tables of each distribution, written out from its definition."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from streamtick.backtest.assess import assess
from streamtick.backtest.scores import score_distributions
from streamtick.backtest.study import Study
from streamtick.models.diagnostics import ranked_probability_score
from streamtick.registry import FILTERS, PRICE_MODELS, PriceModelEntry
from streamtick.signals import Law
from tests.backtest.tools import forecasts, history_of, price_signal


def pmf_of(law, support):
    if law.family == "skellam":
        plain = stats.skellam.pmf(support, law.scale**2 / 2, law.scale**2 / 2)
    else:
        plain = (1 + np.abs(support) / (law.shape * law.scale)) ** -(law.shape + 1)
        plain /= plain.sum()
    zero = support == 0
    if law.inflation < 0:
        left = (1 + law.inflation) * plain[zero]
        return np.where(zero, left, plain * (1 - left) / (1 - plain[zero]))
    whole, up = int(law.location // 1), law.location % 1
    moved = (1 - up) * np.roll(plain, whole) + up * np.roll(plain, whole + 1)
    return (1 - law.inflation) * moved + law.inflation * zero


def scored(law, moves):
    history = history_of([price_signal(0, None, (), law=law)] * len(moves))
    return score_distributions(history.family, history.market.read(), np.array(moves, float))


@pytest.mark.parametrize(
    "law",
    [
        Law("zipf", 0.0, 0.05, 16.0, 0.0),
        Law("zipf", -0.3, 1.8, 16.0, 0.1),
        Law("zipf", 2.6, 0.4, 16.0, 0.3),
        Law("zipf", 0.0, 2.0, 4.0, -0.4),
        Law("zipf", -73.4, 400.0, 16.0, 0.2),
        Law("zipf", 30.0, 15.0, 5.0, 0.05),
        Law("skellam", 0.0, 0.3, None, 0.0),
        Law("skellam", 0.0, 20.0, None, 0.2),
        Law("skellam", 0.0, 120.0, None, 0.1),
    ],
)
def test_the_scores_match_the_whole_table(law):
    reach = 1500 if law.family == "skellam" else 60_000
    support, moves = np.arange(-reach, reach + 1), [-900, -74, -2, -1, 0, 1, 3, 30, 1400]
    cdf = np.cumsum(pmf_of(law, support))
    below, through, rps = scored(law, moves)
    assert below == pytest.approx(cdf[np.add(moves, reach - 1)], abs=1e-6)
    assert through == pytest.approx(cdf[np.add(moves, reach)], abs=1e-6)
    assert rps == pytest.approx(ranked_probability_score([cdf] * len(moves), support, moves), rel=1e-4)


def test_a_vast_scale_or_move_is_summed_in_blocks():
    # The continuous Laplace distribution's score is |y| + s exp(-|y| / s) - 3 s / 4.
    rps = scored(Law("zipf", 0.0, 1e11, None, 0.0), [0, -1e15]).rps
    assert rps == pytest.approx([0.25e11, 1e15 - 0.75e11], rel=1e-4)


@pytest.mark.parametrize("family", ["dynamic-skellam", "without-a-class", "yet-to-come"])
def test_a_family_that_publishes_no_whole_distribution_has_no_scores(family, monkeypatch):
    monkeypatch.setitem(PRICE_MODELS, "without-a-class", PriceModelEntry("toy:Toy"))
    assert scored(Law(family, 0.0, 2.0, None, 0.0), [0, 1]) is None


def test_a_kind_that_cannot_be_tested_is_named_and_left_out(monkeypatch):
    monkeypatch.setitem(FILTERS, "volume", FILTERS["activity"])
    history = history_of(forecasts(np.zeros(300), np.ones(300)))
    history.add(SimpleNamespace(kind="volume", symbol="A", ts=0))
    assert "The volume signal is not tested." in assess(Study(history)).notes
