"""This module decides who may connect: clients with listed CURVE keys, or without keys only loopback."""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.utils import z85

from streamtick.errors import InputError
from streamtick.tally import Tally
from streamtick.wire.addresses import is_local
from streamtick.wire.certificates import ENGINE_FILE, ClientKey, is_listed, read_engine_key
from streamtick.wire.sockets import Socket

log = logging.getLogger(__name__)

_ZAP_ADDRESS = "inproc://zeromq.zap.01"  # where ZeroMQ asks about each connection of a context: RFC 27


@dataclass(frozen=True)
class Access:
    """Who may connect to an engine.

    Attributes:
        folder: Made by ``streamtick keys``. Without it, whoever can reach a socket.
        insecure: Allow a socket without keys beyond loopback.
        own_key: The engine's key, as a client would use it. It is always let in.
    """

    folder: Path | None = None
    insecure: bool = False
    own_key: ClientKey | None = None

    @classmethod
    def of(cls, folder: Path | None, insecure: bool = False) -> Access:
        if folder and not (folder / ENGINE_FILE).exists():
            raise InputError(f'{folder} has no {ENGINE_FILE}: make it with "streamtick keys {folder}"')
        return cls(folder, insecure, read_engine_key(folder) if folder else None)

    def check(self, address: str, purpose: str) -> None:
        if not (self.own_key or self.insecure or is_local(address)):
            raise InputError(
                f"listening for {purpose} on {address} would let in anyone who can reach it. "
                'Give --keys with a folder from "streamtick keys", or else --insecure'
            )

    def guard(self, socket: Socket, role: str) -> None:
        """Before it binds, have a socket with its own context encrypt, and admit only that role's list."""
        if self.folder is None or self.own_key is None:
            return
        own, listed = self.own_key.public, self.folder / role
        # The list is read for each connection, so it can change while the engine runs.
        admit_only(
            socket, self.own_key.secret, lambda key: key == own or is_listed(key, listed), f"in {listed}"
        )


OPEN_TO_LOOPBACK = Access()


def admit_only(socket: Socket, secret: bytes, is_admitted: Callable[[bytes], bool], who: str) -> None:
    """Before it binds, have a socket with its own context encrypt, and judge each client by its key."""
    # Without a handler ZeroMQ admits every key, so it is in place first, and lasts as the context does.
    handler = socket.context.socket(zmq.REP)
    handler.set(zmq.LINGER, 0)
    handler.bind(_ZAP_ADDRESS)
    arguments = handler, is_admitted, Tally(log, f"refused a client that is not {who}")
    threading.Thread(target=_answer, args=arguments, name="streamtick-keys", daemon=True).start()
    socket.set(zmq.CURVE_SERVER, 1)
    socket.set(zmq.CURVE_SECRETKEY, secret)
    socket.set(zmq.ZAP_DOMAIN, b"streamtick")


def _answer(handler: Socket, is_admitted: Callable[[bytes], bool], refusals: Tally) -> None:
    with contextlib.suppress(zmq.ContextTerminated):
        while True:
            version, request, _, address, _, mechanism, *credentials = handler.recv_multipart()
            key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
            is_allowed = is_admitted(key)
            if not is_allowed:
                refusals.add(1, f"{address.decode(errors='replace')} with the key {key.decode()}")
            handler.send_multipart([version, request, b"200" if is_allowed else b"400", b"", b"", b""])
    handler.close()
