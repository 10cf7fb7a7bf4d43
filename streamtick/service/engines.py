"""An engine with worker processes for its refits, as every command runs it."""

import contextlib
import logging
import os
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator
from concurrent.futures import Executor
from typing import TypeVar

from streamtick.config import Config, nanoseconds
from streamtick.engine.batch import SignalBatch
from streamtick.engine.engine import Engine
from streamtick.engine.fitting import rehearse
from streamtick.engine.refits import FinishedFit
from streamtick.engine.views import DROPS, UNSOUND_QUOTES
from streamtick.service.pool import WorkerPool
from streamtick.ticks import SECOND, TickBatch

Pool = TypeVar("Pool", bound=Executor)

log = logging.getLogger(__name__)

_MOST_WORKERS_BY_DEFAULT = 4
_TICKS_PER_SLICE = 8_192


@contextlib.contextmanager
def open_pool(config: Config, kind: Callable[..., Pool]) -> Iterator[Pool | None]:
    """The workers that the settings call for, if any."""
    if not any(each.refit for each in config.variants()):
        yield None
        return
    workers = config.workers or min(max((os.cpu_count() or 1) - 1, 1), _MOST_WORKERS_BY_DEFAULT)
    with kind(workers, nanoseconds(config.fit_timeout) / SECOND, prepare=rehearse) as pool:
        yield pool


@contextlib.contextmanager
def engine_with_workers(config: Config, *, wait_for_fits: bool) -> Iterator[Engine]:
    with open_pool(config, WorkerPool) as pool:
        yield Engine(config, pool, wait_for_fits=wait_for_fits)


def in_slices(
    engine: Engine, batch: TickBatch, fits: Iterable[FinishedFit] | None = None
) -> Iterator[SignalBatch]:
    """Process a batch a part at a time, which bounds the signals in memory."""
    if len(batch) <= _TICKS_PER_SLICE:
        yield engine.process(batch, fits)
        return
    for start in range(0, len(batch), _TICKS_PER_SLICE):
        yield engine.process(batch[start : start + _TICKS_PER_SLICE], () if start else fits)


def log_refusals(signals: SignalBatch) -> None:
    for signal in signals.refits:
        if not signal.accepted:
            log.info("%s: kept the running %s parameters: %s", signal.symbol, signal.filter, signal.reason)


def total_counts(engine: Engine) -> Counter[str]:
    totals: Counter[str] = Counter()
    for symbol in engine:
        totals.update(engine[symbol].counts)
    return totals


def log_counts(engine: Engine) -> None:
    log_totals(total_counts(engine), engine.config, engine)


def log_totals(totals: Counter[str], config: Config, symbols: Container[str]) -> None:
    """Say how many ticks were taken, and what was left out."""

    def listed(reasons: Iterable[str]) -> str:
        return ", ".join(f"{totals[name]:,} {name.replace('_', ' ')}" for name in reasons if totals[name])

    parts = {"left out": listed(DROPS), "quotes kept from the spread filter": listed(UNSOUND_QUOTES)}
    for symbol in config.symbols:
        if symbol not in symbols:
            log.warning("the settings name %s, but no tick had that symbol", symbol)
    log.info("took %s ticks%s", f"{totals['ticks']:,}", "".join(f"; {k}: {v}" for k, v in parts.items() if v))
