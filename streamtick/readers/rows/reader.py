"""This module turns the rows of one table into trades and quotes, cleaned as its vendor says."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamtick.errors import InputError
from streamtick.readers.columns.kinds import kinds_in, names_trades_or_quotes
from streamtick.readers.columns.numbers import (
    Floats,
    Placeholders,
    find_decimal_mark,
    read_numbers,
    to_floats,
)
from streamtick.readers.columns.roles import PRICES, SIZES, SYMBOL_PARTS, Columns
from streamtick.readers.columns.symbols import SymbolCodes
from streamtick.readers.columns.warnings import FirstRows
from streamtick.readers.intake.arrays import Mask, take
from streamtick.readers.intake.ledger import Ledger
from streamtick.readers.intake.spool import Spool
from streamtick.readers.options import ReadOptions
from streamtick.readers.rows.layout import PLAIN, Layout
from streamtick.readers.rows.quotes import MAX_VENUES, complete_sides, consolidate
from streamtick.readers.tables.base import Block, Table, read_ahead, unnamed
from streamtick.readers.tables.cells import codes_in, texts
from streamtick.readers.times.reader import TimeReader
from streamtick.readers.times.schemes import TimeFacts
from streamtick.ticks import QUOTE, RECORD, TRADE, Records, check_symbol

log = logging.getLogger(__name__)

_OTHER = -1
"""The kind of a row that is neither a trade nor a quote."""
_PACKED_AT_ONCE = 8192
"""Records that stay in the cache while each of their fields is filled."""
_FIELDS = {
    TRADE: {"price": "price", "ask": "", "size": "size", "ask_size": ""},
    QUOTE: {"price": "bid", "ask": "ask", "size": "bid_size", "ask_size": "ask_size"},
}
"""The role that fills each field of a record."""


@dataclass(frozen=True)
class Naming:
    """The symbol of a file that has no column for it."""

    symbol: str
    is_from_vendor: bool


class TableReader:
    """Reads one table. Whatever its first rows leave unclear is refused on construction."""

    def __init__(
        self,
        label: str,
        table: Table,
        layout: Layout,
        columns: Columns,
        facts: TimeFacts,
        naming: Naming,
        options: ReadOptions,
    ) -> None:
        self.label, self.layout_name = label, layout.name
        self._table, self._layout, self._naming, self._options = table, layout, naming, options
        sample = table.sample
        extra = {role: unnamed(at - 1) for role, at in layout.extra_columns.items()}
        self._roles = roles = columns.roles | extra
        self._times = TimeReader(table, columns.time_candidates, roles, facts)
        self.zone, self.is_zone_assumed = self._times.zone_name, self._times.is_zone_assumed
        if "symbol" in roles and not texts(sample[roles["symbol"]]).count():
            del roles["symbol"]
        if "symbol" not in roles:
            check_symbol(naming.symbol)

        self._numeric = [role for role in (*PRICES, *SIZES) if role in roles]
        written = [sample[roles[role]] for role in self._numeric]
        semicolons = getattr(table, "separator", "") == ";"
        self._mark = options.decimal or find_decimal_mark(written, semicolons=semicolons)
        self._placeholders = Placeholders(layout.no_price)
        self._quotes_are_changes = layout.quotes_are_changes
        if layout is PLAIN:
            self._look_for_trouble(replace(columns, roles=roles))
        elif "kind" in roles and not names_trades_or_quotes(sample[roles["kind"]]):
            del roles["kind"]
        self._has_sides_in_price = "kind" in roles and "bid" not in roles
        self._has_quotes = "bid" in roles or self._has_sides_in_price
        self._ruled = {name for rule in layout.rules.values() for name in rule.meta.root_names()}
        used = ["symbol", *SYMBOL_PARTS, "kind", "venue", *self._ruled]
        if self._has_quotes or layout.exchanges_are_markets:
            used.append("exchange")
        as_text = [roles[role] for role in used if role in roles]
        self._wanted: dict[str, type[pl.DataType]] = dict.fromkeys(as_text, pl.String)
        for role in self._numeric:
            self._wanted.setdefault(roles[role], pl.String if self._mark == "comma" else pl.Float64)
        for name in self._times.columns:
            is_whole = texts(sample[name]).str.contains(r"^\d{1,19}$").all() and self._times.is_counted
            self._wanted[name] = pl.Int64 if is_whole else pl.String

        self.columns = {"time": " + ".join(self._times.columns)}
        self.columns |= {role: name for role, name in roles.items() if role in (*self._numeric, *used)}
        self.time_description, self.has_one_day = self._times.description, self._times.has_one_day
        if columns.is_guess:
            guessed = ", ".join(f"{name} as {role}" for role, name in self.columns.items())
            log.warning("%s has no header: reading %s; --columns overrides this", label, guessed)

    def _look_for_trouble(self, columns: Columns) -> None:
        """Check the first rows of a table that matches no vendor's layout, for signs of a misreading."""
        sample, roles = self._table.sample, self._roles
        written = {role: to_floats(sample[roles[role]], self._mark) for role in PRICES if role in roles}
        prices = pl.DataFrame(written).fill_nan(None)
        first_rows = FirstRows(self.label, sample, columns, prices)
        if not first_rows.has_kinds():
            roles.pop("kind", None)
        first_rows.check_one_series()
        self._quotes_are_changes = "venue" not in roles and first_rows.has_quotes_in_halves()
        first_rows.warn_of_the_rest()

    def read_into(self, spool: Spool, ledger: Ledger) -> None:
        for records in self._whole_ticks(ledger):
            ledger.prices.add(records, len(ledger.symbols))
            spool.add(records)
        if self._times.guessed_repeated_hour:
            log.warning(
                "%s has times in the hour that repeats when clocks go back, and nothing to tell which pass: "
                "taking the first; a fixed offset in --tz settles it",
                self.label,
            )

    def _whole_ticks(self, ledger: Ledger) -> Iterator[Records]:
        by_venue = "venue" in self._roles
        if not (by_venue or self._quotes_are_changes or self._has_sides_in_price):
            return self._ticks(ledger)
        in_order = Spool()  # a partial quote means something only after those before it in time
        for records in self._ticks(ledger):
            in_order.add(records)
        if by_venue:
            return consolidate(in_order)
        return complete_sides(in_order, partial(ledger.leave_out, reason="joined with the ask"))

    def _ticks(self, ledger: Ledger) -> Iterator[Records]:
        symbols = SymbolCodes(partial(ledger.index, file=self.label))
        venues: dict[str, int] = {}
        step = MAX_VENUES if "venue" in self._roles else 1
        before = np.empty(0, RECORD)
        for block in read_ahead(self._table.blocks(self._wanted)):
            if block.frame.height:
                records = self._convert(block, symbols, venues, ledger)
                ledger.count_reordered(records, before, symbol_step=step)
                before = records
                yield records

    def _convert(self, block: Block, codes: SymbolCodes, venues: dict[str, int], ledger: Ledger) -> Records:
        times = self._times.read(block).fill_null(0).to_numpy()
        numbers = {role: read_numbers(block, self._roles[role], self._mark) for role in self._numeric}
        self._placeholders.learn_from([numbers[role] for role in PRICES if role in numbers])
        marks = self._marks(block)
        is_trade, is_quote = self._classify(block, numbers, marks)
        symbols = self._symbols(block, codes, ledger)
        if block.bad is not None:
            ledger.report_bad(self.label, block.fault(), int(block.bad.sum()))
            is_trade, is_quote = is_trade & ~block.bad, is_quote & ~block.bad
        prices = {role: self._prices(numbers[role], role, marks) for role in PRICES if role in numbers}

        def pack(kind: int, rows: Mask) -> Records:
            records = _pack_records(kind, times, symbols, numbers | prices)
            return records if rows.all() else take(records, rows)

        def leave_out(kind: int, rows: Mask, reason: str) -> Mask:
            if rows.any():
                ledger.leave_out(pack(kind, rows), reason)
            return rows

        is_tick = is_trade | is_quote
        leave_out(_OTHER, ~(is_tick if block.bad is None else is_tick | block.bad), "neither trade nor quote")
        if "price" in prices:
            is_trade ^= leave_out(TRADE, is_trade & np.isnan(prices["price"]), "no price")
        for reason in () if self._options.all_trades else ("corrected", "suspicious", "ineligible"):
            if reason in marks:
                is_trade ^= leave_out(TRADE, is_trade & marks[reason], reason)
        if "suspicious" in marks:
            is_quote ^= leave_out(QUOTE, is_quote & marks["suspicious"], "suspicious")
        if self._layout.exchanges_are_markets and "exchange" in self._roles:
            for symbol, exchange in self._exchanges(block, symbols, is_trade | is_quote):
                ledger.note_market(symbol, exchange)
        if not is_quote.any() and "venue" not in self._roles:
            return pack(TRADE, is_trade)
        if "venue" in self._roles:
            symbols = symbols * MAX_VENUES + _number_venues(block.frame[self._roles["venue"]], venues)
        elif "exchange" in self._roles:
            for symbol, exchange in self._exchanges(block, symbols, is_quote):
                ledger.accounts[symbol].exchanges.add(exchange)
        if not is_trade.any():
            return pack(QUOTE, is_quote)
        # Where a row holds both, its quote is the one that stood when it traded.
        both = np.empty((block.frame.height, 2), RECORD)
        both[:, 0], both[:, 1] = (
            _pack_records(kind, times, symbols, numbers | prices) for kind in (QUOTE, TRADE)
        )
        return take(both.ravel(), np.column_stack([is_quote, is_trade]).ravel())

    def _exchanges(self, block: Block, symbols: NDArray[np.int32], rows: Mask) -> list[tuple[int, str]]:
        seen = pl.DataFrame({"symbol": symbols, "at": block.frame[self._roles["exchange"]]}).filter(rows)
        seen = seen.unique(maintain_order=True)
        return seen.with_columns(texts(seen["at"])).drop_nulls().rows()

    def _marks(self, block: Block) -> dict[str, Mask]:
        """The outcome of each of the layout's rules."""
        if not self._ruled:
            return {}
        cells = dict.fromkeys(self._ruled, pl.repeat("", block.frame.height, eager=True))
        cells |= {role: codes_in(block.frame[self._roles[role]]) for role in cells if role in self._roles}
        outcomes = pl.DataFrame(cells).select(**self._layout.rules)
        return {column.name: column.fill_null(False).to_numpy() for column in outcomes}

    def _classify(
        self, block: Block, numbers: dict[str, Floats], marks: dict[str, Mask]
    ) -> tuple[Mask, Mask]:
        """Which rows are trades, and which are quotes. A row may be both."""
        nothing = np.zeros(block.frame.height, bool)
        if "price" not in numbers:
            return nothing, ~nothing
        has_price = ~np.isnan(numbers["price"])
        is_quote = ~(np.isnan(numbers["bid"]) & np.isnan(numbers["ask"])) if "bid" in numbers else nothing
        if "is_trade" in marks:
            is_trade, is_quote = marks["is_trade"].copy(), ~nothing if "bid" in numbers else nothing
        elif "kind" in self._roles:
            kinds = kinds_in(block.frame[self._roles["kind"]])
            is_trade = (kinds == "trade").to_numpy(writable=True)
            is_quote = kinds.is_in(["quote", "bid", "ask"]).to_numpy(writable=True)
            if self._has_sides_in_price:
                block.reject(kinds == "quote", "is a quote, but there are no columns for the bid and the ask")
                for side in ("bid", "ask"):
                    is_side = (kinds == side).to_numpy()
                    numbers[side] = np.where(is_side, numbers["price"], np.nan)
                    numbers[f"{side}_size"] = np.where(is_side, numbers.get("size", np.nan), np.nan)
        elif "bid" in numbers:
            is_trade = has_price & ~np.isin(numbers["price"], self._placeholders.values)
            if not self._layout.quotes_are_changes:
                is_trade |= ~is_quote
        else:
            is_trade = ~nothing
        block.reject(is_trade & ~has_price, "is not a price", block.frame[self._roles["price"]])
        return is_trade, is_quote

    def _prices(self, numbers: Floats, role: str, marks: dict[str, Mask]) -> Floats:
        """A column's prices in money, and NaN where the vendor means that there is none."""
        absences = [numbers == float(value) for value in self._placeholders.values]
        if role != "price" and "withdrawn" in marks:
            absences.append(marks["withdrawn"])
        for is_absent in absences:
            if is_absent.any():
                numbers = np.where(is_absent, np.nan, numbers)
        return numbers if self._layout.price_scale == 1 else numbers / self._layout.price_scale

    def _symbols(self, block: Block, codes: SymbolCodes, ledger: Ledger) -> NDArray[np.int32]:
        names = [self._roles[role] for role in SYMBOL_PARTS if role in self._roles]
        if "symbol" not in self._roles and not names:
            index = ledger.index(
                self._naming.symbol, self.label, is_named_by_file=self._naming.is_from_vendor
            )
            return np.full(block.frame.height, index, np.int32)
        if "symbol" in self._roles:
            column = block.frame[self._roles["symbol"]]
        else:
            column = pl.repeat(self._naming.symbol, block.frame.height, eager=True).alias("symbol")
        for name in names:
            column = texts(column) + ("." + codes_in(block.frame[name]).replace("", None)).fill_null("")
        return codes.read(block, column)


