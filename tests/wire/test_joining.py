"""Subscribers that join late: who gets their snapshots, in what order, and what if some are lost."""

import contextlib
import itertools
import threading

import msgspec
import pytest
import zmq

from streamtick.signals import message_of
from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick.wire.latest import Latest
from streamtick.wire.publisher import Publisher
from streamtick.wire.snapshots import Snapshots
from streamtick.wire.subscriber import subscribe
from tests.wire.test_signals import FINISHED, alert, follow, greet, signal

SYMBOLS = [f"S{number}" for number in range(1_000)]


def beat(seq):
    return msgspec.structs.replace(FINISHED, seq=seq, ts=seq, finished=False)


def alerts(symbols):
    return [msgspec.structs.replace(alert(1, "move"), symbol=symbol) for symbol in symbols]


def finish_welcoming(publisher):
    while publisher.is_welcoming:
        publisher.welcome()


def plain(context, publisher, topic):
    socket = context.socket(zmq.SUB)
    socket.subscribe(topic)
    socket.connect(publisher.address)
    greet(publisher)
    return socket


def read(socket, count):
    return [msgspec.msgpack.decode(socket.recv_multipart()[1]) for _ in range(count)]


@pytest.fixture(params=["tcp", "ipc"])
def publisher(request, tmp_path):
    with Publisher(ANY_LOCAL_PORT if request.param == "tcp" else f"ipc://{tmp_path}/s") as publisher:
        yield publisher


@pytest.mark.parametrize("symbols", [None, SYMBOLS], ids=["all", "by symbol"])
def test_the_snapshots_of_a_subscription_go_to_no_one_else(publisher, context, symbols):
    earlier = plain(context, publisher, b"refit|")
    publisher.remember([*(signal(1, symbol) for symbol in SYMBOLS), *alerts(SYMBOLS[-3:])])
    late = [follow(publisher, symbols) for _ in range(3)]
    finish_welcoming(publisher)
    publisher.publish([signal(2, "S0"), FINISHED])
    assert read(earlier, 1)[0]["seq"] == 2
    for subscription in late:
        heard = [(each.kind, each.symbol) for each in subscription if each.snapshot]
        assert heard == [("alert", each) for each in SYMBOLS[-3:]] + [("refit", each) for each in SYMBOLS]
        assert subscription.lost == 0


def test_a_subscriber_to_everything_sees_only_ordinary_topics(publisher, context):
    earlier = plain(context, publisher, b"")
    publisher.remember(signal(1, symbol) for symbol in SYMBOLS)
    late = [follow(publisher) for _ in range(5)]
    finish_welcoming(publisher)
    publisher.publish([beat(1)])
    finish_welcoming(publisher)
    publisher.publish([msgspec.structs.replace(FINISHED, seq=2)])
    topics = []
    while topics.count(b"status||") < 2:
        topics.append(earlier.recv_multipart()[0])
    assert {topic.split(b"|")[0] for topic in topics} == {b"refit", b"status"}
    for subscription in late:
        assert sorted(each.symbol for each in subscription if each.kind == "refit") == sorted(SYMBOLS)


def test_requests_that_wait_together_are_answered_once():
    latest = Latest()
    for symbol in SYMBOLS:
        latest.add(*message_of(signal(1, symbol)))
    snapshots, topics = Snapshots(latest), []
    for connection in range(20):
        snapshots.subscribe(b"refit|", connection)
        topics += [topic for topic, _ in snapshots.take(10)]
    topics += [topic for topic, _ in snapshots.take(10**6)]
    assert topics == latest.topics() * 2  # the first subscriber's, and one more for all the others


def test_live_signals_go_between_snapshots_and_none_is_followed_by_an_older(publisher, context):
    publisher.remember([*(signal(1, symbol) for symbol in SYMBOLS), *alerts(SYMBOLS)])
    socket = plain(context, publisher, b"")
    assert publisher.is_welcoming
    cleared = msgspec.structs.replace(alert(2, "move", active=False), symbol=SYMBOLS[-1])
    publisher.publish([signal(2, SYMBOLS[-1]), cleared])
    finish_welcoming(publisher)
    last = [each for each in read(socket, 2 * len(SYMBOLS) + 1) if each["symbol"] == SYMBOLS[-1]]
    assert [(each["kind"], each["seq"], "snapshot" in each) for each in last] == [
        ("refit", 2, False),
        ("alert", 2, False),
        ("refit", 2, True),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("lossless", [False, True], ids=["an engine", "a replay"])
def test_over_100_000_topics_come_whole_and_after_the_alerts(lossless):
    symbols = [f"S{number}" for number in range(130_000)]
    with Publisher(ANY_LOCAL_PORT, lossless=lossless, queue_length=1_000) as publisher:
        publisher.remember([*(signal(1, symbol) for symbol in symbols), *alerts(symbols[-100:])])

        def serve():
            greet(publisher)
            finish_welcoming(publisher)
            publisher.publish([FINISHED])

        with subscribe(publisher.address, timeout_s=60) as subscription:
            thread = threading.Thread(target=serve)
            thread.start()
            if not lossless:
                thread.join()  # nothing is read until all is sent
            kinds = [each.kind for each in subscription]
            thread.join()
    assert kinds == ["alert"] * 100 + ["refit"] * len(symbols) + ["status"]
    assert subscription.lost == 0


def test_snapshots_that_a_flood_pushes_out_are_reported(tmp_path):
    losses, snapshots = [], 0
    with Publisher(f"ipc://{tmp_path}/s", queue_length=10) as publisher:
        publisher.remember(signal(1, symbol) for symbol in SYMBOLS)
        subscription = follow(publisher, on_lost=losses.append)
        flood = (signal(seq, "FLOOD", reason="x" * 2_000) for seq in itertools.count(1))
        while publisher.is_welcoming:  # before each step, since ZeroMQ's thread may have emptied the queue
            publisher.publish(itertools.islice(flood, 2_000))
            publisher.forget("FLOOD")
            publisher.welcome()
        with contextlib.closing(subscription):
            for seq in range(1, 20_000):
                if heard := subscription.receive(0.01):
                    snapshots += heard.snapshot and heard.kind == "refit"
                elif snapshots + sum(each.count for each in losses if each.kind == "snapshot") >= len(
                    SYMBOLS
                ):
                    break
                else:
                    publisher.publish([beat(seq)])
                    publisher.welcome()
    missed = sum(each.count for each in losses if each.kind == "snapshot")
    assert missed > 0
    assert snapshots + missed == len(SYMBOLS)
