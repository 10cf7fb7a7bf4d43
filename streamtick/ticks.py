"""The messages that an engine takes: trades, quotes, positions and the like.

`TickBatch.from_messages` packs them into fixed-width records, for `streamtick.Engine` or `streamtick.Sender`.
"""

from __future__ import annotations

import math
import re
import struct
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Annotated

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamtick.errors import InputError

__all__ = [
    "RECORD",
    "SECOND",
    "Adjustment",
    "Clock",
    "Contract",
    "Event",
    "Gap",
    "Instrument",
    "Position",
    "Quote",
    "Remove",
    "TickBatch",
    "TickMessage",
    "Trade",
]

SECOND = 10**9
"""One second. Every time is an integer of nanoseconds since the epoch, UTC."""

MINUTE, HOUR, DAY = 60 * SECOND, 3_600 * SECOND, 86_400 * SECOND

MAX_TS = 2**62
"""The year 2116. Any duration can be added to it without overflow."""

MIN_TICK_SIZE, MAX_TICK_SIZE = 1e-18, 1e12

NAME_LENGTH = 128
"""The most characters in a symbol or a source, in a file or on the wire."""

MAIN_BOOK = "main"

LARGEST_AMOUNT = 1e30
"""Of a size, a multiplier or a limit."""

TRADE, QUOTE, CLOCK, GAP, INSTRUMENT, EVENT, ADJUSTMENT, REMOVE, CONTRACT, POSITION = range(10)
LAST_KIND = POSITION

POLL = 64
"""Asks an engine for its instruments' readings, for books that are kept elsewhere. No sender may use it."""

EVERY_SYMBOL = -1
"""In place of a symbol's index: a clock mark or an event for all instruments."""

RECORD = np.dtype(
    [
        ("ts", "<i8"),
        ("symbol", "<i4"),  # index into the batch's symbols
        ("kind", "<i4"),
        ("price", "<f8"),  # or a bid, or the first number of any other message
        ("ask", "<f8"),
        ("size", "<f8"),  # a trade's size or a quote's bid size
        ("ask_size", "<f8"),
    ],
    align=True,
)
"""The numpy type of one tick in a batch, 48 bytes. NaN marks what is absent, such as an empty side of a
quote."""

WHOLE = np.dtype((np.void, RECORD.itemsize))  # numpy copies records field by field, and these at once

Records = NDArray[np.void]
Timestamp = Annotated[int, msgspec.Meta(ge=0, le=MAX_TS)]

