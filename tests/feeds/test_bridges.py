"""The ZeroMQ bridges, with real publishers. cryptofeed's backends are fed by hand and contact no venue."""

import asyncio
import itertools
import json
import logging
import math
import warnings
from decimal import Decimal

import msgspec
import pytest
import zmq
import zmq.asyncio

from streamtick.errors import InputError
from streamtick.tally import Tally
from streamtick.ticks import SECOND, Clock, Gap, Instrument, Quote, Trade
from streamtick_feeds.bridges.cryptofeed import cryptofeed
from streamtick_feeds.bridges.decoding import MessageDecoder
from streamtick_feeds.bridges.pubsub import subscribe
from tests.feeds.market import START, gaps, lateness, ticks

with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # its use of websockets
    from cryptofeed import types
    from cryptofeed.backends.zmq import FundingZMQ, TickerZMQ, TradeZMQ


@pytest.fixture
def publisher():
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 1000, 60_000
        yield socket


@pytest.fixture
def bound_address(logged, caplog):
    def wait():
        logged("listening for ticks on")
        return next(record.args[1] for record in caplog.records if record.msg.startswith("listening"))

    return wait


def test_zmq_takes_both_encodings_topics_and_batches_and_tells_when_its_publisher_goes(
    publisher, run_adapter, caplog
):
    feed = run_adapter(subscribe(f"127.0.0.1:{publisher.bind_to_random_port('tcp://127.0.0.1')}"))
    publisher.recv()
    sent = [Instrument("A", 0.5), Trade("A", 1, 2.0), Quote("A", 2, 1.5, None), Trade("A", 3, 2.5), Clock(9)]
    publisher.send(msgspec.json.encode(sent[0]))
    publisher.send(msgspec.msgpack.encode(sent[1]))
    publisher.send(b'{"type": "trade", "symbol": "A"}')
    publisher.send(b"")
    publisher.send_multipart([b"quotes", msgspec.msgpack.encode(sent[2])])
    batch = {"type": "batch", "source": "desk", "seq": 1, "messages": [sent[3], {"type": "news"}, sent[4]]}
    publisher.send(b"ticks " + msgspec.json.encode(batch))
    publisher.close()
    assert feed.until(gaps) == [*sent, Gap("A", 9)]
    assert "missing required field `ts`" in caplog.text


def test_zmq_can_listen_for_publishers_and_filter_by_topic(publisher, run_adapter, bound_address):
    feed = run_adapter(subscribe("127.0.0.1:*", topic="mine", bind=True))
    publisher.connect(bound_address())
    publisher.recv()
    for topic, ts in (b"yours", 1), (b"mine", 2):
        publisher.send_multipart([topic, msgspec.json.encode(Trade("A", ts, 1.0))])
    assert feed.until(ticks) == [Trade("A", 2, 1.0)]


def test_a_port_in_use_is_named(publisher):
    port = publisher.bind_to_random_port("tcp://127.0.0.1")
    with pytest.raises(InputError, match=f"{port}: the address is already in use"):
        next(iter(cryptofeed(f"127.0.0.1:{port}")))


@pytest.mark.parametrize("settings", [{}, {"numeric_type": str, "dynamic_key": False}], ids=["usual", "text"])
def test_cryptofeeds_own_backends_are_understood(settings, run_adapter, bound_address, caplog):
    feed = run_adapter(cryptofeed("127.0.0.1:*"))
    port = int(bound_address().rpartition(":")[2])
    start_s, skew_s = START / SECOND, 30  # the recorder's clock is ahead of the exchange's

    def trade(number, symbol="BTC-USD"):
        price, seconds = Decimal(100 + number), start_s + number + 0.000001
        return types.Trade("BINANCE", symbol, "buy", Decimal("0.5"), price, seconds, id=str(number))

    def ours():
        return [tick for tick in ticks(list(feed.messages)) if tick.symbol == "BINANCE:BTC-USD"]

    async def until(condition):
        while not condition():
            assert feed.error is None
            await asyncio.sleep(0.005)

    async def publish():
        backends = [each(port=port, **settings) for each in (TradeZMQ, TickerZMQ, FundingZMQ)]
        trades, tickers, funding = backends
        for backend in backends:
            backend.start(asyncio.get_running_loop())
        for attempt in itertools.count(1):  # a PUB socket drops what it sends before it is connected
            await trades(types.Trade("X", "A", "buy", Decimal(1), Decimal(1), start_s), start_s)
            await tickers(types.Ticker("X", "A", Decimal(attempt), Decimal(10**6), start_s + 1), start_s)
            await asyncio.sleep(0.005)
            if {type(tick) for tick in ticks(list(feed.messages))} == {Trade, Quote}:
                break
        await funding(types.Funding("BINANCE", "BTC-USD", Decimal(1), Decimal(1), None, start_s), start_s)
        for number in (0, 1, 1, 2):
            await trades(trade(number), start_s + number + skew_s)
        await until(lambda: len(ours()) == 3)
        untimed = types.Ticker("BINANCE", "BTC-USD", Decimal("101.5"), Decimal(102), None)
        await tickers(untimed, start_s + 2.5 + skew_s)
        await until(lambda: len(ours()) == 4)
        await trades(trade(3), start_s + 3 + skew_s)
        await trades(trade(9, "ETH-USD"), start_s + 9 + skew_s)
        await until(lambda: any(tick.symbol == "BINANCE:ETH-USD" for tick in ticks(list(feed.messages))))
        zmq.asyncio.Context.instance().destroy(linger=0)

    asyncio.run(asyncio.wait_for(publish(), 120))
    messages = feed.until(lambda messages: Gap("BINANCE:BTC-USD", START + 8 * SECOND + 1000) in messages)
    expected = [Trade("BINANCE:BTC-USD", START + n * SECOND + 1000, 100 + n, 0.5) for n in range(4)]
    expected.insert(3, Quote("BINANCE:BTC-USD", START + 2_500_001_000, 101.5, 102))
    assert ours() == expected
    assert lateness(messages) <= 2 * SECOND
    assert "skipped" not in caplog.text


def test_nan_in_a_json_batch_costs_at_most_its_message():
    skipped = Tally(logging.getLogger(__name__), "skipped")
    trade = {"type": "trade", "symbol": "A", "ts": START, "price": 1.0}
    messages = [trade | {"price": math.nan}, trade | {"size": math.nan}]
    line = json.dumps({"type": "batch", "source": "s", "seq": 1, "messages": messages})
    assert MessageDecoder(msgspec.json, skipped)(line, "line 1") == [Trade("A", START, 1.0)]
    assert skipped.total == 1
