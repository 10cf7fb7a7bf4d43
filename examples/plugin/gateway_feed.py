"""An adapter for a TCP gateway that sends a line such as ``ES 4500.25`` for each trade."""

import logging
import re
import select
import socket
import time
from collections.abc import Iterator

from streamtick import Live
from streamtick.ticks import Clock, Gap, Instrument, TickBatch, TickMessage, Trade

log = logging.getLogger(__name__)


def gateway(symbol: str, *, port: int, increment: float = 0.25) -> Live:
    """Follow one symbol on the desk's gateway.

    Args:
        symbol: The gateway's name for the instrument.
        port: The gateway's port on this machine.
        increment: The tick size.
    """
    instrument = Instrument(symbol, increment)  # checks both, before anything starts
    return Live(map(TickBatch.from_messages, _follow(instrument, port)), lambda: {symbol: increment})


def _follow(instrument: Instrument, port: int) -> Iterator[list[TickMessage]]:
    yield [instrument]
    while True:
        try:
            with socket.create_connection(("127.0.0.1", port), timeout=5) as connection:
                yield from _read(connection, instrument.symbol)
        except OSError as error:
            log.warning("gateway: %s; trying again in a second", error)
        yield [Gap(instrument.symbol, time.time_ns())]
        time.sleep(1)


def _read(connection: socket.socket, symbol: str) -> Iterator[list[TickMessage]]:
    trade = re.compile(re.escape(symbol).encode() + rb" (-?\d+\.?\d*)\r?")  # other lines are skipped
    unfinished = b""
    while True:
        lines: list[bytes] = []
        if select.select([connection], [], [], 0.25)[0]:
            if not (data := connection.recv(65_536)):
                raise ConnectionError("it closed the connection")
            *lines, unfinished = (unfinished + data).split(b"\n")
        now = time.time_ns()
        trades = [Trade(symbol, now, float(found[1])) for line in lines if (found := trade.fullmatch(line))]
        yield [*trades, Clock(now, (symbol,))]  # no lag, since trades are stamped by this same clock
