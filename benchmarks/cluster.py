"""What a shard, a refit and the gateway cost, and the sizing that follows: ``make bench-cluster``.

It runs ``streamtick cluster`` on real Ray nodes, all on this machine, with a simulated market. They share its
cores, so the costs are processor time and not elapsed time.
"""

import contextlib
import math
import signal
import statistics
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import zmq

from benchmarks.market import batches, simulate
from benchmarks.measure import seconds, verdict
from benchmarks.scaling import CONFIG, TimedExecutor, copies, with_full_windows
from streamtick import Config, TickBatch
from streamtick.cluster.ray_pool import RayPool
from streamtick.cluster.ray_session import ray_session
from streamtick.engine.fitting import Job, refit, rehearse
from streamtick.registry import DEFAULT_FILTERS
from streamtick.runtime.checkpointer import Inputs
from streamtick.service.server import open_server
from streamtick.store.directory import Durability
from streamtick.ticks import RECORD, SECOND
from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick.wire.limits import DEFAULT_LIMITS
from streamtick.wire.protocol import with_own_symbols
from streamtick.wire.sender import Sender
from tests.cli.test_monitoring import scrape
from tests.cluster.nodes import Nodes, gateway_process

INSTRUMENTS, SHARDS = 4_000, 2
BATCH = 1_000  # nearly every tick of a batch has its own symbol, as in a wide market
SIZES, TICKS_PER_SECOND = (100_000, 1_000_000), 1


class KeepingJobs(TimedExecutor):
    def __init__(self) -> None:
        super().__init__()
        self.jobs: dict[str, Job] = {}

    def submit(self, function: Any, /, *args: Any, **kwargs: Any) -> Future[Any]:
        self.jobs[args[0].filter] = args[0]
        return super().submit(function, *args)


class Costs(NamedTuple):
    """Seconds of the processor for a tick, and for a signal."""

    tick: float
    signal: float

    def cores(self, instruments: int) -> float:
        signals = sum(SECOND / CONFIG.schedule(name).bar for name in DEFAULT_FILTERS)
        return instruments * (TICKS_PER_SECOND * self.tick + signals * self.signal)


class Trial:
    """A cluster that is taking ticks, with one subscriber to everything."""

    def __init__(self, folder: Path, nodes: Nodes, gateway: Any, sender: Sender) -> None:
        self._state, self._nodes, self._sender = folder / "state", nodes, sender
        self._port = int(gateway.wait_for(r"metrics on http://127.0.0.1:(\d+)/")[1])
        self.gateway, self._elapsed = psutil.Process(gateway.process.pid), 0

    def shards(self) -> list[psutil.Process]:
        return [self._nodes.shard(self._state, number)[1] for number in range(SHARDS)]

    def market(self, ticks: int, per_second: float, size: int = BATCH) -> list[TickBatch]:
        """It carries on in time from the one before."""
        market = simulate(ticks, INSTRUMENTS, per_second)
        first, last = market.records["ts"][[0, -1]]
        market.records["ts"] += self._elapsed
        self._elapsed += last - first + SECOND
        return [with_own_symbols(batch) for batch in batches(market, size)]  # as a feed sends them

    def send(self, market: list[TickBatch]) -> None:
        for batch in market:
            self._sender.send(batch)
        self._sender.flush()

    def spend(self, market: list[TickBatch]) -> tuple[int, float, np.ndarray]:
        """Signals, seconds, and CPU seconds: of the gateway's busiest thread, all of it, and shards."""
        shards, signals = self.shards(), scrape(self._port)["signals_total",]
        threads, before = _threads(self.gateway), [_processor_s([self.gateway]), _processor_s(shards)]
        elapsed = seconds(lambda: self.send(market) if market else time.sleep(3))
        busiest = max(spent - threads.get(thread, 0) for thread, spent in _threads(self.gateway).items())
        spent = [busiest, _processor_s([self.gateway]) - before[0], _processor_s(shards) - before[1]]
        return scrape(self._port)["signals_total",] - signals, elapsed, np.array(spent)

    def fail_over(self, fate: str) -> float:
        """From losing a node in mid-stream to the acknowledgement of a batch that was sent afterwards."""
        *before, after = self.market(100 * BATCH, 20)
        node, _ = self._nodes.shard(self._state, 0)
        for batch in before:
            self._sender.send(batch)
        elapsed = seconds(lambda: (getattr(self._nodes, fate)(node), self.send([after])))
        if fate == "freeze":
            self._nodes.kill(node)
        return elapsed


def _threads(process: psutil.Process) -> dict[int, float]:
    return {thread.id: thread.user_time + thread.system_time for thread in process.threads()}


