import pytest

from streamtick import Config, Engine, read_ticks
from streamtick.ingest.history import History
from streamtick.ticks import SECOND, Trade
from tests.helpers import write_csv

CLOSES = 1_704_229_200 * SECOND  # 2024-01-02 at 16:00 in New York
OPENS = 1_704_292_200 * SECOND
CONFIG = Config(tick_size=0.01, calendar="XNYS", positions={"A": 100, "B": -10}, refit=False)


def warmed(tmp_path, seconds_short):
    """A's price rises by a cent a second up to the close, and B last traded a minute before it."""
    trades = [Trade("A", CLOSES - left * SECOND, 100 - left / 100) for left in range(600, seconds_short, -1)]
    trades += [Trade("B", CLOSES - left * SECOND, 50 - left / 100) for left in range(600, 59, -1)]
    history = History(read_ticks(write_csv(tmp_path / "past.csv", trades)), {}, CONFIG)
    engine = Engine(CONFIG)
    return engine, [signal for batch in history for signal in engine.process(batch)]


def test_a_history_that_runs_to_the_close_is_the_base_of_the_next_days_pnl(tmp_path):
    engine, signals = warmed(tmp_path, 0)
    last = [each for each in signals if each.kind == "price" and each.symbol == "A"][-1]
    assert (last.price, "closed" in last.why, engine.alerts) == (99.99, True, [])
    engine.on_trade("A", OPENS + SECOND, 101.0)
    engine.on_trade("B", OPENS + SECOND, 49.4)
    book = [each for each in engine.on_clock(OPENS + 10 * SECOND) if each.kind == "portfolio"][-1]
    assert book.day_pnl == pytest.approx(100 * (101.0 - 99.99))


def test_a_history_that_stops_short_of_the_close_ends_in_a_gap(tmp_path):
    engine, signals = warmed(tmp_path, 30)
    assert max(each.ts for each in signals) < CLOSES
    assert {alert.symbol for alert in engine.alerts if alert.reason == "stale"} == {"A", "B"}
