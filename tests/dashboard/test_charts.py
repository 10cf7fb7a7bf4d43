import itertools
import math

import numpy as np
import pytest
from msgspec.structs import replace

from streamtick.dashboard.display import Times
from streamtick.dashboard.distribution import probabilities
from streamtick.dashboard.web.figures import ActivityChart, MoveChart, PriceChart, SpreadChart
from streamtick.dashboard.web.history import ACTIVITY_BARS, PRICE_BARS, Histories
from streamtick.dashboard.web.panels import panel
from streamtick.ticks import Gap, Trade
from tests.dashboard.tools import Watcher, day, extreme, last
from tests.engine.tools import run
from tests.helpers import QUICK_FITS, at, market


def history_of(signals):
    histories = Histories()
    for signal in signals:
        histories.add(signal)
    return histories["A"]


def drawn(chart, signal, signals=(), zone="UTC"):
    chart.update(signal, history_of(signals), Times(zone))
    return {name: np.array(values) for name, values in chart.source.data.items()}


@pytest.mark.parametrize(
    "settings",
    [{}, {"calibration": False, "refit": True}, {"price_model": "skellam", "calibration": False}],
    ids=["sharpened", "the paper's", "skellam"],
)
def test_the_drawn_distribution_is_the_one_that_the_engine_scores(settings):
    signals = run(market(seconds=1500), "price", **QUICK_FITS, **settings)[-20:]
    for before, after in itertools.pairwise(signals):
        assert probabilities(before.law, [after.move]) == [pytest.approx(math.exp(after.log_score))]


@pytest.mark.parametrize("changes", [{"inflation": -0.3}, {"shape": None}, {"scale": 1e-7, "shape": None}])
def test_a_distribution_at_its_edges_sums_to_one(changes):
    law = replace(last("price").law, location=0.0, **changes)
    assert sum(probabilities(law, range(-500, 501))) == pytest.approx(1.0)


@pytest.mark.parametrize("family", ["dynamic-skellam", "yet-to-come"])
def test_a_distribution_that_is_not_known_in_full_is_not_drawn(family):
    chart = MoveChart()
    assert not len(drawn(chart, last("price", law=replace(last("price").law, family=family)))["p"])
    assert "does not publish" in chart.caption


def test_the_tails_are_shaded_from_just_beyond_the_var():
    price, spread = last("price"), last("spread")
    moves, spreads = drawn(MoveChart(), price), drawn(SpreadChart(), spread)
    inside = moves["x"][moves["colour"] != moves["colour"][0]]
    assert (inside[0], inside[-1]) == (-price.tail(0.99, "long").var, price.tail(0.99, "short").var)
    assert spreads["x"][spreads["colour"] == spreads["colour"][0]][-1] == spread.tail().var
    assert spreads["p"] @ spreads["x"] == pytest.approx(spread.mean, rel=0.01)


def test_the_dots_are_the_breaches_that_the_engine_counts():
    signals = run(market(seconds=1500), "price", levels=[0.9, 0.99], price="trade")
    data = drawn(PriceChart(), signals[-1], signals)
    counted = sum(signals[-1].tail(0.9, side).breaches for side in ("long", "short"))
    assert np.isfinite(data["mark"]).sum() == counted > 0
    assert data["low"][-1] == pytest.approx(signals[-1].price - 0.01 * signals[-1].tail(0.9).var)


def test_the_time_axis_follows_the_zone():
    chart, price = PriceChart(), last("price")
    utc, tokyo = (drawn(chart, price, day(), zone) for zone in ("UTC", "Asia/Tokyo"))
    assert set(tokyo["end"] - utc["end"]) == {9 * 3_600_000}
    assert chart.plot.xaxis.axis_label == "time, JST"


def test_an_outlying_first_band_does_not_flatten_the_price():
    signals = run([Trade("A", at(10 * n), 104_000 + 0.01 * (n % 3)) for n in range(20)], "price")
    signals[0] = replace(signals[0], tails=tuple(replace(tail, var=10**6) for tail in signals[0].tails))
    drawn(chart := PriceChart(), signals[-1], signals)
    assert 103_999 < chart.plot.y_range.start < 104_000 < chart.plot.y_range.end < 104_001


def test_counts_are_drawn_against_the_intensity_forecast_before_them():
    signals = [signal for signal in day() if signal.kind == "activity"]
    data = drawn(ActivityChart(), signals[-1], signals)
    assert (data["count"][-1], data["intensity"][-1]) == (signals[-1].count, signals[-2].intensity)


def test_no_band_is_drawn_across_a_gap_or_a_lost_signal():
    trades = [Trade("A", at(10 * n + 1), 1.0 + n // 5) for n in range(10)]
    signals = run([*trades[:5], Gap("A", at(45)), *trades[5:]], "price")
    del signals[-2]
    data = history_of(signals).prices.columns()
    assert np.isfinite(data["low"]).tolist() == [False, True, True, True, False, False, True, False]
    assert not data["breach"].any()


def test_history_is_bounded():
    history = history_of(run(market(seconds=4000), **QUICK_FITS))
    assert len(history.prices.columns()["end"]) == PRICE_BARS
    assert len(history.counts.columns()["end"]) == ACTIVITY_BARS


def test_the_page_gives_the_probability_of_an_extreme_move():
    table = Watcher().add(*day(), extreme()).view.table
    words = " ".join(panel("tails", table, table.row("A"), last("price"), extreme()).split())
    assert "2.3% chance of 12 ticks or more, either way, in the next 60 s." in words
