"""``streamtick live``, as a process, against local servers."""

import json
import re
import signal
import socket
import time

import numpy as np
import pytest

from streamtick import Config
from streamtick.cli.app import app
from streamtick.errors import InputError
from streamtick.ingest import check
from streamtick.ingest.adapters import under_feed_symbols
from streamtick.ingest.history import History
from streamtick.readers import read_ticks
from streamtick.ticks import SECOND, Adjustment, Gap, Instrument, TickBatch, Trade
from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick_feeds.background import in_background
from tests.feeds import long_run
from tests.feeds.commands import LiveCommand, on_the_wire, recorded, replayed
from tests.feeds.conftest import alpaca_keys, serve  # noqa: F401
from tests.feeds.dialects import ALPACA, BINANCE, COINBASE, KRAKEN, MS, OKX_PERP
from tests.feeds.market import START, Market, essence, frames, ticks
from tests.helpers import at

# ruff: noqa: F811


def write_history(path, count, symbol=None):
    """A trade every five seconds on a grid of 0.05, ending an hour before the simulated market starts."""
    heading, cell = (",symbol", f",{symbol}") if symbol else ("", "")
    prices = np.random.default_rng(1).integers(-2, 3, count).cumsum() * 0.05 + 500
    rows = [f"{START - (3600 + 5 * (count - n)) * SECOND},{prices[n]:.2f}{cell}" for n in range(count)]
    path.write_text("\n".join([f"timestamp,price{heading}", *rows]))
    return path


@pytest.mark.slow
def test_an_hour_of_a_simulated_venue_arrives_once_and_replays_the_same(tmp_path):
    assert "2 disconnects" in long_run.run(KRAKEN, tmp_path, hours=1, faults=("overlap", "loss"))


