import numpy as np
import pytest

from streamtick import InputError, TickBatch
from streamtick.cli.options import EngineOptions
from streamtick.ticks import QUOTE, RECORD, SECOND, Clock, Gap, Quote, Trade
from tests.engine.tools import feed, new_engine, run
from tests.helpers import at

READY = {"price_first_fit": 30, "activity_first_fit": 30, "spread_first_fit": 30}


def quiet(start=0, seconds=2400, level=100.0):
    """A quote and a trade every two seconds, within a tick or two of one price."""
    rng = np.random.default_rng(start)
    for second in range(start, start + seconds, 2):
        bid = round(level + 0.01 * int(rng.integers(0, 2)), 2)
        yield Quote("A", at(second), bid, bid + 0.02)
        yield Trade("A", at(second + 0.5), bid + 0.02 * int(rng.integers(0, 2)))


@pytest.fixture
def engine():
    ready = new_engine(**READY)
    assert feed(ready, quiet(), "alert") == []
    feed(ready, [Clock(at(2400))])
    return ready


def seen(signals):
    return [(s.reason, s.active) for s in signals if s.kind == "alert" and "record" not in s.reason]


@pytest.mark.parametrize(
    ("tick", "reason", "value"),
    [
        (Trade("A", at(2401), 99.0), "move", -100),
        (Quote("A", at(2401), 101.0, 101.02), "mid_move", 100),
        (Quote("A", at(2401), 99.71, 100.31), "spread", 60),
    ],
)
def test_an_alert_leaves_on_its_tick_once_and_is_cleared_after_a_quiet_minute(engine, tick, reason, value):
    (alert,) = feed(engine, [tick])
    assert (alert.reason, alert.active, alert.ts, alert.unit) == (reason, True, tick.ts, "ticks")
    assert alert.value == pytest.approx(value, abs=3)
    assert abs(alert.value) > alert.threshold > alert.usual > 0
    assert engine.alerts == [alert]
    assert feed(engine, [tick]) == []
    (cleared,) = feed(engine, quiet(2402, 200), "alert")
    assert (cleared.reason, cleared.active, cleared.seq, cleared.value) == (reason, False, 2, alert.value)
    assert at(2461) <= cleared.ts <= at(2480)
    assert engine.alerts == []


def test_a_burst_is_seen_before_its_bar_ends(engine):
    burst = [Trade("A", at(2400 + i / 100), 100.0 + 0.01 * (i % 2)) for i in range(300)]
    (alert,) = feed(engine, burst)
    assert (alert.reason, alert.unit, alert.value) == ("activity", "changes", alert.threshold + 1)
    assert alert.ts < at(2403)


@pytest.mark.parametrize(("level", "jump"), [(100.05, []), (110.0, [("gap", True), ("gap", False)])])
def test_a_gap_raises_stale_and_a_large_jump_across_it_raises_its_own(engine, level, jump):
    assert seen(feed(engine, [Gap("A", at(2401)), Clock(at(5000))])) == [("stale", True)]
    assert seen(feed(engine, quiet(6000, 200, level))) == [("stale", False), *jump]


def test_the_end_of_the_session_is_no_alarm_and_clears_the_rest():
    messages = [*quiet(seconds=2398), Trade("A", at(2399), 90.0), Clock(at(9000))]
    assert seen(run(messages, **READY, session="00:00-00:40 UTC")) == [("move", True), ("move", False)]


@pytest.mark.parametrize("settings", [{}, {**READY, "alerts_per_day": 0}], ids=["warming", "switched off"])
def test_no_extreme_is_reported_while(settings):
    assert (
        run([*quiet(), Trade("A", at(2401), 90.0), Quote("A", at(2402), 80.0, 99.0)], "alert", **settings)
        == []
    )


def test_the_tick_clock_has_alerts_too():
    alerts = run([*quiet(), Trade("A", at(2401), 90.0), *quiet(2402, 200, 90.0)], **READY, clock="tick")
    assert seen(alerts)[0] == ("move", True)
    assert ("move", False) in seen(alerts)


