import json

import msgspec
import numpy as np
import pytest
import zmq

from streamtick.errors import InputError
from streamtick.ticks import Clock, Gap, Instrument, Quote, TickBatch, Trade
from streamtick.wire.ingress import Ingress
from streamtick.wire.protocol import Packed
from tests.helpers import at, wait_until
from tests.wire.tools import batch, trade


def test_a_turn_ends_once_it_has_enough_and_the_rest_comes_next(context, ingress):
    dealer = context.socket(zmq.DEALER)
    dealer.connect(ingress.address)
    for second in (1, 2, 3):
        dealer.send_json(trade(second))
    turns = [wait_until(lambda: list(ingress.receive(enough_bytes=1).messages())) for _ in range(3)]
    assert [[message.ts for message in turn] for turn in turns] == [[at(1)], [at(2)], [at(3)]]


def test_every_kind_of_message_is_taken_in_order(exchange, codec):
    messages = [
        {"type": "instrument", "symbol": "IBM", "tick_size": 0.01},
        trade(1, size=100, venue="a field from the future"),
        batch(7, {"type": "quote", "symbol": "É", "ts": at(2), "bid": None, "ask": 3}),
        {"type": "clock", "ts": at(3), "symbols": ["IBM"]},
        {"type": "clock", "ts": at(4)},
        {"type": "gap", "symbol": "IBM", "ts": at(5)},
    ]
    taken, replies = exchange(*map(codec.encode, messages))
    assert taken == [
        Instrument("IBM", 0.01),
        Trade("IBM", at(1), 181.52, 100),
        Quote("É", at(2), None, 3),
        Clock(at(3), ("IBM",)),
        Clock(at(4)),
        Gap("IBM", at(5)),
    ]
    assert [codec.decode(reply) for reply in replies] == [{"type": "ack", "source": "desk", "seq": 7}]


