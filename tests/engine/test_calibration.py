"""The tails on simulated markets that the papers' models get wrong."""

import itertools

import numpy as np
import pytest

from streamtick import InputError, TickBatch
from streamtick.engine.risk import calibration
from streamtick.engine.state.layout import GAUGE, GREEN, LONG, RED, UPPER
from streamtick.ticks import QUOTE, RECORD, SECOND, TRADE, Clock, Gap, Quote, Trade
from tests.engine.tools import feed, new_engine, run
from tests.helpers import at, market

SIGNS = {"long": -1, "short": 1}


def bars(trades, bids=None, asks=None, **settings):
    """The price signals of a market with a trade, after any quote, in each ten seconds. Prices are ticks."""
    records = np.full((len(trades), 2), np.nan, [(name, "f8") for name in RECORD.names[3:]])
    ticks = np.zeros(records.shape, RECORD)
    ticks[list(RECORD.names[3:])] = records
    ticks["ts"] = (at(1) + 10 * SECOND * np.arange(len(trades)))[:, None]
    ticks["kind"], ticks["price"][:, 1] = (QUOTE, TRADE), trades
    if bids is not None:
        ticks["price"][:, 0], ticks["ask"][:, 0] = bids, asks
    batch = TickBatch(("A",), ticks[:, 1].copy() if bids is None else ticks.ravel())
    return [s for s in new_engine(tick_size=1, **settings).process(batch) if s.kind == "price"]


def walk(moves):
    return 1e6 + np.cumsum(np.rint(moves))


def ratio(signal, side="long", **which):
    tail = signal.tail(side=side, **which)
    return tail.breaches / tail.expected


@pytest.mark.slow
def test_a_lopsided_market_is_corrected_on_each_side():
    rng = np.random.default_rng(0)
    moves = rng.normal(3, 20, 30_000) - rng.exponential(100, 30_000) * (rng.random(30_000) < 0.03)
    plain, calibrated = (bars(walk(moves), calibration=on)[-1] for on in (False, True))
    assert ratio(plain, "long") > 1.25
    assert ratio(plain, "short") < 0.5
    assert [ratio(calibrated, side) for side in SIGNS] == pytest.approx([1, 1], abs=0.15)


@pytest.mark.slow
def test_the_shortfall_is_corrected_too():
    rng = np.random.default_rng(1)
    moves = rng.normal(0, 20, 60_000) + 300 * (rng.random(60_000) < 0.003) * rng.choice([-1, 1], 60_000)
    signals = bars(walk(moves))[20_000:]
    true = np.mean(np.sort(moves)[-600:])
    assert np.mean([s.tail(side="short").es for s in signals]) == pytest.approx(true, rel=0.15)


@pytest.mark.parametrize("settings", [{}, {"calibration": False}, {"clock": "tick"}], ids=str)
def test_the_record_counts_what_was_published(settings):
    signals = run([*market(seconds=3000), Gap("A", at(3000))], **settings, levels=[0.6, 0.99], price="trade")
    for kind, field in (("price", "move"), ("activity", "count"), ("spread", "spread")):
        own = [s for s in signals if s.kind == kind and s.state != "stale"]
        for index, tail in enumerate(own[-1].tails):
            scored = [
                (SIGNS.get(tail.side, 1) * getattr(after, field), before.tails[index])
                for before, after in itertools.pairwise(own)
            ]
            assert tail.breaches == sum(loss > past.var for loss, past in scored)
            assert tail.expected == pytest.approx(sum(past.breach_prob for _, past in scored))
            assert all(0 <= past.breach_prob <= 1 - past.level and past.es >= past.var for _, past in scored)
        assert own[-1].tails[0].breaches > 0


def test_a_rarer_level_is_never_the_milder():
    levels = [0.6, 0.95, 0.951, 0.9999]
    for signal in run(market(seconds=6000), levels=levels, horizons=["1m"]):
        for tails in (getattr(signal, "tails", ()), getattr(signal, "liquidity_tails", ())):
            for low, high in itertools.combinations(tails, 2):
                if (low.side, low.steps) == (high.side, high.steps):
                    assert (low.level < high.level, low.var <= high.var, low.es <= high.es) == (True,) * 3


