from dataclasses import replace

import pytest

from streamtick import Config, InputError, TickBatch
from streamtick.engine.refits import FinishedFit, IdleExecutor, InlineExecutor
from streamtick.ticks import Trade
from tests.engine.tools import feed, new_engine
from tests.helpers import QUICK_FITS, at, market

MESSAGES = market("ABC", seconds=1500)
SETTINGS = {**QUICK_FITS, "refit": True, "tick_size": None, "horizons": ["1m"], "refit_delay": "100s"}


@pytest.mark.parametrize("cut", [9, 1950, 4000], ids=["holding", "fitting", "refitted"])
def test_instruments_carry_on_apart_in_other_engines(cut):
    engine = new_engine(**SETTINGS)
    feed(engine, MESSAGES[:cut])
    parts = [engine.export(["C", "A"]), engine.export(["B"])]
    expected = feed(engine, MESSAGES[cut:])
    assert any(signal.kind == "refit" for signal in expected)
    for part in parts:
        other = new_engine(**SETTINGS, symbols={"WIDER": {"price_window": 5000, "horizons": ["1m", "2m"]}})
        other.restore(part)
        got = feed(other, [message for message in MESSAGES[cut:] if message.symbol in part.symbols])
        assert got == [signal for signal in expected if signal.symbol in part.symbols]


def test_a_live_run_is_repeated_from_its_fits_and_those_under_way_are_asked_for_again():
    live, rerun = (new_engine(each, False, **SETTINGS) for each in (InlineExecutor(), IdleExecutor()))
    swapped = 0
    for first in range(0, 2500, 500):
        batch, fits = TickBatch.from_messages(MESSAGES[first : first + 500]), live.finished_fits()
        recorded = [FinishedFit.from_plain(fit.to_plain()) for fit in fits]
        assert list(rerun.process(batch, recorded)) == list(live.process(batch, fits))
        swapped += len(fits)
    rerun.ask_again(InlineExecutor())
    expected = feed(live, [])
    assert (swapped > 0, len(expected) > 0) == (True, True)
    assert feed(rerun, []) == expected


def test_a_restored_instrument_takes_up_new_limits():
    engine = new_engine(**QUICK_FITS)
    feed(engine, MESSAGES)
    other = new_engine(**QUICK_FITS, max_late="20s", symbols={"A": {"position": 100, "var_limit": 0.01}})
    other.restore(engine.export())
    later = [Trade(symbol, at(seconds), 100.0) for symbol in "AB" for seconds in (1520, 1510)]
    assert [s.symbol for s in feed(other, later, "alert") if s.reason == "var_limit"] == ["A"]
    assert other.drops["late"] == 0


def test_restoring_one_instrument_reads_the_settings_of_no_other(monkeypatch):
    """Or the time of a restart would grow with the square of the number of positions."""
    positions = {symbol: {"position": 100} for symbol in "ABC"}
    engine, same, changed = (new_engine(symbols=positions, max_late=late) for late in (2, 2, 3))
    feed(engine, MESSAGES[:100])
    asked, for_symbol = set(), Config.for_symbol
    monkeypatch.setattr(Config, "for_symbol", lambda self, name: asked.add(name) or for_symbol(self, name))
    same.restore(engine.export(["B"]))
    changed.restore(engine.export(["B"]))
    assert asked <= {"B"}
    assert same.symbols == changed.symbols == ("B",)


@pytest.fixture
def saved():
    engine = new_engine(tick_size=None)
    feed(engine, MESSAGES)
    return engine.export()


def test_state_that_this_release_does_not_know_is_refused_by_name(saved):
    seqs = saved.columns["price.schedule.seq"]
    for more, says in [
        ({"novel.schedule.seq": seqs}, "has the unknown novel.schedule.seq"),
        ({"price.schedule.seq": seqs[:, None]}, "another shape or type of price.schedule.seq"),
        ({"price.schedule.seq": seqs / 2}, "another shape or type of price.schedule.seq"),
    ]:
        with pytest.raises(InputError, match=says):
            new_engine(tick_size=None).restore(replace(saved, columns=saved.columns | more))
    with pytest.raises(InputError, match="from a newer streamtick"):
        new_engine(tick_size=None).restore(replace(saved, version=saved.version + 1))


def test_a_field_that_is_missing_starts_as_in_a_new_instrument(saved):
    older = {name: each for name, each in saved.columns.items() if name != "price.schedule.first_fit"}
    engine = new_engine(tick_size=None)
    engine.restore(replace(saved, columns=older))
    for name, column in engine.export().columns.items():
        assert column.tobytes() == saved.columns[name].tobytes(), name


def test_a_filter_or_an_alert_that_is_missing_starts_afresh_and_the_rest_carry_on():
    engine, later = (new_engine(**QUICK_FITS, extremes=True) for _ in range(2))
    feed(engine, MESSAGES[:2500])
    saved = engine.export()
    older = {
        name: each for name, each in saved.columns.items() if not name.startswith(("extreme.", "alerts.gap."))
    }
    later.restore(replace(saved, columns=older))
    got, expected = feed(later, MESSAGES[2500:]), feed(engine, MESSAGES[2500:])
    assert [s for s in got if s.kind != "extreme"] == [s for s in expected if s.kind != "extreme"]
    new, old = ([s for s in each if s.kind == "extreme" and s.symbol == "A"] for each in (got, expected))
    assert [s.seq for s in new] == list(range(1, len(old) + 1))
    assert [(s.ts, s.move) for s in new] == [(old[0].ts, None), *((s.ts, s.move) for s in old[1:])]