def test_recorded_traffic_arrives_once_across_a_disconnect_and_replays_the_same(shared, serve, tmp_path):
    folder, recording = shared / "exchanges/frames", tmp_path / "ticks.jsonl"
    lines = (folder / "binance.jsonl").read_text().splitlines()
    server = serve(Market(BINANCE))
    server.listings = json.loads((folder / "binance.exchangeInfo.json").read_text())
    symbols = [each["symbol"].lower() for each in server.listings["symbols"]]
    with LiveCommand(tmp_path, server, *symbols, "--record", recording, "--no-refit") as live:
        peer = server.accept()
        peer.send(*lines[:3000])
        peer.cut()
        server.accept().send(*lines[2500:])
        live.receive_until_ticks(len(lines))
        assert live.stop(signal.SIGTERM) == 0
    assert f"took {len(lines):,} ticks" in live.stderr
    assert "left out" not in live.stderr
    assert re.search(r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\dZ Binance: disconnected", live.stderr, re.MULTILINE)
    assert all(f"BINANCE:{symbol.upper()} " in live.stdout for symbol in symbols), "a summary on stopping"
    for tick, line in zip(ticks(recorded(recording)), lines, strict=True):
        sent = json.loads(line)["data"]
        prices = (tick.price,) if isinstance(tick, Trade) else (tick.bid, tick.ask)
        assert tick.symbol == f"BINANCE:{sent['s']}"
        assert prices == tuple(float(sent[key]) for key in ("p" if "p" in sent else "ba"))
    assert {each.state for each in live.signals if each.kind != "alert"} == {"warming", "stale"}
    assert replayed(recording, "--no-refit") == on_the_wire(live.signals)


@pytest.mark.slow
@pytest.mark.parametrize("refit", [True, False], ids=["refits", "no refits"])
def test_after_a_warm_up_the_first_signal_is_ready(refit, serve, tmp_path):
    market = Market(COINBASE, ["BTC"])
    server, sent, recording = serve(market), market.run(400), tmp_path / "ticks.jsonl"
    history = write_history(tmp_path / "past.csv", 800, "btc/usdt")
    options = ["--record", recording, "--warm-up", history, *([] if refit else ["--no-refit"])]
    with LiveCommand(tmp_path, server, "BTC-USDT", *options) as live:
        server.accept().send(*frames(sent))
        live.receive_until_ticks(800 + 400)
        assert live.stop() == 0
    first = next(each for each in live.signals if each.kind == "price")
    assert (first.symbol, first.state, first.tick_size) == ("COINBASE:BTC-USDT", "ready", 0.01)
    assert first.ts > START
    assert first.move is None
    assert first.gap_move is not None
    assert "reading its history in the feed's ticks of 0.01, not 0.05" in live.stderr
    assert essence(recorded(recording))[800:] == essence(sent)
    if not refit:
        alerts = [(each.reason, each.active) for each in live.signals if each.kind == "alert"]
        assert alerts[:2] == [("stale", True), ("stale", False)], "it is stale until the first live tick"
        again = [each for each in replayed(recording, "--no-refit") if each["ts"] > START]
        assert again == on_the_wire([each for each in live.signals if each.ts > START])


@pytest.mark.slow
def test_by_default_it_is_ready_at_once_on_the_venues_history(serve, tmp_path):
    market = Market(COINBASE, ["BTC"], mean_gap_ms=2000)
    server, recording = serve(market), tmp_path / "ticks.jsonl"
    server.past = market.trade_for(4200)
    (past,) = server.past.values()
    again = [COINBASE.trade("BTC-USDT", trade.ts, trade.price, number) for number, trade in past[-3:]]
    sent = market.run(60)
    with LiveCommand(tmp_path, server, "BTC-USDT", "--record", recording) as live:
        server.accept().send(*again, *frames(sent))
        live.receive_until_ticks(len(past) + len(sent))
        assert live.stop() == 0
    *prices, _stale = (each for each in live.signals if each.kind == "price")
    assert {(each.state, each.gap_move) for each in prices} == {("ready", None)}
    assert prices[0].ts > past[-1][1].ts
    before = next(trade for _, trade in past[::-1] if trade.ts < prices[0].ts - 10 * SECOND)
    assert sum(each.move for each in prices) == round((prices[-1].price - before.price) / 0.01)
    assert essence(recorded(recording)) == essence(sent)
    assert all(each.ts > past[-1][1].ts for each in live.signals if each.kind == "alert")
    assert f"took {len(past) + len(sent):,} ticks" in live.stderr


@pytest.mark.usefixtures("alpaca_keys")
def test_alpacas_close_is_no_outage_and_its_keys_are_written_nowhere(serve, tmp_path):
    market = Market(ALPACA, ["AAPL"], start=at(21 * 3600 - 60), mean_gap_ms=1000)  # 15:59 in New York
    server = serve(market)
    files = "--record", tmp_path / "ticks.jsonl", "--state", tmp_path / "state"
    with LiveCommand(tmp_path, server, "AAPL", "--no-refit", "--no-warm-up", *files) as live:
        server.accept().send(ALPACA.error(str(ALPACA.keys)), *frames(market.run(120)))
        live.receive_until(lambda: any("closed" in getattr(each, "why", ()) for each in live.signals))
        assert live.stop() == 0
    assert [each for each in live.signals if each.kind == "alert"] == []
    assert server.requested == []
    written = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert [key for key in ALPACA.keys.values() if key.encode() in written] == []


def test_a_check_reports_what_arrived_the_clock_and_what_was_not_understood(serve, monkeypatch, capsys):
    monkeypatch.setattr(check, "CHECK_S", 4)
    market = Market(COINBASE, start=(time.time_ns() + 300 * SECOND) // MS * MS, mean_gap_ms=1)
    server = serve(market)
    sent = frames([market.trade("BTC-USDT"), market.quote("BTC-USDT"), market.trade("BTC-USDT")])
    in_background(lambda: server.accept().send(*sent, {"type": "novel"}, sent[0] | {"price": "dear"}))
    app(["live", "coinbase", "BTC-USDT", "ETH-USDT", "--check", "--no-warm-up", *server.options])
    report = " ".join(capsys.readouterr().out.split())
    assert re.search(r"COINBASE:BTC-USDT 0.01 1 USDT 2 1 0 \d+.\d+ - COINBASE:ETH-USDT", report)
    assert re.search(r"ticks are 29\d.\d+ s ahead of this machine", report)
    for words in ("No trades of COINBASE:ETH-USDT", 'unknown kind, such as {"type":"novel"}', "'dear'"):
        assert words in report


def test_a_check_of_a_venue_that_gives_nothing_ends_and_fails(serve, monkeypatch, capsys):
    monkeypatch.setattr(check, "CHECK_S", 2)
    server = serve(Market(COINBASE))
    server.refuse_upgrades.append((429, {"Retry-After": "600"}))
    with pytest.raises(InputError, match="no tick arrived"):
        app(["live", "coinbase", "BTC-USDT", "--check", "--no-warm-up", *server.options])
    assert "HTTP 429" in capsys.readouterr().out


def test_a_position_is_found_however_its_symbol_is_spelled(serve, tmp_path):
    market = Market(COINBASE, ["BTC"])
    server, flags = serve(market), ["--position", "btc/usdt=2", "--position", "OKX:BTC-USDT=5", "--no-refit"]
    with LiveCommand(tmp_path, server, "BTC-USDT", *flags) as live:
        server.accept().send(*frames(market.run(400)))
        live.receive_until_ticks(400)
        assert "the settings name OKX:BTC-USDT, but the feed has COINBASE:BTC-USDT" in live.stderr
        assert live.stop() == 0
    assert {each.position.size for each in live.signals if each.kind == "price"} == {2}


@pytest.mark.slow
def test_a_book_gets_the_feeds_symbols_currency_and_multiplier(serve, tmp_path):
    market = Market(OKX_PERP)
    server = serve(market)
    (book := tmp_path / "book.csv").write_text("symbol,size,book\nbtc-usdt-swap,300,desk\n")
    flags = "--positions", book, "--position", "ETH-USDT-SWAP=1", "--no-refit", "--no-warm-up"
    with LiveCommand(tmp_path, server, "BTC-USDT", "ETH-USDT", *flags) as live:
        server.accept().send(*frames(market.run(600)))
        live.receive_until_ticks(600)
        assert live.stop() == 0
    last = [each for each in live.signals if each.kind == "portfolio" and each.symbol == "desk"][-1]
    assert (last.currency, last.positions[0].symbol) == ("USDT", "OKX:BTC-USDT-SWAP")
    assert last.value == pytest.approx(300 * 0.01 * 500, rel=0.01)
    held = [each.position for each in live.signals if each.kind == "price" and each.position]
    assert {each.multiplier for each in held} == {0.01}


def test_splits_and_rates_are_found_however_their_symbols_are_spelled():
    config = Config(
        adjustments=[Adjustment("nvda", START, 10), Adjustment("IBM", START, 2)], fx={"EUR/USD": "eurusd"}
    )
    config = under_feed_symbols(config, ["V:NVDA", "V:EUR-USD"])
    assert [row[0] for row in config.adjustments] == ["IBM", "V:NVDA"]
    assert list(config.fx.values()) == ["V:EUR-USD"]


def test_a_warm_up_file_without_a_zone_is_refused_where_there_is_a_session(tmp_path):
    (past := tmp_path / "past.csv").write_text("time,price\n2024-01-02 09:30:00,100.01\n")
    with pytest.raises(InputError, match="its times have no zone, and a session needs one"):
        app(["live", "stdin", "--session", "09:30-16:00 America/New_York", "--warm-up", str(past)])


def test_history_takes_the_feeds_symbol_and_tick_size_and_ends_in_a_gap(tmp_path):
    files = [write_history(tmp_path / f"{name}.csv", 9, name) for name in ("AAA", "XBTUSD", "ZZZ")]
    history = History(read_ticks(files), {"V:BTC-USD": 0.01, "V:ETH-USD": 0.1})
    first, *trades, last = (message for batch in history for message in batch.messages())
    assert (first, last) == (Instrument("V:BTC-USD", 0.01), Gap("V:BTC-USD", trades[-1].ts))
    assert [(type(each), each.symbol) for each in trades] == [(Trade, "V:BTC-USD")] * 9
    earlier = TickBatch.from_messages([Trade("V:BTC-USD", last.ts - 3600 * SECOND, 1.0)])
    with pytest.raises(InputError, match=r"ends 3,600 s after its first live tick.*--tz"):
        list(history.followed_by([earlier]))


def test_history_of_another_instrument_is_refused_unless_only_its_file_names_it(tmp_path):
    nameless = History(read_ticks(write_history(tmp_path / "monday.csv", 9)), {"V:BTC-USD": 0.01})
    assert {message.symbol for batch in nameless for message in batch.messages()} == {"V:BTC-USD"}
    with pytest.raises(InputError, match="has ticks of ETH-USD, but none of V:BTC-USD"):
        History(read_ticks(write_history(tmp_path / "tuesday.csv", 9, "ETH-USD")), {"V:BTC-USD": 0.01})


def test_a_feed_that_ends_gives_a_summary(streamtick, tmp_path):
    history = write_history(tmp_path / "past.csv", 100, "IBM")
    live = streamtick("live", "file", history, "--no-refit", "--publish", ANY_LOCAL_PORT)
    assert "IBM" in live.stdout
    assert "took 100 ticks" in live.stderr


@pytest.mark.parametrize(
    ("symbol", "refusals", "message"),
    [("BTCUSTD", [], "did you mean BTCUSDT"), ("BTCUSDT", [(451, {})], "Binance blocks your region")],
)
def test_what_is_final_ends_it_with_one_message(symbol, refusals, message, serve, streamtick):
    server = serve(Market(BINANCE))
    server.refuse_upgrades += refusals
    live = streamtick("live", "binance", symbol, *server.options, "--publish", ANY_LOCAL_PORT, code=1)
    assert live.stderr.count("error:") == 1
    assert message in live.stderr


@pytest.mark.slow
def test_it_can_be_stopped_while_the_venue_hangs(serve, tmp_path):
    server = serve(Market(BINANCE))
    with socket.create_server(("127.0.0.1", 0)) as mute:
        server.options[1] = f"ws://127.0.0.1:{mute.getsockname()[1]}"
        with LiveCommand(tmp_path, server, "BTCUSDT", "--no-refit", "--no-warm-up") as live, mute.accept()[0]:
            assert live.stop() == 0