def _processor_s(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def _megabytes(processes: list[psutil.Process]) -> float:
    return statistics.mean(process.memory_info().rss for process in processes) / 1e6


@contextlib.contextmanager
def subscribed(address: str) -> Iterator[None]:
    def listen() -> None:
        with context.socket(zmq.SUB) as socket, contextlib.suppress(zmq.ContextTerminated):
            socket.subscribe(b"")
            socket.connect(address)
            while True:
                socket.recv()

    context = zmq.Context()
    threading.Thread(target=listen, daemon=True).start()
    yield
    context.term()


@contextlib.contextmanager
def trial_in(folder: Path, nodes: Nodes) -> Iterator[Trial]:
    flags = "--address", nodes.address, "--no-refit", "--tick-size", "0.01", "--metrics", ":*"
    with (
        gateway_process(folder, SHARDS, *flags) as gateway,
        contextlib.closing(Sender(f"ipc://{folder}/ticks", patience_s=60)) as sender,
        subscribed(f"ipc://{folder}/signals"),
    ):
        yield Trial(folder, nodes, gateway, sender)
        gateway.finish(signal.SIGTERM)


def fill(state: Path, executor: KeepingJobs) -> None:
    """A state of ``run`` whose windows are full."""
    symbols = simulate(1, INSTRUMENTS).symbols
    saved = copies(with_full_windows(executor), symbols).export()
    config = Config(tick_size=0.01, refit=False)
    with open_server(config, ANY_LOCAL_PORT, ANY_LOCAL_PORT, durability=Durability(state)) as server:
        server.engine.restore(saved)
        server.pipeline.step(lambda: Inputs(TickBatch(symbols, np.empty(0, RECORD)), (), {}, True), any)


def refit_cores(nodes: Nodes, jobs: dict[str, Job]) -> float:
    """For one instrument."""
    cores, repeats = 0.0, 60
    with ray_session(nodes.address), RayPool(1, 60, rehearse) as pool:
        lines = []
        for name in DEFAULT_FILTERS:
            list(pool.map(refit, [jobs[name]] * 5))
            everyone = [psutil.Process(), *psutil.Process().children(recursive=True)]
            before = _processor_s(everyone)
            list(pool.map(refit, [jobs[name]] * repeats))
            on_ray, here = (_processor_s(everyone) - before) / repeats, time.process_time()
            list(map(refit, [jobs[name]] * 10))
            here = (time.process_time() - here) / 10
            lines.append(f"  {name:12}{1e3 * on_ray:6.1f} ms, of which the fit itself {1e3 * here:.1f}")
            cores += on_ray / (CONFIG.schedule(name).refit_every * CONFIG.schedule(name).bar / SECOND)
    print("\nA refit on a full window as a Ray task, over all processes", *lines, sep="\n")
    return cores


def flow_costs(trial: Trial) -> list[Costs]:
    """From two markets, one nearly all ticks and one with many signals."""
    trial.send(trial.market(200_000, 1))
    counts, spent = [], []
    for ticks, per_second in [(3_000_000, 50), (500_000, 0.5)]:
        signals, elapsed, own = trial.spend(trial.market(ticks, per_second))
        print(f"{ticks:,} ticks and {signals:,.0f} signals took {elapsed:.1f} s")
        counts.append([ticks, signals])
        spent.append(own)
    costs = [Costs(*column) for column in np.linalg.solve(counts, spent).T]
    print(f"\nIn batches of {BATCH:,}{'ns a tick':>40}{'µs a signal':>14}")
    for name, each in zip(("the gateway's one thread", "the whole gateway", "a shard"), costs, strict=True):
        print(f"  {name:38}{1e9 * each.tick:20.0f}{1e6 * each.signal:14.1f}")
    for size, ticks in [(65_536, 8_000_000), (100, 300_000), (1, 10_000)]:
        _, _, (thread, _, shards) = trial.spend(trial.market(ticks, 50, size))
        print(
            f"In batches of {size:,}, that thread is full at {ticks / thread:,.0f} ticks a second, "
            f"and a shard at {ticks / shards:,.0f}"
        )
    waits = [1e3 * seconds(lambda batch=batch: trial.send([batch])) for batch in trial.market(500, 50, 1)]
    median, rare = np.percentile(waits, [50, 99])
    print(f"A tick to its acknowledgement: median {median:.2f} ms, 99% {rare:.1f} ms")
    return costs


def size_up(costs: list[Costs], refits: float, shard_mb: float, instrument_mb: float) -> None:
    thread, _, shard = costs
    print(f"\nCalculated, at {TICKS_PER_SECOND} tick a second for each instrument")
    for count in SIZES:
        shards = math.ceil(count / DEFAULT_LIMITS.instruments)
        gigabytes = (shards * shard_mb + count * instrument_mb) / 1e3
        print(
            f"  {count:>9,}: {shards} shards with {gigabytes:.0f} GB and "
            f"{shard.cores(count):.1f} cores, refits {refits * count:.1f} cores, journals "
            f"{count * TICKS_PER_SECOND * RECORD.itemsize / 1e6:.0f} MB/s, "
            f"the gateway's thread {thread.cores(count):.0%}"
        )
    print(f"  That thread is full at {1 / thread.cores(1):,.0f} instruments")


def main() -> None:
    with tempfile.TemporaryDirectory() as name, contextlib.closing(Nodes(4)) as nodes:
        empty, full, executor = Path(name, "empty"), Path(name, "full"), KeepingJobs()
        empty.mkdir()
        with trial_in(empty, nodes) as trial:
            shard_mb, (_, elapsed, idle) = _megabytes(trial.shards()), trial.spend([])
        print(f"An empty shard has {shard_mb:.0f} MB, and takes {idle[2] / SHARDS / elapsed:.1%} of a core")
        fill(full / "state", executor)
        began = time.perf_counter()
        with trial_in(full, nodes) as trial:
            starting_s = time.perf_counter() - began
            print(f"Starting {SHARDS} shards on run's {INSTRUMENTS:,} instruments: {starting_s:.0f} s")
            costs = flow_costs(trial)
            instrument_mb = (_megabytes(trial.shards()) - shard_mb) * SHARDS / INSTRUMENTS
            print(f"An instrument with full windows adds {1e3 * instrument_mb:.0f} KB to its shard")
            for fate in ("kill", "freeze"):
                verdict(f"seconds to flow again after a node's {fate}", trial.fail_over(fate), most=10)
        size_up(costs, refit_cores(nodes, executor.jobs), shard_mb, instrument_mb)


if __name__ == "__main__":
    main()
