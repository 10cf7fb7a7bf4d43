"""A client uses this module to present its key, and to learn if the engine turns it away or is cut off."""

import contextlib
import logging
import os
import threading
from typing import cast

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamtick.wire.certificates import ClientKey
from streamtick.wire.sockets import Socket, open_socket

log = logging.getLogger(__name__)

Key = ClientKey | str | os.PathLike[str] | None
"""A client's key, or the file that has it."""

_DROPS_BEFORE_WARNING = 3  # an engine that is killed can cause one
_SILENCE_MS = 5_000
_PROBE: dict[int, int] = {
    zmq.HEARTBEAT_IVL: 1_000,
    zmq.HEARTBEAT_TIMEOUT: _SILENCE_MS,
    zmq.HANDSHAKE_IVL: _SILENCE_MS,
}
_UP, _DOWN = zmq.EVENT_HANDSHAKE_SUCCEEDED, zmq.EVENT_DISCONNECTED


def load(key: Key) -> ClientKey | None:
    return key if key is None or isinstance(key, ClientKey) else ClientKey.read(key)


def present(socket: Socket, key: ClientKey) -> None:
    """Give a socket its keys. Call this before it connects."""
    socket.set(zmq.CURVE_PUBLICKEY, key.public)
    socket.set(zmq.CURVE_SECRETKEY, key.secret)
    socket.set(zmq.CURVE_SERVERKEY, key.engine)


class Handshake:
    """Watches for a refusal or a dead connection, on which ZeroMQ would only fall silent.

    Make it before the socket connects. A silent or full connection may be a healthy one, so it pings the
    engine on a second, the probe, which carries nothing else.
    """

    def __init__(self, socket: Socket, key: ClientKey | None) -> None:
        self._socket, self._key = socket, key
        self._refusal: str | None = None
        self._drops = 0
        self._is_up = self._probe_is_up = self._is_suspect = self._is_dead = False
        if key:
            present(socket, key)
        events = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
        monitor = socket.get_monitor_socket(events | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | _UP | _DOWN)
        probe = open_socket(cast(int, socket.type), _PROBE, socket.context)
        if key:
            present(probe, key)
        arguments = monitor, probe, probe.get_monitor_socket(_UP | _DOWN)
        threading.Thread(target=self._watch, args=arguments, name="streamtick-handshake", daemon=True).start()

    def check(self, address: str) -> None:
        """Raise on a refusal, and replace a dead connection along with whatever is still queued on it."""
        if self._refusal:
            raise ConnectionRefusedError(f"the engine at {address} {self._refusal}")
        if self._is_dead:
            self._is_up = self._is_suspect = self._is_dead = False
            log.warning("the engine at %s was cut off, and is back: connecting again", address)
            self._socket.disconnect(address)
            self._socket.connect(address)

    def _watch(self, monitor: Socket, probe: Socket, probe_monitor: Socket) -> None:
        sockets, is_probing = [(monitor, zmq.POLLIN), (probe_monitor, zmq.POLLIN)], False
        with contextlib.suppress(zmq.ContextTerminated):
            while True:
                ready = monitor if zmq.zmq_poll(sockets)[0][0] is monitor else probe_monitor
                message = recv_monitor_message(ready)
                event, address = message["event"], message["endpoint"].decode()
                if ready is probe_monitor:
                    self._take_probe_event(event)
                    continue
                self._take_event(event, address)
                if event == _UP and not is_probing and address.startswith("tcp://"):
                    is_probing = True
                    probe.set(zmq.IPV6, address.startswith("tcp://["))
                    probe.connect(address)
        for socket in (monitor, probe, probe_monitor):
            socket.close(0)

    def _take_probe_event(self, event: int) -> None:
        """The connection is dead if it has noticed nothing while the probe went and came back."""
        if event == _UP:
            self._is_dead = self._is_suspect
        elif self._probe_is_up:
            self._is_suspect = self._is_up
        self._probe_is_up = event == _UP

    def _take_event(self, event: int, address: str) -> None:
        self._is_up, self._is_suspect, self._is_dead = event == _UP, False, False
        if event == _UP:
            self._drops = 0
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self._refusal = "does not have this key on its list"
        elif event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            self._refusal = "does not use keys" if self._key else "needs a key (--key)"
        elif event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
            self._drops += 1
            if self._drops == _DROPS_BEFORE_WARNING:
                hint = "this key is for that engine" if self._key else "it needs no key"
                log.warning("%s hangs up: check that it is the right port, and that %s", address, hint)
