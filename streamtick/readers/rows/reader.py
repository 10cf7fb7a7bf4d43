"""This module turns the rows of one table into trades and quotes, cleaned as its vendor says."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamtick.errors import InputError
from streamtick.readers.columns.checks import SelfCheck
from streamtick.readers.columns.kinds import kinds_in, names_trades_or_quotes
from streamtick.readers.columns.numbers import (
    Floats,
    Placeholders,
    as_sizes,
    find_decimal_mark,
    read_numbers,
    without_fillers,
)
from streamtick.readers.columns.roles import SYMBOL_PARTS, Columns
from streamtick.readers.columns.signs import unsigned
from streamtick.readers.columns.symbols import SymbolCodes
from streamtick.readers.intake.arrays import Mask, in_time_order, is_sorted, only_rise, take
from streamtick.readers.intake.ledger import Ledger
from streamtick.readers.intake.repeats import find_repeats, ids_in, joined_if_shuffled
from streamtick.readers.intake.spool import Spool
from streamtick.readers.options import ReadOptions
from streamtick.readers.rows.layout import PLAIN, Layout
from streamtick.readers.rows.packing import pack_rows
from streamtick.readers.rows.quotes import MAX_VENUES, complete_sides, consolidate
from streamtick.readers.tables.base import Block, Table, read_ahead, unnamed
from streamtick.readers.tables.cells import codes_in, texts
from streamtick.readers.tables.dataframe import FrameTable
from streamtick.readers.tables.headers import PRICES, SIZES
from streamtick.readers.times.order import is_newest_first
from streamtick.readers.times.reader import TimeReader
from streamtick.readers.times.schemes import TimeFacts
from streamtick.readers.wording import shown
from streamtick.ticks import QUOTE, RECORD, TRADE, Records, check_symbol

log = logging.getLogger(__name__)

_OTHER = -1
"""The kind of a row that is neither a trade nor a quote."""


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
        self.holds: str | None = getattr(table, "holds", None)
        """What kind of bars, if its names show that."""
        self.bar_fields: dict[str, str] = getattr(table, "fields", {})
        self._table, self._layout, self._naming, self._options = table, layout, naming, options
        self._columns, self._facts, self._roles = columns, facts, columns.roles
        sample, roles = table.sample, columns.roles
        roles |= {role: unnamed(at - 1) for role, at in layout.extra_columns.items()}
        self._times = TimeReader(table, columns.time_candidates, roles, facts)
        self.zone, self.is_zone_assumed = self._times.zone_name, self._times.is_zone_assumed
        self.time_description, self.has_one_day = self._times.description, self._times.has_one_day
        if "symbol" in roles and not texts(sample[roles["symbol"]]).count():
            del roles["symbol"]
        for role in () if "bid" in roles else ("bid_size", "ask_size"):
            roles.pop(role, None)
        self._numeric = [role for role in (*PRICES, *SIZES) if role in roles]
        written = [sample[roles[role]] for role in self._numeric]
        semicolons = getattr(table, "separator", "") == ";"
        self._mark = options.decimal or find_decimal_mark(written, semicolons=semicolons)
        self._check = SelfCheck(label, sample, columns, self._times, self._mark) if layout is PLAIN else None
        if not self._check and "kind" in roles and not names_trades_or_quotes(sample[roles["kind"]]):
            del roles["kind"]
        if "symbol" not in roles:
            check_symbol(naming.symbol)
        self._quotes_are_changes = (
            self._check.has_quotes_in_halves if self._check else layout.quotes_are_changes
        )
        self._has_ids = "id" in roles and "price" in roles
        self._is_newest_first = is_newest_first(
            self._times.sampled,
            sample[roles["symbol"]] if "symbol" in roles else None,
            texts(sample[roles["id"]]).cast(pl.Int64, strict=False) if "id" in roles else None,
        )
        self._has_changed = self._has_been_read = self._needs_ids = False
        self.is_alone = False
        """Whether no other file is read with it."""
        self._plan()

    def _plan(self) -> None:
        """Work out, from the roles, which columns to read and as what."""
        sample, roles, layout = self._table.sample, self._roles, self._layout
        self._placeholders = Placeholders(layout.no_price)
        self._has_sides_in_price = "kind" in roles and "bid" not in roles
        self._ruled = {name for rule in layout.rules.values() for name in rule.meta.root_names()}
        used = ["symbol", *SYMBOL_PARTS, "kind", "venue", *self._ruled]
        if "bid" in roles or self._has_sides_in_price or layout.exchanges_are_markets:
            used.append("exchange")
        as_text = [roles[role] for role in used if role in roles] + (
            self._check.watched if self._check else []
        )
        self._wanted: dict[str, type[pl.DataType]] = dict.fromkeys(as_text, pl.String)
        for role in self._numeric:
            self._wanted.setdefault(roles[role], pl.Float64 if self._mark in (None, "point") else pl.String)
        for name in self._times.columns:
            is_counted = self._times.is_counted and name != roles.get("date")
            self._wanted[name] = _whole_or_text(sample[name]) if is_counted else pl.String

        self.columns = {"time": " + ".join(self._times.columns)}
        used += [*self._numeric, *["id"] * self._has_ids]
        self.columns |= {role: name for role, name in roles.items() if role in used}
        read = {*self._times.columns, *self.columns.values()}
        self.ignored = [name for name in sample.columns if name not in read]
        self.assumed = self._assumptions()

    def _assumptions(self) -> list[str]:
        """What the reading takes from the values alone, in words."""
        columns = self._columns
        parts = {self._roles[role]: role for role in ("date", "trading_day", "zone") if role in self._roles}
        roles = {name: parts.get(name, "time") for name in self._times.columns}
        roles |= {name: role for role, name in self.columns.items() if role != "time"}
        found = [
            f"{shown(name)} is the {role.replace('_', ' ')}"
            for name, role in roles.items()
            if name in columns.assumed
        ]
        if "kind" in self._roles and self._roles["kind"] in columns.assumed and columns.kinds:
            found += [f"{shown(code)} marks each {kind}" for code, kind in sorted(columns.kinds.items())]
        if self._mark not in (None, "point", "comma") and not self._options.decimal:
            found.append(f"prices are in {self._mark}")
        if self._check and self._check.drops_signs:
            found.append("a price's sign is only its direction")
        return found + ["the newest row is first"] * self._is_newest_first

    def read_into(self, spool: Spool, ledger: Ledger) -> bool:
        """False if later rows have changed the reading, so that what was read must be thrown away."""
        if self._has_been_read:
            self._times = TimeReader(self._table, self._columns.time_candidates, self._roles, self._facts)
            self._plan()
            if self._check:
                self._check.start()
        self._has_changed, self._has_been_read = False, True
        self._needs_ids = self._has_ids and not (self.is_alone and self._can_do_without_ids())
        spool.begin_file(is_backwards=self._is_newest_first and not self._needs_order)
        batches = self._whole_ticks(spool, ledger)
        for records in map(in_time_order, batches if self._is_newest_first else joined_if_shuffled(batches)):
            fresh = records
            if (repeats := find_repeats(records, spool, has_ids=self._needs_ids)).any():
                ledger.leave_out(take(records, repeats), "repeated")
                fresh = take(records, ~repeats)
            ledger.prices.add(fresh, len(ledger.symbols))
            spool.add_in_order(fresh, has_ids=self._needs_ids)
        if self._has_changed:
            return False
        if self._times.guessed_repeated_hour:
            log.warning(
                "%s has times in the hour that repeats when clocks go back, and nothing to tell which pass: "
                "taking the first; a fixed offset in --tz settles it",
                self.label,
            )
        if trailer := getattr(self._table, "trailer", None):
            self.assumed.append(f"{shown(trailer[0])} begins a trailer")
        return True

    def _can_do_without_ids(self) -> bool:
        """Where no time comes twice, no trade does. A frame's times are far quicker to read than text ids."""
        table, (time, *others) = self._table, self._times.columns
        if not isinstance(table, FrameTable) or others or "trading_day" in self._roles:
            return False
        if table.sample[time].dtype == pl.String or table.sample[self._roles["id"]].dtype.is_numeric():
            return False
        later = (self._times.local(block.frame) for block in table.blocks({time: pl.Int64}))
        return only_rise([self._times.sampled]) and only_rise(later)

    @property
    def _needs_order(self) -> bool:
        """Whether its quotes are partial, and so mean something only after those before them in time."""
        return "venue" in self._roles or self._quotes_are_changes or self._has_sides_in_price

    def _whole_ticks(self, spool: Spool, ledger: Ledger) -> Iterator[Records]:
        if not self._needs_order:
            return self._ticks(spool, ledger)
        in_order = Spool()
        in_order.begin_file(is_backwards=self._is_newest_first)
        for records in self._ticks(in_order, ledger):
            in_order.add(records)
        if "venue" in self._roles:
            return consolidate(in_order)
        return complete_sides(in_order, partial(ledger.leave_out, reason="joined with the ask"))

    def _ticks(self, spool: Spool, ledger: Ledger) -> Iterator[Records]:
        symbols = SymbolCodes(partial(ledger.index, file=self.label))
        venues: dict[str, int] = {}
        step = MAX_VENUES if "venue" in self._roles else 1
        before = np.empty(0, RECORD)
        for block, times in read_ahead(self._timed_blocks()):
            records = self._convert(block, times, symbols, venues, ledger, spool)
            if self._has_changed:
                return
            is_in_order = is_sorted(np.append(before["ts"][-1:], times))  # quicker to see than in records
            latest = records if is_in_order else ledger.count_reordered(records, before, symbol_step=step)
            before = before if self._is_newest_first else latest
            yield records

    def _timed_blocks(self) -> Iterator[tuple[Block, NDArray[np.int64]]]:
        """Splitting rows, reading their times and making their records each get a thread."""
        ids = [self._roles["id"]] if self._needs_ids else []
        wanted = self._wanted | {name: _whole_or_text(self._table.sample[name]) for name in ids}
        for block in read_ahead(self._table.blocks(wanted)):
            if block.frame.height:
                in_order = block.reversed() if self._is_newest_first else block
                yield in_order, self._times.read(in_order).fill_null(0).to_numpy()

    def _convert(
        self,
        block: Block,
        times: NDArray[np.int64],
        codes: SymbolCodes,
        venues: dict[str, int],
        ledger: Ledger,
        spool: Spool,
    ) -> Records:
        numbers = {role: read_numbers(block, self._roles[role], self._mark) for role in self._numeric}
        for role, values in numbers.items():
            numbers[role] = without_fillers(values) if role in PRICES else as_sizes(values)
            if role in PRICES and self._check and self._check.drops_signs:
                numbers[role] = unsigned(numbers[role])
        self._placeholders.learn_from([numbers[role] for role in PRICES if role in numbers])
        marks = self._marks(block)
        is_trade, is_quote = self._classify(block, numbers, marks)
        symbols = self._symbols(block, codes, ledger)
        if self._check and (
            self._check.finds_signs(numbers["price" if "price" in numbers else "bid"], symbols)
            or self._check.look_at(block, times, symbols, is_trade)
        ):
            self._has_changed = True
            return np.empty(0, RECORD)
        if self._needs_ids:
            numbers["id"] = ids_in(block.frame[self._roles["id"]])
        if block.bad is not None:
            ledger.report_bad(self.label, block.fault(), int(block.bad.sum()))
            is_trade, is_quote = is_trade & ~block.bad, is_quote & ~block.bad
        prices = {role: self._prices(numbers[role], role, marks) for role in PRICES if role in numbers}

        def pack(rows: dict[int, Mask]) -> Records:
            return pack_rows(rows, times, symbols, numbers | prices, spool)

        def leave_out(kind: int, rows: Mask, reason: str) -> Mask:
            if rows.any():
                ledger.leave_out(pack({kind: rows}), reason)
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
            return pack({TRADE: is_trade})
        if "venue" in self._roles:
            symbols = symbols * MAX_VENUES + _number_venues(block.frame[self._roles["venue"]], venues)
        elif "exchange" in self._roles:
            for symbol, exchange in self._exchanges(block, symbols, is_quote):
                ledger.accounts[symbol].exchanges.add(exchange)
        # Where a row holds both, its quote is the one that stood when it traded.
        return pack({QUOTE: is_quote, TRADE: is_trade} if is_trade.any() else {QUOTE: is_quote})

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
            kinds = kinds_in(block.frame[self._roles["kind"]], self._columns.kinds)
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


def _whole_or_text(sample: pl.Series) -> type[pl.DataType]:
    return pl.Int64 if texts(sample).str.contains(r"^\d{1,19}$").all() else pl.String


def _number_venues(column: pl.Series, venues: dict[str, int]) -> NDArray[np.int32]:
    names = texts(column).fill_null("")
    for name in names.unique(maintain_order=True):
        venues.setdefault(name, len(venues))
    if len(venues) > MAX_VENUES:
        raise InputError(f"has over {MAX_VENUES} venues in {column.name!r}")
    return names.replace_strict(venues, return_dtype=pl.Int32).to_numpy()
