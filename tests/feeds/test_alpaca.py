"""Alpaca, against a local server that Alpaca's own SDK accepts. All keys are made up."""

import threading
import time
import warnings
from datetime import UTC, datetime, timedelta

import pytest

from streamtick.errors import InputError
from streamtick.ticks import SECOND, Clock, Contract, Gap, Instrument
from streamtick_feeds import adapters
from tests.feeds.dialects import ALPACA, AlpacaDialect
from tests.feeds.market import Market, essence, frames, gaps, ticks
from tests.helpers import at, wait_until

OPEN, NIGHT = at(15 * 3600), at(3 * 3600)  # 10:00 and 22:00 in New York

pytestmark = pytest.mark.usefixtures("alpaca_keys")


def stocks(dialect=ALPACA, start=OPEN):
    return Market(dialect, ["AAPL"], start=start)


def test_every_tick_arrives_once_across_a_disconnect(serve, follow, caplog):
    market = Market(ALPACA, ["AAPL", "BRK.B"], start=OPEN)
    server, sent = serve(market), market.run(200)
    feed, peer = follow(server, ["aapl", "brk-b"]), server.accept()
    others = [{"T": kind, "S": "AAPL", "p": 1.0} for kind in "lcx"]
    peer.send(others + [each for frame in frames(sent[:100]) for each in frame])
    peer.cut()
    server.accept().send(*frames(sent[80:]))
    messages = feed.until_ticks(200)
    assert essence(messages) == essence(sent)
    assert Instrument("ALPACA:BRK.B", 0.01) in messages
    assert Contract("ALPACA:BRK.B", "USD", 1) in messages
    assert server.requested == []
    assert "unknown" not in caplog.text


def test_trades_whose_conditions_set_no_price_are_left_out(serve, follow):
    kept = [("C", "@"), ("A", " "), ("C", "@FT"), ("C", "B"), ("A", "W"), ("B", "O"), ("C", "@6")]
    left_out = [("C", "@I"), ("A", " Z"), ("A", "B"), ("B", "B"), ("C", "W"), ("C", "@F4"), ("A", "M")]
    market = stocks()
    server, sent = serve(market), [market.trade("AAPL", OPEN + n * 1000) for n in range(14)]
    for each, (tape, conditions) in zip(sent, left_out + kept, strict=True):
        each.frame[0].update(z=tape, c=list(conditions))
    feed = follow(server)
    server.accept().send(*frames(sent))
    assert essence(feed.until_ticks(7)) == essence(sent[7:])


@pytest.mark.parametrize(("halt", "resumption"), [("H", "T"), ("P", "T"), ("2", "3"), ("H", None)])
def test_a_halt_is_a_gap_until_trading_resumes(halt, resumption, serve, follow, logged):
    market = stocks()
    server, before = serve(market), market.run(10)
    feed, peer = follow(server), server.accept()
    peer.send(*frames(before), ALPACA.status("AAPL", market.ts, halt))
    market.ts += 30 * SECOND
    peer.send(ALPACA.status("AAPL", market.ts, "Q"), market.quote("AAPL").frame)
    after = [market.trade("AAPL"), market.quote("AAPL")]
    peer.send(*[ALPACA.status("AAPL", market.ts, resumption)] * bool(resumption), *frames(after))
    messages = [each for each in feed.until_ticks(12) if not isinstance(each, Clock)]
    assert essence(messages) == essence(before + after)
    assert isinstance(messages[-3], Gap)
    logged("ALPACA:AAPL is halted: Trading Halt: News Pending")


def test_silence_is_a_reason_to_reconnect_by_day_but_not_by_night(serve, follow):
    servers = []
    for start in NIGHT, OPEN:
        servers.append(serve(market := stocks(start=start)))
        feed = follow(servers[-1], silence_s=0.3)
        servers[-1].accept().send(*frames(market.run(10)))
        feed.until_ticks(10)
        if start == NIGHT:
            by_night = feed
    wait_until(lambda: len(servers[1].attempts) > 1)
    assert (len(servers[0].attempts), gaps(by_night.messages)) == (1, [])
    assert any(isinstance(each, Clock) for each in by_night.messages), "so that the engine sees the close"


