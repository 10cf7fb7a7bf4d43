"""What a book's signals say, on simulated markets whose true risk is known."""

import logging
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace
from scipy import stats

import streamtick
from streamtick import Config, InputError, TickBatch
from streamtick.ticks import Clock, Contract, Gap, Position, Trade
from tests.engine.tools import check_finite
from tests.helpers import at
from tests.portfolio.tools import between, books, correlated, engine_with, merged, of_kind

HELD = {"A": 300, "B": -100, "C": 200}
MARKET = correlated()


def median_var(signals, **which):
    return np.median([each.tail(**which).var for each in signals[len(signals) // 2 :]])


def test_the_pnl_is_the_sum_of_the_moves_of_the_positions_held_at_the_open():
    thin = correlated(shown=[0.9, 0.3, 0.05], bars=600)
    rows = [
        Position("A", 0, 300),
        Position("B", 0, -100, multiplier=50),
        Position("C", 0, 200),
        Position("A", at(2005), -40),
    ]
    ticks = merged(thin[~between(thin, 3000, 3500, "B")], [Gap("A", at(4003)), Clock(at(6000))])
    signals = list(engine_with(rows).process(ticks))
    moves, gaps = defaultdict(list), defaultdict(list)
    for each in of_kind(signals, "price"):
        size = {"A": 300 if each.ts <= at(2010) else -40, "B": -5000, "C": 200}[each.symbol]
        for found, move in ((moves, each.move), (gaps, each.gap_move)):
            found[each.ts] += [] if move is None else [size * 0.01 * move]
    closes = [each for each in of_kind(signals) if each.trigger == "bar"]
    assert [each.ts for each in closes] == [at(second) for second in range(10, 6001, 10)]
    for each in closes:
        check_finite(each)
        assert each.pnl == (pytest.approx(sum(moves[each.ts]), abs=1e-6) if moves[each.ts] else None)
        assert each.gap_pnl == (pytest.approx(sum(gaps[each.ts]), abs=1e-6) if gaps[each.ts] else None)
    assert sum(each.gap_pnl is not None for each in closes) >= 2
    assert closes[-1].day_pnl == pytest.approx(sum(map(sum, [*moves.values(), *gaps.values()])))


def test_a_book_changes_no_instruments_signal_and_does_not_depend_on_batches():
    thin = correlated(shown=[0.9, 0.3, 0.05])
    ticks = merged(thin[~between(thin, 3000, symbols="C")], [Position("B", at(1234), 7, "other")])
    whole, engine = (
        list(engine_with(HELD, horizons=["1m"]).process(ticks)),
        engine_with(HELD, horizons=["1m"]),
    )
    assert [
        each for first in range(0, len(ticks), 7) for each in engine.process(ticks[first : first + 7])
    ] == whole
    plain = engine_with(horizons=["1m"]).process(thin[~between(thin, 3000, symbols="C")])
    assert [each for each in whole if each.symbol in "ABC"] == list(plain)


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(1, 1, 1), (1, -1, 0), (2, -1, -1), (-1, 0, 0)])
def test_the_var_is_that_of_the_true_covariance(sizes):
    signals = books(
        correlated(bars=3000, seed=1), {symbol: 100 * size for symbol, size in zip("ABC", sizes, strict=True)}
    )
    weights = 100 * 0.2 * np.array(sizes)
    deviation = np.sqrt(weights @ (0.8 + 0.2 * np.eye(3)) @ weights)
    assert median_var(signals) == pytest.approx(deviation * stats.norm.ppf(0.99), rel=0.12)
    assert np.median([each.vol for each in signals[1500:]]) == pytest.approx(deviation, rel=0.08)
    last = signals[-1]
    assert (last.state, last.light, last.why) == ("ready", "green", ())
    breaches = sum(-now.pnl > then.tail().var for then, now in pairwise(signals))
    assert last.tail().breaches == breaches
    assert last.tail().expected == pytest.approx(sum(each.tail().breach_prob for each in signals[:-1]))
    assert 0.6 < breaches / last.tail().expected < 1.4


def test_contributions_add_up_and_a_hedges_is_negative():
    ticks = MARKET[~between(MARKET, 2500, 3200, "C")]
    signals = list(engine_with(HELD).process(ticks))
    for each in of_kind(signals):
        assert sum(one.var for one in each.positions) == pytest.approx(each.tail().var, rel=1e-9)
        assert sum(one.es for one in each.positions) == pytest.approx(each.tail().es, rel=1e-9)
        assert sum(one.value for one in each.positions) == pytest.approx(each.value)
        assert each.tail().var < each.tail().es < each.tail(0.999).es
    last = of_kind(signals)[-1]
    assert [one.var > 0 for one in last.positions] == [True, False, True]
    for one in last.positions:
        price = of_kind(signals, "price", one.symbol)[-1]
        assert one.standalone_var == pytest.approx(
            abs(one.size) * 0.01 * price.tail(0.99, "long" if one.size > 0 else "short").var
        )


def test_a_perfect_hedge_has_next_to_no_risk():
    one = correlated("A")
    last = books(merged(one, TickBatch(("B",), one.records)), {"A": 100, "B": -100})[-1]
    assert last.tail().var < 0.01 * last.positions[0].standalone_var


@pytest.mark.slow
def test_longer_horizons_see_the_correlation_that_stale_prices_hide():
    """Each trades every half minute, so over ten seconds they look all but unrelated."""
    ticks = correlated("AB", bars=4000, rho=0.95, shown=0.07, seed=2)
    signals = engine_with(
        {"long": {"A": 100, "B": 100}, "hedged": {"A": 100, "B": -100}}, horizons=["5m"]
    ).process(ticks)
    long, hedged = (of_kind(signals, symbol=name) for name in ("long", "hedged"))
    assert median_var(hedged) / median_var(long) > 0.7
    assert median_var(hedged, steps=30) / median_var(long, steps=30) < 0.45
    alone = sum(median_var(of_kind(signals, "price", symbol), steps=30) for symbol in "AB")
    assert median_var(long, steps=30) == pytest.approx(alone * np.sqrt(0.975), rel=0.2)


def test_a_change_gives_a_fresh_figure_at_once_even_if_there_was_no_book():
    before = MARKET[between(MARKET, 0, 3005)]
    held, late = engine_with(HELD), engine_with()
    expected = of_kind(held.process(before))[-1]
    assert not of_kind(late.process(before))
    (first,) = late.process(
        TickBatch.from_messages(Position(symbol, at(3005), size) for symbol, size in HELD.items())
    )
    assert (first.trigger, first.ts, first.pnl, first.state, first.why) == (
        "position",
        at(3005),
        None,
        "ready",
        (),
    )
    assert first.tail().var == pytest.approx(expected.tail().var, rel=0.15)
    assert first.vol == pytest.approx(expected.vol, rel=0.01)
    (doubled,) = held.process(
        TickBatch.from_messages(Position(symbol, 0, 2 * size) for symbol, size in HELD.items())
    )
    assert doubled.tail().var == pytest.approx(2 * expected.tail().var)
    assert doubled.seq == expected.seq + 1
    assert doubled.ts > expected.ts
    (flat,) = held.process(TickBatch.from_messages(Position(symbol, 0, 0) for symbol in HELD))
    assert (flat.tail().var, flat.positions, flat.why) == (0, (), ())
    assert not held.on_position("A", 0, 0)


def test_a_book_that_is_loaded_by_many_messages_gives_one_figure():
    engine = engine_with()
    engine.process(MARKET[between(MARKET, 0, 3005)])
    engine.on_position("A", 0, 1)
    (loaded,) = engine.process(
        TickBatch.from_messages(Position("A", at(3005) + size, size) for size in range(99))
    )
    assert loaded.positions[0].size == 98


def test_rows_of_the_settings_and_messages_give_the_same_signals():
    changes = [
        Position("A", at(1000), 50),
        Position("C", at(2003), -5),
        Position("B", at(2003), 0),
        Position("B", at(3000), 1, "new"),
    ]
    listed = books(MARKET, [*(Position(symbol, 0, size) for symbol, size in HELD.items()), *changes])
    assert books(merged(MARKET, changes), HELD) == listed
    assert books(TickBatch.concatenate([TickBatch.from_messages(changes), MARKET]), HELD) == listed


def test_a_quiet_instrument_does_not_hold_the_book_back_and_a_stale_one_is_no_hedge():
    engine, ticks = engine_with({"A": 100, "B": -100}), MARKET[~between(MARKET, 3000, symbols="B")]
    calm = of_kind(engine.process(ticks[between(ticks, 0, 3000)]))[-1]
    assert of_kind(engine.process(ticks[between(ticks, 3000, 3024)]))[-1].ts == at(3020)
    later = of_kind(engine.process(ticks[between(ticks, 3024)]))
    assert all(each.tail().var > 0.7 * calm.tail().var for each in later)
    for each in (each for each in later if each.ts > at(3300)):
        assert (each.light, each.why, each.positions[1].state) == ("amber", ("position_stale",), "stale")
        assert each.positions[1].var > 0
        assert each.vol > 0.85 * 20 * np.sqrt(2) > 1.5 * calm.vol  # as two that are unrelated
    assert later[-1].ts == at(3990)


def test_a_frozen_price_is_no_hedge():
    records = MARKET.records.copy()
    records["price"][between(MARKET, 3000, symbols="B")] = records["price"][between(MARKET, 0, 3000, "B")][-1]
    last = books(TickBatch(MARKET.symbols, records), {"A": 100, "B": -100})[-1]
    assert "position_stale" in last.why
    assert last.light != "green"
    assert last.positions[1].var > 0
    assert last.vol > 0.85 * 20 * np.sqrt(2)


def test_the_risk_does_not_fall_when_an_instrument_goes_stale():
    held, ticks = {"A": 100, "B": 100}, correlated("AB", rho=0.95)
    signals = books(ticks[~between(ticks, 3000, symbols="B")], held)
    before, stale = signals[200:300], signals[335:]
    assert {each.why for each in stale} == {("position_stale",)}
    assert median_var(stale) == pytest.approx(median_var(before), rel=0.15)


def test_a_feed_that_lags_is_flagged_and_loses_no_tick_or_pnl():
    arrivals = MARKET.records["ts"] + 15 * 10**9 * between(MARKET, 2000, 3000, "B")
    arrivals = np.maximum(arrivals, at(3015) * between(MARKET, 3000, symbols="B"))
    engine = engine_with(HELD)
    signals = of_kind(
        engine.process(TickBatch(MARKET.symbols, MARKET.records[np.argsort(arrivals, kind="stable")]))
    )
    assert all("position_late" in each.why for each in signals if at(2050) < each.ts < at(3000))
    assert (signals[-1].why, engine.drops["late"]) == ((), 0)
    assert signals[-1].day_pnl == pytest.approx(books(MARKET, HELD)[-1].day_pnl)


def test_one_wrong_timestamp_does_not_stop_the_book():
    early, late = MARKET[between(MARKET, 0, 2000)], MARKET[between(MARKET, 2000)]
    for seconds, light in ((10**6, "green"), (20_000, "amber")):
        wrong = TickBatch.from_messages([Trade("B", at(seconds), 100.0)])
        signals = books(TickBatch.concatenate([early, wrong, late]), HELD)
        assert [each.ts for each in signals] == [at(second) for second in range(10, 3991, 10)]
        assert signals[-1].light == light


def test_a_symbol_without_a_price_is_named_and_the_book_is_red(caplog):
    with caplog.at_level(logging.WARNING):
        signals = list(engine_with({"AAPL": 100, "APPL": 5}).process(correlated(["AAPL", "IBM"])))
    last = of_kind(signals)[-1]
    assert (last.light, last.why, last.positions[1].var, last.positions[1].value) == (
        "red",
        ("unpriced",),
        None,
        None,
    )
    assert [(each.reason, each.value) for each in of_kind(signals, "alert")] == [("unpriced", 1)]
    assert "book main holds APPL, which has had no price: did you mean AAPL?" in caplog.text
    assert {each.light for each in books(MARKET, {"a": 1})} == {"red"}


def test_an_instrument_that_joins_late_becomes_a_hedge_only_with_a_history():
    signals = books(MARKET[~between(MARKET, 0, 2000, "B")], {"A": 100, "B": -100})
    by_second = {(each.ts - at(0)) // 10**9: each for each in signals}
    assert by_second[1990].light == "red"
    assert by_second[2100].state == "warming"
    assert by_second[2100].tail().var > by_second[2100].positions[0].standalone_var
    assert by_second[3900].why == ()
    assert by_second[3900].tail().var < 0.8 * by_second[3900].positions[0].standalone_var


@pytest.mark.slow
def test_a_night_keeps_the_days_correlations_and_its_jump_is_the_gap_pnl():
    day = {"session": "00:00-01:00 UTC"}
    stocks = [correlated("AB", 360, 0.95, seed, start=86_400 * seed, level=100 + 9 * seed) for seed in (0, 1)]
    ticks = merged(*stocks, correlated("X", 9_000, step=10, seed=5, level=500))
    signals = books(ticks, {"A": 1000, "B": -1000, "X": 100}, symbols={"A": day, "B": day})
    by_second = {(each.ts - at(0)) // 10**9: each for each in signals}
    assert "position_stale" in by_second[40_000].why
    assert by_second[86_410].gap_pnl is not None
    assert by_second[86_410].day_pnl == pytest.approx(by_second[86_410].gap_pnl + by_second[86_410].pnl)
    assert (by_second[3_500].day_pnl_since, by_second[86_900].day_pnl_since) == (at(10), at(86_400))
    assert by_second[86_900].why == ()
    assert by_second[86_900].tail().var == pytest.approx(by_second[3_500].tail().var, rel=0.4)


def test_a_closed_book_says_so_once_and_has_tails_to_the_close_and_the_open():
    ticks = merged(*(correlated("AB", 360, seed=day, start=86_400 * day) for day in range(3)))
    signals = list(
        engine_with({"A": 100, "B": 100}, session="00:00-01:00 UTC", horizons=["close", "open"]).process(
            ticks
        )
    )
    night = [each for each in of_kind(signals) if at(3_600) < each.ts <= at(86_400)]
    assert [each.state for each in night] == ["stale"]
    (closing,) = [each for each in of_kind(signals) if each.ts == at(3_600)]
    assert [(each.steps, each.var > 0) for each in closing.session_tails[::2]] == [(0, False), (1, True)]
    last, prices = of_kind(signals)[-60], [of_kind(signals, "price", symbol)[-60] for symbol in "AB"]
    for until in ("close", "open"):
        alone = sum(each.session_tail(until).var for each in prices)
        assert 0.8 * alone < last.session_tail(until).var < 1.15 * alone
        assert last.session_tail(until).steps == prices[0].session_tail(until).steps
        assert last.session_tail(until).expected == pytest.approx(0.02)


def test_a_fixed_rate_converts_every_amount():
    rows = [Position("A", 0, 100, currency="JPY")]
    plain, converted = (
        books(MARKET, rows)[-1],
        books(MARKET, rows, book_currency="EUR", fx={"USD/JPY": 160, "EURUSD": 1.25})[-1],
    )
    assert (plain.currency, converted.currency) == ("JPY", "EUR")
    for amount in (
        lambda s: s.value,
        lambda s: s.day_pnl,
        lambda s: s.tail().var,
        lambda s: s.positions[0].standalone_var,
    ):
        assert amount(converted) == pytest.approx(amount(plain) / 200, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("pair", "power"), [("EUR/USD", 1), ("USD/EUR", -1)])
def test_a_streamed_rate_has_a_risk_of_its_own(pair, power):
    ticks = merged(correlated("A", 1000), correlated("R", 1000, seed=3, level=50))
    signals = books(ticks, [Position("A", 0, 100, currency="EUR")], book_currency="USD", fx={pair: "R"})
    for then, now in pairwise(signals):
        assert now.pnl == pytest.approx(now.value - then.value, abs=1e-5)
    price, rate = (ticks.records["price"][between(ticks, 0, 9_990, symbol)][-1] for symbol in "AR")
    assert signals[-1].value == pytest.approx(100 * price * rate**power)
    assert signals[-1].vol == pytest.approx(signals[-1].value * 0.2 * np.hypot(1 / price, 1 / rate), rel=0.2)
    assert signals[-1].positions[0].var == pytest.approx(signals[-1].tail().var, rel=1e-4)


@pytest.mark.slow
def test_amounts_in_two_currencies_are_never_just_added(caplog):
    rows = [Position("A", 0, 1, currency="USD"), Position("B", 0, 1, currency="EUR")]
    with pytest.raises(InputError, match="book main has positions in EUR, USD: say which is the book's"):
        Config(positions=rows)
    with pytest.raises(InputError, match="positions in EUR, no stated currency"):
        Config(positions=[Position("A", 0, 1), rows[1]])
    assert books(merged([Contract("B", "EUR")], MARKET), {"A": 1, "B": 1})[-1].why == ("no_rate",)
    with pytest.raises(InputError, match="no rate for its EUR: give --fx EUR/USD=RATE"):
        Config(positions=rows, book_currency="usd")
    with caplog.at_level(logging.WARNING):
        last = books(merged([Contract("A", "USD"), Contract("B", "EUR", 10)], MARKET), {"A": 1, "B": 1})[-1]
    assert (last.currency, last.light, last.why, last.positions[1].value) == (
        "USD",
        "red",
        ("no_rate",),
        None,
    )
    assert last.value == last.positions[0].value
    assert "book main cannot convert EUR/USD" in caplog.text


def test_the_limits_raise_one_alert_each_and_clear():
    engine = engine_with({"A": 100}, book_var_limit={"main": 500}, book_loss_limit=1_000)
    assert not of_kind(engine.process(MARKET[between(MARKET, 0, 3005)]), "alert", "main")
    signal, raised = engine.on_position("A", 0, 5_000)
    assert (raised.reason, raised.value, raised.threshold, raised.level) == (
        "book_var_limit",
        signal.tail().var,
        500,
        0.99,
    )
    assert engine.alerts == [raised]
    assert list(engine.on_position("A", 0, 100))[1] == replace(raised, active=False, seq=2, peak=raised.value)
    price = MARKET.records["price"][between(MARKET, 0, 3005, "A")][-1]
    fall = [
        Trade("A", at(3006), price - 50),
        Clock(at(3010)),
        Trade("A", at(3016), price - 51),
        Clock(at(3020)),
    ]
    signals = list(engine.process(TickBatch.from_messages(fall)))
    (loss,) = [each for each in of_kind(signals, "alert") if each.reason == "book_loss_limit"]
    assert (loss.ts, loss.value) == (at(3010), -of_kind(signals)[0].day_pnl)
    tomorrow = [Trade("A", at(86_400 + second), price - 51) for second in (1, 2, 11)]
    engine.process(TickBatch.from_messages(tomorrow))
    assert "book_loss_limit" not in [each.reason for each in engine.alerts]


def test_a_book_named_as_an_instrument_has_its_own_topic_for_alerts():
    signals = engine_with({"A": {"A": 1000}}, book_var_limit=1).process(MARKET)
    assert [each.symbol for each in of_kind(signals, "alert")] == ["book:A"]


@pytest.mark.slow
def test_the_position_setting_fills_the_main_book():
    expected = books(MARKET, {"A": 5, "B": -2, "C": 5})[-1]
    assert books(MARKET, (), position=5, symbols={"B": {"position": -2}})[-1].tail().var == pytest.approx(
        expected.tail().var, rel=1e-4
    )
    assert not books(MARKET, (), position=5, clock="tick")


def test_a_what_if_is_what_the_trade_would_give_and_changes_nothing():
    asked, undisturbed, traded = engine_with({"A": 300}), engine_with({"A": 300}), engine_with({"A": 300})
    for engine in (asked, undisturbed, traded):
        last = of_kind(engine.process(MARKET[between(MARKET, 0, 3005)]))[-1]
    answer = asked.what_if({"A": 100, "B": -350})
    assert answer.before.tails == last.tails
    (made,) = traded.process(TickBatch.from_messages([Position("A", 0, 400), Position("B", 0, -350)]))
    assert (answer.after.tails, answer.after.positions) == (made.tails, made.positions)
    assert answer.after.tail().var < answer.before.tail().var
    assert list(asked.process(MARKET[between(MARKET, 3005)])) == list(
        undisturbed.process(MARKET[between(MARKET, 3005)])
    )
    with pytest.raises(InputError, match="b has no price yet: did you mean B"):
        asked.what_if({"b": 1})
    with pytest.raises(InputError, match="there is no book 'other': choose from main"):
        asked.what_if(book="other")
    with pytest.raises(InputError, match="the shock to A is below -100%"):
        asked.what_if(shocks={"A": -5})
    with pytest.raises(InputError, match="must be a finite number"):
        asked.what_if({"A": float("nan")})


def test_a_what_if_needs_no_book():
    engine = engine_with()
    engine.process(MARKET)
    answer = engine.what_if({"A": 100})
    assert (answer.before.tail().var, answer.after.why, engine.books) == (0, (), ())
    assert answer.after.tail().var == pytest.approx(2.33 * 20, rel=0.3)


def test_under_a_shock_the_others_move_by_their_betas():
    engine = engine_with({"B": 100, "N": 100, "Y": 100})
    ticks = merged(correlated("AB", 1000), correlated("N", 1000, seed=4), correlated("Y", 20, start=9_800))
    held = {each.symbol: each.value for each in of_kind(engine.process(ticks))[-1].positions}
    price = ticks.records["price"][between(ticks, 0, 9_990, "A")][-1]
    answer = engine.what_if(shocks={"A": -0.1})
    assert answer.moves["A"] == pytest.approx(-0.1)
    assert answer.moves["B"] * held["B"] / 100 == pytest.approx(-0.1 * price * 0.8, rel=0.15)
    assert abs(answer.moves["N"]) < 0.025
    assert answer.moves["Y"] is None
    assert answer.shock_pnl == pytest.approx(sum(held[each] * answer.moves[each] for each in "BN"))


def test_a_contracts_multiplier_reaches_the_price_signals_position_and_its_limit():
    own = {"A": {"position": 2, "var_limit": 20}, "B": {"position": 2, "multiplier": 5}}
    signals = list(
        engine_with(symbols=own).process(merged([Contract(each, multiplier=50) for each in "AB"], MARKET))
    )
    held = [of_kind(signals, "price", each)[-1].position for each in "AB"]
    assert [each.multiplier for each in held] == [50, 5]
    assert [each.tails[0].var for each in held] == pytest.approx(
        [each.standalone_var for each in of_kind(signals)[-1].positions]
    )
    assert [(each.symbol, each.reason) for each in of_kind(signals, "alert")] == [("A", "var_limit")]


def test_when_one_leg_jumps_the_rest_hedge_it_by_no_more_than_their_own_tails():
    records = MARKET.records.copy()
    records["price"][between(MARKET, 3004, symbols="A")] -= 5
    (after,) = [
        each
        for each in books(TickBatch(MARKET.symbols, records), {"A": 100, "B": -100})
        if each.ts == at(3010)
    ]
    alone, hedge = (each.standalone_var for each in after.positions)
    assert alone > 4 * hedge
    assert after.tail().var > 0.75 * (alone - hedge)
    assert sum(each.var for each in after.positions) == pytest.approx(after.tail().var, rel=1e-9)


def test_a_currency_that_is_held_against_its_own_rate_has_no_risk():
    last = books(MARKET, [Position("A", 0, 1000, currency="USD")], book_currency="EUR", fx={"EUR/USD": "A"})[
        -1
    ]
    assert (last.value, last.day_pnl, last.tail().var, last.tail().breaches, last.why) == (1000, 0, 0, 0, ())


def test_on_daily_bars_a_hedge_that_has_stopped_or_keeps_other_days_is_not_green():
    days = pd.date_range("2015-01-05", periods=400)
    closes = pd.DataFrame(
        {each: MARKET.records["price"][between(MARKET, 0, symbols=each)][:400] for each in "AB"}, days
    )
    for has_close, first in ((np.arange(400) < 395, 395), (days.day_of_week < 5, 200)):
        frame = closes.assign(B=closes["B"].where(has_close))
        table = streamtick.replay(
            frame, positions={"A": 100, "B": -100}, levels=[0.99], refit=False
        ).portfolio
        assert "green" not in table["light"][first:].to_list()


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        (
            {"positions": [Position("A", at(10**6), 1)]},
            "there is no book: every position is dated after the ticks",
        ),
        ({"book_var_limit": 5}, "there is no book: no position was given"),
        (
            {"positions": {"A": 1}, "book_currency": "EUR", "fx": {"EUR/USD": 1.1}},
            "no rate is used for book main",
        ),
    ],
)
def test_a_setting_that_does_nothing_is_named(caplog, settings, warning):
    engine = engine_with(**settings)
    engine.process(MARKET[:300])
    engine.warn_of_unpriced()
    assert warning in caplog.text
