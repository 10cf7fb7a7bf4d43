"""Ticks with mistimed times, and weekends."""

import pytest
from msgspec.structs import replace

from streamtick.ticks import SECOND, Clock, Gap, Trade
from tests.engine.tools import feed, new_engine, run
from tests.helpers import at, market

DAY = 86_400
MESSAGES = market(seconds=400)
MONDAY = [replace(message, ts=message.ts + 3 * DAY * SECOND) for message in market(seconds=100, seed=1)]


@pytest.mark.parametrize("settings", [{}, {"session": "00:00-10:00 UTC"}, {"tick_size": None}], ids=str)
@pytest.mark.parametrize("days", [1, 3.5, 20_000, -3, -19_000])
@pytest.mark.parametrize("place", [0, 1, 200])
def test_a_lone_mistimed_tick_changes_no_signal(settings, days, place):
    if place == 0 and days < 0:  # the ticks after it are then a jump, which they bear out
        signals = run([Trade("A", at(days * DAY), 100.0), *MESSAGES], "price", **settings)
        assert [s.move for s in signals if s.ts > at(0)] == [
            s.move for s in run(MESSAGES, "price", **settings)
        ]
        return
    engine = new_engine(**settings)
    disturbed = [*MESSAGES[:place], Trade("A", at(days * DAY + 1), 100.0), *MESSAGES[place:]]
    assert [s for message in disturbed for s in feed(engine, [message])] == run(MESSAGES, **settings)
    assert (engine.ticks, sum(engine.drops.values())) == (len(MESSAGES), 1)


def test_a_mistimed_tick_does_not_move_an_instrument_that_is_stale():
    before = [*MESSAGES[:200], Gap("A", 0), Clock(MESSAGES[199].ts)]
    assert run([*before, Trade("A", at(9 * DAY), 100.0), *MESSAGES[200:]]) == run([*before, *MESSAGES[200:]])


@pytest.mark.parametrize("between", [[], [Clock(at(400))], [Clock(MONDAY[0].ts - SECOND)]], ids=len)
def test_the_first_tick_after_a_weekend_counts_in_full(between):
    engine = new_engine()
    signals = feed(engine, [*MESSAGES, MONDAY[0], *between, *MONDAY[1:]])
    assert signals == run([*MESSAGES, Clock(MONDAY[0].ts), *MONDAY])
    assert (engine.ticks, sum(engine.drops.values())) == (len(MESSAGES) + len(MONDAY), 0)


def test_a_mistimed_tick_during_a_weekend_is_dropped():
    assert run([*MESSAGES, Trade("A", at(30 * DAY), 1.0), *MONDAY]) == run([*MESSAGES, *MONDAY])


def test_a_held_tick_moves_with_its_instrument():
    engine, other = new_engine(), new_engine()
    feed(engine, [*MESSAGES, MONDAY[0]])
    other.restore(engine.export())
    assert feed(other, MONDAY[1:]) == feed(engine, MONDAY[1:])
    assert other.ticks == len(MESSAGES) + len(MONDAY)
