"""What listed events do to the tails, on a simulated market with a trade every five seconds."""

import numpy as np
import pytest

from streamtick import Config, InputError, TickBatch
from streamtick.ticks import RECORD, SECOND, Event
from tests.engine.test_session_tails import SETTINGS, stock
from tests.engine.tools import new_engine
from tests.helpers import at

HOUR = 3_600
TIMES = [HOUR * hours + 1_020 for hours in range(3, 27, 2)]  # not round ones


def market(jump):
    """At each of TIMES the price jumps this far, up or down. A ten-second move has a deviation of 14."""
    rng = np.random.default_rng(0)
    moves = rng.normal(0, 10, 28 * HOUR // 5)
    moves[np.array(TIMES) // 5] += jump * rng.choice([-1, 1], len(TIMES))
    records = np.zeros(len(moves), RECORD)
    records["ts"], records["price"] = (
        at(1) + 5 * SECOND * np.arange(len(moves)),
        1e6 + np.rint(moves).cumsum(),
    )
    return TickBatch(("A",), records)


def prices(jump, events, **settings):
    signals = new_engine(tick_size=1, events=events, **settings).process(market(jump))
    return {(each.ts - at(0)) // SECOND: each for each in signals if each.kind == "price"}


def listed(name="news", times=TIMES, symbol=None):
    return [Event(at(each), name, symbol) for each in times]


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"price_model": "skellam"}, {"calibration": False}], ids=str)
def test_every_horizon_that_spans_an_event_widens_and_no_other(settings):
    settings |= {"horizons": ["1m", "5m", "close"], "session": "00:00-20:00 UTC"}
    told, untold = (prices(0, events, **settings) for events in (listed(times=TIMES[:1]), []))

    def widening(before):
        ours, theirs = (each[TIMES[0] - before] for each in (told, untold))
        return [ours.tail(steps=steps).var / theirs.tail(steps=steps).var for steps in (1, 6, 30)]

    assert widening(320) == [1, 1, 1]
    assert widening(280)[:2] == [1, 1]
    assert (widening(280)[2] > 3, widening(40)[0], widening(40)[1] > 5, widening(0)[0] > 10) == (
        True,
        1,
        True,
        True,
    )
    assert widening(-120) == pytest.approx([1, 1, 1], abs=0.1)
    assert told[TIMES[0] - 600].session_tail("close").var > untold[TIMES[0] - 600].session_tail("close").var


@pytest.mark.parametrize(("jump", "least", "most"), [(0, 30, 120), (150, 250, 600), (3000, 5000, 12_000)])
def test_it_learns_what_events_of_that_name_do(jump, least, most):
    signals = prices(jump, listed())
    assert least < signals[TIMES[-1]].tail().var < most
    assert signals[TIMES[-1] - 1800].tail().var < 50


def test_each_name_and_each_symbol_has_its_own():
    mixed = prices(0, [*listed("Dull", TIMES[:6]), *listed(" dull", TIMES[6:-1]), *listed("new", TIMES[-1:])])
    assert mixed[TIMES[-1]].tail().var > 4 * mixed[TIMES[-2]].tail().var
    assert prices(0, listed(symbol="B")) == prices(0, [])


def test_a_listed_jump_is_no_breach_and_teaches_the_ordinary_forecast_nothing():
    told, untold = prices(400, listed()), prices(400, [])

    def breaches(signals):
        return sum(abs(signals[each + 10].move) > signals[each].tail().var for each in TIMES)

    assert (breaches(told), breaches(untold)) == (0, len(TIMES))


def test_an_event_that_is_announced_does_what_a_listed_one_does():
    engine, batch = new_engine(tick_size=1), market(400)
    signals = list(engine.process(batch[:1000]))
    for event in listed():
        engine.on_event(event.ts, event.name)
    signals += engine.process(batch[1000:])
    assert [each for each in signals if each.kind == "price"] == list(prices(400, listed()).values())


def test_an_event_in_the_night_widens_only_the_tail_to_the_open():
    def at_the_second_close(events):
        signals = [
            each
            for each in new_engine(**SETTINGS, events=events).process(stock(5, 300))
            if each.kind == "price"
        ]
        return next(each for each in signals if each.ts == at(86_400 + 16 * HOUR))

    told, untold = at_the_second_close([Event(at(86_400 + 16.5 * HOUR), "results")]), at_the_second_close([])
    assert told.session_tail("open").var == pytest.approx(10**0.5 * untold.session_tail("open").var, rel=0.02)
    assert told.tails == untold.tails


def test_the_tick_clock_has_no_horizon_to_widen():
    with pytest.raises(InputError, match="cannot be used with the tick clock"):
        Config(clock="tick", events=listed())


@pytest.mark.parametrize("second", [5, 25, 45])
def test_a_bad_print_during_an_event_is_not_what_that_event_does(second):
    records = market(150).records
    records["price"][(TIMES[3] + second) // 5] = 0
    signals = new_engine(tick_size=1, events=listed()).process(TickBatch(("A",), records))
    before_next = next(each for each in signals if each.kind == "price" and each.ts == at(TIMES[4]))
    assert before_next.tail().var == pytest.approx(prices(150, listed())[TIMES[4]].tail().var, rel=0.25)
