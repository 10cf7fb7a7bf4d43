import numpy as np
import pytest

from streamtick.ticks import Clock, Instrument, Trade
from tests.engine.tools import feed, new_engine, run
from tests.helpers import QUICK_FITS, at, market


def walk(start_s, seconds, step):
    levels = np.random.default_rng(start_s).integers(-1, 2, seconds).cumsum()
    return [Trade("A", at(start_s + i), round(100 + step * int(level), 4)) for i, level in enumerate(levels)]


def test_the_settings_beat_the_feed():
    assert {s.tick_size for s in run([Instrument("A", 0.5), *market()], "price")} == {0.01}


def test_held_ticks_give_the_same_signals_as_a_stated_size(caplog):
    assert run(market(), tick_size=None) == run(market())
    assert "A has no stated tick size" in caplog.text
    assert "A: tick size 0.01, inferred" in caplog.text


def test_an_instrument_message_releases_what_was_held():
    messages = market()
    assert run(
        [*messages[:3], Instrument("A", 0.01), *messages[3:], Instrument("A", 0.01)], tick_size=None
    ) == run(messages)


def test_a_price_that_never_changes_is_not_held_for_ever():
    signals = run([Trade("A", at(1), 181.52), Clock(at(61))], "price", tick_size=None)
    assert [(s.tick_size, s.price) for s in signals] == [(0.01, 181.52)] * 6


def test_a_grid_that_proves_finer_stays_ready(caplog):
    signals = run(walk(0, 1000, 0.05) + walk(1000, 500, 0.01), "price", tick_size=None, price_first_fit=60)
    phases = list(dict.fromkeys((s.tick_size, s.state) for s in signals))
    assert phases == [(0.05, "warming"), (0.05, "ready"), (0.01, "ready")]
    assert [s.seq for s in signals] == list(range(1, len(signals) + 1))
    assert "the tick size is now 0.01, not 0.05" in caplog.text


def test_a_few_prints_between_ticks_do_not():
    ticks = [
        Trade("A", t.ts, t.price + 0.0013) if i % 10 == 9 else t for i, t in enumerate(walk(0, 2000, 0.01))
    ]
    assert {(s.tick_size, s.state == "stale") for s in run(ticks, "price", tick_size=None)} == {(0.01, False)}


@pytest.mark.parametrize("model", ["zipf", "skellam", "dynamic-skellam"])
@pytest.mark.parametrize(("old", "new"), [(0.01, 0.001), (0.001, 0.01)])
def test_what_was_learned_is_rescaled_to_a_new_tick_size(model, old, new):
    """So the tails are those of an engine that had the new size all along."""
    settings = {
        **QUICK_FITS,
        "refit": True,
        "price_model": model,
        "horizons": ["1m"],
        "extremes": True,
        "extreme_first_fit": 30,
    }
    messages = market(seconds=3600)
    before, after = messages[:3005], messages[3005:]
    changed = run([Instrument("A", old), *before, Instrument("A", new), *after], tick_size=None, **settings)
    always = run(messages, tick_size=new, **settings)
    for kind, observed in (("price", "move"), ("spread", "spread"), ("extreme", "move")):
        got, expected = (
            [s for s in each if s.kind == kind and s.ts > after[0].ts] for each in (changed, always)
        )
        assert [(s.ts, s.state, getattr(s, observed)) for s in got] == [
            (s.ts, "ready", getattr(s, observed)) for s in expected
        ]
        if kind == "extreme":
            assert got[0].sigma == pytest.approx(expected[0].sigma, rel=0.01)
            continue
        for ours, theirs in zip(got[0].tails, expected[0].tails, strict=True):
            assert ours.es == pytest.approx(theirs.es, rel=0.35)
            assert ours.expected > 0.4 * theirs.expected
    alerts = [(s.active, s.value, s.usual) for s in changed if s.kind == "alert" and s.reason == "tick_size"]
    assert alerts == [(True, new, old), (False, new, old)]


@pytest.mark.parametrize(("peg", "way"), [(1.0, -1), (1.0, 1), (7.8, 1), (0.999, -1), (100.0, -1)])
def test_a_peg_that_breaks_is_a_move_though_its_tick_size_was_unknown(peg, way):
    pegged = [Trade("A", at(second), peg) for second in range(0, 7200, 2)]
    sliding = [Trade("A", at(7200 + 2 * i), round(peg * (1 + way * i * 1e-4), 4)) for i in range(40)]
    signals = [s for s in run(pegged + sliding, tick_size=None) if s.ts > at(7200)]
    assert next(s.ts for s in signals if s.kind == "alert" and s.reason == "move") < at(7230)
    last = [s for s in signals if s.kind == "price"][-1]
    assert last.state == "ready"
    assert last.tail(side="long" if way < 0 else "short").var >= 0.75 * abs(last.move) > 0


def test_a_tick_size_that_is_absurdly_finer_does_not_overflow_the_bound_of_a_move():
    engine, moves = new_engine(tick_size=None), np.random.default_rng(0).integers(-9_000, 9_000, 600)
    trades = [Trade("A", at(10 * i), 1e9 + 1e3 * move) for i, move in enumerate(moves.cumsum().tolist())]
    feed(engine, [Instrument("A", 1e3), *trades, Instrument("A", 1e-12)])
    assert engine["A"].tick_size == 1e-12
