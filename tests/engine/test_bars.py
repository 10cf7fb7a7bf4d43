"""The rules of time and price, on scripted ticks."""

import itertools

import msgspec
import numpy as np
import pytest

from streamtick import Engine, InputError, TickBatch, read_ticks
from streamtick.ticks import SECOND, Clock, Quote, Trade
from tests.engine.tools import check_finite, feed, new_engine, run
from tests.helpers import at, market


def trades(*pairs):
    return [Trade("A", at(seconds), price) for seconds, price in pairs]


def quotes(*triples):
    return [Quote("A", at(seconds), bid, ask) for seconds, bid, ask in triples]


def test_a_bar_holds_the_ticks_before_its_stamp_and_an_empty_one_is_a_zero():
    signals = run(trades((3, 1.00), (10, 1.05), (19.999, 1.02), (20, 1.50), (45, 9.0)), "price")
    assert [(s.ts, s.seq, s.price, s.move) for s in signals] == [
        (at(10), 1, 1.00, None),
        (at(20), 2, 1.02, 2),
        (at(30), 3, 1.50, 48),
        (at(40), 4, 1.50, 0),
    ]
    assert [s.price_age_s for s in signals] == [7, 0.001, 10, 20]
    assert [s.log_score is None for s in signals] == [True, False, False, False]


def test_observations_match_a_plain_reading_of_the_ticks():
    messages = market(seconds=1800, per_second=0.4)
    signals = run(messages, price="trade")
    prints = [(m.ts, round(100 * m.price)) for m in messages if isinstance(m, Trade)]
    books = [(m.ts, round(100 * (m.ask - m.bid))) for m in messages if isinstance(m, Quote)]

    def last(series, end):
        return [value for ts, value in series if ts < end][-1]

    for signal in signals:
        start = signal.ts - round(signal.bar_s * SECOND)
        if signal.kind == "price" and signal.seq > 1:
            assert signal.move == last(prints, signal.ts) - last(prints, start)
        elif signal.kind == "activity":
            changes = [ts for (_, a), (ts, b) in itertools.pairwise(prints) if a != b]
            assert signal.count == sum(start <= ts < signal.ts for ts in changes)
        elif signal.kind == "spread":
            assert signal.spread == last(books, signal.ts)
    assert {signal.kind for signal in signals} == {"price", "activity", "spread"}


def test_clock_marks_close_bars_of_the_named_symbols_or_of_all():
    engine = new_engine()
    feed(engine, [Clock(at(100)), Trade("A", at(1), 1.0), Trade("B", at(1), 2.0)])
    assert [(s.symbol, s.ts) for s in engine.on_clock(at(10), ["B"])] == [("B", at(10))]
    assert [(s.symbol, s.ts) for s in engine.on_clock(at(20))] == [
        ("A", at(10)),
        ("A", at(20)),
        ("B", at(20)),
    ]


def test_a_slightly_late_tick_counts_now_and_a_later_one_is_dropped():
    engine = new_engine()
    signals = feed(engine, trades((1, 1.00), (11, 1.01), (9, 1.02), (8.999, 5.00), (20, 1.0)), "price")
    assert [(s.price, s.price_age_s) for s in signals] == [(1.00, 9), (1.02, 9)]
    assert engine.drops == {"late": 1, "outside_hours": 0, "invalid": 0}


@pytest.mark.parametrize(
    ("price", "rounded"),
    [(181.525, 181.52), (181.535, 181.53), (181.5251, 181.53), (-0.015, -0.02), (0.29, 0.29)],
)
def test_halves_go_down(price, rounded):
    assert run([*trades((0, price)), Clock(at(10))], "price")[0].price == rounded


def test_every_half_tick_mid_goes_down():
    bids = np.arange(138_000, 138_300)
    ticks = quotes(*((10 * i, bid / 1e5, (bid + 1) / 1e5) for i, bid in enumerate(bids.tolist())))
    assert [s.price for s in run(ticks, "price", tick_size=1e-5)] == (bids[:-1] / 1e5).tolist()


