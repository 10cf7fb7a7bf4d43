"""Batches that are not valid JSON or MessagePack, or not all of them."""

import json
import math

import msgspec
import pytest

from streamtick.ticks import Quote, Trade
from streamtick.wire import limits
from tests.helpers import at
from tests.wire.tools import batch, trade

ACK = {"type": "ack", "source": "desk", "seq": 1}
ENCODERS = [lambda value: json.dumps(value).encode(), msgspec.msgpack.encode]


@pytest.fixture(
    params=zip(ENCODERS, [json.loads, msgspec.msgpack.decode], strict=True), ids=["json", "msgpack"]
)
def send(request, exchange):
    encode, decode = request.param

    def send(*values):
        taken, replies = exchange(*map(encode, values))
        return taken, list(map(decode, replies))

    return send


def test_nan_is_null_where_that_is_allowed_and_unknown_fields_may_hold_anything(send):
    quote = {"type": "quote", "symbol": "NaN", "ts": at(2), "bid": math.nan, "ask": 3, "bid_size": math.nan}
    odd = trade(3, greeks={"a": [math.inf, '"]},\\']})
    taken, replies = send(trade(1, size=math.nan), batch(1, quote, odd) | {"delay": math.nan})
    assert taken == [Trade("IBM", at(1), 181.52), Quote("NaN", at(2), None, 3), Trade("IBM", at(3), 181.52)]
    assert replies == [ACK]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (trade(2, price=math.nan), "price must be a finite number"),
        (trade(2, price=math.nan, size=math.nan), "price must be a finite number"),
        (trade(2, price=-math.inf), "price must be a finite number"),
        (trade(2, size=math.inf), "size must be a finite number"),
        (trade(2, ts=math.nan), "ts is an integer"),
        (trade(2, symbol=math.nan), "$.symbol"),
        ({"type": "clock", "ts": at(2), "symbols": math.nan}, "$.symbols"),
        ({"type": "instrument", "symbol": "A", "tick_size": math.nan}, "tick_size must be positive"),
        (math.nan, ""),
    ],
)
def test_a_number_that_is_not_finite_costs_only_its_message(send, bad, cause):
    taken, (error, ack) = send(batch(1, trade(1), bad, trade(3)))
    assert [message.ts for message in taken] == [at(1), at(3)]
    assert cause in error.pop("message")
    assert (error, ack) == (ACK | {"type": "error", "index": 1}, ACK)


@pytest.mark.parametrize(
    "bad",
    [
        json.dumps(trade(2, symbol="\ud800")).encode(),
        json.dumps(trade(2, type="\ud800", size=math.nan)).encode(),
        json.dumps(trade(2, price=10**400, size=math.nan)).encode(),
        *(
            b'{"type": "trade", "price": %b}' % each
            for each in (b"nan", b"1.", b"1,5", b"None", b'"\\x"', b"")
        ),
        b"[" * 100_000 + b"]" * 100_000,
        b"",
    ],
    ids=lambda bad: repr(bad[-30:]),
)
def test_a_message_that_is_not_json_costs_only_itself(exchange, bad):
    frame = json.dumps(batch(1, trade(1), "HERE", trade(3)), sort_keys=True, indent=1).encode()
    taken, replies = exchange(frame.replace(b'"HERE"', bad))
    assert [message.ts for message in taken] == [at(1), at(3)]
    assert [json.loads(reply).get("index") for reply in replies] == [1, None]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda codec: codec.encode(batch(1, trade(1, seq=7), trade(2)))[:-9],
        lambda codec: codec.encode(batch(1, trade(1))) + b"x",
        lambda codec: codec.encode(batch(1) | {"messages": None}),
        lambda codec: codec.encode(batch(1) | {"messages": trade(1)}),
        lambda codec: codec.encode(batch(1) | {"type": "Batch"}),
        lambda codec: codec.encode({"source": "desk", "seq": 1, "messages": []}),
        lambda codec: codec.encode({"type": "packed", "source": "desk", "seq": 1, "records": 5}),
        lambda codec: codec.encode({"note": "x" * limits.FRAME_BYTES} | batch(1)),
        lambda codec: codec.encode(batch(1, *[0] * 100_001)),
        lambda codec: codec.encode(batch(1, *[0] * 2_000_000)),
    ],
)
def test_a_batch_that_is_refused_whole_is_named_and_leaves_its_seq_free(exchange, codec, spoil):
    taken, replies = exchange(spoil(codec), codec.encode(batch(1, trade(5))))
    error, ack = map(codec.decode, replies)
    assert error.pop("message")
    assert (error, ack) == (ACK | {"type": "error", "permanent": True}, ACK)
    assert [message.ts for message in taken] == [at(5)]


def test_a_bad_seq_leaves_the_source_and_a_messages_own_fields_are_not_echoed(send):
    _, replies = send(batch(math.nan, trade(1)), trade(1, price="high", source="nyse", seq=4))
    assert [(each.get("source"), each.get("seq")) for each in replies] == [("desk", None), (None, None)]
