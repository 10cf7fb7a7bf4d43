"""When the market or the feed goes wrong, the signals are right or say that they are not."""

import numpy as np
import pytest
from msgspec.structs import replace

from streamtick import Config, Engine, InputError
from streamtick.registry import CAUSES
from streamtick.ticks import SECOND, Clock, Gap, Quote, Trade
from tests.engine.tools import feed, new_engine, run
from tests.helpers import at

WHEN, END = 7205, 12_000  # seconds: when things go wrong, and when the ticks end
WAYS = pytest.mark.parametrize(("way", "hurt"), [(-1, "long"), (1, "short")], ids=["down", "up"])
MODES = pytest.mark.parametrize("settings", [{}, {"price_model": "skellam"}, {"clock": "tick"}], ids=str)


def stock(seed=0):
    """Simulated: each second a quote two ticks wide, and half a second later a trade at one side of it."""
    rng = np.random.default_rng(seed)
    bids = 10_000 + np.rint(0.8 * rng.standard_t(5, END)).cumsum()
    for second, (bid, side) in enumerate(zip(bids.tolist(), rng.integers(0, 2, END).tolist(), strict=True)):
        yield Quote("A", at(second), bid / 100, (bid + 2) / 100)
        yield Trade("A", at(second + 0.5), (bid + 2 * side) / 100, 100.0)


TICKS = list(stock())


def since(tick):
    return (tick.ts - at(WHEN)) / SECOND


def edited(edit, seconds=END, kind=(Trade, Quote)):
    """The ticks, with those of a kind in the seconds after WHEN edited. None drops one."""
    ticks = (edit(each) if isinstance(each, kind) and 0 <= since(each) < seconds else each for each in TICKS)
    return list(filter(None, ticks))


def moved(tick, ticks):
    names = ("price",) if isinstance(tick, Trade) else ("bid", "ask")
    return replace(tick, **{name: round(getattr(tick, name) + ticks / 100, 2) for name in names})


def last(kind):
    return [each for each in TICKS if isinstance(each, kind) and since(each) < 0][-1]


def between(signals, start, end, kind="price"):
    found = [each for each in signals if each.kind == kind and start < since(each) <= end]
    assert found or kind != "price"
    return found


def alerts(signals, reason):
    return [each for each in signals if each.kind == "alert" and each.reason == reason]


def is_trusted(signal):
    return (signal.state, signal.light) == ("ready", "green")


def usual_var(signals, side="long"):
    return np.median([each.tail(side=side).var for each in between(signals, -600, 0)])


def replay(ticks, **settings):
    """Every run also checks that a signal says why exactly when it is not to be trusted."""
    signals = run(ticks, activity_first_fit=60, **settings)
    for signal in (each for each in signals if hasattr(each, "light")):
        assert is_trusted(signal) == (not signal.why), signal
        assert set(signal.why) <= set(CAUSES)
        every = (*signal.tails, *getattr(signal, "liquidity_tails", ()))
        assert signal.light == max((tail.light for tail in every), key=["green", "amber", "red"].index)
        assert min(tail.var for tail in signal.tails) >= 0
        assert all(tail.var >= signal.tail(tail.level, tail.side).var for tail in signal.tails)
    return signals


@MODES
def test_an_ordinary_day_has_no_fault(settings):
    signals = replay(TICKS, **settings)
    assert {why for each in signals for why in getattr(each, "why", ()) if "breaches" not in why} == {
        "warming"
    }
    assert {each.reason for each in signals if each.kind == "alert"} <= {"move", "mid_move", "activity"}


@WAYS
@pytest.mark.parametrize("per_bar", [20, 80, 900])
@pytest.mark.parametrize("settings", [{}, {"price_model": "skellam"}, {"price": "mid"}], ids=str)
def test_the_var_rises_at_once_and_keeps_up_with_a_run(way, hurt, per_bar, settings):
    signals = replay(edited(lambda tick: moved(tick, way * per_bar * min(since(tick), 65) / 10)), **settings)
    during = [each.tail(side=hurt).var for each in between(signals, 10, 65)]
    assert during[0] > usual_var(signals, hurt)
    assert min(during[2:]) >= 0.75 * per_bar
    assert per_bar < 80 or since(alerts(signals, "move")[0]) < 30