def test_the_light_stays_green_on_an_ordinary_market_and_turns_red_on_a_cluster():
    moves = np.random.default_rng(2).laplace(0, 10, 12_000)
    moves[10_000:10_006] = -100 * 4.0 ** np.arange(6)
    signals = bars(1e9 + walk(moves))
    assert np.mean([s.light == "green" for s in signals[:10_000]]) > 0.97
    assert "red" not in {s.light for s in signals[:10_000]}
    assert (signals[10_005].light, signals[10_005].tail(side="long").light) == ("red", "red")
    assert signals[10_005].tail(side="short").light == "green"
    assert signals[-1].tail().light != "red"


@pytest.mark.parametrize(("shift", "light"), [(3.9, GREEN), (4.1, RED), (-4.1, RED)])
def test_the_light_turns_red_when_the_correction_is_at_its_limit(shift, light):
    track = calibration.new_tracks([0.99], calibration.MODEL_WEIGHTS).view(np.recarray)[0]
    gauge = np.zeros(1, GAUGE).view(np.recarray)[0]
    track[0].weights[0], gauge.conditions[0] = shift, 1.0
    calibration.set_targets(track, gauge, UPPER, 0.0, True, True)
    target = track[0].target_prob
    assert np.log(0.01 / 0.99 * (1 - target) / target) == pytest.approx(np.clip(shift, -4, 4))
    calibration.adopt(track, 0, (10.0, target, target), 0.0, True)
    calibration.score(track, 0.0, 1, True, np.zeros(10))
    assert (track[0].light, track[0].expected) == (light, pytest.approx(0.01))


@pytest.mark.parametrize(
    ("levels", "shifts"),
    [([0.9, 0.99, 0.999, 0.9999], [2, 2, 2.5, 3]), ([0.95, 0.9999], [2, 3]), ([0.999], [2])],
)
def test_a_shift_grows_beyond_99_percent_and_only_there(levels, shifts):
    track = calibration.new_tracks(levels, calibration.MODEL_WEIGHTS, growth=0.25).view(np.recarray)[0]
    calibration.set_targets(track, np.zeros(1, GAUGE).view(np.recarray)[0], LONG, 2.0, True, True)
    assert np.log(track.odds) == pytest.approx(shifts)


def test_trades_at_the_mid_which_are_rounded_down_do_not_bias_the_mean():
    bids = np.full(6000, 1000.0)
    signals = bars(bids + np.random.default_rng(7).choice([0, 0.5, 1], 6000), bids, bids + 1)[1000:]
    assert np.mean([signal.mean for signal in signals]) == pytest.approx(0, abs=0.03)


def test_the_bounce_is_forecast_from_the_quote():
    at_the_ask = np.random.default_rng(4).random(3000) < 0.5
    bids = np.full(3000, 1000.0)
    signals = bars(bids + 4 * at_the_ask, bids, bids + 4)[1000:]
    assert all((signal.mean < 0) == (signal.price == 1004) for signal in signals)
    plain = bars(bids + 4 * at_the_ask, bids, bids + 4, calibration=False)[1000:]
    assert np.mean([s.log_score for s in signals]) > np.mean([s.log_score for s in plain]) + 0.3


@pytest.mark.parametrize(
    ("persistence", "least", "most"), [(1.0, 2.0, 3.0), (0.0, 0.8, 1.3)], ids=["walk", "noise"]
)
def test_a_horizon_is_learned_and_is_not_the_square_root_rule(persistence, least, most):
    shocks = np.rint(np.random.default_rng(5).laplace(0, 10, 30_000))
    signals = bars(1e6 + (shocks.cumsum() if persistence else shocks), horizons=["1m"], levels=[0.95])
    one, six = (np.mean([s.tail(0.95, steps=steps).var for s in signals[-5000:]]) for steps in (1, 6))
    assert least < six / one < most
    totals = [sum(s.move for s in signals[i + 1 : i + 7]) for i in range(0, len(signals) - 6, 6)]
    last = signals[-1].tail(0.95, steps=6)
    assert last.breaches == sum(
        -total > s.tail(0.95, steps=6).var for total, s in zip(totals, signals[::6], strict=False)
    )
    assert ratio(signals[-1], level=0.95, steps=6) == pytest.approx(1, abs=0.15)