@pytest.mark.parametrize(
    ("choice", "prices", "moves"),
    [
        ("auto", [1.01, 1.03, 2.00, 2.01], [None, 2, None, 1]),
        ("trade", [2.00, 2.01], [None, 1]),
        ("mid", [1.01, 1.03, 1.03, 1.06], [None, 2, 0, 3]),
    ],
)
def test_which_price_is_followed(choice, prices, moves):
    ticks = [
        *quotes((1, 1.0, 1.02), (11, 1.02, 1.04)),
        *trades((21, 2.0), (31, 2.01)),
        *quotes((32, 1.05, 1.07)),
    ]
    signals = run([*ticks, Clock(at(40))], "price", price=choice)
    assert [(s.price, s.move, s.gap_move) for s in signals] == [
        (*x, None) for x in zip(prices, moves, strict=True)
    ]


def test_invalid_quotes_are_counted_and_kept_from_the_spread():
    engine = new_engine()
    ticks = quotes((1, 1.00, 1.03), (6, 1.02, 1.02), (11, 1.05, 1.01), (16, None, 1.5), (17, None, None))
    assert [s.spread for s in feed(engine, [*ticks, Clock(at(20))], "spread")] == [3, 3, 3, 3]
    assert engine["A"].counts | {"crossed": 1, "locked": 1, "one_sided": 2, "ticks": 5} == engine["A"].counts


def test_the_tick_clock_steps_on_every_trade_or_change_of_the_mid():
    ticks = [
        *quotes((1, 1.0, 1.02), (2, 0.99, 1.03), (3, 1.02, 1.04)),
        *trades((4, 2.0), (4, 2.0), (5, 1.97)),
    ]
    signals = run([*ticks, *quotes((6, 3.0, 3.02)), Clock(at(30))], "price", clock="tick")
    assert [(s.ts, s.move) for s in signals] == [
        (at(1), None),
        (at(3), 2),
        (at(4), None),
        (at(4), 0),
        (at(5), -3),
    ]
    assert {s.bar_s for s in signals} == {None}


def test_settings_under_another_spelling_are_warned_of(caplog):
    engine = new_engine(symbols={"btc/usd": {"position": 2}, "V:ETH-USD": {"position": 1}})
    for symbol in ("V:BTC-USD", "V:ETH-USD", "W:ETH-USD"):
        engine.on_trade(symbol, at(0), 100.0)
    assert [line for line in caplog.messages if "settings" in line] == [
        "V:BTC-USD does not get the settings of btc/usd: a name must match exactly"
    ]


def test_settings_apply_per_symbol():
    own = {"B": {"price_bar": "30s", "levels": [0.9, 0.95, 0.99], "tick_size": 0.05, "activity_lags": 2000}}
    signals = run(market("AB"), "price", symbols=own)
    found = {
        (s.symbol, s.bar_s, s.tick_size, tuple((t.level, t.side) for t in s.tails[:2]), len(s.tails))
        for s in signals
    }
    assert found == {
        ("A", 10, 0.01, ((0.99, "long"), (0.99, "short")), 4),
        ("B", 30, 0.05, ((0.9, "long"), (0.9, "short")), 6),
    }


