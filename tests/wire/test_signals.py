import asyncio
import itertools
import re
import threading

import msgspec
import pytest
import zmq

from streamtick.errors import InputError
from streamtick.signals import AlertSignal, RefitSignal, StatusSignal
from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick.wire.publisher import Publisher
from streamtick.wire.subscriber import LostSignals, subscribe
from tests.engine.tools import run
from tests.helpers import PATIENCE_S, market, wait_until

FINISHED = StatusSignal(
    symbol="", ts=0, seq=1, instruments=0, ticks=0, feeds=(), lag_s=None, drops={}, finished=True
)


def signal(seq, symbol="A", ts=None, reason=None, snapshot=False):
    return RefitSignal(
        symbol=symbol,
        ts=seq if ts is None else ts,
        seq=seq,
        filter="price",
        accepted=False,
        params=None,
        reason=reason,
        observations=0,
        snapshot=snapshot,
    )


def greet(publisher):
    publisher.has_subscriber = False
    wait_until(lambda: publisher.welcome() or publisher.has_subscriber)


def follow(publisher, *args, **options):
    subscription = subscribe(publisher.address, *args, timeout_s=PATIENCE_S, **options)
    greet(publisher)
    return subscription


@pytest.fixture
def publisher():
    with Publisher(ANY_LOCAL_PORT) as publisher:
        yield publisher


def test_a_newcomer_gets_the_latest_of_its_topics_as_snapshots(publisher, context):
    publisher.publish([signal(1), signal(2), signal(1, "AB")])
    socket = context.socket(zmq.SUB)
    socket.subscribe(b"refit|A|")
    socket.connect(publisher.address)
    greet(publisher)
    publisher.publish([signal(2, "AB"), signal(3)])
    (topic, first), (_, second) = socket.recv_multipart(), socket.recv_multipart()
    first, second = msgspec.msgpack.decode(first), msgspec.msgpack.decode(second)
    assert (topic, first["kind"], first["seq"], first["snapshot"]) == (b"refit|A|", "refit", 2, True)
    assert second["seq"] == 3
    assert "snapshot" not in second


def test_snapshots_for_a_newcomer_are_hidden_from_the_others(publisher):
    early = follow(publisher, ["A"])
    publisher.publish([signal(1)])
    late = follow(publisher, "A")
    publisher.publish([signal(1, "B"), signal(2), FINISHED])
    assert list(early) == [signal(1), signal(2)]
    assert list(late) == [signal(1, snapshot=True), signal(2)]


def test_losses_are_reported_and_a_fresh_engine_is_not_a_repeat(publisher):
    losses = []
    subscription = follow(publisher, kinds=["refit"], on_lost=losses.append)
    sent = [signal(4), signal(7), signal(1, ts=1), signal(2), signal(1, ts=50, snapshot=True)]
    publisher.publish([*sent, FINISHED])
    assert list(subscription) == sent
    assert losses == [LostSignals("refit", "A", 2)]
    assert subscription.lost == 2


def test_a_symbol_that_is_never_heard_of_is_named_once(publisher, caplog):
    subscription = follow(publisher, ["IBM", "ibm"])
    prices = run(market(["IBM"], seconds=30), "price")
    beats = [msgspec.structs.replace(FINISHED, seq=seq, ticks=9, finished=seq == 30) for seq in range(1, 31)]
    publisher.publish([*prices, *beats[:11], prices[-1]])
    assert list(itertools.islice(subscription, len(prices) + 1)) == [*prices, prices[-1]]
    assert "no price of" not in caplog.text
    publisher.publish(beats[11:])
    assert list(subscription) == []
    assert re.findall(r"published no price of (.*?)\.", caplog.text) == ["ibm"]


def test_async_iteration(publisher):
    subscription = follow(publisher)

    async def collect():
        asyncio.get_running_loop().call_soon(publisher.publish, [signal(1), FINISHED])
        return [received async for received in subscription]

    assert asyncio.run(collect()) == [signal(1), FINISHED]


def test_unknown_kinds_are_skipped(publisher):
    subscription = follow(publisher)
    for topic in (b"new|A|", b"price|A|", b"price|A|"):
        publisher.socket.send_multipart([topic, msgspec.msgpack.encode({"kind": "new"})])
    publisher.publish([FINISHED])
    assert list(subscription) == [FINISHED]


def test_a_stuck_subscriber_holds_up_nobody(tmp_path):
    with Publisher(f"ipc://{tmp_path}/s", queue_length=100) as publisher:
        stuck, quick = follow(publisher), follow(publisher)
        for seq in range(1, 4001):
            publisher.publish([signal(seq, reason="x" * 10_000)])
            assert next(quick).seq == seq
        while not (heard := stuck.receive(0.01)) or heard.seq <= 4000:
            if not heard:
                seq += 1
                publisher.publish([signal(seq)])
        assert stuck.lost > 2000
        assert quick.lost == 0


def test_a_lossless_publisher_waits_for_every_topic_and_for_a_slow_reader():
    symbols = [f"S{number}" for number in range(3000)]
    with Publisher(ANY_LOCAL_PORT, lossless=True, queue_length=10) as publisher:
        subscription = follow(publisher, symbols)

        def publish():
            publisher.publish(signal(1, symbol, reason="x" * 10_000) for symbol in reversed(symbols))
            publisher.publish([FINISHED])
            publisher.drain()

        thread = threading.Thread(target=publish)
        thread.start()
        assert [received.symbol for received in subscription] == symbols[::-1]
        thread.join()


def test_silence_can_be_an_error(publisher):
    with pytest.raises(TimeoutError, match="not even a heartbeat"):
        next(subscribe(publisher.address, timeout_s=0.01))


def test_an_unknown_kind_is_refused():
    with pytest.raises(InputError, match="unknown kind of signal 'prices'"):
        subscribe(kinds=["prices"])


def alert(seq, reason, active=True):
    numbers = {"value": 1.0, "threshold": None, "usual": None, "unit": "ticks"}
    return AlertSignal(symbol="A", ts=seq, seq=seq, reason=reason, active=active, **numbers)


def test_a_newcomer_gets_every_active_alert_and_no_other_without_a_false_loss(publisher):
    early = follow(publisher, kinds=["alert"])
    publisher.publish([alert(1, "move"), alert(2, "gap"), alert(3, "spread"), alert(4, "gap", False)])
    late = follow(publisher, kinds=["alert"])
    publisher.publish([alert(5, "move", False), FINISHED])
    assert [(each.seq, each.snapshot) for each in late] == [(1, True), (3, True), (5, False)]
    assert [each.seq for each in early] == [1, 2, 3, 4, 5]
    assert early.lost == late.lost == 0


@pytest.mark.parametrize("frames", [1, 3, 4])
def test_a_message_without_two_frames_does_not_put_the_rest_out_of_step(publisher, frames):
    subscription = follow(publisher)
    publisher.socket.send_multipart([b"refit|A|", *[b"?"] * (frames - 1)])
    publisher.publish([signal(1), signal(2), FINISHED])
    assert list(subscription) == [signal(1), signal(2), FINISHED]
    assert subscription.lost == 0