def test_the_liquidity_tails_are_for_the_loss_from_the_mid_to_the_next_quote():
    rng = np.random.default_rng(6)
    bids = walk(rng.laplace(0, 2, 20_000))
    asks = bids + 10 + rng.poisson(5, len(bids))
    signals = bars(bids, bids, asks, price="mid", levels=[0.95])
    for side in SIGNS:
        exits = np.array([s.bid if side == "long" else s.ask for s in signals[1:]])
        losses = SIGNS[side] * (exits - [(s.bid + s.ask) / 2 for s in signals[:-1]])
        tails = [s.liquidity_tail(0.95, side) for s in signals]
        assert tails[-1].breaches == np.sum(losses > [tail.var for tail in tails[:-1]])
        assert tails[-1].breaches / tails[-1].expected == pytest.approx(1, abs=0.1)
        assert (
            np.mean([tail.var - s.tail(0.95, side).var for tail, s in zip(tails, signals, strict=True)]) > 6
        )
        assert {tail.var % 1 for tail in tails} == {0, 0.5}


def test_there_are_no_liquidity_tails_without_a_quote():
    (signal,) = run([Trade("A", at(1), 1.0), Clock(at(10))], "price")
    assert (signal.liquidity_tails, signal.bid, signal.ask) == ((), None, None)
    with pytest.raises(KeyError, match="which has none"):
        signal.liquidity_tail()


def test_a_silence_leaves_no_mark_on_the_tails_or_their_records():
    engine = new_engine(horizons=["1m"])
    signals = feed(engine, [*market(seconds=1199), Quote("A", at(1199.5), 100.0, 100.09), Clock(at(1200))])
    stale = [s for s in feed(engine, [Clock(at(5000))]) if getattr(s, "state", "") == "stale"]
    for signal in stale:
        last = next(s for s in reversed(signals) if s.kind == signal.kind)
        assert [(t.var, t.es, t.expected) for t in signal.tails] == [
            pytest.approx((t.var, t.es, t.expected)) for t in last.tails
        ]
    assert len(stale) == 3


@pytest.mark.parametrize(("position", "side"), [(500, "long"), (-2.5, "short")])
def test_a_position_has_its_losing_sides_risk_in_currency(position, side):
    symbols = {"A": {"position": position, "multiplier": 50}}
    signals = run(market("AB"), "price", symbols=symbols, horizons=["1m"])
    held, other = (next(s for s in reversed(signals) if s.symbol == symbol) for symbol in "AB")
    value = abs(position) * 50 * 0.01
    assert (held.position.size, held.position.tick_value, other.position) == (position, value, None)
    for money, ticks in (
        (held.position.tails, held.tails),
        (held.position.liquidity_tails, held.liquidity_tails),
    ):
        assert [(t.steps, t.level, t.var, t.es) for t in money] == [
            (t.steps, t.level, t.var * value, pytest.approx(t.es * value)) for t in ticks if t.side == side
        ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"horizons": ["15s"]}, "whole price bars of 10s"),
        ({"horizons": ["soon"]}, "a horizon must be seconds or text"),
        ({"horizons": ["1m"], "clock": "tick"}, "tick clock"),
        ({"horizons": ["7h"], "session": "09:30-16:00 UTC"}, "shorter than the session"),
        ({"position": float("nan")}, "position must be a finite number"),
        ({"multiplier": 0}, "multiplier must be"),
        ({"alerts_per_day": -1}, "alerts_per_day must be from 0"),
    ],
)
def test_impossible_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        new_engine(**settings)