@WAYS
def test_quotes_that_trail_a_run_do_not_make_it_look_like_a_bounce(way, hurt):
    def trailing(tick):
        return moved(tick, way * 8 * np.clip(since(tick) - (25 if isinstance(tick, Quote) else 0), 0, 65))

    signals = replay(edited(trailing))
    for signal in between(signals, 10, 65):
        assert (signal.tail(side=hurt).var > 60, "quote_mismatch" in signal.why) == (True, True)
        assert (signal.liquidity_tails, signal.bid) == ((), None)
    assert [each.active for each in alerts(signals, "quote_mismatch")] == [True, False]


@pytest.mark.parametrize("ticks", [-9_000, -500, 60, 500, 1_000_000])
@pytest.mark.parametrize("has_quotes", [False, True])
def test_a_bad_print_is_published_and_forgotten_within_the_hour_at_every_horizon(ticks, has_quotes):
    def shortfalls(messages):
        signals = replay(
            [each for each in messages if has_quotes or isinstance(each, Trade)], horizons=["1m", "5m"]
        )
        return between(signals, 0, 5)[0], np.mean(
            [[tail.es for tail in s.tails] for s in between(signals, 3600, 4200)], 0
        )

    (signal, later), (_, clean) = (
        shortfalls(edited(lambda t: moved(t, ticks * (since(t) == 4.5)), 5)),
        shortfalls(TICKS),
    )
    assert signal.move == pytest.approx(ticks, abs=15)
    assert later == pytest.approx(clean, rel=0.15)


def test_when_trades_stop_the_mid_carries_on_until_they_are_back():
    signals = replay(edited(lambda tick: None, 1800, Trade))
    assert not any(map(is_trusted, between(signals, 120, 1800)))
    on_mid = between(signals, 320, 1800)
    assert {(each.state, "trades_stale" in each.why, each.price_age_s) for each in on_mid} == {
        ("ready", True, 1.0)
    }
    assert min(each.tail().var for each in on_mid) >= 0.5 * usual_var(signals)
    raised, cleared = alerts(signals, "trades_stale")
    assert (since(raised), since(cleared), cleared.peak) == (300, 1800.5, 1801)
    assert all(map(is_trusted, between(signals, 1810, 2400)))
    prices = between(signals, -10, 2400)
    assert sum((each.move or 0) + (each.gap_move or 0) for each in prices[1:]) == round(
        100 * (prices[-1].price - prices[0].price)
    )


@pytest.mark.parametrize(
    ("price", "dead", "cause"), [("trade", Trade, "trades_stale"), ("mid", Quote, "quotes_stale")]
)
def test_a_price_that_the_settings_fix_goes_stale_with_its_input(price, dead, cause):
    signals = replay(edited(lambda tick: None, 1800, dead), price=price)
    stale = between(signals, 0, 1800)[-1]
    assert (stale.state, stale.why, since(stale)) == ("stale", (cause,), 300)
    records = [
        [(tail.breaches, tail.expected) for tail in each.tails] for each in (stale, between(signals, 0, 5)[0])
    ]
    assert records[0] == records[1]  # nothing was learned from the silence
    assert stale.vol == pytest.approx(between(signals, 0, 5)[0].vol, rel=0.02)
    assert [each.active for each in alerts(signals, cause)] == [True, False]
    assert between(signals, 1800, 1810)[0].gap_move is not None


def test_trades_that_never_come_back_after_a_gap_are_missed():
    ticks = edited(lambda tick: None if isinstance(tick, Trade) or since(tick) < 1000 else tick)
    signals = replay(ticks)
    assert [since(each) for each in alerts(signals, "trades_stale")] == [1300]
    assert "trades_stale" in between(signals, 1300, 1310)[0].why


def test_nothing_is_computed_from_quotes_that_have_stopped():
    signals = replay(edited(lambda tick: None, 1800, Quote))
    assert {(each.bid, each.liquidity_tails, each.why) for each in between(signals, 300, 1800)} == {
        (None, (), ())
    }
    stale = between(signals, 0, 1800, "spread")[-1]
    assert (stale.state, stale.why, since(stale)) == ("stale", ("quotes_stale",), 300)
    assert [(each.active, since(each)) for each in alerts(signals, "quotes_stale")] == [
        (True, 300),
        (False, 1800),
    ]
    assert between(signals, 1820, 1830)[0].liquidity_tails


