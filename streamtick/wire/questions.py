"""Ask a running engine about one of its books."""

from collections.abc import Mapping

import msgspec
import zmq

from streamtick.errors import InputError
from streamtick.signals import WhatIf
from streamtick.ticks import MAIN_BOOK, Position
from streamtick.wire.addresses import TICKS_ADDRESS
from streamtick.wire.handshake import Handshake, Key, load
from streamtick.wire.protocol import Error, Question
from streamtick.wire.sockets import close_socket, connect, open_socket

_STEP_MS = 100


def what_if(
    trades: Mapping[str, float] | None = None,
    shocks: Mapping[str, float] | None = None,
    *,
    book: str = MAIN_BOOK,
    address: str = TICKS_ADDRESS,
    key: Key = None,
    timeout_s: float = 10.0,
) -> WhatIf:
    """Ask a running engine for a book's risk after some trades, and its P&L under some shocks.

    Args:
        trades: By symbol, how much would be bought, or if negative sold. Nothing is traded.
        shocks: By symbol, a move as a share of the price, such as -0.05. The other instruments move as they
            usually would.
        book: The book's name.
        address: Where the engine takes ticks.
        key: The file of a sender's key, for an engine that runs with keys.
        timeout_s: Raise `TimeoutError` if there is no answer in this long.
    """
    checked = [
        {symbol: float(Position(symbol, 0, each, book).size) for symbol, each in (given or {}).items()}
        for given in (trades, shocks)
    ]
    key, socket = load(key), open_socket(zmq.DEALER, {})
    try:
        handshake = Handshake(socket, key)
        address = connect(socket, address)
        socket.send(msgspec.msgpack.encode(Question(book, *checked)))
        for _ in range(max(round(1000 * timeout_s / _STEP_MS), 1)):
            if socket.poll(_STEP_MS):
                reply = msgspec.msgpack.decode(socket.recv(), type=WhatIf | Error)
                if isinstance(reply, WhatIf):
                    return reply
                raise InputError(reply.message)
            handshake.check(address)
        raise TimeoutError(f"no engine answered at {address} within {timeout_s:g} s")
    finally:
        close_socket(socket)