_CURRENCY = struct.Struct("<2d")  # its code, as the bytes of a record's two sizes
_NOT_IN_A_SYMBOL = re.compile(r"[|\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def check_symbol(symbol: str) -> None:
    """Refuse a symbol that cannot be part of a topic."""
    if not isinstance(symbol, str) or not symbol or _NOT_IN_A_SYMBOL.search(symbol):
        raise InputError(f"a symbol must be non-empty text without '|' or control characters, got {symbol!r}")


def check_tick_size(tick_size: float) -> None:
    """Refuse a tick size that no market has."""
    if not MIN_TICK_SIZE <= tick_size <= MAX_TICK_SIZE:
        raise InputError(
            f"tick_size must be positive, from {MIN_TICK_SIZE:g} to {MAX_TICK_SIZE:g}, got {tick_size!r}"
        )


def check_currency(currency: str) -> None:
    if not isinstance(currency, str) or not re.fullmatch("[A-Za-z0-9]{1,16}", currency):
        raise InputError(f"a currency is a code of letters and digits, such as USD, got {currency!r}")
    if currency == "GBp":  # case is ignored, and this would pass for pounds
        raise InputError("GBp means pence: write GBX, and give the rate GBX/GBP=0.01")


def check_book(book: str) -> None:
    if not isinstance(book, str) or not 0 < len(book) <= NAME_LENGTH or _NOT_IN_A_SYMBOL.search(book):
        what = f"1 to {NAME_LENGTH} characters, without '|' or control characters"
        raise InputError(f"a book's name must be {what}, got {book!r}")


def is_position_name(name: str) -> bool:
    """In a batch's table, a position is named ``symbol|book``, which no instrument can be."""
    return "|" in name


def instruments_in(names: Iterable[str]) -> list[str]:
    """Those of a batch's table that are symbols."""
    return [name for name in names if not is_position_name(name)]


def name_hash(name: str) -> int:
    """The 32 bits that stand for an event's name in a record. ``#`` and eight hex digits give them directly.

    >>> name_hash(" Payrolls") == name_hash("payrolls"), name_hash("#000000ff")
    (True, 255)
    """
    plain = name.strip().casefold()
    return int(plain[1:], 16) if re.fullmatch("#[0-9a-f]{8}", plain) else zlib.crc32(plain.encode())


def coarser_unit(ts: int) -> str | None:
    """Guess the unit of a timestamp that is too small for nanoseconds: the one that puts it in 2001-2049.

    >>> [coarser_unit(ts) for ts in (1710000000, 1710000000123, 1710000000 * SECOND, 2 * SECOND)]
    ['seconds', 'milliseconds', None, None]
    """
    for unit, per_second in (("seconds", 1), ("milliseconds", 10**3), ("microseconds", 10**6)):
        if 1e9 <= ts / per_second <= 2.5e9 and ts % SECOND:
            return unit
    return None


def _check_finite(**numbers: float | None) -> None:
    for name, number in numbers.items():
        if number is not None and not math.isfinite(number):
            raise InputError(f"{name} must be a finite number, got {number!r}")


def _check_ts(ts: int) -> None:
    if not isinstance(ts, int | np.integer) or not 0 <= ts <= MAX_TS:
        raise InputError(f"ts must be an integer of nanoseconds since the epoch, got {ts!r}")


def _is_amount(number: object) -> bool:
    return isinstance(number, Real) and not isinstance(number, bool) and abs(float(number)) <= LARGEST_AMOUNT


class _Message(msgspec.Struct, tag_field="type", tag=str.lower, omit_defaults=True, frozen=True, gc=False):
    pass


class Instrument(_Message, frozen=True):
    """Declares a symbol's tick size, which is otherwise inferred from its prices."""

    symbol: str
    tick_size: float

    def __post_init__(self) -> None:
        check_symbol(self.symbol)
        check_tick_size(self.tick_size)


class Trade(_Message, frozen=True):
    """One executed trade."""

    symbol: str
    ts: Timestamp
    price: float
    size: float | None = None

    def __post_init__(self) -> None:
        check_symbol(self.symbol)
        _check_finite(price=self.price, size=self.size)


class Quote(_Message, frozen=True):
    """The best bid and ask. ``None`` is an empty side."""

    symbol: str
    ts: Timestamp
    bid: float | None
    ask: float | None
    bid_size: float | None = None
    ask_size: float | None = None

    def __post_init__(self) -> None:
        check_symbol(self.symbol)
        _check_finite(bid=self.bid, ask=self.ask, bid_size=self.bid_size, ask_size=self.ask_size)


class Clock(_Message, frozen=True):
    """Says that time has reached ``ts`` for these symbols or for all, so that bars close without a tick."""

    ts: Timestamp
    symbols: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        for symbol in self.symbols or ():
            check_symbol(symbol)


class Gap(_Message, frozen=True):
    """Says that a symbol's ticks are missing from ``ts`` on. It is then stale until its next tick."""

    symbol: str
    ts: Timestamp

    def __post_init__(self) -> None:
        check_symbol(self.symbol)


class Event(_Message, frozen=True):
    """Says that news is scheduled at ``ts``, for one symbol or for all. It moves no clock."""

    ts: Timestamp
    name: str
    symbol: str | None = None

    def __post_init__(self) -> None:
        _check_ts(self.ts)
        name = self.name.strip() if isinstance(self.name, str) else ""
        if not 0 < len(name) <= NAME_LENGTH or _NOT_IN_A_SYMBOL.search(name.replace("|", "")):
            raise InputError(
                f"an event's name must be 1 to {NAME_LENGTH} characters of text, got {self.name!r}"
            )
        if self.symbol is not None:
            check_symbol(self.symbol)


class Adjustment(_Message, frozen=True):
    """Says that prices from `ts` on stand for the old ones divided by `split`, plus `offset`.

    A `split` is the new shares for each old one. An `offset` is a new contract's price less the old one's, or
    minus a dividend. With neither, the offset is taken to be the whole jump to the first new price.
    """

    symbol: str
    ts: Timestamp
    split: float | None = None
    offset: float | None = None

    def __post_init__(self) -> None:
        check_symbol(self.symbol)
        _check_ts(self.ts)
        if self.split is not None and not (_is_amount(self.split) and 1e-6 <= self.split <= 1e6):
            raise InputError(
                f"split must be the new shares for each old one, such as 4 or 0.1, got {self.split!r}"
            )
        if self.offset is not None and not _is_amount(self.offset):
            raise InputError(f"offset must be a finite number, got {self.offset!r}")


class Remove(_Message, frozen=True):
    """Has the engine forget an instrument. Another tick of it would begin a new one."""

    symbol: str

    def __post_init__(self) -> None:
        check_symbol(self.symbol)


class Contract(_Message, frozen=True):
    """Declares the currency of a symbol's price, or what one unit gains when that price rises by one."""

    symbol: str
    currency: str | None = None
    multiplier: float | None = None

    def __post_init__(self) -> None:
        check_symbol(self.symbol)
        if self.currency is not None:
            check_currency(self.currency)
        if self.multiplier is not None and not (_is_amount(self.multiplier) and self.multiplier > 0):
            raise InputError(f"multiplier must be a finite number above zero, got {self.multiplier!r}")


class Position(_Message, frozen=True):
    """Says that a book holds `size` of a symbol from `ts` on: the whole holding, and not a trade.

    It moves no clock. A `ts` that is already past, such as 0, means now.
    """

    symbol: str
    ts: Timestamp
    size: float
    book: str = MAIN_BOOK
    multiplier: float | None = None
    currency: str | None = None

    def __post_init__(self) -> None:
        Contract(self.symbol, self.currency, self.multiplier)
        check_book(self.book)
        _check_ts(self.ts)
        if not _is_amount(self.size):
            raise InputError(f"size must be a finite number, negative if short, got {self.size!r}")


TickMessage = Instrument | Trade | Quote | Clock | Gap | Event | Adjustment | Remove | Contract | Position


@dataclass(frozen=True, slots=True, eq=False)
class TickBatch:
    """Ticks in order of arrival: an array of `RECORD`, and the symbols that its indices stand for.

    >>> batch = TickBatch.from_messages([Trade("IBM", 5, 181.52), Quote("IBM", 6, 181.51, None)])
    >>> len(batch), batch.symbols
    (2, ('IBM',))
    >>> list(batch[:1].messages())
    [Trade(symbol='IBM', ts=5, price=181.52, size=None)]
    """

    symbols: tuple[str, ...]
    records: Records

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> TickBatch:
        return TickBatch(self.symbols, self.records[rows])

    @classmethod
    def from_messages(cls, messages: Iterable[TickMessage]) -> TickBatch:
        """Pack messages into records."""
        indices: dict[str, int] = {}
        rows: list[tuple[float | None, ...]] = []

        def index(symbol: str) -> int:
            return indices.setdefault(symbol, len(indices))

        def declare(symbol: str, currency: str | None, multiplier: float | None) -> None:
            code = _CURRENCY.unpack((currency or "").encode().ljust(_CURRENCY.size, b"\0"))
            rows.append((0, index(symbol), CONTRACT, multiplier, None, *code))

        nothing = (None, None, None, None)  # numpy stores None as NaN
        for message in messages:
            match message:
                case Trade(symbol, ts, price, size):
                    rows.append((ts, index(symbol), TRADE, price, None, size, None))
                case Quote(symbol, ts, bid, ask, bid_size, ask_size):
                    rows.append((ts, index(symbol), QUOTE, bid, ask, bid_size, ask_size))
                case Clock(ts, symbols):
                    marked = [EVERY_SYMBOL] if symbols is None else map(index, symbols)
                    rows.extend((ts, which, CLOCK, *nothing) for which in marked)
                case Gap(symbol, ts):
                    rows.append((ts, index(symbol), GAP, *nothing))
                case Instrument(symbol, tick_size):
                    rows.append((0, index(symbol), INSTRUMENT, tick_size, None, None, None))
                case Event(ts, name, named):
                    which = EVERY_SYMBOL if named is None else index(named)
                    rows.append((ts, which, EVENT, name_hash(name), None, None, None))
                case Adjustment(symbol, ts, split, offset):
                    rows.append((ts, index(symbol), ADJUSTMENT, split, offset, None, None))
                case Remove(symbol):
                    rows.append((0, index(symbol), REMOVE, *nothing))
                case Contract(symbol, currency, multiplier):
                    declare(symbol, currency, multiplier)
                case Position(symbol, ts, size, book, multiplier, currency):
                    if multiplier or currency:
                        declare(symbol, currency, multiplier)
                    rows.append((ts, index(f"{symbol}|{book}"), POSITION, size, None, None, None))
        return cls(tuple(indices), np.array(rows, RECORD))

    @classmethod
    def concatenate(cls, batches: Sequence[TickBatch]) -> TickBatch:
        """Join batches end to end, under one table of symbols."""
        if len(batches) == 1:
            return batches[0]
        indices: dict[str, int] = {}
        records = np.empty(sum(map(len, batches)), RECORD)
        start = 0
        for batch in batches:
            part = records[start : start + len(batch)]
            part.view(WHOLE)[:] = batch.records.view(WHOLE)
            renumbered = [indices.setdefault(symbol, len(indices)) for symbol in batch.symbols]
            if renumbered != list(range(len(renumbered))):
                part["symbol"] = np.array([*renumbered, EVERY_SYMBOL])[part["symbol"]]
            start += len(batch)
        return cls(tuple(indices), records)

    def messages(self) -> Iterator[TickMessage]:
        """Unpack the records, one message each. An event is named by its hash, which means the same."""
        for ts, index, kind, *numbers in self.records.tolist():
            if kind == CLOCK:
                yield Clock(ts, None if index == EVERY_SYMBOL else (self.symbols[index],))
                continue
            if kind == EVENT:
                yield Event(
                    ts, f"#{int(numbers[0]):08x}", None if index == EVERY_SYMBOL else self.symbols[index]
                )
                continue
            symbol = self.symbols[index]
            price, ask, size, ask_size = (None if math.isnan(number) else number for number in numbers)
            if kind == TRADE:
                yield Trade(symbol, ts, numbers[0], size)
            elif kind == QUOTE:
                yield Quote(symbol, ts, price, ask, size, ask_size)
            elif kind == GAP:
                yield Gap(symbol, ts)
            elif kind == ADJUSTMENT:
                yield Adjustment(symbol, ts, price, ask)
            elif kind == REMOVE:
                yield Remove(symbol)
            elif kind == CONTRACT:
                yield Contract(
                    symbol, _CURRENCY.pack(*numbers[2:]).rstrip(b"\0").decode("latin-1") or None, price
                )
            elif kind == POSITION:
                held, _, book = symbol.partition("|")
                yield Position(held, ts, numbers[0], book)
            else:
                yield Instrument(symbol, numbers[0])


def times_reached(records: Records) -> NDArray[np.int64]:
    """The time that each record says has come. That is zero for announcements, which may be of the future."""
    return np.where(records["kind"] >= EVENT, 0, records["ts"])


def without_symbols(batch: TickBatch, symbols: Collection[str]) -> TickBatch:
    """Drop the records of these symbols. Those that apply to every symbol are kept."""
    if not symbols:
        return batch
    is_wanted = np.array([*(symbol not in symbols for symbol in batch.symbols), True])
    return batch[is_wanted[batch.records["symbol"]]]


def packed(batch: TickBatch) -> memoryview:
    """The bytes of a batch's records, as they are sent and journalled."""
    return np.ascontiguousarray(batch.records).view(np.uint8).data


def unpacked(symbols: tuple[str, ...], records: memoryview) -> TickBatch:
    """The inverse of `packed`. It copies the records, so that they are aligned."""
    return TickBatch(symbols, np.frombuffer(records, np.uint8).copy().view(RECORD))
