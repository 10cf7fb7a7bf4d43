"""What `run --state` costs: the time to restart, the pause for a checkpoint, throughput and memory.

Each figure is from real ``streamtick run`` processes on loopback. The markets are simulated. It needs a quiet
machine, and takes about five minutes.
"""

import argparse
import contextlib
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from streamtick import Config, Engine, TickBatch
from streamtick.engine.refits import IdleExecutor
from streamtick.runtime.checkpointer import Inputs
from streamtick.service.server import open_server
from streamtick.store.directory import Durability
from streamtick.ticks import QUOTE, RECORD, SECOND, TRADE
from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick.wire.sender import Sender

START = 1_704_153_600 * SECOND
DAY_S = 86_400
BATCH = 16_384


class Market:
    """Random walks that tick in turn, half of the time with a quote."""

    def __init__(self, symbols: int, ticks_per_second: float, start: int = START) -> None:
        self.symbols, self.now = tuple(f"S{number}" for number in range(symbols)), start
        self._step = round(SECOND / ticks_per_second / symbols)
        self._rng, self._bids = np.random.default_rng(0), np.full(symbols, 100_000.0)

    def batch(self, length: int = BATCH) -> TickBatch:
        rng, shape = self._rng, (max(length // len(self.symbols), 1), len(self.symbols))
        bids = self._bids + np.rint(0.5 * rng.standard_t(5, shape)).cumsum(0)
        records = np.zeros(bids.size, RECORD)
        records["ts"] = self.now + self._step * np.arange(1, bids.size + 1)
        records["symbol"] = np.arange(bids.size) % len(self.symbols)
        records["kind"] = np.where(rng.random(bids.size) < 0.5, QUOTE, TRADE)
        records["price"] = bids.ravel() / 100
        records["ask"] = (bids.ravel() + 1 + rng.negative_binomial(3, 0.5, bids.size)) / 100
        self._bids, self.now = bids[-1], int(records["ts"][-1])
        return TickBatch(self.symbols, records)


@contextlib.contextmanager
def engine(*flags: object) -> Iterator[tuple[psutil.Process, Sender]]:
    """A process that is ready for ticks, and that is killed afterwards."""
    sockets = "--ticks", ANY_LOCAL_PORT, "--publish", ANY_LOCAL_PORT
    command = [sys.executable, "-m", "streamtick", "run", *sockets, "--tick-size", "0.01", *map(str, flags)]
    with (
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process,
        ThreadPoolExecutor(1) as reader,
    ):
        try:
            said = ""
            while not (ready := re.search(r"taking ticks on (\S+),", said)):
                said += (line := process.stderr.readline())
                assert line, said
            reader.submit(process.stderr.read)
            with contextlib.closing(Sender(ready[1], patience_s=60)) as sender:
                yield psutil.Process(process.pid), sender
        finally:
            process.kill()


def deliver(sender: Sender, batch: TickBatch) -> float:
    """The seconds until it is acknowledged."""
    began = time.perf_counter()
    sender.send(batch)
    sender.flush()
    return time.perf_counter() - began


def fill(state: Path, instruments: int) -> Market:
    """A state whose windows are full: copies of 20 instruments that have had a week of ticks."""
    config, week = Config(tick_size=0.01), Market(20, 0.05)
    model = Engine(config, IdleExecutor(), wait_for_fits=False)
    while week.now < START + 7 * DAY_S * SECOND:
        model.process(week.batch())
    market, saved = Market(instruments, 20, week.now), model.export()
    sockets = ANY_LOCAL_PORT, ANY_LOCAL_PORT
    with open_server(config, *sockets, durability=Durability(state), executor=IdleExecutor()) as server:
        for first in range(0, instruments, len(saved.symbols)):
            server.engine.restore(replace(saved, symbols=market.symbols[first : first + len(saved.symbols)]))
        server.pipeline.step(lambda: Inputs(market.batch(1), (), {}, warm_up=True), any)
    return market


def restart(folder: Path, repeats: int) -> None:
    state, rng = folder / "restart", np.random.default_rng(0)
    market, seconds = fill(state, 1000), []
    size = max(path.stat().st_size for path in state.glob("checkpoint-*"))
    print(f"1,000 instruments with full windows; a checkpoint has {size / 1e6:.0f} MB")
    for name, every in [("between checkpoints", "1h"), ("during checkpoints", "1ms")]:
        with engine("--state", state, "--checkpoint-every", every) as (_, sender):
            if every == "1h":
                time.sleep(3)  # for the one that follows a crash
            deliver(sender, market.batch(1))
            waits = []
            for _ in range(10):
                ticks = market.batch(1)
                waits += [1e3 * deliver(sender, ticks[row : row + 1]) for row in range(len(ticks))]
        median, rare, worst = np.quantile(waits, [0.5, 0.99, 1])
        print(f"  a tick to its ack, {name}: median {median:.2f} ms, 99% {rare:.2f}, worst {worst:.1f}")
    for _ in range(repeats + 1):
        began = time.perf_counter()
        with engine("--state", state) as (_, sender):
            deliver(sender, market.batch(1))
            seconds.append(time.perf_counter() - began)
            kill_at = time.perf_counter() + rng.uniform(4, 10)
            while time.perf_counter() < kill_at:
                sender.send(market.batch())
    median, worst = statistics.median(seconds[1:]), max(seconds[1:])
    print(f"  killed in a flood, from the next start to an ack: median {median:.1f} s, worst {worst:.1f}")


def throughput(folder: Path, repeats: int) -> None:
    for length, count in [(BATCH, 600), (100, 10_000)]:
        market = Market(100, 20)
        batches = [market.batch(length) for _ in range(count)]
        rates: dict[str, list[float]] = {"no state": [], "--state": [], "--sync always": []}
        for _ in range(repeats):
            for name, each in rates.items():
                with tempfile.TemporaryDirectory(dir=folder) as state:
                    flags = {"no state": [], "--state": ["--state", state]}.get(name)
                    flags = ["--state", state, *name.split()] if flags is None else flags
                    with engine("--no-refit", *flags) as (_, sender):
                        deliver(sender, batches[0])
                        began = time.perf_counter()
                        for batch in batches[1:]:
                            sender.send(batch)
                        sender.flush()
                        each.append(sum(map(len, batches[1:])) / (time.perf_counter() - began) / 1e6)
        print(f"100 instruments in batches of {len(batches[0]):,}, million ticks a second")
        for name, each in rates.items():
            cost = 1 - statistics.median(each) / statistics.median(rates["no state"])
            spread = f"{min(each):.2f} to {max(each):.2f}"
            print(f"  {name:14}{statistics.median(each):6.2f} ({spread}), a cost of {cost:.0%}")


def memory(folder: Path, _repeats: int) -> None:
    state, market = folder / "memory", Market(4, 1)
    print("4 instruments with a tick a second, refits and --retain 100MB")
    with engine("--state", state, "--retain", "100MB") as (process, sender):
        for day in (1, 2, 8, 15, 22, 30):
            while market.now < START + day * DAY_S * SECOND:
                deliver(sender, market.batch(2048))
            disk = sum(path.stat().st_size for path in state.glob("*[0-9]"))
            print(
                f"  day {day:2}: {process.memory_info().rss / 1e6:.0f} MB in memory, {disk / 1e6:.0f} on disk"
            )


def main() -> None:
    parts = {part.__name__: part for part in (restart, throughput, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--folder", help="on the disk to be measured")
    arguments = parser.parse_args()
    print(
        f"Python {platform.python_version()}, load {psutil.getloadavg()[0]:.1f} on {psutil.cpu_count()} cores"
    )
    for name, part in parts.items():
        if arguments.only in (None, name):
            with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
                part(Path(folder), arguments.repeats)


if __name__ == "__main__":
    main()