@pytest.mark.parametrize(
    ("settings", "unit", "per_tick"),
    [
        ({"var_limit_ticks": 20}, "ticks", 1),
        ({"var_limit": 100, "position": -500}, "currency", 5),
        ({"var_limit_ticks": 20, "var_limit": 1e6, "position": -500}, "short ticks", 1),
    ],
)
def test_a_var_above_the_limit(settings, unit, per_tick):
    volatile = [Trade("A", at(2400 + 2 * i), 100.0 + 0.5 * (i % 2)) for i in range(50)]
    signals = run([*quiet(), *volatile, *quiet(2500, 3000)], **settings)
    raised, cleared = [s for s in signals if getattr(s, "reason", "") == "var_limit"]
    cause = signals[signals.index(raised) - 1]
    var = max(tail.var for tail in cause.tails[:2]) if unit == "ticks" else cause.tail(side="short").var
    assert (raised.ts, raised.value, raised.threshold, raised.unit) == (
        cause.ts,
        var * per_tick,
        20 * per_tick,
        unit.removeprefix("short "),
    )
    assert (raised.active, cleared.active) == (True, False)


def test_a_first_guess_at_the_var_passes_no_limit():
    signals = run(quiet(seconds=600, level=100_000.0), var_limit_ticks=50)
    assert next(s for s in signals if s.kind == "price").tail().var > 50
    assert seen(signals) == []


def test_a_red_light(engine):
    falls = [Trade("A", at(2401 + 10 * i), 100.0 - 0.1 * 3**i) for i in range(7)]
    signals = feed(engine, falls)
    (alert,) = [s for s in signals if getattr(s, "reason", "") == "price_light"]
    assert signals[signals.index(alert) - 1].light == "red"
    assert (alert.unit, alert.threshold) == ("breaches", None)


@pytest.mark.slow
@pytest.mark.parametrize("per_day", [1, 10])
def test_the_rate_is_the_one_asked_for(per_day):
    rng, days = np.random.default_rng(0), 60
    records = np.zeros(days * 8640, RECORD)
    records["ts"], records["kind"] = (
        at(0) + np.cumsum(rng.exponential(10 * SECOND, len(records))).astype(int),
        QUOTE,
    )
    spreads = np.ceil(5 * rng.lognormal(0, 0.4, len(records)))
    records["price"] = 1e6 + np.rint(5 * rng.standard_t(3, len(records))).cumsum() - spreads // 2
    records["ask"] = records["price"] + spreads
    engine = new_engine(
        tick_size=1, alerts_per_day=per_day, spread_bar="1m", price_bar="1m", activity_lags=50
    )
    alerts = [s for s in engine.process(TickBatch(("A",), records)) if s.kind == "alert" and s.active]
    assert sum(s.reason in ("move", "activity", "spread") for s in alerts) / days == pytest.approx(
        per_day, rel=0.35
    )


def test_flags_for_positions_and_limits():
    options = EngineOptions(
        position=["A=B=-2"], multiplier=["A=B=50"], var_limit=["900"], var_limit_ticks=["C=7"]
    )
    config = options.to_config()
    held, other = config.for_symbol("A=B"), config.for_symbol("C")
    assert (held.position, held.multiplier, held.var_limit, held.var_limit_ticks) == (-2, 50, 900, None)
    assert (other.position, other.var_limit_ticks) == (None, 7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"position": ["IBM"]}, "--position takes a number, or SYMBOL=NUMBER"),
        ({"position": ["=5"]}, "--position takes a number"),
        ({"position": ["A=5", "A=6"]}, "given twice for A"),
        ({"position": ["A=0"], "var_limit": ["5"]}, "var_limit needs a position"),
        ({"multiplier": ["ES=50"]}, "multiplier needs a position in ES"),
        ({"var_limit": ["100"]}, "needs a position"),
        ({"var_limit": ["A=100"], "position": ["B=1"]}, "needs a position in A"),
    ],
)
def test_a_flag_that_would_do_nothing_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        EngineOptions(**options).to_config()
