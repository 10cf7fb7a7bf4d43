"""This module turns bars into the records that an engine takes: a few trades at the very end of each."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from streamtick.market import bars as market
from streamtick.market.bars import Times
from streamtick.market.hours import Hours
from streamtick.readers.bars import shelf
from streamtick.readers.bars.series import Bars, merged
from streamtick.readers.intake.arrays import join
from streamtick.readers.intake.spool import Spool
from streamtick.readers.options import Stamped
from streamtick.ticks import (
    CLOCK,
    DAY,
    EVERY_SYMBOL,
    GAP,
    HOUR,
    INSTRUMENT,
    MINUTE,
    RECORD,
    TRADE,
    Records,
    TickBatch,
)

_RECORDS_PER_BATCH, _BARS_SORTED_AT_ONCE = 8_192, 250_000
_NIGHT, _BREAK, _ROUND_TIME = 6 * HOUR, 30 * MINUTE, 15 * MINUTE


class Terms(NamedTuple):
    """What the settings say of one instrument's bars."""

    length: int
    """That of the bars that are wanted, which may each be made of several."""
    tick_size: float | None = None
    hours: Hours | None = None
    closed_after: int | None = None
    """From this length, a silence that looks like a night or a break gets a gap message."""


class BarTrades:
    """Batches in time order. A bar is its high, low and close, just before a clock mark at its end."""

    def __init__(self, bars: Bars, stamped: Stamped | None, terms: Callable[[str], Terms]) -> None:
        self.symbols, self.progress = tuple(bars.series), 0.0
        self.count = 0
        """Of the bars."""
        self.outside_hours = 0
        """How many were left out."""
        own, ends = shelf.Shelf(), np.empty(0, np.int64)
        for symbol in self.symbols:
            own.append(symbol, each := self._at_ends(bars, symbol, stamped, terms(symbol)))
            ends = np.union1d(ends, each["ts"].to_numpy())
        self._spool, parts = Spool(shelf.MEMORY_BYTES), [_records(CLOCK, EVERY_SYMBOL, ends)]
        waiting = len(ends)
        for index, (symbol, each) in enumerate(own.items()):
            self.count, waiting = self.count + each.height, waiting + each.height
            parts += _records_of(index, each, terms(symbol), int(ends[-1])) if each.height else ()
            if waiting >= _BARS_SORTED_AT_ONCE or symbol == self.symbols[-1]:
                self._spool.add(join(parts))
                parts, waiting = [], 0

    def __iter__(self) -> Iterator[TickBatch]:
        given = 0
        for records in self._spool:
            for first in range(0, len(records), _RECORDS_PER_BATCH):
                self.progress = (given + first) / self._spool.count
                yield TickBatch(self.symbols, records[first : first + _RECORDS_PER_BATCH])
            given += len(records)

    def _at_ends(self, bars: Bars, symbol: str, stamped: Stamped | None, terms: Terms) -> pl.DataFrame:
        own, hours = bars.series[symbol], terms.hours
        ends = own["ts"].to_numpy()
        if not bars.are_stamped_at_ends:
            ends = market.ends_of(ends, bars.length, stamped, hours)
        if hours and bars.length < DAY:
            is_open = market.are_open(ends - 1, hours)
            own, ends = own.filter(is_open), ends[is_open]
            self.outside_hours += int((~is_open).sum())
        if terms.length > bars.length and len(ends):
            ends = market.ends_of_longer(ends, bars.length, terms.length, hours)
        return merged(own, ends)


def _records_of(index: int, bars: pl.DataFrame, terms: Terms, last_end: int) -> Iterator[Records]:
    ends, closes = bars["ts"].to_numpy(), bars["close"].to_numpy()
    sizes = {0: terms.tick_size} if terms.tick_size else market.tick_sizes(closes, terms.length)
    yield _records(INSTRUMENT, index, ends[list(sizes)] - 1, list(sizes.values()))
    for extremes in (bars["high"].to_numpy(), bars["low"].to_numpy()):
        yield _records(TRADE, index, ends - 1, extremes)[extremes != closes]
    yield _records(TRADE, index, ends - 1, closes, bars["volume"].to_numpy())
    if terms.closed_after:
        resumes = np.append(ends[1:] - terms.length, last_end)
        silences, is_round = resumes - ends, (ends % _ROUND_TIME == 0) & (resumes % _ROUND_TIME == 0)
        is_closed = (silences >= _NIGHT) | ((silences >= _BREAK) & is_round)
        yield _records(GAP, index, ends[is_closed & (silences >= terms.closed_after)])


def _records(
    kind: int, symbol: int, times: Times, prices: object = np.nan, sizes: object = np.nan
) -> Records:
    records = np.empty(len(times), RECORD)
    fields = {"ts": times, "symbol": symbol, "kind": kind, "price": prices, "size": sizes}
    for name in RECORD.names or ():
        records[name] = fields.get(name, np.nan)
    return records