def test_a_stock_below_a_dollar_has_a_finer_tick(serve, follow):
    server = serve(stocks())
    feed, prices = follow(server), [1.01, 0.9987, 1.0, 1.02, 1.2]
    server.accept().send(*(ALPACA.trade("AAPL", OPEN, price, n) for n, price in enumerate(prices)))
    assert [each.tick_size for each in feed.until_ticks(5) if isinstance(each, Instrument)] == [
        0.01,
        1e-4,
        0.01,
    ]


def test_a_held_connection_is_retried_and_a_feed_without_statuses_is_followed(serve, follow, caplog):
    market = stocks(AlpacaDialect(("trades", "quotes"), [("connection limit exceeded", 406)]))
    server = serve(market)
    feed = follow(server, silence_s=1)
    server.accept().send(*frames(market.run(10)))
    assert len(ticks(feed.until_ticks(10))) == 10
    assert "another program may hold it" in caplog.text
    assert "no trading statuses" in caplog.text


def test_wrong_keys_are_final_and_never_repeated(serve, follow, monkeypatch, caplog):
    monkeypatch.setenv("APCA_API_KEY_ID", "PKWRONGKEYID")
    error = follow(serve(stocks()), silence_s=1).failure()
    assert isinstance(error, InputError)
    assert "the login was refused: auth failed for *** (code 402): check APCA_API_KEY_ID" in str(error)
    assert "PKWRONG" not in caplog.text


def test_mistakes_are_named_before_anything_is_sent(serve, monkeypatch):
    server = serve(stocks())
    urls = {"ws_url": server.ws_url, "rest_url": server.rest_url}
    with pytest.raises(InputError, match=r"'\*' is not a US stock's symbol"):
        adapters.alpaca("*", **urls).tick_sizes()
    monkeypatch.delenv("APCA_API_SECRET_KEY")
    with pytest.raises(InputError, match="set the environment variable APCA_API_SECRET_KEY"):
        adapters.alpaca("AAPL", **urls)
    assert server.attempts == server.requested == []


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_alpacas_own_sdk_accepts_the_server(serve):
    with warnings.catch_warnings(action="ignore"):
        data = pytest.importorskip("alpaca.data")
        from alpaca.data.live import StockDataStream
    market = Market(ALPACA, ["AAPL"], start=time.time_ns() // SECOND * SECOND - 200 * SECOND)
    server, received = serve(market), []
    server.past = market.trade_for(100)
    client = data.StockHistoricalDataClient(*ALPACA.keys.values(), url_override=server.rest_url)
    request = data.StockTradesRequest(symbol_or_symbols="AAPL", start=datetime.now(UTC) - timedelta(hours=1))
    fetched = client.get_stock_trades(request)["AAPL"]
    assert [(each.id, each.price) for each in fetched] == [(n, each.price) for n, each in server.past["AAPL"]]

    async def take(tick):
        received.append(tick)

    stream = StockDataStream(*ALPACA.keys.values(), url_override=f"{server.ws_url}/v2/iex")
    for subscribe in stream.subscribe_trades, stream.subscribe_quotes, stream.subscribe_trading_statuses:
        subscribe(take, "AAPL")
    (running := threading.Thread(target=stream.run, daemon=True)).start()
    trade, quote = market.trade("AAPL"), market.quote("AAPL")
    sent = [*trade.frame, *quote.frame, *ALPACA.status("AAPL", market.ts, "H")]
    peer = server.accept()
    peer.send([each | {"t": datetime.fromisoformat(each["t"])} for each in sent])  # MessagePack's own time
    wait_until(lambda: len(received) == 3)
    stream.stop()
    peer.close()
    running.join()
    assert (received[0].price, received[1].ask_price) == (trade.tick.price, quote.tick.ask)
    assert received[2].status_code == "H"