HOURS = np.arange(0, 5 * 3600, 4.0).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    "ticks",
    [
        [tick for s in HOURS for tick in (Trade("A", at(s), 5.0), Quote("A", at(s), 5.0, 5.01))],
        [tick for s in HOURS for tick in (Trade("A", at(s), 5 + s % 3 / 100), Quote("A", at(s), None, 5.01))],
        [Trade("A", at(s), 5 + s % 3 / 100 + 10_000 * (s > 2000)) for s in HOURS],
        [Quote("A", at(s), 5.0, 5.01 + s % 3 / 100 + 10_000 * (2000 < s < 2500)) for s in HOURS],
        [Quote("A", at(s), -1e12 * (s % 3), 1e12 * (s % 7)) for s in HOURS],
    ],
    ids=["no change", "one-sided", "a million-tick jump", "a million-tick spread", "absurd throughout"],
)
def test_degenerate_markets_give_finite_signals(ticks):
    signals = run(ticks, refit=True)
    check_finite(signals)
    prices = [signal for signal in signals if signal.kind == "price"]
    assert prices[-1].state == "ready"
    assert all(s.vol is not None and s.log_score is not None for s in prices[1:])
    assert all(
        0 <= t.var <= t.es and t.breach_prob <= 1 - t.level for s in signals for t in getattr(s, "tails", ())
    )
    assert not [s.reason for s in signals if s.kind == "refit" and "failed" in (s.reason or "")]


def test_a_huge_move_is_reported_and_then_forgotten():
    ticks = [Trade("A", at(s), 5 + s % 3 / 100 + 10_000 * (s > 2000)) for s in HOURS]
    signals = run(ticks, "price", refit=True)
    assert max(s.move or 0 for s in signals) >= 999_998
    assert signals[-1].tail(0.99).var < 20


def test_an_unusable_price_is_counted_and_stops_nothing():
    engine = new_engine()
    batch = TickBatch.from_messages([*trades((1, 1.0), (2, 1e300), (3, 1.0), (4, 1.0)), Clock(at(10))])
    batch.records["price"][2], batch.records["ts"][3] = np.nan, -5
    assert [s.price for s in engine.process(batch)] == [1.0]
    assert engine.drops["invalid"] == 3


@pytest.mark.parametrize(("per_second", "warnings"), [(1, 1), (10**3, 1), (SECOND, 0)])
def test_times_in_a_coarser_unit_are_warned_of_once(per_second, warnings, caplog):
    engine = new_engine()
    for second in range(3):
        engine.on_trade("A", (1_710_000_001 + second) * per_second, 100.0)
    assert caplog.text.count("ts must be in nanoseconds") == warnings


def test_single_quotes_with_sizes_are_as_a_batch():
    quotes = [Quote("A", at(3 * n), 100 + n % 7 / 100, 100.1, 1 + n % 5, 9 - n % 3) for n in range(200)]
    engine = new_engine()
    singly = [signal for quote in quotes for signal in engine.on_quote(*msgspec.structs.astuple(quote))]
    assert singly == feed(new_engine(), quotes)
    assert singly != feed(new_engine(), [Quote(*msgspec.structs.astuple(quote)[:4]) for quote in quotes])


def test_misuse_is_named():
    with pytest.raises(TypeError, match="expected a Config"):
        Engine({"levels": [0.99]})
    with pytest.raises(TypeError, match=r"no option 'timezone': choose from .* tz,"):
        read_ticks("ticks.csv", timezone="UTC")
    engine = new_engine()
    with pytest.raises(InputError, match="ts must be an integer of nanoseconds"):
        engine.on_trade("A", 1.7e9, 1.0)
    with pytest.raises(KeyError, match="no ticks of 'B'"):
        engine["B"]
    batch = TickBatch.from_messages(trades((1, 1.0)))
    batch.records["symbol"] = 3
    with pytest.raises(InputError, match="record 0 has an unknown kind or symbol"):
        engine.process(batch)


@pytest.mark.parametrize(("tick_size", "name"), [(None, "price"), (0.01, "extreme")], ids=["holding", "off"])
def test_the_window_of_a_filter_that_has_not_begun_is_empty(tick_size, name):
    engine = new_engine(tick_size=tick_size)
    feed(engine, trades((1, 1.0), (25, 1.01)))
    assert engine["A"].window(name).tolist() == []
    with pytest.raises(InputError, match="unknown filter 'prices': choose from price, activity"):
        engine["A"].window("prices")