def test_when_both_stop_it_is_one_alert():
    signals = replay(edited(lambda tick: None, 1800))
    assert [each.reason for each in between(signals, 0, 1799, "alert")] == ["stale"]
    assert not any(map(is_trusted, between(signals, 90, 1799)))
    assert between(signals, 0, 1799)[-1].why == ("silence",)


@pytest.mark.parametrize(("kind", "cause"), [(Trade, "trades_late"), (Quote, "quotes_late")])
@pytest.mark.parametrize("lag", [5, 45, 200])
def test_trades_and_quotes_each_have_their_own_clock(kind, cause, lag):
    ticks = sorted(TICKS, key=lambda each: since(each) + lag * (isinstance(each, kind) and since(each) >= 0))
    engine = new_engine()
    signals = feed(engine, ticks)
    prices = between(signals, lag + 20, 290)
    assert (engine.drops["late"] > 0) == (lag > 60)
    assert {cause in each.why for each in prices} == {lag > 10}
    assert bool(alerts(signals, cause)) == (lag > 10)
    if kind is Trade and lag < 60:
        assert all(lag <= each.price_age_s <= lag + 2 for each in prices)


def test_old_ticks_that_are_sent_again_are_dropped_and_are_no_fault():
    cut = 2 * WHEN
    engine = new_engine()
    signals = feed(engine, [*TICKS[:cut], *TICKS[cut - 100 : cut - 10], *TICKS[cut:]])
    assert (engine.drops["late"], signals) == (90, run(TICKS))


@MODES
def test_a_feed_that_repeats_one_price_is_not_a_quiet_market(settings):
    repeated = {kind: last(kind) for kind in (Trade, Quote)}
    signals = replay(edited(lambda tick: replace(repeated[type(tick)], ts=tick.ts), 3000), **settings)
    before = between(signals, -10, 5)[-1].tail().var
    frozen = between(signals, 90, 2990)
    assert {(each.light, "frozen" in each.why, each.move, each.log_score) for each in frozen} == {
        ("amber", True, 0, None)
    }
    assert min(each.tail().var for each in frozen) >= before
    raised, cleared = alerts(signals, "frozen")
    assert (since(raised) < 90, cleared.peak) == (True, pytest.approx(3000, abs=20))
    assert "frozen" not in between(signals, 3020, 3030)[0].why


def test_a_price_that_never_moved_is_not_frozen():
    signals = replay([Trade("A", at(second), 1.0) for second in range(0, END, 2)])
    assert is_trusted(between(signals, 0, END)[-1])


@WAYS
@pytest.mark.parametrize("trades", ["at the limit", "none", "never"])
def test_a_price_that_is_locked_at_a_limit_keeps_its_risk(way, hurt, trades):
    limit = round(last(Trade).price + 2 * way, 2)

    def locked(tick):
        if isinstance(tick, Trade):
            return replace(tick, price=limit) if trades == "at the limit" else None
        return replace(tick, bid=None, ask=limit) if way < 0 else replace(tick, bid=limit, ask=None)

    signals = replay([each for each in edited(locked, 1800) if trades != "never" or isinstance(each, Quote)])
    during = between(signals, 15, 1800)
    assert len(during) == 178
    for signal in during:
        assert (signal.light != "green", "one_sided" in signal.why, signal.liquidity_tails) == (
            True,
            True,
            (),
        )
        assert signal.tail(side=hurt).var >= usual_var(signals, hurt)
    assert (during[-1].price == limit) == (trades != "none")
    assert not any(map(is_trusted, between(signals, 15, 1800, "spread")))
    assert [each.active for each in alerts(signals, "one_sided")] == [True, False]


