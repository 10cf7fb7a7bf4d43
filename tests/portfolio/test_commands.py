"""Books from the command line, in processes of their own."""

import json
import re
import signal

import msgspec
import polars as pl
import pytest

from streamtick import Sender, subscribe
from streamtick.ticks import Position
from tests.cli.conftest import run, start, streamtick  # noqa: F401
from tests.helpers import PATIENCE_S, at, write_csv, write_toml
from tests.portfolio.tools import QUICK, between, books, correlated, merged
from tests.test_examples import example

MARKET = correlated(bars=900, step=5)
MARKET.records["size"] = float("nan")  # as in the file
HELD = {"A": 300, "B": -100}


@pytest.fixture
def files(tmp_path):
    (tmp_path / "book.csv").write_text("symbol,size\nA,300\nB,-100\n")
    write_csv(tmp_path / "ticks.csv", list(MARKET.messages()))
    return "ticks.csv", "--config", write_toml(tmp_path / "quick.toml", QUICK)


@pytest.mark.slow
def test_replay_writes_books_beside_prices(streamtick, files, tmp_path):  # noqa: F811
    expected = books(MARKET, HELD)
    streamtick("replay", *files, "--positions", "book.csv", "--out", "a.parquet")
    table = pl.read_parquet(tmp_path / "a.parquet")
    own = table.filter(kind="portfolio")
    assert own["pnl"].to_list() == [each.pnl for each in expected]
    assert own["tails"].list.first().struct.field("var").to_list() == [each.tail().var for each in expected]
    assert table.filter(kind="price")["tails"].list.first().struct.field("var").null_count() == 0
    streamtick("replay", *files, "--position", "A=300", "--position", "B=-100", "--out", "a.csv")
    last = pl.read_csv(tmp_path / "a.csv", infer_schema=False).filter(kind="portfolio").row(-1, named=True)
    assert float(last["var_long_0.99"]) == expected[-1].tail().var
    assert [each["size"] for each in json.loads(last["positions"])] == [300, -100]


@pytest.mark.slow
def test_a_recording_with_positions_has_their_columns(streamtick, files, tmp_path):  # noqa: F811
    ticks = merged(MARKET, [Position("A", at(5_003), 7, "late")])
    (tmp_path / "fills.jsonl").write_bytes(msgspec.json.Encoder().encode_lines(list(ticks.messages())))
    streamtick("replay", "fills.jsonl", *files[1:], "--out", "a.parquet")
    own = pl.read_parquet(tmp_path / "a.parquet").filter(kind="portfolio")
    assert own["value"].to_list() == [each.value for each in books(ticks, ())]


@pytest.mark.slow
def test_backtest_tests_a_book(streamtick, files):  # noqa: F811
    expected = books(MARKET, HELD)
    (book,) = json.loads(streamtick("backtest", *files, "--positions", "book.csv", "--json").stdout)["books"]
    first, last = expected[-book["bars"] - 1].tail(), expected[-1].tail()
    assert (book["symbol"], book["verdict"]) == ("main", "too_short")
    assert book["tails"][0]["breaches"] == last.breaches - first.breaches
    assert book["tails"][0]["expected"] == pytest.approx(last.expected - first.expected)
    assert 0.7 < book["best"][0]["ratio"] < 1.3


def test_a_running_engine_takes_fills_and_answers_what_if(streamtick, run, files):  # noqa: F811
    engine, ticks, signals = run(*files[1:], "--book-var-limit", "180", "--state", "state")
    with Sender(ticks) as sender:
        sender.send(MARKET[between(MARKET, 0, 3_000)])
        sender.flush()
        with example("trade_within_limit.py", ticks, signals, "A", "100") as trader:
            for second in range(3_000, 3_100, 10):
                if (line := trader.stdout.readline()).startswith("STOP"):
                    break
                sender.send(MARKET[between(MARKET, second, second + 10)])
            assert re.fullmatch(r"STOP: the next order would take the VaR to \d+, beyond 180\n", line)
    with subscribe(signals, kinds=["portfolio"], timeout_s=PATIENCE_S) as heard:
        held = next(heard)
    assert 100 < held.tail().var < 180
    shown = streamtick("what-if", "--to", ticks, "--trade", "B=-200", "--shock", "C=-5%").stdout
    assert re.search(rf"99% over 10s +{held.tail().var:,.2f} +[\d.]+ +-", shown)
    assert re.search(r"A +-[345]\.\d\d%", shown)
    assert "as in SPY=-5%" in streamtick("what-if", "--shock", "C=-5", "--to", ticks, code=1).stderr
    assert engine.finish(signal.SIGTERM) == 0
    lines = map(json.loads, streamtick("replay", "state", "--out", "-").stdout.splitlines())
    assert [each["tails"] for each in lines if each["kind"] == "portfolio"][-1][0]["var"] == held.tail().var
