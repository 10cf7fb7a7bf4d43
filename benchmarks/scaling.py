"""Memory, cost per tick and refit load as instruments are added. Given a path, it draws the costs there."""

import statistics
import sys
import time
from collections import defaultdict
from concurrent.futures import Future
from typing import Any

import numpy as np
import psutil

from benchmarks.market import START_NS, batches, simulate
from benchmarks.measure import in_turns, report, seconds, verdict
from streamtick import Config, Engine, TickBatch
from streamtick.engine.filters.loaded import PER_INSTRUMENT
from streamtick.engine.refits import InlineExecutor
from streamtick.engine.state import layout
from streamtick.registry import DEFAULT_FILTERS
from streamtick.ticks import SECOND

TICKS = 10_000_000
INSTRUMENTS = (10, 100, 1_000, 10_000)
BATCHES = (1, 16, 256, 4_096, 65_536)
CONFIG = Config(tick_size=0.01)


class TimedExecutor(InlineExecutor):
    def __init__(self) -> None:
        self.seconds: dict[str, list[float]] = defaultdict(list)

    def submit(self, function: Any, /, *args: Any, **kwargs: Any) -> Future[Any]:
        started = time.perf_counter()
        future = super().submit(function, *args)
        self.seconds[args[0].filter].append(time.perf_counter() - started)
        return future


def with_full_windows(executor: TimedExecutor) -> Engine:
    """One instrument after ten days, which fill its longest window."""
    engine, market = Engine(CONFIG, executor), simulate(10 * 86_400 * 20, symbols=1)
    market.records["ts"] += START_NS - market.records["ts"][-1]
    for part in batches(market):
        engine.process(part)
    return engine


def copies(original: Engine, symbols: tuple[str, ...]) -> Engine:
    """Each instrument has that one's state, and no refit to come."""
    engine = Engine(Config(tick_size=0.01, refit=False))
    memory = engine._memory
    for symbol in symbols:
        memory.slot_of(symbol)
    for name in PER_INSTRUMENT:
        getattr(memory.state, name)[: len(symbols)] = getattr(original._memory.state, name)[0]
    schedules = memory.state.schedules[: len(symbols)]
    schedules["next_fit"] = schedules["swap_at"] = layout.NEVER
    return engine


def nanoseconds_a_tick(original: Engine, market: TickBatch, size: int = 65_536) -> float:
    engine, parts = copies(original, market.symbols), batches(market, size)
    elapsed = seconds(lambda: sum(len(engine.process(part)) for part in parts))
    return 1e9 * elapsed / len(market)


def draw(path: str, by_instruments: list[float], by_batch: list[float]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.semilogx(INSTRUMENTS, by_instruments, "o-")
    left.set(xlabel="instruments", ylabel="nanoseconds a tick", ylim=(0, 1.2 * max(by_instruments)))
    right.loglog(BATCHES, by_batch, "o-")
    right.set(xlabel="ticks in each call, on 100 instruments", ylabel="nanoseconds a tick")
    for axes in (left, right):
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=100)


def main() -> None:
    executor = TimedExecutor()
    original = with_full_windows(executor)
    costs = {name: [1e3 * each for each in executor.seconds[name][-5:]] for name in DEFAULT_FILTERS}
    report("Milliseconds for a refit on a full window", costs)
    intervals = {
        name: CONFIG.schedule(name).refit_every * CONFIG.schedule(name).bar / SECOND
        for name in DEFAULT_FILTERS
    }
    load = sum(10_000 * statistics.mean(costs[name]) / 1e3 / intervals[name] for name in DEFAULT_FILTERS)
    verdict("cores that the refits of 10,000 instruments need", load, most=1)

    before = psutil.Process().memory_info().rss
    many = copies(original, tuple(f"S{number}" for number in range(10_000)))
    verdict(
        "KB for each of 10,000 instruments", (psutil.Process().memory_info().rss - before) / 1e7, most=300
    )
    del many

    markets = {count: simulate(TICKS, count) for count in INSTRUMENTS}
    contenders = {
        f"{n:,} instruments": lambda n=n: nanoseconds_a_tick(original, markets[n]) for n in INSTRUMENTS
    }
    by_instruments = in_turns("Nanoseconds a tick", contenders, 2)
    verdict("10,000 over 100", by_instruments[-1] / by_instruments[1], most=2)

    lengths = {size: np.clip(1_000 * size, 100_000, TICKS) for size in BATCHES}
    contenders = {
        f"{size:,} in each call": lambda size=size: nanoseconds_a_tick(
            original, markets[100][: lengths[size]], size
        )
        for size in BATCHES
    }
    by_batch = in_turns("Nanoseconds a tick, on 100 instruments", contenders, 2)
    if len(sys.argv) > 1:
        draw(sys.argv[1], by_instruments, by_batch)


if __name__ == "__main__":
    main()
