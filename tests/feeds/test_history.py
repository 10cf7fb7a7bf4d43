"""A venue's recent history, and its join with the stream, against a local server."""

import time
from dataclasses import replace
from itertools import pairwise

import pytest

from streamtick import Config
from streamtick.ingest.recent import wanted_for
from streamtick.ingest.streams import Wanted
from streamtick.market.calendars import calendar_named
from streamtick.ticks import SECOND, Contract, Gap, Instrument, Trade
from streamtick_feeds.background import in_background
from streamtick_feeds.supervisor import Supervisor
from tests.feeds.conftest import BRISK
from tests.feeds.dialects import ALPACA, BINANCE, BYBIT, BYBIT_PERP, COINBASE, KRAKEN, OKEX, OKX_PERP
from tests.feeds.market import Market, frames, gaps, ticks
from tests.helpers import PATIENCE_S, at

HOUR = 3600 * SECOND
AN_HOUR = Wanted(HOUR, HOUR)

either_first = pytest.mark.parametrize("stream_first", [True, False], ids=["stream first", "history first"])
pytestmark = pytest.mark.usefixtures("alpaca_keys")


@pytest.fixture
def fetch(monkeypatch):
    """Start fetching. Gives the supervisor, and a function that waits for the messages of the history."""

    def start(server, wanted=AN_HOUR, request_s=0.001, **timing):
        venue, urls = server.dialect.protocol(), (server.ws_url, server.rest_url)
        venue.request_s = request_s
        timing = replace(BRISK, **{"history_s": PATIENCE_S, "overlap_s": 0.3} | timing)
        supervisor = Supervisor(venue, list(server.tick_sizes), *urls, timing)
        steps = supervisor.history(dict.fromkeys(supervisor.tick_sizes(), wanted))
        past = in_background(lambda: [message for _, batch in steps for message in batch.messages()])
        return supervisor, lambda: past.result(PATIENCE_S)

    return start


def trades_of(past, symbol):
    return [trade for _, trade in past[symbol]]


def streamed(dialect, symbol, rows):
    return [dialect.trade(symbol, trade.ts, trade.price, number) for number, trade in rows]


@pytest.mark.slow
@either_first
@pytest.mark.parametrize("dialect", [BINANCE, COINBASE, KRAKEN, OKEX, OKX_PERP, BYBIT_PERP, ALPACA], ids=repr)
def test_history_joins_the_stream_with_nothing_lost_or_doubled(
    dialect, stream_first, serve, fetch, run_adapter
):
    began = time.time_ns() // SECOND * SECOND - HOUR - 100 * SECOND
    market = Market(dialect, ["BTC"], start=began, mean_gap_ms=5000 if dialect is BYBIT_PERP else 1500)
    server, (symbol,) = serve(market), market.symbols
    whole = market.trade_for(3700)
    rows = whole[symbol]
    rows[-11] = (
        rows[-11][0],
        Trade(dialect.named(symbol), rows[-10][1].ts, 499.0, 2),
    )  # the seam splits an instant
    server.past = {symbol: rows[:-5]}
    supervisor, past = fetch(server, overlap_s=1 if stream_first else 0.3)
    peer = server.accept()
    if not stream_first:
        past()
    peer.send(*streamed(dialect, symbol, rows[-10:]))
    history = past()
    live = run_adapter(supervisor).until(lambda messages: rows[-1][1] in messages)
    joined = ticks(history + live)
    assert joined == trades_of(whole, symbol)[-len(joined) :]
    assert joined[-1].ts - joined[0].ts > 0.99 * HOUR
    assert history[0] == Instrument(dialect.named(symbol), 0.01)
    assert isinstance(history[1], Contract)
    assert {*history[:2]} <= {*live}, "so that a recording has it"
    assert not gaps(history + live)


@either_first
@pytest.mark.parametrize("dialect", [BINANCE, BYBIT_PERP], ids=repr)
def test_history_that_stops_short_of_the_stream_ends_in_a_gap(
    dialect, stream_first, serve, fetch, run_adapter
):
    market = Market(dialect, ["BTC"], mean_gap_ms=1000)
    server = serve(market)
    server.past, _missing = market.trade_for(600), market.trade_for(60)
    supervisor, past = fetch(server, overlap_s=1 if stream_first else 0.3)
    if not stream_first:
        past()
    server.accept().send((first := market.trade("BTCUSDT")).frame)
    messages = past() + run_adapter(supervisor).until_ticks(1)
    *_, last, gap, live = (each for each in messages if isinstance(each, Trade | Gap))
    assert (gap, live) == (Gap(last.symbol, last.ts), first.tick)


