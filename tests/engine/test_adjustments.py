"""Splits, rolls and removals, on simulated markets."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamtick
from streamtick import Config, InputError, TickBatch
from streamtick.runtime import checkpointer
from streamtick.ticks import Adjustment, Clock, Position, Remove, Trade
from tests.cluster import tools as cluster
from tests.cluster.conftest import short_waits  # noqa: F401
from tests.helpers import at
from tests.portfolio.tools import QUICK, between, correlated, engine_with, merged, of_kind
from tests.store.tools import UNFITTED, audit, in_batches, running, undisturbed

MARKET = correlated("AB", bars=500, level=400.0)
HELD = {"A": 100, "B": -100}


def adjusted(split=1, offset=0.0):
    records, is_new = MARKET.records.copy(), between(MARKET, 3004, symbols="A")
    records["price"][is_new] = np.round(records["price"][is_new] / split + offset, 2)
    return TickBatch(MARKET.symbols, records)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "stated"),
    [({"split": 4}, True), ({"split": 0.1}, True), ({"offset": 37.5}, True), ({"offset": -37.5}, False)],
)
def test_the_filters_and_the_books_carry_on(terms, stated):
    announced = Adjustment("A", at(3004), **terms if stated else {})
    settings = {"alerts_per_day": 1, "symbols": {"A": {"position": 7}}}
    plain = list(engine_with({"book": HELD}, **settings).process(MARKET))
    signals = list(
        engine_with({"book": HELD}, adjustments=[announced], **settings).process(adjusted(**terms))
    )
    by_message = TickBatch.concatenate([TickBatch.from_messages([announced]), adjusted(**terms)])
    assert list(engine_with({"book": HELD}, **settings).process(by_message)) == signals
    split = terms.get("split", 1)
    assert not [each for each in of_kind(signals, "alert") if each.ts > at(3000)]
    for then, now in zip(of_kind(plain, "price", "A"), of_kind(signals, "price", "A"), strict=True):
        if now.ts == at(3010):
            assert (now.gap_move, now.state) == (None, "ready")
            assert abs(now.move * split - then.move) <= (max(split, 1) if stated else 40)
        if now.ts >= at(3010):
            assert (now.why, now.position.size) == ((), pytest.approx(7 * split))
            ratio = now.position.tails[0].es / then.position.tails[0].es
            assert 0.7 < ratio < 1.4
    then, now = (of_kind(each, symbol="book")[-1] for each in (plain, signals))
    assert now.positions[0].size == 100 * split
    assert now.day_pnl == pytest.approx(then.day_pnl, abs=3 if stated else 40)
    assert (now.why, now.vol) == ((), pytest.approx(then.vol, rel=0.1))


def test_a_position_that_is_stated_in_the_new_shares_is_not_split_again():
    ticks = merged([Position("A", at(3004), 400)], adjusted(split=4))
    last = of_kind(engine_with(HELD, adjustments=[Adjustment("A", at(3004), 4)]).process(ticks))[-1]
    assert last.positions[0].size == 400
    assert last.day_pnl == pytest.approx(of_kind(engine_with(HELD).process(MARKET))[-1].day_pnl, abs=3)


def test_a_wrong_split_is_an_alert_and_one_that_is_late_or_early_is_ignored(caplog):
    signals = engine_with(alerts_per_day=1, adjustments=[Adjustment("A", at(3004), 2)]).process(
        adjusted(split=4)
    )
    assert of_kind(signals, "alert", "A")[0].reason == "move"
    engine = engine_with(adjustments=[Adjustment("A", at(-5), 2)])
    with caplog.at_level(logging.WARNING):
        ticks = TickBatch.concatenate(
            [MARKET[:999], TickBatch.from_messages([Adjustment("B", at(5), 2)]), MARKET[999:]]
        )
        assert list(engine.process(ticks)) == list(engine_with().process(MARKET))
    assert "B: an adjustment is ignored" in caplog.text


def test_a_table_of_adjustments(tmp_path):
    path = tmp_path / "splits.csv"
    path.write_text(
        "date,ticker,split,offset\n2024-01-02,A,4:1,\n2024-01-02T00:01Z,B,1-for-10\n2024-01-02,C,,-2.5\n2024-01-02,D,,\n"
    )
    assert Config(adjustments=path).adjustments == (
        ("A", at(0), 4, None),
        ("B", at(60), 0.1, None),
        ("C", at(0), None, -2.5),
        ("D", at(0), None, None),
    )
    for text, message in [
        ("date,symbol,split\n2024-01-02,A,four\n", "line 2: split 'four' is not a number"),
        ("date,symbol,split\n2024-01-02,A,0\n", "line 2: split must be the new shares"),
        ("date,symbol,factor\n2024-01-02,A,4\n", "has no column split or offset, only factor"),
        ("date,symbol,split\n2024-01-02,A,4\n2024-01-02,A,2\n", "A has two adjustments at one time"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            Config(adjustments=path)


def test_a_removal_frees_the_memory_and_disturbs_no_other_instrument():
    symbols = [f"S{number}" for number in range(20)]
    ticks, kept, engine = (
        correlated(symbols, bars=200, step=10),
        symbols[-3:],
        engine_with(refit=True, price_first_fit=100),
    )
    before, full = engine.process(ticks[between(ticks, 0, 1020)]), engine._memory.state.windows.nbytes
    removals = TickBatch.from_messages([*map(Remove, symbols[:-3]), Clock(at(1020), ("S0",))])
    after = engine.process(TickBatch.concatenate([removals, ticks[between(ticks, 1020, symbols=kept)]]))
    assert sorted(engine.symbols) == kept
    assert engine._memory.state.windows.nbytes <= full / 3
    assert engine.ticks == 20 * 102 + 3 * 98
    signals, expected = [*before, *after], engine_with(refit=True, price_first_fit=100).process(ticks)
    for symbol in kept:
        assert [each for each in signals if each.symbol == symbol] == [
            each for each in expected if each.symbol == symbol
        ]
    last = of_kind(signals, "price", "S0")[-1]
    assert (last.state, "removed" in last.why) == ("stale", True)
    (again,) = engine.process(
        TickBatch.from_messages([Trade("S0", at(3000 + each), 5.0) for each in (1, 11)])
    )
    assert (again.seq, again.state, again.gap_move) == (1, "warming", None)


def test_a_removed_instrument_is_stale_in_its_book():
    ticks = [
        MARKET[between(MARKET, 0, 3000)],
        TickBatch.from_messages([Remove("A")]),
        MARKET[between(MARKET, 3000, symbols="B")],
    ]
    last = of_kind(engine_with(HELD).process(TickBatch.concatenate(ticks)))[-1]
    assert (last.why, last.positions[0].state) == (("position_stale",), "stale")
    assert last.positions[0].var > 0


def changing_market():
    messages = list(adjusted(split=4)[between(MARKET, 2700, 3300)].messages())
    others = list(correlated("CEH", bars=30, start=2700).messages())
    batches = in_batches(sorted([*messages, *others], key=lambda each: each.ts), 50)
    batches[0].append(Adjustment("A", at(3004), 4))
    batches[7].insert(20, Remove("B"))  # it goes on ticking, and so comes back
    for place, symbol in ((16, "C"), (17, "H"), (19, "E")):
        batches[place].append(Remove(symbol))
    return batches, replace(UNFITTED, positions=HELD, tick_size=QUICK["tick_size"])


@pytest.mark.slow
def test_both_outlast_kills_in_the_middle_of_checkpoints(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpointer, "_BYTES_PER_PART", 1)
    (batches, config), published = changing_market(), []
    for first in range(0, len(batches), 5):
        with running(tmp_path, config, killed=True, checkpoint_s=0.0) as rig:
            rig.send_all(batches[first : first + 5], first + 1)
            published += rig.published
    expected = cluster.by_topic(undisturbed(batches, config))
    assert cluster.by_topic(published) == cluster.by_topic(audit(tmp_path)) == expected
    assert sorted(rig.server.engine.symbols) == ["A", "B"]


def test_both_work_in_a_cluster_which_then_forgets_the_removed(tmp_path):
    batches, config = changing_market()
    with cluster.clustered(tmp_path, 2, config) as rig:
        rig.send_all(batches)
        rig.until(
            lambda: {each.symbol for each in rig.gateway.publisher.latest()} - {""} == {"A", "B", "main"}
        )
    assert cluster.by_topic(rig.published) == cluster.by_topic(undisturbed(batches, config))


def test_the_tidy_table_has_every_bar_and_no_loss_for_a_split():
    frame = pl.DataFrame({name: adjusted(split=4).records[name] for name in ("ts", "symbol", "price")})
    frame = frame.with_columns(pl.col("symbol").replace_strict({0: "A", 1: "B"}))
    risk = streamtick.replay(frame, adjustments=[Adjustment("A", at(3004), 4)], levels=[0.99], **QUICK).risk
    own = risk.filter(symbol="A", side="long")
    assert (own.height, own["time"].is_sorted(), own["loss"].null_count()) == (499, True, 1)
    assert own["loss"].max() < 1


def test_on_daily_bars_the_days_move_counts_and_a_dividend_changes_no_var():
    days = pd.bdate_range("2015-01-05", periods=400)
    rng = np.random.default_rng(0)
    closes = pd.DataFrame(
        100 * np.exp(np.cumsum(rng.normal(0, 0.01, (400, 1)) + rng.normal(0, 0.003, (400, 2)), axis=0)),
        days,
        ["A", "B"],
    )
    plain = streamtick.replay(closes, positions=HELD, refit=False)
    closes.loc[days[300] :, "A"] = closes.loc[days[300] :, "A"] / 2 - 0.01
    result = streamtick.replay(
        closes, positions=HELD, refit=False, adjustments=[Adjustment("A", days[300].value, 2, -0.01)]
    )
    for name, tolerance in (("loss", {"abs": 1e-2}), ("var", {"rel": 0.1})):
        then, now = (each.portfolio[name].fill_null(0).to_list() for each in (plain, result))
        assert now == pytest.approx(then, **tolerance)


def test_a_position_in_the_new_shares_waits_for_the_new_price():
    engine = engine_with(HELD, adjustments=[Adjustment("A", at(3004), 4)], book_var_limit=300)
    ticks = adjusted(split=4)
    signals = list(
        engine.process(merged([Position("A", at(3005), 444)], ticks[~between(ticks, 3004, 3100, "A")]))
    )
    assert not of_kind(signals, "alert")
    assert max(abs(each.value) for each in of_kind(signals)) < 10_000
    assert of_kind(signals)[-1].positions[0].size == 444
