"""This module backtests a set of instruments. Sets that ran in other processes can be joined to it."""

from collections import Counter
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple, Self

from streamtick.backtest.assess import assess
from streamtick.backtest.history import History
from streamtick.backtest.results import InstrumentResult
from streamtick.backtest.study import Study
from streamtick.config import Config
from streamtick.config.saved_fits import filter_of
from streamtick.engine.engine import Engine
from streamtick.registry import DEFAULT_FILTERS, FILTERS
from streamtick.runtime.pool import WorkerPool, open_pool
from streamtick.runtime.replay import replay, total_counts
from streamtick.ticks import TickBatch


class Examination(NamedTuple):
    results: list[InstrumentResult]
    histories: list[History]
    """In the order of their symbols."""
    counts: Counter[str]
    """The ticks taken, and those left out."""

    def joined(self, other: Self) -> "Examination":
        histories = sorted([*self.histories, *other.histories], key=lambda history: history.symbol)
        return Examination(self.results + other.results, histories, self.counts + other.counts)


def examine(
    batches: Iterable[TickBatch], config: Config, warm_up_bars: int | None, keep: bool
) -> Examination:
    """Backtest these ticks. The histories are large, so they are returned only if `keep` asks, for charts."""
    with open_pool(config, WorkerPool) as workers:
        histories, counts = walk(batches, config, workers)
    results = [assess(Study(history, warm_up_bars)) for history in histories]
    return Examination(results, histories if keep else [], counts)


def walk(
    batches: Iterable[TickBatch], config: Config, executor: Executor | None = None
) -> tuple[list[History], Counter[str]]:
    """One pass through the engine and its uncalibrated baseline: the histories by symbol, and tick counts."""
    engine = Engine(config, executor)
    has_baseline = any(each.calibration for each in config.variants())
    plain = Engine(_plain(config), executor) if has_baseline else None
    histories: dict[str, History] = {}
    plain_histories: dict[str, History] = {}
    for batch in batches:
        _record(engine, batch, histories)
        if plain:
            _record(plain, batch, plain_histories)
    for symbol, history in histories.items():
        history.plain = plain_histories[symbol] if history.config.calibration else None
    return [histories[symbol] for symbol in sorted(histories)], total_counts(engine)


def _plain(config: Config) -> Config:
    symbols = {
        symbol: {**own, **_changes(config.for_symbol(symbol))} for symbol, own in config.symbols.items()
    }
    return replace(config, **_changes(config), symbols=symbols)


def _changes(config: Config) -> dict[str, Any]:
    """Only the plain model's next move is compared. The other filters do not affect it, and are left idle."""
    return {
        "calibration": False,
        "horizons": (),
        **{entry.switch[0]: False for entry in FILTERS.values() if entry.switch},
        **{f"{name}_bar": "24h" for name in DEFAULT_FILTERS if name != "price"},
        "params": [each for each in config.params if filter_of(each) == "price"],
    }


def _record(engine: Engine, batch: TickBatch, histories: dict[str, History]) -> None:
    for signals in replay(engine, [batch]):
        for symbol in engine.symbols[len(histories) :]:
            histories[symbol] = History(symbol, engine.config.for_symbol(symbol))
        for signal in signals:
            histories[signal.symbol].add(signal)