def _number_venues(column: pl.Series, venues: dict[str, int]) -> NDArray[np.int32]:
    names = texts(column).fill_null("")
    for name in names.unique(maintain_order=True):
        venues.setdefault(name, len(venues))
    if len(venues) > MAX_VENUES:
        raise InputError(f"has over {MAX_VENUES} venues in {column.name!r}")
    return names.replace_strict(venues, return_dtype=pl.Int32).to_numpy()


def _pack_records(
    kind: int, times: NDArray[np.int64], symbols: NDArray[np.int32], numbers: dict[str, Floats]
) -> Records:
    records = np.empty(len(times), RECORD)
    kinds = np.broadcast_to(kind, len(times))
    columns: dict[str, NDArray[Any]] = {"ts": times, "symbol": symbols, "kind": kinds}
    absent = np.broadcast_to(np.nan, len(times))
    columns |= {field: numbers.get(role, absent) for field, role in _FIELDS.get(kind, _FIELDS[TRADE]).items()}
    for first in range(0, len(times), _PACKED_AT_ONCE):
        rows = slice(first, first + _PACKED_AT_ONCE)
        part = records[rows]
        for field, values in columns.items():
            part[field] = values[rows]
    if kind == QUOTE:
        for side, size in (("bid", "size"), ("ask", "ask_size")):
            records[size][np.isnan(numbers[side])] = np.nan
    return records
