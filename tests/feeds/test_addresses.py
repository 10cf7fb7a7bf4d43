"""Once an address is given, nothing else is contacted."""

import socket
import time
from urllib.parse import urlsplit

import pytest

from streamtick.cli.adapters import start_adapter
from streamtick.cli.app import app
from streamtick.config import Config
from streamtick.errors import InputError
from streamtick.ingest import check
from streamtick.ingest.recent import wanted_for
from streamtick.ticks import Contract
from streamtick_feeds import adapters
from streamtick_feeds.connection import Timing
from tests.feeds.dialects import ALPACA, BINANCE, BINANCE_US, COINBASE, OKX_PERP, PERPETUALS, VENUES
from tests.feeds.market import Market, ticks

EVERY = [*VENUES, BINANCE_US, *PERPETUALS, ALPACA]

pytestmark = pytest.mark.usefixtures("alpaca_keys")


@pytest.fixture(autouse=True)
def contacted(monkeypatch):
    """Every host and port that is looked up or connected to. Any but loopback is stopped here."""
    addresses, look_up, connect = set(), socket.getaddrinfo, socket.socket.connect

    def note(host, port, *_):
        addresses.add((host, port))
        if host != "127.0.0.1":
            pytest.fail(f"{host} would have been contacted")

    monkeypatch.setattr("urllib.request.getproxies", dict)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *to, **how: note(*to) or look_up(*to, **how))
    monkeypatch.setattr(socket.socket, "connect", lambda self, to: note(*to) or connect(self, to))
    return addresses


def addresses_of(*urls):
    return {(urlsplit(url).hostname, urlsplit(url).port) for url in urls}


@pytest.mark.parametrize("dialect", [each for each in EVERY if each is not OKX_PERP], ids=repr)
def test_a_websocket_alone_gives_ticks_and_nothing_else_is_contacted(
    dialect, serve, run_adapter, contacted, caplog, monkeypatch
):
    # The list is due for a refresh at every turn.
    monkeypatch.setattr(adapters, "timing_for", lambda _: Timing(refresh_s=0, beat_s=0.01))
    market = Market(dialect, ["BTC"], start=time.time_ns())
    server, (symbol,) = serve(market), market.symbols
    typed = symbol if dialect is ALPACA else "xbt_usdt"
    live = start_adapter(app["live"], dialect.feed, [typed, "--ws-url", server.ws_url])
    assert list(live.history(wanted_for(Config(), live.tick_sizes()))) == []
    assert "starting cold" in caplog.text
    feed, trade = run_adapter(live), market.trade(symbol)
    for _ in range(2 // dialect.channels):
        server.accept().send(trade.frame)
    messages = feed.until_ticks(1)
    assert (ticks(messages)[0].symbol, ticks(messages)[0].price) == (dialect.named(symbol), trade.tick.price)
    assert Contract(dialect.named(symbol), "USD" if dialect is ALPACA else "USDT", 1) in messages
    assert contacted == addresses_of(server.ws_url)


@pytest.mark.parametrize("command", [["feed"], ["live"], ["live", "--check"]], ids=" ".join)
@pytest.mark.parametrize("dialect", EVERY, ids=repr)
def test_a_rest_address_alone_is_an_error_that_names_the_cure(dialect, command, contacted):
    with pytest.raises(InputError, match=f"needs --ws-url too.* add --ws-url {dialect.protocol.ws_url}"):
        app([command[0], dialect.feed, "BTC", "--rest-url", "http://127.0.0.1:1", *command[1:]])
    assert not contacted


@pytest.mark.parametrize(
    ("dialect", "typed", "words"),
    [
        (OKX_PERP, "BTC-USDT", "cannot be followed without its list"),
        (COINBASE, "btcusd", "write 'btcusd' as two assets"),
        (BINANCE, "a/b/c", "write 'a/b/c' as two assets"),
    ],
    ids=repr,
)
def test_what_only_the_list_could_tell_is_not_guessed(dialect, typed, words, serve, contacted):
    with pytest.raises(InputError, match=f"{words}.* --rest-url {dialect.protocol.rest_url}"):
        app(["live", dialect.feed, typed, "--ws-url", serve(Market(dialect)).ws_url, "--check"])
    assert not contacted


@pytest.mark.parametrize("has_rest", [False, True])
def test_a_check_keeps_to_the_addresses_given(has_rest, serve, contacted, monkeypatch, capsys):
    monkeypatch.setattr(check, "CHECK_S", 0.5)
    server = serve(Market(BINANCE))
    options = server.options if has_rest else server.options[:2]
    with pytest.raises(InputError, match="no tick arrived"):
        app(["live", "binance", "btcusdt", "--check", *options])
    assert contacted <= addresses_of(*options[1::2])
    assert ("is not fetched" in " ".join(capsys.readouterr().out.split())) != has_rest


def test_a_venues_own_address_counts_once_it_is_given(serve, contacted):
    server = serve(Market(COINBASE))
    local = adapters.adapter_for(type("Local", (COINBASE.protocol,), {"rest_url": server.rest_url}))
    assert local("BTC-USDT", ws_url=server.ws_url).tick_sizes() == {"COINBASE:BTC-USDT": None}
    assert not contacted
    given = local("BTC-USDT", ws_url=server.ws_url, rest_url=server.rest_url)
    assert given.tick_sizes() == local("BTC-USDT").tick_sizes() == {"COINBASE:BTC-USDT": 0.01}


def test_a_gateway_is_all_that_databento_contacts(run_adapter, contacted, monkeypatch):
    pytest.importorskip("databento")
    from tests.feeds.gateway import KEY, Gateway, book

    monkeypatch.setenv("DATABENTO_API_KEY", KEY)
    with Gateway() as gateway:
        arguments = ["ES.c.0", "--dataset", "GLBX.MDP3", *gateway.options]
        feed = run_adapter(start_adapter(app["feed"], "databento", arguments))
        gateway.accept().send(book(time.time_ns(), 1, 2))
        feed.until_ticks(1)
        feed.stop()
    assert contacted == {("127.0.0.1", gateway.port)}
