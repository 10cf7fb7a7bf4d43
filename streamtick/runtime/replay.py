"""These functions feed batches to an engine without a journal, and log what it refused or dropped."""

import difflib
import logging
from collections import Counter
from collections.abc import Iterable, Iterator

from streamtick.config import Config
from streamtick.engine.engine import Engine
from streamtick.engine.output.batch import SignalBatch
from streamtick.engine.refits import FinishedFit
from streamtick.engine.views import DROPS, INVALID_QUOTES
from streamtick.signals import Signal
from streamtick.ticks import TickBatch

log = logging.getLogger(__name__)

_TICKS_PER_SLICE = 8_192


def replay(engine: Engine, batches: Iterable[TickBatch]) -> Iterator[list[Signal]]:
    """Yield the signals of each batch, or of each slice of a long one. Nothing is journalled."""
    return map(list, signal_batches(engine, batches))


def signal_batches(engine: Engine, batches: Iterable[TickBatch]) -> Iterator[SignalBatch]:
    """As `replay`, but no object is made of a signal until it is asked for."""
    for batch in batches:
        for signals in in_slices(engine, batch):
            log_refusals(signals)
            yield signals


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
    engine.warn_of_unpriced()
    log_totals(total_counts(engine), engine.config, engine)


def log_totals(totals: Counter[str], config: Config, symbols: Iterable[str]) -> None:
    """Say how many ticks were taken, and what was left out."""

    def listed(reasons: Iterable[str]) -> str:
        return ", ".join(f"{totals[name]:,} {name.replace('_', ' ')}" for name in reasons if totals[name])

    parts = {"left out": listed(DROPS), "quotes kept from the spread filter": listed(INVALID_QUOTES)}
    seen = set(symbols)
    for symbol in sorted({symbol for _, _, symbol in config.events if symbol} - seen):
        # A table of events may well cover other markets, so only a near miss is worth a warning.
        for close in difflib.get_close_matches(symbol, seen, 1, 0.75):
            log.warning("the events name %s, but no tick had that symbol: did you mean %s?", symbol, close)
    for symbol in sorted({row[0] for row in config.adjustments} - seen):
        for close in difflib.get_close_matches(symbol, seen, 1, 0.75):
            log.warning(
                "the adjustments name %s, but no tick had that symbol: did you mean %s?", symbol, close
            )
    for symbol in config.symbols:
        if symbol not in seen:
            log.warning("the settings name %s, but no tick had that symbol", symbol)
    if config.bars:  # they were counted as they were read
        return
    log.info("took %s ticks%s", f"{totals['ticks']:,}", "".join(f"; {k}: {v}" for k, v in parts.items() if v))
