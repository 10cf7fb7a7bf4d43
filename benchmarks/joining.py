"""How long ticks wait in ``streamtick run`` while subscribers join, and what an earlier subscriber gets."""

import os
import time
import uuid
from multiprocessing.connection import Connection

import msgspec
import numpy as np
import zmq

import streamtick
from benchmarks.market import START_NS
from benchmarks.sockets import SPAWN, Addresses, engine
from streamtick.ticks import SECOND, Quote, TickBatch, TickMessage, Trade
from streamtick.wire.sender import Sender
from streamtick.wire.sockets import close_socket, connect, open_socket, read_pair

SYMBOLS = [f"S{number}" for number in range(2_000)]
JOINERS, SECONDS, PAUSE_S = 20, 130, 0.001
NOBODY, EVERYTHING, EACH_SYMBOL, PLAIN = "nobody", "subscribe()", "subscribe(), by symbol", "plain ZeroMQ"


def fill(address: str) -> None:
    with Sender(address) as sender:
        for second in range(0, SECONDS, 5):
            ts, price = START_NS + second * SECOND, 100 + second % 3 / 100
            ticks: list[TickMessage] = [Trade(symbol, ts, price) for symbol in SYMBOLS]
            ticks += [Quote(symbol, ts, price, price + 0.01) for symbol in SYMBOLS]
            sender.send(TickBatch.from_messages(ticks))


def plain(address: str, topic: bytes) -> zmq.Socket[bytes]:
    socket = open_socket(zmq.SUB, {zmq.RCVHWM: 0})
    socket.subscribe(topic)
    connect(socket, address)
    return socket


def join(address: str, how: str, pipe: Connection) -> None:
    """Join all at once, and stay until each has a price of every instrument."""
    os.nice(19)  # real subscribers have processors of their own
    pipe.send("ready")
    pipe.recv()
    if how == NOBODY:
        time.sleep(3)
    elif how == PLAIN:
        sockets = [plain(address, b"") for _ in range(JOINERS)]
        for socket in sockets:
            missing = {f"price|{symbol}|".encode() for symbol in SYMBOLS}
            while missing:
                missing.discard(socket.recv_multipart()[0])
    else:
        symbols = SYMBOLS if how == EACH_SYMBOL else None
        subscriptions = [streamtick.subscribe(address, symbols) for _ in range(JOINERS)]
        for subscription in subscriptions:
            unheard = set(SYMBOLS)
            while unheard:
                if (signal := next(subscription)).kind == "price":
                    unheard.discard(signal.symbol)
    pipe.send("done")
    pipe.recv()


def measure(addresses: Addresses, how: str) -> None:
    earlier, dealer = plain(addresses[1], b"price|"), open_socket(zmq.DEALER, {})
    connect(dealer, addresses[0])
    ours, theirs = SPAWN.Pipe()
    joiners = SPAWN.Process(target=join, args=(addresses[1], how, theirs))
    joiners.start()
    ours.recv()
    while earlier.poll(1_000):
        read_pair(earlier)
    source, waits = uuid.uuid4().hex, list[float]()
    trade = Trade(SYMBOLS[0], START_NS + (SECONDS - 1) * SECOND, 100.0)
    ours.send("go")
    while not ours.poll(PAUSE_S):
        batch = {"type": "batch", "source": source, "seq": len(waits), "messages": [trade]}
        began = time.perf_counter()
        dealer.send(msgspec.msgpack.encode(batch))
        dealer.recv()
        waits.append(1000 * (time.perf_counter() - began))
    ours.send("leave")
    joiners.join()
    repeats = 0
    while earlier.poll(500):
        repeats += bool(read_pair(earlier))
    figures = "".join(f"{each:10.2f}" for each in np.percentile(waits, [50, 99, 100]))
    print(f"  {how:36}{figures}{repeats:10,}", flush=True)
    close_socket(earlier)
    close_socket(dealer)


def main() -> None:
    print(f"{'Milliseconds from a tick to its ack':38}{'median':>10}{'99%':>10}{'most':>10}{'repeats':>10}")
    with engine("--no-refit") as addresses:
        fill(addresses[0])
        for how in (NOBODY, EVERYTHING, EACH_SYMBOL, PLAIN):
            measure(addresses, how)


if __name__ == "__main__":
    main()
