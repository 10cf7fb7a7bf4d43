import logging
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from streamtick.readers import ReadOptions, read_ticks
from streamtick.readers.intake.arrays import join, time_order
from streamtick.readers.intake.spool import Spool
from streamtick.readers.survey import Survey
from streamtick.ticks import RECORD, SECOND, Instrument, Quote, Trade
from tests.readers.support import START, messages, refusal, simulated_trades, ticks


def test_files_merge_in_time_order_whatever_the_order_of_their_names(write):
    trades = write("timestamp,price\n1710426600,1.01\n1710426601,1.02\n1710426602,1.03\n", "a.csv")
    quotes = write("timestamp,bid,ask\n2024-03-14T14:30:01Z,2.01,\n", "b.csv")
    assert messages(quotes, trades) == messages([trades, quotes])
    assert messages(quotes, trades) == [
        Instrument("a", 0.01),
        Instrument("b", 0.01),
        Trade("a", START, 1.01),
        Trade("a", START + SECOND, 1.02),
        Quote("b", START + SECOND, 2.01, None),
        Trade("a", START + 2 * SECOND, 1.03),
    ]


@pytest.mark.parametrize("seed", range(5))
def test_the_spool_sorts_like_a_stable_sort(seed, small_blocks):
    random = np.random.default_rng(seed)
    records = np.zeros(500, RECORD)
    records["ts"] = random.integers(0, 10**seed, 500) + np.arange(500) // 50
    records["price"] = np.arange(500)
    spool = Spool()
    for part in np.split(records, np.sort(random.integers(0, 500, 12))):
        spool.add(part)
    assert join(list(spool)).tolist() == records[np.argsort(records["ts"], kind="stable")].tolist()


@pytest.mark.parametrize("span", [50, 2**62])
def test_shuffled_times_sort_stably_however_far_apart(span):
    random = np.random.default_rng(1)
    shuffled = random.choice(random.integers(0, span, 40), 3000) + random.integers(0, 5, 3000)
    assert time_order(shuffled).tolist() == np.argsort(shuffled, kind="stable").tolist()


def test_thousands_of_symbols_keep_their_rows_though_they_share_slots(monkeypatch):
    monkeypatch.setattr("streamtick.readers.tables.dataframe.BLOCK_ROWS", 2000)
    symbols = [f"S{each}" for each in np.random.default_rng(1).integers(0, 3000, 9000)]
    frame = pl.DataFrame({"time": START + np.arange(9000), "symbol": symbols, "price": 10.25})
    assert [tick.symbol for tick in ticks(frame, tick_size=0.25)] == symbols


def test_rows_out_of_order_are_sorted_with_a_warning_and_ties_keep_their_order(write, caplog):
    path = write("time,price\n1710426602,1\n1710426601,4\n1710426601,2\n1710426601,3\n")
    assert [tick.price for tick in ticks(path)] == [4, 2, 3, 1]
    assert "out of order" in caplog.text


def test_the_paths_are_the_files_that_are_read_and_each_comes_once(write):
    book = write("185000,4,182500,3\n", "A_2024-03-14_orderbook.csv").resolve()
    timed = write("37800.005,4,7,3,182500,1\n", "A_2024-03-14_message.csv").resolve()
    plain = write("time,bid,ask\n1710426602,1,2\n", "B_orderbook.csv").resolve()
    assert read_ticks(book).paths == (book, timed)
    assert read_ticks(book, timed).paths == (timed, book)
    assert read_ticks(plain).paths == (plain,)


def test_a_stream_has_paths_progress_and_valid_batches(write, small_blocks):
    path = write(simulated_trades(200).write_csv())
    stream = read_ticks(path.parent)
    assert stream.paths == (path.resolve(),)
    progress = []
    for batch in stream:
        assert batch.records.dtype == RECORD
        assert batch.records.flags.c_contiguous
        assert batch.records.flags.aligned
        progress.append(stream.progress)
    assert progress == sorted(progress)
    assert 0 < progress[0] < progress[-1] == 1
    assert sum(map(len, stream)) == 201


def test_each_symbol_gets_its_own_tick_size(caplog):
    caplog.set_level(logging.INFO)
    cents = simulated_trades()
    quarters = cents.with_columns((pl.col("price") * 25).round(2), symbol=pl.lit("ES"))
    assert messages(pl.concat([cents, quarters]))[:2] == [Instrument("ACME", 0.01), Instrument("ES", 0.25)]
    assert "ES: tick size 0.25, inferred" in caplog.text
    assert messages(cents, tick_size=0.005)[0] == Instrument("ACME", 0.005)


