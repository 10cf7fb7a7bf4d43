"""Ticks a second through `Engine.process`, beside one moving variance per symbol in csp and in river."""

import argparse
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

import csp
import csp.stats
from river.stats import EWVar

from benchmarks.market import batches, by_symbol, simulate
from benchmarks.measure import in_turns, seconds, verdict
from streamtick import Config, Engine, TickBatch

START = datetime(2024, 1, 2)


def engine_rate(market: TickBatch, **settings: Any) -> float:
    """In million ticks a second, as are the others. The signals stay in arrays."""
    engine, parts = Engine(Config(tick_size=0.01, refit=False, **settings)), batches(market)
    elapsed = seconds(lambda: sum(len(engine.process(part)) for part in parts))
    assert engine.ticks == len(market)
    return len(market) / elapsed / 1e6


@csp.node
def ewma_variance(price: csp.ts[float]) -> csp.ts[float]:
    with csp.state():
        s_last = 0.0
        s_variance = 0.0
    if s_last:
        s_variance = 0.97 * s_variance + 0.03 * (price - s_last) ** 2
    s_last = price
    return s_variance


def builtin_variance(price: csp.ts[float]) -> csp.ts[float]:
    return csp.stats.ema_var(price, alpha=0.03)


def csp_rate(market: TickBatch, node: Callable[[csp.ts[float]], csp.ts[float]]) -> float:
    """Its input is split by symbol beforehand, and fed by its numpy adapter, which is compiled."""
    times, prices = market.records["ts"].astype("datetime64[ns]"), market.records["price"]
    curves = [(times[own], prices[own]) for own in by_symbol(market.records["symbol"])]

    def graph() -> None:
        for symbol, curve in zip(market.symbols, curves, strict=True):
            csp.add_graph_output(symbol, node(csp.curve(float, curve)), tick_count=1)

    outputs: dict[str, Any] = {}
    elapsed = seconds(lambda: outputs.update(csp.run(graph, starttime=START, endtime=timedelta(days=30))))
    assert all(outputs[symbol] for symbol in market.symbols)
    return len(market) / elapsed / 1e6


def river_rate(market: TickBatch) -> float:
    """Its input is made into Python lists beforehand."""
    symbols, prices = market.records["symbol"].tolist(), market.records["price"].tolist()
    updates = [EWVar(fading_factor=0.03).update for _ in market.symbols]

    def work() -> None:
        for symbol, price in zip(symbols, prices, strict=True):
            updates[symbol](price)

    return len(market) / seconds(work) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ticks", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=8)
    arguments = parser.parse_args()
    market = simulate(arguments.ticks)
    contenders = {
        "streamtick": lambda: engine_rate(market),
        "streamtick, on the tick clock": lambda: engine_rate(market, clock="tick"),
        "csp, a Python EWMA node": lambda: csp_rate(market, ewma_variance),
        "csp, stats.ema_var": lambda: csp_rate(market, builtin_variance),
        "river, EWVar": lambda: river_rate(market),
    }
    bars, ticks, *csps, _ = in_turns("Million ticks a second", contenders, arguments.repeats, best=max)
    verdict("its best over the faster csp's best", bars / max(csps), least=5)
    verdict("the same on the tick clock", ticks / max(csps), least=1)


if __name__ == "__main__":
    main()