@WAYS
@pytest.mark.parametrize("halt", [120, 900])
def test_the_var_is_up_when_a_halt_ends_at_another_price(way, hurt, halt):
    signals = replay(edited(lambda tick: None if since(tick) < halt else moved(tick, way * 500)))
    assert not any(map(is_trusted, between(signals, 80, halt)))
    first = between(signals, halt, halt + 10)[0]
    assert (first.move or first.gap_move) == pytest.approx(way * 500, abs=60)
    assert first.tail(side=hurt).var > 50


def test_a_quote_that_has_stuck_gives_no_cost_of_getting_out():
    stuck = last(Quote)
    signals = replay(edited(lambda tick: replace(stuck, ts=tick.ts), 1800, Quote))
    assert not any(each.liquidity_tails for each in between(signals, 300, 1800))
    assert not any(map(is_trusted, between(signals, 300, 1800, "spread")))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("every", "jitter", "advice"),
    [(60, 0, "use --bar 1m\n"), (30, 2, "use --bar 30s\n"), (300, 0, "use --bar 5m --stale-after 25m\n")],
)
def test_data_that_is_coarser_than_the_bar_is_said_to_be(caplog, every, jitter, advice):
    rng = np.random.default_rng(0)
    ticks = [
        Trade(symbol, at(every * i + jitter * rng.random()), 100 + rng.integers(50) / 100)
        for i in range(500)
        for symbol in "AB"
        if i % 50
    ]
    signals = replay(ticks)
    assert all(
        "coarse_data" in each.why for each in signals if each.kind == "price" and each.ts > at(15 * every)
    )
    assert caplog.text.count(advice) == 1
    assert [(each.active, round(each.value, -1)) for each in alerts(signals, "coarse_data")] == [
        (True, every)
    ] * 2
    assert not alerts(replay(ticks, price_bar=every, stale_after=5 * every), "coarse_data")


def test_sparse_trades_at_random_times_are_not_coarse_data():
    times = np.random.default_rng(1).exponential(40, 5000).cumsum()
    assert not alerts(
        run([Trade("A", at(each), 100 + i % 7 / 100) for i, each in enumerate(times)]), "coarse_data"
    )


def test_a_stale_signal_says_what_stopped_it():
    for ending, settings, why in [
        (Gap("A", at(5000)), {}, "gap"),
        (Clock(at(9000)), {}, "silence"),
        (Clock(at(9000)), {"session": "00:00-01:23:20 UTC"}, "closed"),
    ]:
        signal = [each for each in replay([*TICKS[:10_000], ending], **settings) if each.kind == "price"][-1]
        assert (signal.state, signal.why) == ("stale", (why,))


@pytest.mark.parametrize("night", [{"session": "00:00-02:00 UTC"}, {}], ids=["close", "silence"])
def test_a_night_does_not_clear_a_limit(night):
    next_day = [replace(each, ts=each.ts + 86_400 * SECOND) for each in TICKS[:2000]]
    signals = replay([*TICKS, *next_day], var_limit_ticks=1, **night)
    assert [each.active for each in alerts(signals, "var_limit")] == [True]


def test_an_alert_gives_its_peak_when_it_clears():
    steps = {0: -60, 10: -100, 20: -400, 30: -50}
    signals = replay(
        edited(lambda t: moved(t, sum(size for start, size in steps.items() if since(t) >= start))),
        var_limit_ticks=25,
    )
    raised, cleared = (each for each in alerts(signals, "move") if since(each) >= 0)
    assert (raised.peak, cleared.value, cleared.peak) == (None, raised.value, pytest.approx(-610, abs=15))
    worst = max(each.tail(side=side).var for each in between(signals, 0, 900) for side in ("long", "short"))
    assert max(each.peak or 0 for each in alerts(signals, "var_limit")) == worst


def test_a_limit_can_name_its_level(caplog):
    def raised(**settings):
        return [
            (each.ts, each.value, each.level)
            for each in alerts(run(TICKS[:4000], var_limit_ticks=10, **settings), "var_limit")
        ]

    assert raised(levels=[0.99])[0][2] == 0.99
    assert raised(levels=[0.9, 0.99], var_limit_level=0.99)[0][2] == 0.99
    assert not caplog.text
    assert raised(levels=[0.9, 0.99]) == []
    assert "the VaR limit applies at the lowest level, 0.9: choose one with var_limit_level" in caplog.text
    with pytest.raises(InputError, match="var_limit_level must be one of the levels"):
        Config(var_limit_level=0.95)


