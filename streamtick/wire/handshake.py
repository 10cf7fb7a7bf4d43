"""A client uses this module to present its key, and to learn if the engine turns it away."""

import contextlib
import logging
import os
import threading

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamtick.wire.certificates import ClientKey
from streamtick.wire.sockets import Socket

log = logging.getLogger(__name__)

Key = ClientKey | str | os.PathLike[str] | None
"""A client's key, or the file that has it."""

_DROPS_BEFORE_WARNING = 3  # an engine that is killed can cause one


def load(key: Key) -> ClientKey | None:
    return key if key is None or isinstance(key, ClientKey) else ClientKey.read(key)


def present(socket: Socket, key: ClientKey) -> None:
    """Give a socket its keys. Call this before it connects."""
    socket.set(zmq.CURVE_PUBLICKEY, key.public)
    socket.set(zmq.CURVE_SECRETKEY, key.secret)
    socket.set(zmq.CURVE_SERVERKEY, key.engine)


class Handshake:
    """Watches for a refusal, on which ZeroMQ would only fall silent. Make it before the socket connects."""

    def __init__(self, socket: Socket, key: ClientKey | None) -> None:
        self._has_key = key is not None
        self._refusal: str | None = None
        if key:
            present(socket, key)
        events = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
        monitor = socket.get_monitor_socket(
            events | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_SUCCEEDED
        )
        threading.Thread(target=self._watch, args=[monitor], name="streamtick-handshake", daemon=True).start()

    def check(self, address: str) -> None:
        if self._refusal:
            raise ConnectionRefusedError(f"the engine at {address} {self._refusal}")

    def _watch(self, monitor: Socket) -> None:
        drops = 0
        with contextlib.suppress(zmq.ContextTerminated):
            while True:
                message = recv_monitor_message(monitor)
                event = message["event"]
                drops = drops + 1 if event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL else 0
                if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                    self._refusal = "does not have this key on its list"
                elif event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
                    self._refusal = "does not use keys" if self._has_key else "needs a key (--key)"
                elif drops == _DROPS_BEFORE_WARNING:
                    hint = "this key is for that engine" if self._has_key else "it needs no key"
                    address = message["endpoint"].decode()
                    log.warning("%s hangs up: check that it is the right port, and that %s", address, hint)
        monitor.close(0)
