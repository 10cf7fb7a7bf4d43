"""The tails to the close and through the night, on simulated stocks whose true quantiles are known."""

import functools
import itertools

import numpy as np
import polars as pl
import pytest
from scipy import stats

from streamtick import Config, InputError, TickBatch
from streamtick.backtest.assess import assess
from streamtick.backtest.examination import walk
from streamtick.backtest.study import Study
from streamtick.export.flatten import flatten
from streamtick.ticks import RECORD, SECOND, Clock, Trade
from tests.engine.tools import feed, new_engine
from tests.helpers import at

SETTINGS = {
    "tick_size": 1,
    "price_bar": "1m",
    "session": "Mon-Fri 09:30-16:00 UTC",
    "levels": [0.95, 0.99],
    "horizons": ["close", "open"],
}
VOL = 20 * np.sqrt(
    1
    + 5 * np.exp(-np.arange(390) / 30)
    + 2 * (np.arange(390) // 30 == 9)
    + 3 * np.exp(np.arange(-390, 0) / 12)
)  # of each minute


@functools.cache
def stock(days, night):
    """A trade in each minute of the weekdays. `night` is the standard deviation of a night, in ticks."""
    rng = np.random.default_rng(days)
    dates = np.array([day for day in range(2 * days) if (day + 1) % 7 < 5][:days])
    moves = rng.normal(0, VOL, (days, 390))
    moves[:, 0] += night * rng.standard_t(5, days) * np.sqrt(3 / 5)
    records = np.zeros(moves.size, RECORD)
    records["ts"] = (at(34_230) + SECOND * (86_400 * dates[:, None] + 60 * np.arange(390))).ravel()
    records["price"] = 1e6 + np.rint(moves).cumsum()
    return TickBatch(("A",), records)


@functools.cache
def days_of(days, night):
    """The price signals of each whole day."""
    prices = [
        each
        for each in new_engine(**SETTINGS).process(stock(days, night))
        if each.kind == "price" and each.state != "stale"
    ]
    return [prices[first : first + 390] for first in range(0, 390 * (days - 1), 390)]


@pytest.mark.slow
@pytest.mark.parametrize("minute", [0, 29, 200, 300, 380, 388])
def test_the_var_to_the_close_follows_the_variance_that_is_left(minute):
    true = stats.norm.ppf(0.95) * np.sqrt(np.sum(VOL[minute + 1 :] ** 2))
    tails = [day[minute].session_tail("close", 0.95) for day in days_of(150, 300)[50:]]
    assert {tail.steps for tail in tails} == {389 - minute}
    assert np.median([tail.var for tail in tails]) == pytest.approx(true, rel=0.17)


def test_at_the_close_only_the_night_is_left():
    last = days_of(150, 300)[60][-1]
    assert [(tail.steps, tail.var, tail.es) for tail in last.session_tails if tail.until == "close"] == [
        (0, 0, 0)
    ] * 4
    assert last.session_tail("open").steps == 1
    for signal in days_of(150, 300)[60]:
        assert signal.session_tail("open").var >= max(signal.session_tail("close").var, signal.tail().var)


@pytest.mark.slow
@pytest.mark.parametrize("night", [150, 300, 700])
def test_the_size_of_the_nights_is_learned(night):
    true = stats.t.ppf(0.95, 5) * np.sqrt(3 / 5) * night
    weeknights = [day[-1] for day in days_of(150, night)[100:] if (day[-1].ts // (86_400 * SECOND)) % 7 != 1]
    assert np.median([each.session_tail("open", 0.95).var for each in weeknights]) == pytest.approx(
        true, rel=0.25
    )


def test_the_records_count_one_close_and_one_night_a_day():
    days = days_of(150, 300)
    nights = [
        (-after[0].gap_move, day[-1].session_tail("open", 0.95)) for day, after in itertools.pairwise(days)
    ]
    closes = [(day[0].price - day[-1].price, day[0].session_tail("close", 0.95)) for day in days]
    for until, scored in (("open", nights), ("close", closes)):
        record = days[-1][-1].session_tail(until, 0.95)
        assert record.breaches == sum(loss > tail.var for loss, tail in scored) > 0
        assert record.expected == pytest.approx(sum(tail.breach_prob for _, tail in scored))


@pytest.mark.parametrize("session", ["Mon-Fri 09:30-16:00 UTC", "09:30-16:00 UTC"])
def test_a_weekend_is_riskier_than_a_night(session):
    signals = new_engine(**SETTINGS | {"session": session}).process(stock(40, 300))
    closes = [each for each in signals if getattr(each, "why", ()) == ("closed",) and each.kind == "price"]
    friday, others = (
        [
            each.session_tail("open").var
            for each in closes
            if (each.ts // (86_400 * SECOND) % 7 == 1) == wanted
        ]
        for wanted in (True, False)
    )
    assert np.mean(friday) / np.mean(others) == pytest.approx(1.25, abs=0.12)


def test_a_half_day_and_a_break_shorten_the_way_to_the_close():
    def steps(calendar, ts):
        engine = new_engine(tick_size=1, price_bar="1m", calendar=calendar, horizons=["close"])
        (signal,) = feed(engine, [Trade("A", ts * SECOND, 100), Clock((ts + 60) * SECOND)], "price")
        assert {tail.until for tail in signal.session_tails} == {"close"}
        return signal.session_tail("close").steps

    assert steps("XNYS", 1_700_749_800 + 86_400) == 209  # the day after Thanksgiving of 2023, at the open
    assert steps("XHKG", 1_700_703_000) == 329  # with an hour for lunch


def test_a_bad_print_is_soon_forgotten():
    def later(batch):
        signals = [each for each in new_engine(**SETTINGS).process(batch) if each.kind == "price"]
        return [tail.es for tail in signals[-200].session_tails]

    clean = stock(5, 300)
    for offset in range(5):
        records = clean.records.copy()
        records["price"][-265 - offset] -= 50_000
        assert later(TickBatch(("A",), records)) == pytest.approx(later(clean), rel=0.15)


def test_they_are_given_in_money_and_in_columns():
    engine = new_engine(**SETTINGS, position=-10)
    signals = engine.process(stock(5, 300)[:500])
    last = [each for each in signals if each.kind == "price"][-1]
    wanted = last.session_tail("open", 0.99, "short")
    assert [
        tail.var for tail in last.position.session_tails if (tail.until, tail.level) == ("open", 0.99)
    ] == [10 * wanted.var]
    row = flatten(signals.to_polars(), engine.config).filter(pl.col("kind") == "price").row(-1, named=True)
    assert (row["var_short_0.99_open"], row["position_var_0.99_open"]) == (wanted.var, 10 * wanted.var)


def test_they_need_trading_hours():
    with pytest.raises(InputError, match="the horizon 'open' needs trading hours"):
        Config(horizons=["open"])
    engine = new_engine(horizons=["open"], symbols={"A": {"session": "00:00-16:00 UTC"}})
    signals = feed(engine, [Trade("A", at(1), 1.0), Trade("B", at(1), 1.0), Clock(at(10))], "price")
    assert [len(each.session_tails) for each in signals] == [4, 0]


@pytest.mark.slow
def test_the_backtest_counts_the_same_nights_and_closes():
    (history,), _ = walk([stock(150, 300)], Config(**SETTINGS, refit=False))
    results = {(each.target, each.level, each.side): each for each in assess(Study(history, 100)).tails}
    days = days_of(150, 300)
    for until, forecasts in (("close", 148), ("open", 149)):
        result = results[until, 0.95, "long"]
        then, now = (day.session_tail(until, 0.95) for day in (days[0][-1], days[-1][-1]))
        assert result.forecasts == forecasts
        assert result.expected == pytest.approx(now.expected - then.expected, abs=0.06)
        assert 0 <= result.breaches - (now.breaches - then.breaches) <= (until == "open")  # the last night


def test_a_market_that_never_closes_has_no_weekend():
    engine = new_engine(tick_size=1, price_bar="1m", calendar="24/7", horizons=["open"])
    prices = np.rint(1e6 + np.random.default_rng(0).normal(0, 20, 1500).cumsum())
    friday = [Trade("A", at(3 * 86_400 + 60 * minute), price) for minute, price in enumerate(prices)]
    midnight = next(each for each in feed(engine, friday, "price") if each.ts == at(4 * 86_400))
    assert midnight.session_tail("open").var < 1.5 * midnight.tail().var
