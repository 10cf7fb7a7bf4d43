"""These are the envelopes and replies that travel with ticks, and the markers that subscribers use."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamtick.errors import InputError
from streamtick.ticks import (
    CLOCK,
    EVENT,
    EVERY_SYMBOL,
    INSTRUMENT,
    LAST_KIND,
    MAIN_BOOK,
    MAX_TICK_SIZE,
    MAX_TS,
    MIN_TICK_SIZE,
    POSITION,
    QUOTE,
    RECORD,
    TRADE,
    TickBatch,
    is_position_name,
    packed,
    unpacked,
)
from streamtick.wire.limits import BATCH_LENGTH, MOST_VALUES

# A subscriber's topics reach the publisher one by one, in the order given or else sorted. These two come
# first and last either way, so a replay can wait for the whole list before it starts.
TOPICS_BEGIN = b"!begin"
TOPICS_END = b"~end"

# Likewise these two, each followed by ``NAME|``. The snapshots of the topics between come under the first.
INBOX_BEGIN = b"#|"
INBOX_END = b"}|"

STATUS_TOPIC = b"status||"

# It is answered with a repeat of the heartbeat that has one more field, so that it is harmless if overheard.
HISTORY_REQUEST = b"history||"

Seq = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]


class _Envelope(msgspec.Struct, tag_field="type", tag=str.lower, omit_defaults=True, gc=False):
    pass


class Batch(_Envelope):
    """Tick messages to be acknowledged together. They stay undecoded, so that one can fail alone."""

    source: str
    seq: Seq
    messages: Annotated[list[msgspec.Raw], msgspec.Meta(max_length=MOST_VALUES)]

    def length(self) -> int:
        return len(self.messages)


class Question(_Envelope, tag="what_if"):
    """Asks what a book's risk would be after some trades, and its P&L under some shocks."""

    book: str = MAIN_BOOK
    trades: Annotated[dict[str, float], msgspec.Meta(max_length=BATCH_LENGTH)] = {}
    shocks: Annotated[dict[str, float], msgspec.Meta(max_length=BATCH_LENGTH)] = {}


class Packed(_Envelope):
    """A batch as raw records, in MessagePack. Its ``seq`` starts at 1."""

    source: str
    seq: Seq
    symbols: Annotated[tuple[str, ...], msgspec.Meta(max_length=BATCH_LENGTH)]
    records: memoryview

    @classmethod
    def of(cls, source: str, seq: int, batch: TickBatch) -> Packed:
        return cls(source, seq, batch.symbols, packed(batch))

    def length(self) -> int:
        if len(self.records) % RECORD.itemsize:
            raise InputError(f"records must be {RECORD.itemsize} bytes each, got {len(self.records)} in all")
        return len(self.records) // RECORD.itemsize

    def unpack(self) -> tuple[TickBatch, dict[int, str]]:
        """All the records, and what is wrong with any of them, by position. Symbols are not checked."""
        batch = unpacked(self.symbols, self.records)
        if _is_plain(batch):
            return batch, {}
        faults = {
            int(index): problem for problem, found in _faults(batch).items() for index in found.nonzero()[0]
        }
        for index in np.flatnonzero(batch.records["kind"] > EVENT).tolist():
            try:  # these are few, and their own classes know their rules
                if index not in faults:
                    next(batch[index : index + 1].messages())
            except InputError as error:
                faults[index] = str(error)
        return batch, faults


def within_limits(batch: TickBatch) -> Iterator[TickBatch]:
    """Split a batch into parts that have neither too many records nor too many symbols to be packed."""
    for first in range(0, len(batch), BATCH_LENGTH):
        part = batch[first : first + BATCH_LENGTH]
        yield part if len(part.symbols) <= BATCH_LENGTH else with_own_symbols(part)


def with_own_symbols(batch: TickBatch) -> TickBatch:
    """Trim a batch's table to the symbols that its records name."""
    records = batch.records.copy()
    is_named = records["symbol"] != EVERY_SYMBOL
    used, records["symbol"][is_named] = np.unique(records["symbol"][is_named], return_inverse=True)
    return TickBatch(tuple(batch.symbols[index] for index in used.tolist()), records)


def _is_plain(batch: TickBatch) -> bool:
    """Whether it has only sound trades and quotes, which is much quicker to tell than what is wrong."""
    records = batch.records
    return bool(
        len(records)
        and records["kind"].view(np.uint32).max() <= QUOTE  # unsigned, so that a negative is too large
        and records["symbol"].view(np.uint32).max() < len(batch.symbols)
        and records["ts"].view(np.uint64).max() <= MAX_TS
        and np.isfinite(records["price"]).all()
        and not np.isinf(records["ask"]).any()
        and not is_position_name("".join(batch.symbols))
    )


def _faults(batch: TickBatch) -> dict[str, NDArray[np.bool_]]:
    ts, symbol, kind, price, ask = (
        np.ascontiguousarray(batch.records[name]) for name in ("ts", "symbol", "kind", "price", "ask")
    )
    is_event = kind == EVENT
    is_for_all = (symbol == EVERY_SYMBOL) & ((kind == CLOCK) | is_event)
    known = ((symbol >= 0) & (symbol < len(batch.symbols))) | is_for_all
    usable_tick_size = (price >= MIN_TICK_SIZE) & (price <= MAX_TICK_SIZE)
    is_infinite = np.isinf(price) | np.isinf(ask)
    is_of_position = kind == POSITION
    if is_position_name("".join(batch.symbols)):
        is_of_position ^= (
            known
            & np.array([*map(is_position_name, batch.symbols), False]).take(symbol, mode="clip")
            & (symbol >= 0)
        )
    return {
        "a position, and nothing else, is named 'symbol|book'": is_of_position,
        "a price must be a finite number": is_infinite | (np.isnan(price) & (kind == TRADE)),
        "tick_size must be positive": (kind == INSTRUMENT) & ~usable_tick_size,
        "an event's price must be the 32-bit hash of its name": is_event & ~((price >= 0) & (price < 2**32)),
        f"ts must be from 0 to {MAX_TS}": (ts < 0) | (ts > MAX_TS),
        "the symbol's index is not in the batch's table": ~known,
        "unknown kind of record": (kind < TRADE) | (kind > LAST_KIND),
    }


class Ack(_Envelope):
    """The batch is safe with the engine."""

    source: str
    seq: int

    def delayed(self, cause: str) -> Error:
        """Make the reply that explains why this acknowledgement has to wait."""
        return Error(f"{cause}. This batch waits until it can", self.source, self.seq)


class Held(_Envelope):
    """A cluster has the packed batches up to this one, and waits for a shard. Keep them, but send on."""

    source: str
    seq: int


class Error(_Envelope):
    """A message, or a whole batch, was refused."""

    message: str
    source: str | None = None
    seq: int | None = None
    index: int | None = None
    """The position in its batch of the one message that was refused."""
    expected: int | None = None
    """The ``seq`` to send next, when a batch skipped ahead."""
    count: int | None = None
    """How many bad messages this stands for, when a batch has too many to answer one by one."""
    permanent: bool = False
    """This batch will never be taken as it is, so its ``seq`` is still free and resending it is useless."""


Reply = Ack | Held | Error