def test_a_repeat_is_only_acknowledged_and_a_skip_is_refused(exchange, codec):
    taken, replies = exchange(*(codec.encode(batch(seq, trade(seq))) for seq in (5, 6, 5, 9, 7)))
    assert [message.ts for message in taken] == [at(5), at(6), at(7)]
    replies = [codec.decode(reply) for reply in replies]
    assert [(reply["type"], reply["seq"]) for reply in replies] == [
        ("ack", 5),
        ("ack", 6),
        ("ack", 5),
        ("error", 9),
        ("ack", 7),
    ]
    assert replies[3]["expected"] == 7
    assert "expected seq 7" in replies[3]["message"]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (trade(2, price="high"), "Expected `float`, got `str` - at `$.price`"),
        (trade(2, ts=2.5), "ts is an integer of nanoseconds"),
        (trade(2, ts=-1), "ts is an integer of nanoseconds"),
        (trade(2, ts=2**63), "ts is an integer of nanoseconds"),
        *((trade(2, ts=at(2) // unit), "not seconds, milliseconds or") for unit in (10**3, 10**6, 10**9)),
        ({"type": "clock", "ts": 1_704_153_600}, "not seconds, milliseconds or"),
        (trade(2, ts=2**62), "more than 300 s ahead of the engine's clock"),
        ({"type": "gap", "symbol": "IBM", "ts": 2**62}, "more than 300 s ahead"),
        (trade(2, symbol="A" * 129), "a symbol may have 128 characters"),
        (trade(2, symbol="A|B"), "a symbol must be non-empty text"),
        (trade(2, type="order"), "expected instrument, trade, quote"),
        ({"type": "quote", "symbol": "A", "ts": at(2), "bid": 1}, "missing required field `ask`"),
        ({"type": "instrument", "symbol": "A", "tick_size": -1}, "tick_size must be positive"),
        (batch(1), "outside a batch"),
        (17, "Expected `object`"),
    ],
)
def test_a_bad_message_is_named_and_the_rest_of_its_batch_applied(exchange, ingress, codec, bad, cause):
    taken, replies = exchange(codec.encode(batch(1, trade(1), bad, trade(3))))
    error, ack = map(codec.decode, replies)
    assert [message.ts for message in taken] == [at(1), at(3)]
    assert cause in error.pop("message")
    assert error == {"type": "error", "source": "desk", "seq": 1, "index": 1}
    assert ack["type"] == "ack"
    assert ingress.bad_messages == 1


@pytest.mark.parametrize(
    "frame",
    [
        b"",
        b"hello",
        b"\xff\xfe",
        b'{"type": "trade"',
        b"\x81\xa4type",
        b'{"type": "trade", "symbol": "\xff", "ts": 1, "price": 1}',
        b'{"type": "trade", "symbol": "A", "ts": 1, "price": NaN}',
        msgspec.msgpack.encode(trade(1, price=float("nan"))),
        b'{"x": ' + b"[" * 100_000,
    ],
    ids=lambda frame: repr(frame[:20]),
)
def test_a_malformed_frame_gets_an_error_and_stops_nothing(exchange, frame):
    taken, replies = exchange(frame, json.dumps(trade(1)).encode())
    assert taken == [Trade("IBM", at(1), 181.52)]
    assert len(replies) == 1
    assert b"error" in replies[0]


def test_bad_packed_records_fail_alone(exchange):
    ticks = TickBatch.from_messages([Trade("A", at(ts), 1.0) for ts in range(6)])
    for index, (field, value) in enumerate([("symbol", 1), ("kind", 9), ("price", np.nan), ("ts", -1)], 1):
        ticks.records[field][index] = value
    taken, replies = exchange(msgspec.msgpack.encode(Packed.of("desk", 1, ticks)))
    assert [message.ts for message in taken] == [at(0), at(5)]
    assert [msgspec.msgpack.decode(reply).get("index") for reply in replies] == [1, 2, 3, 4, None]


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        *(("symbol", index, "not in the batch's table") for index in (-1, -2, 1)),
        *(("kind", kind, "unknown kind") for kind in (-1, 10)),
        *(("ts", ts, "ts must be from 0") for ts in (-1, 2**62 + 1)),
        *(("price", price, "finite") for price in (np.nan, np.inf, -np.inf)),
        *(("ask", ask, "finite") for ask in (np.inf, -np.inf)),
    ],
)
def test_one_bad_record_is_found_among_many_good_trades(exchange, field, value, cause):
    trades = [Trade("A", at(ts), 1.0) for ts in range(1_000)]
    ticks = TickBatch.from_messages(trades)
    ticks.records[field][777] = value
    taken, replies = exchange(msgspec.msgpack.encode(Packed.of("desk", 1, ticks)))
    error, _ = map(msgspec.msgpack.decode, replies)
    assert taken == trades[:777] + trades[778:]
    assert error["index"] == 777
    assert cause in error["message"]


def test_a_packed_trade_may_not_have_the_name_of_a_position(exchange):
    ticks = TickBatch(("A|main",), TickBatch.from_messages([Trade("A", at(1), 1.0)]).records)
    taken, replies = exchange(msgspec.msgpack.encode(Packed.of("desk", 1, ticks)))
    assert taken == []
    assert b"is named 'symbol|book'" in replies[0]


def test_feeds_are_listed_with_their_ticks(exchange, ingress):
    exchange(json.dumps(batch(1, trade(1), trade(2), {"type": "clock", "ts": at(3)})).encode())
    assert {feed.source: feed.ticks for feed in ingress.feeds()} == {"desk": 2, "end": 0}


def test_an_address_in_use_is_named(ingress, tmp_path):
    with pytest.raises(InputError, match=f"ticks on {ingress.address}: the address is already in use"):
        Ingress(ingress.address)
    with Ingress(f"ipc://{tmp_path}/s") as first, pytest.raises(InputError, match="already in use"):
        Ingress(first.address)


def test_binding_never_deletes_a_file(tmp_path):
    (tmp_path / "f").write_text("precious")
    with pytest.raises(InputError, match="a file of that name exists"):
        Ingress(f"ipc://{tmp_path}/f")
    assert (tmp_path / "f").read_text() == "precious"


@pytest.mark.parametrize("address", ["nonsense", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "http://a:1"])
def test_a_bad_address_is_named(address):
    with pytest.raises(InputError, match="is not an address"):
        Ingress(address)
