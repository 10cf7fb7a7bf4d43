"""The tape on a scripted clock, which makes hours pass in moments."""

import random

import pytest

from streamtick.ticks import SECOND, Clock, Gap
from streamtick_feeds.events import Print, Top
from streamtick_feeds.tape import MARK_LAG, Tape
from tests.feeds.market import START, lateness, ticks


def trade(number, ts, symbol="A"):
    return Print(symbol, ts, 10.0, 1.0, number)


def top(seq, ts, bid=9.0):
    return Top("A", ts, bid, 11.0, None, None, seq)


def test_hours_of_drift_steps_and_delays_make_no_tick_late():
    rng = random.Random(3)
    tape, messages = Tape("X", ["A", "B"]), []
    now = arrival = marked = 0
    offset, numbers = START, {"A": 0, "B": 0}
    while now < 6 * 3600 * SECOND:
        step = int(rng.expovariate(2) * SECOND)
        now += step
        offset += step // 10_000 + (rng.choice([-4, 4]) * SECOND if rng.random() < 0.001 else 0)
        delay = rng.uniform(2, 8) if rng.random() < 0.002 else rng.uniform(0.02, 0.1)
        arrival = max(arrival, now + int(delay * SECOND))
        symbol = "B" if rng.random() < 0.02 else "A"
        if symbol == "A" and rng.random() < 0.5:
            tape.add(top(now, None), arrival)
        else:
            numbers[symbol] += 1
            tape.add(trade(numbers[symbol], now + offset, symbol), arrival)
        if arrival - marked > SECOND // 2:
            marked = arrival
            tape.mark(arrival)
        messages += tape.take()
    assert lateness(messages) <= 2 * SECOND
    assert tape.delayed.total < 0.01 * len(ticks(messages))
    last_mark = [each for each in messages if isinstance(each, Clock) and "X:B" in each.symbols][-1]
    assert MARK_LAG <= now + offset - last_mark.ts < 10 * SECOND


def test_quotes_held_up_on_the_way_wait_for_a_time_to_go_by():
    tape = Tape("X", ["A"])
    tape.add(trade(1, START), 0)
    tape.clock_unsure = True
    tape.add(top(1, None), 9 * SECOND)
    tape.mark(9 * SECOND)
    tape.add(trade(2, START + SECOND), 9 * SECOND)
    assert [message.ts for message in tape.take()] == [START, START + SECOND, START + SECOND]


def test_a_trade_far_behind_the_marks_is_kept_and_reported(caplog):
    tape = Tape("X", ["A"])
    tape.add(trade(1, START), 0)
    tape.mark(10 * SECOND)
    tape.add(trade(2, START + SECOND), 10 * SECOND)
    tape.disconnect(None)
    *_, mark, late, gap = tape.take()
    assert (mark, late.ts, gap) == (Clock(START + 9 * SECOND, ("X:A",)), mark.ts, Gap("X:A", mark.ts))
    assert "A by 8.0 s" in caplog.text


@pytest.mark.parametrize(
    ("events", "kept"),
    [
        pytest.param([trade(900, START), trade(1, START + 1), trade(2, START + 1)], 3, id="ids start again"),
        pytest.param([trade("b", START), trade("a", START), trade("b", START)], 2, id="ids in no order"),
        pytest.param([top(900, START), top(1, START + 1, 8.0)], 2, id="the book's numbers start again"),
        pytest.param([top(5, START), top(5, START + 3 * SECOND)], 1, id="an unchanged book"),
        pytest.param([top(None, START, bid) for bid in (9.0, 8.0, 9.0)], 3, id="a flicker in one instant"),
        pytest.param([trade(1, START, "other"), top(1, None)], 1, id="a symbol not asked for"),
    ],
)
def test_only_true_repeats_are_dropped(events, kept):
    tape = Tape("X", ["A"])
    for event in events:
        tape.add(event, 0)
        tape.settle(None)
    assert (len(tape.take()), tape.lost.total) == (kept, 0)


def test_a_lone_far_ahead_time_moves_neither_later_ticks_nor_clock_marks():
    tape = Tape("X", ["A"])
    for number, lead_s in enumerate([0, 0, 3 * 86_400, 0, 0, 900, 900]):
        tape.add(trade(number, START + (number + lead_s) * SECOND), number * SECOND)
        tape.mark(number * SECOND)
    assert [(message.ts - START) // SECOND for message in tape.take()] == [0, 1, 2, 3, 4, 5, 906]
    assert (tape.far_ahead.total, tape.delayed.total) == (2, 0)
