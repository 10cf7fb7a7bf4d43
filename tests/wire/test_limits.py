import json
import time

import msgspec
import numpy as np
import pytest
import zmq

from streamtick.ticks import Clock, Gap, Instrument, TickBatch, Trade
from streamtick.wire import limits
from streamtick.wire.limits import Limits
from streamtick.wire.protocol import Packed
from streamtick.wire.sender import Sender
from tests.helpers import at, wait_until
from tests.wire.tools import batch, trade


def packed(seq, messages):
    return msgspec.msgpack.encode(Packed.of("desk", seq, TickBatch.from_messages(messages)))


def test_packed_times_are_screened_but_an_opening_gap_passes(exchange):
    good = [Gap("A", 0), Instrument("A", 0.5), Trade("A", time.time_ns() + 10**10, 1.0)]
    bad = [Trade("A", 1_704_153_600_000, 1.0), Clock(time.time_ns() + 10**12)]
    taken, replies = exchange(packed(1, [*bad, *good]))
    early, late, _ = map(msgspec.msgpack.decode, replies)
    assert taken == good
    assert (early["index"], late["index"]) == (0, 1)
    assert ("milliseconds" in early["message"], "ahead" in late["message"]) == (True, True)


@pytest.mark.parametrize("ingress", [Limits(instruments=2)], indirect=True)
def test_symbols_beyond_the_limit_are_refused_and_the_others_go_on(exchange):
    trades = [Trade(symbol, at(1), 1.0) for symbol in ("A", "X" * 129, "B", "C", "A")]
    clock = {"type": "clock", "ts": at(2), "symbols": ["D"]}
    taken, replies = exchange(packed(1, [*trades, Clock(at(2))]), msgspec.msgpack.encode(clock))
    assert taken == [trades[0], trades[2], trades[4], Clock(at(2))]
    full = "the engine takes 2 instruments, and no more"
    said = [msgspec.msgpack.decode(reply).get("message") for reply in replies]
    assert said == ["a symbol may have 128 characters", full, None, full]


@pytest.mark.parametrize("ingress", [Limits(sources=2)], indirect=True)
def test_a_source_beyond_the_limit_is_refused_and_not_acknowledged(exchange):
    exchange()
    names = ("x" * 129, "first", "second")
    taken, replies = exchange(*(json.dumps(batch(1, trade(1), source=name)).encode() for name in names))
    assert len(taken) == 1
    assert [json.loads(reply).get("message") for reply in replies] == [
        "a source may have 128 characters",
        None,
        "the engine takes 2 sources at a time, and no more",
    ]


@pytest.mark.parametrize("ingress", [Limits(sources=2, forget_s=0.2)], indirect=True)
def test_a_silent_source_leaves_the_status_and_then_gives_up_its_place(exchange, ingress):
    first = json.dumps(batch(1, trade(1), source="first")).encode()
    exchange(first, json.dumps(trade(1)).encode())
    wait_until(lambda: not ingress.feeds())
    assert exchange(first)[0] == []
    assert len(exchange(json.dumps(batch(1, trade(2), source="second")).encode())[0]) == 1
    assert set(ingress.sources()) == {"end", "second"}


@pytest.mark.parametrize("ingress", [Limits(sources=4)], indirect=True)
def test_past_sources_do_not_keep_a_new_one_out_after_a_restart(exchange, ingress):
    ingress.resume(dict.fromkeys(["oldest", "old", "recent", "latest"], (1, 1, 1)), [])
    exchange()
    taken, replies = exchange(
        *(json.dumps(batch(1, trade(1), source=name)).encode() for name in ("new", "more"))
    )
    assert len(taken) == 1
    assert "takes 4 sources at a time" in json.loads(replies[1])["message"]
    assert set(ingress.sources()) == {"recent", "latest", "new", "end"}


def test_a_batch_from_before_the_first_is_not_acknowledged(exchange):
    _, replies = exchange(*(json.dumps(batch(seq, trade(seq))).encode() for seq in (2, 1)))
    assert json.loads(replies[1])["expected"] == 3


@pytest.mark.parametrize(
    ("make", "says"),
    [
        (lambda codec: codec.encode(trade(1, note="x" * limits.FRAME_BYTES)), "may have 16,777,216 bytes"),
        (lambda codec: codec.encode(batch(1, *[0] * 100_001)), "a batch may have 100,000"),
        (lambda codec: codec.encode(batch(1, *[0] * 2_000_000)), "too many values|length <= 1200000"),
        (lambda codec: codec.encode({"type": "clock", "ts": at(1), "symbols": ["A"] * 100_001}), "may name"),
        (lambda codec: nested(codec, 100_000), "nested too deeply"),
    ],
    ids=["size", "length", "values", "clock", "nesting"],
)
def test_an_outsize_frame_gets_one_error(exchange, codec, make, says):
    taken, replies = exchange(make(codec), nested(codec, 500))
    [error] = map(codec.decode, replies)
    assert len(taken) == 1
    assert any(part in error["message"] for part in says.split("|"))


def nested(codec, depth):
    """A valid trade with an unknown field of lists within lists."""
    text = b"[" * depth + b"]" * depth if codec is msgspec.json else b"\x91" * depth + b"\x00"
    return codec.encode(trade(1, note=msgspec.Raw(text)))


def test_a_batch_of_nothing_but_faults_gets_a_bounded_answer(exchange, ingress):
    _, replies = exchange(packed(1, [Trade("A", 5, 1.0)] * 3000))
    assert len(replies) == limits.ERRORS_PER_BATCH + 2
    assert (msgspec.msgpack.decode(replies[-2])["count"], ingress.bad_messages) == (2000, 3000)


def test_a_frame_of_twice_the_size_is_never_read(context, exchange, ingress):
    dealer = context.socket(zmq.DEALER)
    monitor = dealer.get_monitor_socket(zmq.EVENT_DISCONNECTED)
    dealer.connect(ingress.address)
    dealer.send(bytes(2 * limits.FRAME_BYTES + 1))
    assert monitor.poll(60_000)
    dealer.disable_monitor()
    monitor.close()
    assert len(exchange(json.dumps(trade(1)).encode())[0]) == 1
    assert ingress.bad_messages == 0


def test_a_flooding_sender_is_held_back(context, ingress):
    dealer = context.socket(zmq.DEALER)
    dealer.sndhwm, dealer.sndtimeo = 1, 500
    dealer.connect(ingress.address)
    ingress.socket.poll(0)
    with pytest.raises(zmq.Again):  # noqa: PT012
        for _ in range(100):
            dealer.send(bytes(2**20))


def test_our_sender_splits_a_long_batch(ingress):
    one = TickBatch.from_messages([Trade("A", at(1), 1.0)])
    taken = []

    def turn():
        taken.append(len(ingress.receive()))
        ingress.acknowledge()
        return sender.flush(0)

    with Sender(ingress.address) as sender:
        sender.send(TickBatch(one.symbols, np.repeat(one.records, 250_000)))
        wait_until(turn)
    assert (sum(taken), sender.refused) == (250_000, 0)
