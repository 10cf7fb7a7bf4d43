import pickle

import pytest

from streamtick.ticks import Clock, Gap, Quote, Trade
from tests.engine.tools import feed, new_engine, run
from tests.helpers import QUICK_FITS, at, market


def filters(engine):
    view = engine["A"]
    return view.price.theta, view.activity.intensity, pickle.dumps(view.spread)


def test_an_instrument_says_once_that_it_is_stale():
    signals = run([Quote("A", at(1), 1.0, 1.02), Clock(at(300)), Clock(at(1000)), Gap("A", at(2000))])
    *signals, alert = signals
    assert (alert.reason, alert.active, alert.ts, alert.value) == ("stale", True, at(301), 300)
    stale = [s for s in signals if s.state == "stale"]
    assert stale == signals[-3:]
    assert [(s.kind, s.ts, s.log_score) for s in stale] == [
        (k, at(301), None) for k in ("price", "activity", "spread")
    ]
    assert (stale[0].move, stale[1].count, stale[2].spread) == (None, None, None)


@pytest.mark.parametrize("ending", [Clock(at(5000)), Gap("A", at(1400))], ids=["timeout", "gap"])
def test_silence_is_not_learned(ending):
    # The last tick is in the last bar of all three filters.
    engine = new_engine()
    feed(engine, [*market(seconds=1199), Quote("A", at(1199.5), 100.0, 100.09), Clock(at(1200))])
    before = filters(engine)
    feed(engine, [Clock(at(1380))])
    assert filters(engine)[0] < before[0]
    feed(engine, [ending])
    assert filters(engine) == pytest.approx(before)


def test_what_follows_a_silence_does_not_depend_on_its_length():
    """Even with fits swapped in during it, and with windows that have wrapped."""
    first = [*market(seconds=1999), Trade("A", at(1999.5), 100.0)]
    second = [
        type(m)("A", m.ts + at(3600) - at(0), *[getattr(m, f) for f in m.__struct_fields__[2:]])
        for m in market(seconds=3000, seed=1)
    ]
    settings = {
        **QUICK_FITS,
        "refit": True,
        "price_refit_every": 1,
        "refit_delay": "100s",
        "activity_seasonal": False,
        "horizons": ["1m"],
    }

    def afterwards(gap_at):
        signals = run([*first, Gap("A", at(gap_at)), *second], **settings)
        return [
            (s.kind, s.ts, getattr(s, "tails", None), getattr(s, "liquidity_tails", None))
            for s in signals
            if s.ts > at(3600)
        ]

    assert afterwards(2000) == afterwards(2290)


def test_a_quiet_spell_that_ends_in_time_is_learned():
    engine = new_engine()
    feed(engine, [*market(seconds=1200, per_second=0.15), Clock(at(1200))])
    before = engine["A"].price.theta
    feed(engine, [Trade("A", at(1400), 100.0), Gap("A", at(1401))])
    assert engine["A"].price.theta < before - 0.5


def test_a_jump_across_a_gap_is_reported_and_never_scored():
    ticks = [
        Trade("A", at(1), 1.00),
        Trade("A", at(12), 1.01),  # in a bar that the gap cuts short
        Gap("A", at(15)),
        Quote("A", at(100), 1.99, 2.01),  # the old trade must not start a bar
        Trade("A", at(131), 2.00),
        Trade("A", at(141), 2.03),
        Clock(at(180)),
    ]
    signals = run(ticks)
    prices = [(s.ts, s.state, s.move, s.gap_move) for s in signals if s.kind == "price"]
    assert prices[:4] == [
        (at(10), "warming", None, None),
        (at(15), "stale", None, None),
        (at(140), "warming", None, 100),
        (at(150), "warming", 3, None),
    ]
    assert [(s.count, s.log_score) for s in signals if s.kind == "activity"] == [(1, None)]


def test_trading_hours():
    hour, day = 3600, 86_400
    engine = new_engine(session="10:00-10:01 Europe/Paris")
    times = [9 * hour - 1, 9 * hour, 9 * hour + 59, 9 * hour + 60, day + 9 * hour + 5, day + 9 * hour + 10]
    signals = feed(engine, [Trade("A", at(s), 1 + i) for i, s in enumerate(times)], "price")
    assert [(s.ts, s.state, s.price, s.move, s.gap_move) for s in signals[-3:]] == [
        (at(9 * hour + 60), "warming", 3, 100, None),
        (at(9 * hour + 60), "stale", 3, None, None),
        (at(day + 9 * hour + 10), "warming", 5, None, 200),
    ]
    assert (signals[0].ts, signals[0].price) == (at(9 * hour + 10), 2)
    assert engine.drops["outside_hours"] == 2


def test_a_century_between_ticks_costs_only_the_bars_until_stale():
    assert len(run([Trade("A", 0, 1.0), Trade("A", 2**62, 1.0), Clock(2**62)], "price")) == 31
