"""This module reads a ZeroMQ SUB socket, and reports when a publisher disconnects."""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamtick.errors import InputError
from streamtick.wire.addresses import is_local
from streamtick.wire.sockets import bind, close_socket, connect, open_socket

log = logging.getLogger(__name__)

_BEAT_MS = 100
_MESSAGES_PER_TURN = 2_000

_OPTIONS: dict[int, int] = {zmq.RCVHWM: 100_000}


class Turn(NamedTuple):
    """What has arrived since the last turn."""

    payloads: list[bytes]
    """The last frame of each message."""
    then_disconnected: bool


def listen(address: str, *, binding: bool, insecure: bool, topic: str = "") -> Iterator[Turn]:
    """A turn whenever messages arrive, and an empty one at intervals. The socket opens for the first."""
    if binding and not (insecure or is_local(address)):
        raise InputError(
            f"listening on {address} would let anyone who can reach it send ticks, since keys do not apply "
            "to a bridge. Use a loopback address, or give --insecure"
        )
    return _turns(address, binding, topic)


def _turns(address: str, binding: bool, topic: str) -> Iterator[Turn]:
    socket = open_socket(zmq.SUB, _OPTIONS)
    socket.subscribe(topic)
    address = bind(socket, address, "a publisher") if binding else connect(socket, address)
    monitor = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
    log.info("listening for ticks %s %s", "on" if binding else "from", address)
    poller = zmq.Poller()
    poller.register(socket, zmq.POLLIN)
    poller.register(monitor, zmq.POLLIN)
    try:
        while True:
            left = monitor in dict(poller.poll(_BEAT_MS))
            payloads: list[bytes] = []
            while len(payloads) < _MESSAGES_PER_TURN and socket.poll(0):
                payloads.append(socket.recv_multipart()[-1])
            # Its last messages come first.
            if disconnected := left and len(payloads) < _MESSAGES_PER_TURN:
                recv_monitor_message(monitor)
                log.warning("a publisher at %s has disconnected; still listening", address)
            yield Turn(payloads, disconnected)
    finally:
        socket.disable_monitor()
        monitor.close(0)
        close_socket(socket)
