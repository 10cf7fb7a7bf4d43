"""These functions open ZeroMQ sockets, and turn their failures into messages that a user can act on."""

import errno
import socket as os_socket
from pathlib import Path
from typing import Any, Self

import zmq
import zmq.backend

from streamtick.errors import InputError
from streamtick.wire.addresses import complete

Socket = zmq.Socket[bytes]

# Without pyzmq's Python wrapper and its enums, which cost as much as the call.
send_frame, MORE = zmq.backend.Socket.send, int(zmq.SNDMORE)
_receive: Any = zmq.backend.Socket.recv
NO_WAITING, _READABLE = int(zmq.NOBLOCK), int(zmq.POLLIN)

# A host that dies closes nothing. ZeroMQ's own heartbeats cannot serve here: they break a connection whose
# reader is slow, and then abort the process (libzmq's issue 3937).
_DEFAULTS: dict[int, int] = {
    zmq.LINGER: 0,
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 10,
    zmq.TCP_KEEPALIVE_INTVL: 5,
    zmq.TCP_KEEPALIVE_CNT: 3,
    zmq.CONNECT_TIMEOUT: 5_000,  # or the system's tries come up to a minute apart
}


class Endpoint:
    """The owner of a listening socket, which a ``with`` block closes."""

    socket: Socket

    def close(self) -> None:
        close_socket(self.socket, linger_ms=200)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_socket(kind: int, options: dict[int, int], context: zmq.Context[Socket] | None = None) -> Socket:
    """By default it has a context of its own, so that closing it can wait for what it has queued."""
    socket = (context or zmq.Context()).socket(kind)
    for option, value in {**_DEFAULTS, **options}.items():
        socket.set(option, value)
    return socket


def close_socket(socket: Socket, linger_ms: int = 0) -> None:
    """Close a socket from `open_socket`. A linger of -1 waits until everything is sent."""
    socket.close(linger_ms)
    socket.context.term()


def bind(socket: Socket, address: str, purpose: str) -> str:
    """Bind, and return the address in full, with the port that was chosen for ``*``."""
    try:
        address = _prepare(socket, address)
        if address.startswith("ipc://"):
            _refuse_to_replace(Path(address.removeprefix("ipc://")))
        socket.bind(address)
    except (zmq.ZMQError, OSError, InputError) as error:
        close_socket(socket)
        if isinstance(error, InputError):
            raise
        cause = "the address is already in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise InputError(f"cannot listen for {purpose} on {address}: {cause}") from None
    return socket.get_string(zmq.LAST_ENDPOINT)


def connect(socket: Socket, address: str) -> str:
    """Connect in the background, and return the address in full."""
    try:
        address = _prepare(socket, address)
        socket.connect(address)
    except (zmq.ZMQError, InputError) as error:
        close_socket(socket)
        if isinstance(error, InputError):
            raise
        raise InputError(f"cannot connect to {address}: {error.strerror}") from None
    return address


def _prepare(socket: Socket, address: str) -> str:
    address = complete(address)
    socket.set(zmq.IPV6, address.startswith("tcp://["))
    return address


def _refuse_to_replace(path: Path) -> None:
    """ZeroMQ deletes whatever is at an ipc path, be it a live engine's socket or a user's file."""
    if path.is_socket():
        with os_socket.socket(os_socket.AF_UNIX) as probe:
            if probe.connect_ex(str(path)) == 0:
                raise OSError(errno.EADDRINUSE, "")
    elif path.exists():
        raise OSError(errno.EEXIST, "a file of that name exists")


def read_frame(socket: Socket) -> zmq.Frame | None:
    """The next frame, or None if there is none."""
    try:
        frame: zmq.Frame = _receive(socket, NO_WAITING, False)
    except zmq.Again:
        return None
    return frame


def read_routed(socket: Socket) -> tuple[bytes, list[zmq.Frame]] | None:
    """A ROUTER's next message, as its sender's identity and its frames uncopied, or None if there is none."""
    try:
        return _receive(socket, NO_WAITING), _read_to_end(socket)
    except zmq.Again:
        return None


def read_pair(socket: Socket) -> tuple[bytes, bytes] | None:
    """The next two frames, or None if there is none.

    Learning where a message ends would take three times as long. So a caller that cannot read the pair
    must ask `rest_of_message` whether it is out of step.
    """
    first = None
    try:
        first = _receive(socket, NO_WAITING)
        return first, _receive(socket, NO_WAITING)
    except zmq.Again:
        return None if first is None else (first, b"")


def rest_of_message(socket: Socket) -> list[bytes]:
    """The frames of the current message that have not been read."""
    return [frame.bytes for frame in _read_to_end(socket)] if socket.get(zmq.RCVMORE) else []


def is_readable(socket: Socket, timeout_ms: int = 0) -> bool:
    """As `socket.poll`, which makes a poller each time."""
    return bool(zmq.zmq_poll([(socket, _READABLE)], timeout_ms))


def _read_to_end(socket: Socket) -> list[zmq.Frame]:
    frames = [_receive(socket, NO_WAITING, False)]
    while frames[-1].more:
        frames.append(_receive(socket, NO_WAITING, False))
    return frames
