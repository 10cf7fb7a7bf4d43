"""The validator refuses well-formed ticks whose time cannot be right, or whose symbol is one too many."""

import time
from collections.abc import Iterable

import numpy as np

from streamtick.errors import InputError
from streamtick.ticks import (
    ADJUSTMENT,
    CLOCK,
    CONTRACT,
    EVENT,
    EVERY_SYMBOL,
    GAP,
    INSTRUMENT,
    NAME_LENGTH,
    POSITION,
    REMOVE,
    SECOND,
    Adjustment,
    Clock,
    Contract,
    Event,
    Gap,
    Instrument,
    Position,
    Quote,
    Remove,
    TickBatch,
    TickMessage,
    Trade,
    check_book,
    check_symbol,
    instruments_in,
)
from streamtick.wire.limits import BATCH_LENGTH, EARLIEST_TS, MOST_BOOKS, MOST_POSITIONS, Limits

_TICKS = (Trade, Quote)
_TOO_EARLY = "ts is before March 1973: it must be in nanoseconds, not seconds, milliseconds or microseconds"


class Validator:
    """Checks times and symbols against the limits, remembering the symbols that it has admitted."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._symbols: set[str] = set()
        self._books: set[str] = set()
        self._positions = 0
        self._removed: list[str] = []
        self._too_late = f"ts is more than {limits.ahead / SECOND:g} s ahead of the engine's clock"

    def admit(self, symbols: Iterable[str]) -> None:
        """Admit symbols that the engine already has, even beyond the limit."""
        self._symbols.update(symbols)

    def take_removed(self) -> list[str]:
        """The symbols that senders have removed since the last call. Each gives up its place."""
        removed, self._removed = self._removed, []
        self._symbols.difference_update(removed)
        return removed

    def check(self, message: TickMessage) -> None:
        """Raise InputError for a message that may not come in."""
        latest = time.time_ns() + self._limits.ahead
        if (
            isinstance(message, _TICKS)
            and EARLIEST_TS <= message.ts <= latest
            and message.symbol in self._symbols
        ):
            return
        if not isinstance(message, Instrument | Contract | Remove):
            if message.ts > latest and not isinstance(message, Event | Adjustment):
                raise InputError(self._too_late)
            # An early gap starts where its instrument stands.
            is_exempt = isinstance(message, Gap) or (isinstance(message, Clock | Position) and not message.ts)
            if message.ts < EARLIEST_TS and not is_exempt:
                raise InputError(_TOO_EARLY)
        if isinstance(message, Clock):
            if len(message.symbols or ()) > BATCH_LENGTH:
                raise InputError(f"a clock mark may name {BATCH_LENGTH:,} symbols")
            self._let_in(message.symbols or ())
        elif isinstance(message, Remove):
            self._removed.append(message.symbol)
        elif isinstance(message, Position):
            if message.multiplier or message.currency:
                self._let_in([message.symbol])
            self._let_in([f"{message.symbol}|{message.book}"])
        elif message.symbol is not None and message.symbol not in self._symbols:
            self._let_in([message.symbol])

    def valid_records(self, batch: TickBatch, faults: dict[int, str]) -> TickBatch:
        """The records that may come in. `faults` has the bad ones by position, and is added to."""
        ts, latest = batch.records["ts"], time.time_ns() + self._limits.ahead
        if len(batch) and not EARLIEST_TS <= ts.min() <= ts.max() <= latest:
            kind = batch.records["kind"]
            is_exempt = np.isin(kind, (GAP, INSTRUMENT, REMOVE, CONTRACT)) | (
                np.isin(kind, (CLOCK, POSITION)) & (ts == 0)
            )
            _note(faults, (ts < EARLIEST_TS) & ~is_exempt, _TOO_EARLY)
            _note(faults, (ts > latest) & ~np.isin(kind, (INSTRUMENT, EVENT, ADJUSTMENT)), self._too_late)
            removals = [index for index in np.flatnonzero(kind == REMOVE).tolist() if index not in faults]
            self._removed += [batch.symbols[index] for index in batch.records["symbol"][removals]]
        if not self._symbols.issuperset(batch.symbols):
            batch = self._with_admitted_symbols(batch, faults)
        return TickBatch(batch.symbols, np.delete(batch.records, list(faults))) if faults else batch

    def _with_admitted_symbols(self, batch: TickBatch, faults: dict[int, str]) -> TickBatch:
        refused: dict[str, list[int]] = {}
        for index, symbol in enumerate(batch.symbols):
            try:
                self._let_in([symbol])
            except InputError as error:
                refused.setdefault(str(error), []).append(index)
        if not refused:
            return batch
        records = batch.records.copy()
        for problem, indices in refused.items():
            _note(faults, np.isin(records["symbol"], indices), problem)
        kept = [index for index, symbol in enumerate(batch.symbols) if symbol in self._symbols]
        records["symbol"] = np.searchsorted([EVERY_SYMBOL, *kept], records["symbol"]) - 1
        return TickBatch(tuple(batch.symbols[index] for index in kept), records)

    def _let_in(self, symbols: Iterable[str]) -> None:
        """Admit all these symbols, or raise InputError and admit none."""
        new = set(symbols) - self._symbols
        books, positions = set(), len(new) - len(instruments_in(new))
        for name in new:
            symbol, is_position, book = name.partition("|")
            if len(symbol) > NAME_LENGTH:
                raise InputError(f"a symbol may have {NAME_LENGTH} characters")
            try:
                check_symbol(symbol)
                if is_position:
                    check_book(book)
                    books.add(book)
            except InputError as error:  # without the symbol, so that a table of bad ones is one problem
                raise InputError(str(error).partition(", got")[0]) from None
        if books and (len(self._books | books) > MOST_BOOKS or self._positions + positions > MOST_POSITIONS):
            raise InputError(
                f"the engine takes {MOST_BOOKS:,} books and {MOST_POSITIONS:,} positions, and no more"
            )
        instruments = len(self._symbols) - self._positions + len(new) - positions
        if len(new) > positions and instruments > self._limits.instruments:
            raise InputError(f"the engine takes {self._limits.instruments:,} instruments, and no more")
        self._symbols |= new
        self._books |= books
        self._positions += positions


def _note(faults: dict[int, str], found: np.ndarray, problem: str) -> None:
    for index in np.flatnonzero(found).tolist():
        faults.setdefault(index, problem)
