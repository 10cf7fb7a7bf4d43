"""Throughput and latency through ``streamtick run`` on loopback TCP, beside a bare pyzmq relay."""

import contextlib
import multiprocessing
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path

import msgspec
import numpy as np
import zmq

import streamtick
from benchmarks.market import START_NS, batches, simulate
from benchmarks.measure import in_turns, report, verdict
from streamtick.engine.fitting import rehearse
from streamtick.ticks import SECOND, Clock, TickBatch, Trade
from streamtick.wire.sender import Sender

TICKS, BATCH = 10_000_000, 8_192
PINGS, PAUSE_S = 4_000, 0.0005
SPAWN = multiprocessing.get_context("spawn")
LAST = "LAST"
BUSY_WORKERS = 'clock = "tick"\nprice_refit_every = 100\n'

Addresses = tuple[str, str]


def free_addresses() -> Addresses:
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return f"tcp://127.0.0.1:{one.getsockname()[1]}", f"tcp://127.0.0.1:{other.getsockname()[1]}"


@contextlib.contextmanager
def engine(*options: str) -> Iterator[Addresses]:
    ticks, signals = free_addresses()
    command = [
        "-m",
        "streamtick",
        "run",
        "--ticks",
        ticks,
        "--publish",
        signals,
        "--tick-size",
        "0.01",
        *options,
    ]
    with subprocess.Popen([sys.executable, *command], stderr=subprocess.DEVNULL) as process:
        try:
            with streamtick.subscribe(signals, kinds=["status"]) as heartbeats:
                next(heartbeats)
            yield ticks, signals
        finally:
            process.terminate()


def _relay(addresses: Addresses) -> None:
    context = zmq.Context()
    inward, outward = context.socket(zmq.ROUTER), context.socket(zmq.XPUB)
    outward.xpub_nodrop = True
    inward.bind(addresses[0])
    outward.bind(addresses[1])
    outward.recv()
    while True:
        outward.send_multipart([b"price|", inward.recv_multipart()[1]])


@contextlib.contextmanager
def relay() -> Iterator[Addresses]:
    addresses = free_addresses()
    process = SPAWN.Process(target=_relay, args=(addresses,))
    process.start()
    try:
        yield addresses
    finally:
        process.kill()


@contextlib.contextmanager
def raw_sockets(addresses: Addresses) -> Iterator[tuple[zmq.Socket, zmq.Socket]]:
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer, context.socket(zmq.SUB) as sub:
        dealer.linger = 0
        sub.subscribe(b"price|")
        dealer.connect(addresses[0])
        sub.connect(addresses[1])
        yield dealer, sub


def _read_signals(address: str, symbols: list[str] | None, pipe: Connection) -> None:
    with streamtick.subscribe(address, symbols, timeout_s=60) as subscription:
        while subscription.status is None:
            subscription.receive(1)
        pipe.send("ready")
        next(signal for signal in subscription if signal.symbol == LAST)
        pipe.send(subscription.lost)


def _read_frames(address: str, count: int, pipe: Connection) -> None:
    sub = zmq.Context().socket(zmq.SUB)
    sub.subscribe(b"")
    sub.connect(address)
    sub.recv_multipart()
    pipe.send("ready")
    for _ in range(count):
        sub.recv_multipart()
    pipe.send(0)


def engine_rate(parts: list[TickBatch], symbols: list[str] | None) -> float:
    end = int(parts[-1].records["ts"][-1])
    last = TickBatch.from_messages([Trade(LAST, end, 1.0), Clock(end + 10 * SECOND, (LAST,))])
    ours, theirs = SPAWN.Pipe()
    with engine("--no-refit") as (ticks, signals), Sender(ticks) as sender:
        SPAWN.Process(target=_read_signals, args=(signals, symbols, theirs)).start()
        ours.recv()
        started = time.perf_counter()
        for part in [*parts, last]:
            sender.send(part)
        assert ours.recv() == 0, "signals were lost"
        return TICKS / (time.perf_counter() - started) / 1e6


def relay_rate(parts: list[TickBatch]) -> float:
    ours, theirs = SPAWN.Pipe()
    with relay() as (ticks, signals), zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        SPAWN.Process(target=_read_frames, args=(signals, len(parts), theirs)).start()
        dealer.sndhwm = 16
        dealer.connect(ticks)
        dealer.send(b"")
        ours.recv()
        started = time.perf_counter()
        for part in parts:
            dealer.send(part.records.tobytes())
        ours.recv()
        return TICKS / (time.perf_counter() - started) / 1e6


def throughput() -> None:
    parts = batches(simulate(TICKS), BATCH)
    contenders = {
        "streamtick, to a subscriber that decodes every signal": lambda: engine_rate(parts, None),
        "streamtick, to a subscriber of one symbol": lambda: engine_rate(parts, ["S0", LAST]),
        "a bare relay": lambda: relay_rate(parts),
    }
    everything, _, bare = in_turns("Million ticks a second, end to end", contenders, 3)
    verdict("share of the relay", everything / bare, least=1 / 3)


def round_trips(addresses: Addresses) -> np.ndarray:
    """Microseconds from sending a trade to having the price signal that it causes, on the tick clock."""
    moves = np.rint(np.random.default_rng(0).standard_t(4, 9_000 + PINGS))
    trades = [
        msgspec.msgpack.encode(Trade("A", START_NS + i * SECOND // 10, 100 + price / 100))
        for i, price in enumerate(moves.cumsum().tolist())
    ]
    times = []
    with raw_sockets(addresses) as (dealer, sub):
        dealer.send(trades[0])
        sub.recv_multipart()
        while sub.poll(500):  # it may come again as a snapshot
            sub.recv_multipart()
        for number, trade in enumerate(trades[1:], 1):  # the first 9,000 fill the window
            time.sleep(PAUSE_S if number > 9_000 else 0)
            started = time.perf_counter()
            dealer.send(trade)
            answer = sub.recv_multipart()[1]
            times.append(time.perf_counter() - started)
            assert msgspec.msgpack.decode(answer)["ts"] == START_NS + number * SECOND // 10, "not its signal"
    return 1e6 * np.array(times[-PINGS:])


def latency() -> None:
    rehearse()  # or on a new machine the workers would be compiling, and not fitting
    ours, bare = [], []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "busy.toml").write_text(BUSY_WORKERS)
        for _ in range(3):
            with engine("--config", f"{folder}/busy.toml") as addresses:
                with streamtick.subscribe(addresses[1], kinds=["refit"]) as refits:
                    ours.append(round_trips(addresses))
                    done = [signal for _ in range(1_000) if (signal := refits.receive(0))]
                assert len(done) > 10, "the workers were not busy"
            with relay() as addresses:
                bare.append(round_trips(addresses))
    for percentile, most in ((50, 1.5), (99, 2)):
        runs = {"streamtick, with a refit every 100 ticks": ours, "a bare relay": bare}
        figures = {
            name: [float(np.percentile(run, percentile)) for run in each] for name, each in runs.items()
        }
        through, floor = report(f"Microseconds from tick to signal, percentile {percentile}", figures)
        verdict("over the relay", through / floor, most=most)


if __name__ == "__main__":
    throughput()
    latency()
