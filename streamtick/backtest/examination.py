"""This module backtests a set of instruments. Sets that ran in other processes can be joined to it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from streamtick.backtest.assess import assess
from streamtick.backtest.history import History
from streamtick.backtest.results import InstrumentResult
from streamtick.backtest.study import Study
from streamtick.backtest.walk import walk
from streamtick.config import Config
from streamtick.runtime.pool import WorkerPool, open_pool
from streamtick.ticks import TickBatch


class Examination(NamedTuple):
    results: list[InstrumentResult]
    histories: list[History]
    """In the order of their symbols."""
    counts: Counter[str]
    """The ticks taken, and those left out."""

    def joined(self, other: Examination) -> Examination:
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