@pytest.mark.parametrize("dialect", [BINANCE, OKEX], ids=repr)
def test_a_symbol_too_busy_to_page_through_is_warmed_on_candles(dialect, serve, fetch):
    market = Market(dialect, ["BTC"], mean_gap_ms=20 if dialect is BINANCE else 200)
    server, (symbol,) = serve(market), market.symbols
    server.past = market.trade_for(660)
    market_s = {trade.ts // SECOND: trade.price for trade in trades_of(server.past, symbol)}
    # Time for three pages of trades.
    _, past = fetch(server, Wanted(600 * SECOND, 600 * SECOND), request_s=0.3, history_s=5)
    history = ticks(past())
    assert history[-1].ts - history[0].ts > 595 * SECOND
    assert history[-100:] == trades_of(server.past, symbol)[-100:]
    assert {each.ts // SECOND: each.price for each in history}.items() <= market_s.items()
    assert all(earlier.ts <= later.ts for earlier, later in pairwise(history))
    assert len(server.requested) <= 6


@pytest.mark.slow
def test_the_time_is_bounded_the_rate_is_kept_and_the_newest_trades_are_kept(serve, fetch, logged):
    market = Market(COINBASE, mean_gap_ms=20)
    server = serve(market)
    server.past = market.trade_for(600)
    history = ticks(fetch(server, request_s=0.5, history_s=3)[1]())
    assert len(server.requested) <= 1 + 3 / 0.5
    assert all(earlier.ts <= later.ts for earlier, later in pairwise(history))
    for symbol in market.symbols:
        own = [each for each in history if each.symbol == COINBASE.named(symbol)]
        assert own == trades_of(server.past, symbol)[-len(own) :]
    logged("only part of the history that a price needs, so these will be warming: BTC-USDT (")


def test_bybit_has_only_a_page_and_says_so(serve, fetch, logged):
    market = Market(BYBIT, ["BTC"], mean_gap_ms=6000)
    server = serve(market)
    server.past = market.trade_for(3600)
    assert ticks(fetch(server)[1]()) == trades_of(server.past, "BTCUSDT")[-60:]
    logged("these will be warming: BTCUSDT (")


@pytest.mark.parametrize(
    ("refusals", "requests", "words"),
    [
        ([(404, {})], 1, "HTTP 404"),
        ([(429, {"Retry-After": "600"})], 1, "HTTP 429"),
        ([(403, {})], 1, "HTTP 403"),
        ([(451, {})], 1, "blocks your region"),
        ([(200, {}, [{"a": "what"}])], 1, "an unexpected reply"),
        ([(500, {})] * 9, 3, "HTTP 500"),
    ],
)
def test_if_history_fails_it_says_so_and_the_stream_goes_on(
    refusals, requests, words, serve, fetch, run_adapter, caplog
):
    market = Market(BINANCE, ["BTC"])
    server = serve(market)
    supervisor, past = fetch(server, overlap_s=0.2, history_s=5)
    server.refuse_requests += refusals
    server.accept().send(*frames(market.run(10)))
    assert past() == []
    run_adapter(supervisor).until_ticks(10)
    assert server.requested.count("/api/v3/aggTrades") == requests
    assert "Binance gave no history of BTCUSDT (" in caplog.text
    assert words in caplog.text


def test_a_passing_failure_is_retried(serve, fetch):
    market = Market(KRAKEN, ["BTC"], mean_gap_ms=5000)
    server = serve(market)
    server.past = market.trade_for(3700)
    _, past = fetch(server, history_s=10)
    server.refuse_requests.append((200, {}, KRAKEN.busy))
    assert ticks(past())[-1] == trades_of(server.past, "BTC/USDT")[-1]


def test_what_is_wanted_follows_the_settings_and_skips_nights():
    wanted = wanted_for(Config(symbols={"B": {"price_bar": "1m"}}), "AB")
    assert [(each.needed / HOUR, each.useful / HOUR) for each in wanted.values()] == [(1.1, 4.4), (6.6, 6.6)]
    stocks = Wanted(0, 0, calendar_named("XNYS"))
    # From 10:00 on the Tuesday after New Year's Day, to 15:30 on the Friday before.
    assert stocks.since(at(15 * 3600), HOUR) == at((-4 * 24 + 20.5) * 3600)