@pytest.mark.parametrize("settings", [{"var_limit": 100}, {"symbols": {"A": {"var_limit": 100}}}], ids=str)
def test_a_limit_in_money_without_a_position_is_warned_of(caplog, settings):
    Engine(Config(**settings))
    assert "var_limit will never alert, with no position" in caplog.text


def test_a_limit_is_reported_as_it_was_set_whatever_changes():
    engine = new_engine(position=100, var_limit=2.5)
    seen = feed(engine, TICKS[:2000])
    for cut, settings in {2000: {"var_limit": 2.5}, 2100: {"var_limit": 3}, 2200: {}}.items():
        engine, earlier = new_engine(position=700, **settings), engine
        engine.restore(earlier.export())
        assert engine.alerts == earlier.alerts
        seen += feed(engine, TICKS[cut : cut + 100])
    assert [(each.active, each.threshold, each.unit) for each in alerts(seen, "var_limit")] == [
        (True, 2.5, "currency"),
        (True, 3, "currency"),
        (False, 3, "currency"),
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("side", "off"), [("bid", -0.3), ("bid", -5), ("ask", 1), ("bid", -90)])
def test_one_bad_side_of_the_quote_lowers_no_var(side, off):
    ticks = edited(lambda tick: replace(tick, **{side: round(getattr(tick, side) + off, 2)}), 600, Quote)
    signals = replay(ticks, horizons=["5m"])
    for signal in between(signals, 0, 600):
        assert all(tail.var >= 0.6 * usual_var(signals, tail.side) for tail in signal.tails)
        assert abs(signal.mean) < 2


@WAYS
def test_trades_that_run_away_from_a_dead_quote_take_the_mid_off_green(way, hurt):
    ticks = edited(
        lambda tick: None if isinstance(tick, Quote) else moved(tick, way * 8 * min(since(tick), 60)), 290
    )
    signals = replay(ticks, price="mid")
    for signal in between(signals, 10, 280):
        assert "quote_mismatch" in signal.why
        assert signal.tail(side=hurt).var > 1.5 * usual_var(signals, hurt)


def test_a_quote_that_is_repeated_around_moving_trades_is_frozen():
    stuck = replace(last(Quote), bid=last(Quote).bid - 2, ask=last(Quote).ask + 2)
    signals = replay(edited(lambda tick: replace(stuck, ts=tick.ts), 1800, Quote))
    assert not any(each.liquidity_tails for each in between(signals, 120, 1800))
    assert all("quotes_frozen" in each.why for each in between(signals, 120, 1800, "spread"))
    assert [each.active for each in alerts(signals, "quotes_frozen")] == [True, False]


def test_a_book_that_stays_crossed_is_no_good_price():
    ticks = edited(lambda tick: replace(tick, bid=round(tick.bid + 2, 2)), 1800, Quote)
    signals = replay([each for each in ticks if isinstance(each, Quote)])
    assert all("crossed" in each.why for each in between(signals, 70, 1800))
    assert "crossed" not in between(signals, 1800, 1810)[0].why


@pytest.mark.parametrize("first", [0.0, 50.0, 9_000.0])
def test_a_bad_first_price_is_forgotten(first):
    def later(price):
        ticks = [Trade("A", at(-1), price), *(each for each in TICKS[:9000] if isinstance(each, Trade))]
        signals = replay(ticks, horizons=["5m", "close"], session="22:00-16:00 UTC")
        signal = [each for each in signals if each.kind == "price"][-1]
        return [tail.es for tail in (*signal.tails, *signal.session_tails)]

    assert later(first) == pytest.approx(later(100.0), rel=0.2)


@pytest.mark.parametrize("bar", ["5m", "10m"])
def test_a_bar_that_is_longer_than_stale_after_is_not_coarse_data(bar):
    assert not alerts(replay(TICKS, price_bar=bar), "coarse_data")


def test_a_bar_that_can_never_close_is_warned_of(caplog):
    new_engine(price_bar="24h", session="09:30-16:00 UTC")
    assert "a price bar that is longer than the trading day never closes" in caplog.text
