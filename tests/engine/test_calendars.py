from dataclasses import replace

import pytest

from streamtick import Config, Engine, TickBatch
from streamtick.ticks import SECOND, Clock, Trade
from tests.test_hours import utc

MINUTE = 60 * SECOND
QUICK = {"tick_size": 1, "refit": False, "price_bar": "1m", "activity_bar": "1m"}


def trades(*spans):
    times = [ts for start, end in spans for ts in range(utc(start), utc(end), MINUTE)]
    return [Trade("A", ts, 100 + ts // MINUTE % 3) for ts in times]


def run(engine, messages):
    return list(engine.process(TickBatch.from_messages(messages)))


@pytest.mark.parametrize(
    ("hours", "spans", "closes"),
    [
        (
            {"calendar": "XNYS"},
            [("2024-07-03T16:40", "2024-07-03T17:00"), ("2024-07-05T13:30", "2024-07-05T13:40")],
            ["2024-07-03T17:00"],
        ),
        (
            {"calendar": "XTKS"},
            [("2025-03-07T02:10", "2025-03-07T02:30"), ("2025-03-07T03:30", "2025-03-07T03:40")],
            ["2025-03-07T02:30"],
        ),
        ({"calendar": "24/7"}, [("2025-03-07T23:40", "2025-03-08T00:10")], []),
        ({"session": "Sun-Thu 17:00-17:00 UTC"}, [("2025-03-06T16:40", "2025-03-06T17:10")], []),
        ({"session": "17:00-17:00 UTC"}, [("2025-03-06T16:40", "2025-03-06T17:10")], ["2025-03-06T17:00"]),
    ],
    ids=["a half day and a holiday", "lunch", "always open", "days that touch", "the plain form"],
)
def test_a_scheduled_close_is_no_fault_with_clock_marks_or_a_restart(hours, spans, closes):
    config, ticks = Config(**QUICK, **hours), trades(*spans)
    signals = run(Engine(config), ticks)
    stale = [each for each in signals if each.kind == "price" and each.state == "stale"]
    assert [(each.ts, each.why) for each in stale] == [(utc(ts), ("closed",)) for ts in closes]
    assert not [each for each in signals if each.kind == "alert"]

    marks = [Clock(ts) for ts in range(ticks[0].ts, ticks[-1].ts, 7 * MINUTE)]
    marked = sorted(ticks + marks, key=lambda message: message.ts)
    first, second, half = Engine(config), Engine(config), len(marked) // 2
    before = run(first, marked[:half])
    second.restore(first.export())
    assert before + run(second, marked[half:]) == signals


def test_one_wrong_timestamp_does_not_stop_a_calendar():
    engine, ticks = Engine(Config(**QUICK, calendar="XHKG")), trades(("2025-03-07T02:00", "2025-03-07T02:10"))
    run(engine, [Trade("A", 2**62, 100), *ticks[:5], Trade("A", 2**62, 100), *ticks[5:]])
    assert engine.ticks == len(ticks)


def test_a_state_from_before_trading_days_gains_them():
    config = Config(**QUICK, session="09:00-17:00 UTC")
    first, second = Engine(config), Engine(config)
    run(first, trades(("2025-03-07T10:00", "2025-03-07T10:05")))
    saved, new = first.export(), ("instrument.day_closes", "instrument.next_opens")
    second.restore(replace(saved, columns={k: v for k, v in saved.columns.items() if k not in new}))
    columns = second.export().columns
    assert [columns[name][0] for name in new] == [utc("2025-03-07T17:00"), utc("2025-03-08T09:00")]
