"""A host that dies closes nothing. A proxy plays it, by keeping its connections open and passing nothing."""

import contextlib
import selectors
import socket
import threading

import pytest
import zmq

from streamtick.cli.keys import keys as make_keys
from streamtick.ticks import TickBatch, Trade
from streamtick.wire import handshake
from streamtick.wire.access import Access
from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick.wire.ingress import Ingress
from streamtick.wire.publisher import Publisher
from streamtick.wire.sender import Sender
from streamtick.wire.sockets import close_socket, open_socket
from streamtick.wire.subscriber import subscribe
from tests.helpers import at, wait_until
from tests.wire.test_signals import FINISHED, greet, signal


class Proxy:
    def __init__(self, address):
        self._target = "127.0.0.1", int(address.rpartition(":")[2])
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.peers, self._dead, self._is_closed, self.pongs = {}, set(), False, 0
        self._thread = threading.Thread(target=self._relay)
        self._thread.start()

    def black_hole(self):
        """The connections so far. New ones reach the host, as if it had started again."""
        self._dead = set(self.peers.copy())

    def close(self):
        self._is_closed = True
        self._thread.join()
        for each in (self._listener, *self.peers):
            each.close()

    def _relay(self):
        with selectors.DefaultSelector() as selector:
            selector.register(self._listener, selectors.EVENT_READ)
            while not self._is_closed:
                for key, _ in selector.select(0.01):
                    if key.fileobj is self._listener:
                        near, far = self._listener.accept()[0], socket.create_connection(self._target)
                        self.peers |= {near: far, far: near}
                        selector.register(near, selectors.EVENT_READ)
                        selector.register(far, selectors.EVENT_READ)
                    elif not self._pass_on(key.fileobj):
                        selector.unregister(key.fileobj)

    def _pass_on(self, source):
        with contextlib.suppress(OSError):
            if source not in self._dead and (data := source.recv(2**16)):
                self.peers[source].sendall(data)
                self.pongs += b"PONG" in data or data[2:10] == b"\x07MESSAGE"
                return True
        return False

    def wait_for_probe(self):
        wait_until(lambda: len(self.peers) == 4)
        before = self.pongs
        wait_until(lambda: self.pongs > before + 2)


@pytest.fixture(autouse=True)
def quick_pings(monkeypatch):
    monkeypatch.setitem(handshake._PROBE, zmq.HEARTBEAT_IVL, 20)
    monkeypatch.setitem(handshake._PROBE, zmq.HEARTBEAT_TIMEOUT, 1_000)


@pytest.mark.parametrize("has_keys", [False, True], ids=["open", "keys"])
def test_a_subscriber_connects_again_and_gets_a_fresh_snapshot(tmp_path, has_keys, caplog):
    make_keys(tmp_path, subscriber=["risk"])
    key = tmp_path / "clients" / "risk.key_secret" if has_keys else None
    with (
        Publisher(ANY_LOCAL_PORT, access=Access.of(tmp_path if has_keys else None)) as publisher,
        contextlib.closing(Proxy(publisher.address)) as proxy,
        subscribe(proxy.address, key=key) as subscription,
    ):

        def hear():
            return wait_until(lambda: publisher.welcome() or subscription.receive(0))

        publisher.remember([signal(1)])
        assert hear() == signal(1, snapshot=True)
        proxy.wait_for_probe()
        proxy.black_hole()
        publisher.publish([signal(2), signal(3)])
        assert hear() == signal(3, snapshot=True)
        assert subscription.lost == 1
        publisher.publish([signal(4)])
        assert hear() == signal(4)
    assert "was cut off" in caplog.text


def test_a_sender_connects_again_and_delivers_each_tick_once():
    taken = []
    with (
        Ingress(ANY_LOCAL_PORT) as ingress,
        contextlib.closing(Proxy(ingress.address)) as proxy,
        contextlib.closing(Sender(proxy.address, patience_s=0.1)) as sender,
    ):

        def deliver(second):
            sender.send(TickBatch.from_messages([Trade("A", at(second), 1.0)]))
            wait_until(
                lambda: taken.extend(ingress.receive().messages()) or ingress.acknowledge() or sender.flush(0)
            )

        deliver(1)
        proxy.wait_for_probe()
        proxy.black_hole()
        deliver(2)
    assert [each.ts for each in taken] == [at(1), at(2)]


def test_a_subscriber_whose_queue_is_full_is_not_taken_for_dead(caplog):
    with (
        Publisher(ANY_LOCAL_PORT) as publisher,
        contextlib.closing(Proxy(publisher.address)) as proxy,
        subscribe(proxy.address) as subscription,
    ):
        greet(publisher)
        publisher.publish([*map(signal, range(1, 1_200)), FINISHED])
        wait_until(lambda: proxy.pongs > 60)  # which take longer than a ping may
        assert len(list(subscription)) == 1_200
    assert not caplog.text


def test_every_socket_has_tcp_keepalive():
    socket = open_socket(zmq.SUB, {})
    assert (socket.tcp_keepalive, socket.tcp_keepalive_idle) == (1, 10)
    close_socket(socket)
