import pytest

from streamtick import Config, Engine, InputError, TickBatch
from streamtick.engine import events
from streamtick.engine.state.layout import NEVER
from streamtick.ticks import Clock, Event, Trade, name_hash
from tests.helpers import at, market

HOUR = 3600


def new_engine(*listed):
    return Engine(Config(tick_size=0.01, refit=False, events=listed))


def run(engine, *messages):
    return list(engine.process(TickBatch.from_messages(messages)))


def shown(engine, symbol="A"):
    """The times and names that the kernel sees, and when it will stop for more."""
    columns = engine.export([symbol]).columns
    times, names, until = (
        columns[f"instrument.{name}"][0].tolist() for name in ("event_ts", "event_name", "events_until")
    )
    return [each for each in zip(times, names, strict=True) if each[0] != NEVER], until


def entries(*given):
    return [(each.ts, name_hash(each.name)) for each in given]


CPI, JOBS, RESULTS = Event(at(100), "cpi"), Event(at(5000), "jobs"), Event(at(200), "results", "A")


def test_an_event_is_shown_at_once_and_until_an_hour_after():
    engine = new_engine(CPI, Event(at(-HOUR), "old"), Event(at(50), "other", "B"))
    engine.on_trade("A", at(0), 100)
    assert shown(engine) == (entries(CPI), at(100 + HOUR))
    for _ in range(2):
        engine.on_event(JOBS.ts, " JOBS")
        engine.on_event(CPI.ts, "cpi", "A")
        engine.on_event(RESULTS.ts, "results", "A")
    assert shown(engine) == (entries(CPI, RESULTS, JOBS), at(100 + HOUR))
    engine.on_clock(at(100 + HOUR) - 1)
    assert len(shown(engine)[0]) == 3
    engine.on_clock(at(100 + HOUR))
    assert shown(engine) == (entries(RESULTS, JOBS), at(200 + HOUR))
    engine.on_trade("A", at(3 * HOUR), 100)
    assert shown(engine) == ([], NEVER)


def test_an_event_for_all_reaches_later_instruments_but_not_one_that_is_past_it():
    engine = new_engine()
    run(engine, Trade("A", at(300), 1), Trade("B", at(0), 1), CPI, RESULTS, JOBS, Trade("C", at(400), 1))
    run(engine, Clock(at(500)), CPI)
    restored = new_engine()
    restored.restore(engine.export())
    for each in (engine, restored):
        assert [shown(each, symbol)[0] for symbol in "ABC"] == [entries(JOBS), *[entries(CPI, JOBS)] * 2]


def test_in_a_crowd_the_past_make_way():
    crowd = [Event(at(60 * n), f"e{n}") for n in range(1, 21)]
    engine = new_engine()
    run(engine, Trade("A", at(0), 1), *crowd)
    assert shown(engine) == (entries(*crowd[:8]), at(300) + 1)
    engine.on_clock(at(630))
    assert shown(engine)[0] == entries(*crowd[6:14])


def test_what_is_shown_depends_on_neither_batches_nor_clock_marks_and_moves_no_clock():
    ticks, news = market(seconds=6000, per_second=0.02), [Event(at(97 * n), f"e{n % 3}") for n in range(99)]
    stepped = new_engine()
    signals = run(stepped, *news)
    for count, tick in enumerate(ticks, 1):
        signals += run(stepped, Clock(tick.ts - 1)) + run(stepped, tick)
        if count % 40 == 0:
            whole = new_engine(*news)
            assert run(whole, *ticks[:count]) == signals
            assert shown(whole) == shown(stepped)
    assert stepped.drops == {"late": 0, "outside_hours": 0, "invalid": 0}


def test_other_settings_replace_their_own_events_and_keep_those_announced():
    first, second = new_engine(CPI), new_engine(JOBS)
    run(first, Trade("A", at(0), 1), RESULTS)
    second.restore(first.export())
    assert shown(second) == (entries(RESULTS, JOBS), at(200 + HOUR))


def test_a_wrong_first_timestamp_loses_no_event():
    engine = new_engine(CPI)
    run(engine, RESULTS, Trade("A", at(1e8), 1), JOBS, Trade("A", at(0), 1), Trade("A", at(1), 1))
    assert shown(engine)[0] == entries(CPI, RESULTS, JOBS)


def test_memory_is_bounded(monkeypatch, caplog):
    engine = new_engine()
    for day in range(40):
        now = at(day * 24 * HOUR)
        run(
            engine,
            Trade("A", now, 1),
            Clock(now),
            Event(now + 1, "x"),
            Event(now + 2, "y", "A"),
            Event(now - 1, "z"),
        )
    saved = engine.export()
    assert [len(each) for each in (saved.events_for_all, *saved.events[0])] == [15, 8, 1]
    monkeypatch.setattr(events, "MOST_ANNOUNCED", 20)
    run(engine, *(Event(now + n, "flood") for n in range(10, 50)))
    assert len(engine.export().events_for_all) == 20
    assert caplog.text.count("furthest ahead are dropped") == 1


def test_mistakes_are_named(caplog):
    engine = new_engine(Event(at(9), "ecb", "eur/usd"))
    run(engine, Trade("EURUSD", at(0), 1), Trade("IBM", at(0), 1), Event(at(9), "results", "ibm"))
    engine.on_event(1_704_153_601, "cpi")
    assert "EURUSD does not get the events of eur/usd" in caplog.text
    assert "IBM does not get the events of ibm" in caplog.text
    assert "looks like seconds" in caplog.text
    for arguments, message in [((1.5, "x"), "ts must be"), ((at(1), " "), "name must be")]:
        with pytest.raises(InputError, match=message):
            engine.on_event(*arguments)