def test_the_symbol_option_names_one_instrument_or_picks_among_several(write):
    one = write("time,symbol,price\n1710426600,A,1\n", "one.csv")
    other = write("time,symbol,price\n1710426600,B,2\n", "other.csv")
    assert ticks(one, symbol="Z") == [Trade("Z", START, 1)]
    assert messages(one, other, symbol="B") == [Instrument("B", 1), Trade("B", START, 2)]
    assert "none of the instruments in the files: A, B" in refusal(one, other, symbol="Z")


def test_symbols_stay_as_written(write, caplog):
    rows = "".join(f"1710426600,{symbol},1\n" for symbol in ["NA", "0050", " e\u0301 ", "é", "../x", "na"])
    assert [tick.symbol for tick in ticks(write("time,symbol,price\n" + rows))] == [
        "NA",
        "0050",
        "é",
        "é",
        "../x",
        "na",
    ]
    assert "'NA' and 'na' are read as two instruments" in caplog.text


def test_trades_and_quotes_may_share_a_file_or_a_row(write):
    path = write(
        "time,price,size,bid,ask\n1710426600,,,1.0,1.2\n1710426600,1.1,5,,\n1710426600,1.2,6,0,1.3\n"
    )
    assert ticks(path) == [
        Quote("ACME", START, 1.0, 1.2),
        Trade("ACME", START, 1.1, 5),
        Quote("ACME", START, None, 1.3),
        Trade("ACME", START, 1.2, 6),
    ]


def test_a_column_of_kinds_says_what_each_price_is(write):
    rows = ["BID,1.0,7", "ASK,1.2,8", "TRADE,1.1,5", "SETTLE,9,", "ASK,1.3,9"]
    assert ticks(write("time,type,price,size\n" + "".join(f"1710426600,{row}\n" for row in rows))) == [
        Quote("ACME", START, 1.0, 1.2, 7, 8),
        Trade("ACME", START, 1.1, 5),
        Quote("ACME", START, 1.0, 1.3, 7, 9),
    ]


def test_a_key_that_first_appears_late_in_json_lines_is_read(write):
    late = '{"timestamp": 1810426600000000000, "symbol": "ACME", "bid": 1.0, "ask": 1.1}'
    assert ticks(write(simulated_trades(3000).write_ndjson() + late))[-1] == Quote(
        "ACME", 1810426600 * SECOND, 1.0, 1.1
    )


def test_zero_is_no_price_unless_prices_can_be_negative(write, caplog):
    assert [tick.price for tick in ticks(write("time,price\n1710426600,1\n1710426601,0\n"))] == [1]
    assert "1 no price" in caplog.text
    assert [tick.price for tick in ticks(write("time,price\n1710426600,-1\n1710426601,0\n"))] == [-1, 0]


def test_a_move_is_never_dropped_for_its_size(write):
    assert [tick.price for tick in ticks(write("time,price\n1710426600,100\n1710426601,0.01\n"))] == [
        100,
        0.01,
    ]


def test_the_best_level_is_taken_and_counts_are_not_prices(write):
    header = "time,bid_ct_00,bid_px_1,bid_px_0,ask_ct_00,ask_px_1,ask_px_0"
    assert ticks(write(f"{header}\n1710426600,7,1.0,1.1,8,1.3,1.2\n")) == [Quote("ACME", START, 1.1, 1.2)]


def test_importing_the_readers_does_not_import_polars():
    check = "import sys, streamtick.readers; sys.exit('polars' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


def test_the_manual_lists_every_option_and_every_key_of_inspect():
    manual = (Path(__file__).parents[2] / "docs/files.md").read_text()
    commands = (Path(__file__).parents[2] / "docs/commands.md").read_text()
    table = commands.partition("## Reading options")[2].partition("\n## ")[0]
    options = re.findall(r"^\| `--([\w-]+)`", table, re.MULTILINE)
    assert sorted(options) == sorted(each.name.replace("_", "-") for each in fields(ReadOptions))
    assert [each.name for each in fields(Survey) if f"`{each.name}`" not in manual] == []
