"""This module numbers the symbols in the files, and counts every row that did not become a tick."""

import logging
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from streamtick.errors import InputError
from streamtick.readers.intake.arrays import group_order, is_sorted, take
from streamtick.readers.intake.price_sample import PriceSample
from streamtick.ticks import MAX_TS, QUOTE, TRADE, Records

log = logging.getLogger(__name__)


@dataclass
class Account:
    """What became of one symbol's rows, other than those that are now ticks."""

    files: dict[str, None] = field(default_factory=dict)
    left_out: Counter[str] = field(default_factory=Counter)
    rows: Counter[int] = field(default_factory=Counter)
    """How many of those were of each kind of record."""
    min_ts: int = MAX_TS
    max_ts: int = 0
    reordered: int = 0
    exchanges: set[str] = field(default_factory=set)
    """Those whose quotes were read as one series."""
    market: str | None = None
    tick_size: float | None = None
    """As a recording states it."""


class Ledger:
    """The symbols and the counts of rows left out, for all the files of a stream."""

    def __init__(self, *, skip_bad_rows: bool) -> None:
        self.symbols: dict[str, int] = {}
        self.named_by_files: set[str] = set()
        self.accounts: defaultdict[int, Account] = defaultdict(Account)
        self.bad_rows: Counter[str] = Counter()
        """By file, since a bad row's symbol cannot be trusted."""
        self.prices = PriceSample()
        self._skip_bad_rows = skip_bad_rows

    def index(self, symbol: str, file: str, *, is_named_by_file: bool = True) -> int:
        """The number that stands for a symbol in records."""
        index = self.symbols.setdefault(symbol, len(self.symbols))
        self.accounts[index].files[file] = None
        if is_named_by_file:
            self.named_by_files.add(symbol)
        return index

    def note_market(self, index: int, market: str) -> None:
        """Refuse a symbol that two separate markets use, each with its own prices."""
        account = self.accounts[index]
        if account.market not in (None, market):
            raise InputError(
                f"{list(self.symbols)[index]} comes from both {account.market!r} and {market!r}: "
                "tell them apart with --columns suffix=exchange"
            )
        account.market = market

    def report_bad(self, file: str, fault: str, count: int = 1) -> None:
        """Stop at bad rows, or count them. `fault` describes the first."""
        if not self._skip_bad_rows:
            raise InputError(f"{fault}; --skip-bad-rows leaves such rows out")
        if file not in self.bad_rows:
            log.warning("%s, %s; skipping such rows", file, fault)
        self.bad_rows[file] += count

    def leave_out(self, records: Records, reason: str) -> None:
        if not len(records):
            return
        frame = pl.DataFrame({name: records[name].copy() for name in ("symbol", "kind", "ts")})
        groups = frame.group_by("symbol", "kind").agg(pl.len(), first=pl.min("ts"), last=pl.max("ts"))
        for symbol, kind, count, first, last in groups.rows():
            account = self.accounts[symbol]
            account.left_out[reason] += count
            if kind in (TRADE, QUOTE):
                account.rows[kind] += count
                account.min_ts, account.max_ts = min(account.min_ts, first), max(account.max_ts, last)

    def count_reordered(self, records: Records, before: Records, *, symbol_step: int = 1) -> Records:
        """Count the records that are earlier than the one before them of their symbol and kind.

        Returns those that the next call needs as `before`.
        """
        if is_sorted(records["ts"]) and is_sorted(np.append(before["ts"][-1:], records["ts"][:1])):
            return records
        series, series_before = (
            each["symbol"] // symbol_step * 2 + each["kind"] for each in (records, before)
        )
        order = group_order(series := np.append(series_before, series))
        series, times = series.take(order), np.append(before["ts"], records["ts"]).take(order)
        goes_on, is_new = series[1:] == series[:-1], order >= len(before)
        is_back = (times[1:] < times[:-1]) & goes_on & is_new[1:]
        counts = np.bincount(series[1:].compress(is_back) // 2)
        for symbol in np.flatnonzero(counts).tolist():
            self.accounts[symbol].reordered += int(counts[symbol])
        return take(records, np.sort(order[is_new & np.append(~goes_on, True)]) - len(before))
