"""The `Engine`, which runs the compiled kernel over ticks and does whatever the kernel stops to ask for."""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from streamtick.config import Config
from streamtick.engine import snapshot
from streamtick.engine.adjustments import Adjustments
from streamtick.engine.coarse_data import warn_of_coarse_data
from streamtick.engine.events import Events
from streamtick.engine.kernel.walk import walk
from streamtick.engine.loading import load_kernels
from streamtick.engine.memory import Memory
from streamtick.engine.output.batch import SignalBatch
from streamtick.engine.output.outbox import Chunk, Outbox, alert_signal
from streamtick.engine.portfolio.books import Published
from streamtick.engine.portfolio.readings import Reader
from streamtick.engine.portfolio.stage import BookStage
from streamtick.engine.refits import FinishedFit, InlineExecutor, Refits
from streamtick.engine.risk.positions import limit_warnings
from streamtick.engine.state import layout
from streamtick.engine.state.layout import assign
from streamtick.engine.tick_sizes import TickSizes
from streamtick.engine.views import DROPS, InstrumentView
from streamtick.errors import InputError
from streamtick.registry import FILTERS
from streamtick.signals import AlertSignal, Signal, WhatIf
from streamtick.ticks import (
    ADJUSTMENT,
    CLOCK,
    CONTRACT,
    EVERY_SYMBOL,
    GAP,
    MAIN_BOOK,
    MAX_TS,
    RECORD,
    REMOVE,
    Adjustment,
    Clock,
    Contract,
    Event,
    Gap,
    Position,
    Quote,
    Records,
    Remove,
    TickBatch,
    Trade,
    coarser_unit,
    is_position_name,
    times_reached,
)

log = logging.getLogger(__name__)

_FILTER_NAMES = tuple(FILTERS)
_COUNTERS = (
    "instrument.late",
    "instrument.invalid",
    "instrument.inferred",
    ".grid_is_coarse",
    ".alert_seq",
    ".schedule.seq",
)


class Engine:
    """Turns ticks into signals, for any number of instruments. Use it from one thread at a time.

    Args:
        config: The settings.
        executor: Where the models are fitted again from time to time. By default, in the calling thread.
        wait_for_fits: If True, a new fit takes effect a fixed time after it was asked for, by the ticks' own
            clock, and the engine waits for it if need be. Results are then reproducible. If False, as suits a
            live feed, ticks never wait, and a fit takes effect when it is ready.

    >>> engine = Engine(Config(tick_size=0.01))
    >>> for second, price in [(0, 181.52), (12, 181.55), (25, 181.54)]:
    ...     signals = engine.on_trade("IBM", second * 10**9, price)
    >>> [(signal.kind, signal.state, signal.price, signal.move) for signal in signals]
    [('price', 'warming', 181.55, 3)]
    """

    def __init__(
        self, config: Config | None = None, executor: Executor | None = None, *, wait_for_fits: bool = True
    ) -> None:
        if not isinstance(config, Config | None):
            raise TypeError(f"expected a Config, as in Engine(Config(...)), got {type(config).__name__}")
        self.config = config or Config()
        self._has_seen_time = False
        self._memory = Memory(self.config)
        self._refits = Refits(self._memory, executor or InlineExecutor(), wait=wait_for_fits)
        self._tick_sizes = TickSizes(self._memory, self._refits)
        self._events = Events(self._memory)
        self._adjustments = Adjustments(self._memory, self._tick_sizes)
        self._removed: set[str] = set()
        self._counts_removed: Counter[str] = Counter()  # so that the totals never fall
        self._advised_bars: set[str] = set()
        self._parts: list[Chunk | Signal] = []
        self._stage = BookStage(self._memory, self._declare)
        self._table: tuple[str, ...] = ()
        self._slots = np.empty(0, np.int64)
        for warning in limit_warnings(self.config):
            log.warning("%s", warning)
        if any(
            each.hours and each.clock == "bar" and each.schedule("price").bar > each.day
            for each in self.config.variants()
        ):
            log.warning("a price bar that is longer than the trading day never closes: leave out the hours")
        load_kernels(self._memory)
        self._outbox = Outbox(self._memory)

    def process(self, batch: TickBatch, fits: Iterable[FinishedFit] | None = None) -> SignalBatch:
        """Take a batch of ticks, as `streamtick.read_ticks` yields, and return the signals that they cause.

        Most ticks cause none, since a forecast is made only when a bar closes.
        """
        if not isinstance(batch, TickBatch) or batch.records.dtype != RECORD:
            raise TypeError(f"expected a TickBatch, as read_ticks yields, got {type(batch).__name__}")
        records = batch.records
        if (batch.symbols != self._table or not self._table) and (batch.symbols or len(records)):
            self._memory.reserve(batch.symbols)
            slots = [
                -1 if is_position_name(name) or name in self._removed else self._slot_of(name)
                for name in batch.symbols
            ]
            self._slots, self._table = np.array(slots, np.int64), batch.symbols
        # Given `fits`, exactly those are swapped in, so that a run can be recorded and repeated. New fits
        # then wait for `finished_fits`.
        for fit in self._refits.finished() if fits is None else fits:
            if self._refits.make_due(fit):
                self._nudge(self._memory.slots[fit.symbol])
        if len(records):
            if not self._has_seen_time:
                self._check_unit(int(times_reached(records).max()))
            # Any other layout of array would have the kernel compiled again.
            batch = batch if records.flags.carray else TickBatch(batch.symbols, records.copy())
            self._stage.take(batch, lambda part: self._walk(part, self._slots), self._publish)
        if fits is None:
            self._refits.start()
        self._flush()
        stage = self._stage
        parts, self._parts, answers, stage.answers = self._parts, [], stage.answers, []
        return SignalBatch(parts, self._outbox.messages, stage.sequencer.is_running, answers)

    def on_trade(self, symbol: str, ts: int, price: float, size: float | None = None) -> SignalBatch:
        """Take one trade, and return the signals that it causes. `ts` is in nanoseconds since the epoch."""
        return self._take(Trade(symbol, ts, price, size))

    def on_quote(
        self,
        symbol: str,
        ts: int,
        bid: float | None,
        ask: float | None,
        bid_size: float | None = None,
        ask_size: float | None = None,
    ) -> SignalBatch:
        """Take the best bid and ask, and return the signals that they cause. None is an empty side."""
        return self._take(Quote(symbol, ts, bid, ask, bid_size, ask_size))

    def on_clock(self, ts: int, symbols: Iterable[str] | None = None) -> SignalBatch:
        """Say that time has reached `ts`, for these symbols or for all, and close the bars that end by then.

        The engine has no clock of its own, so without this a quiet instrument's bar waits for its next tick.
        """
        named = (symbols,) if isinstance(symbols, str) else None if symbols is None else tuple(symbols)
        return self._take(Clock(ts, named))

    def on_gap(self, symbol: str, ts: int) -> SignalBatch:
        """Say that a symbol's ticks are missing from `ts` on. It is then stale until its next tick."""
        return self._take(Gap(symbol, ts))

    def on_event(self, ts: int, name: str, symbol: str | None = None) -> SignalBatch:
        """Say that news is scheduled at `ts`, for one symbol or for all. The VaR widens ahead of it."""
        return self._take(Event(ts, name, symbol))

    def on_position(self, symbol: str, ts: int, size: float, book: str = MAIN_BOOK) -> SignalBatch:
        """Say that a book holds `size` of a symbol from `ts` on. A past time, such as 0, means now."""
        return self._take(Position(symbol, ts, size, book))

    def on_adjustment(
        self, symbol: str, ts: int, split: float | None = None, offset: float | None = None
    ) -> SignalBatch:
        """Say that a split or a roll takes effect at `ts`. `streamtick.ticks.Adjustment` has the terms."""
        return self._take(Adjustment(symbol, ts, split, offset))

    def remove(self, symbol: str) -> SignalBatch:
        """Forget an instrument, and free its memory. Its last signals say that it is stale."""
        return self.process(TickBatch.from_messages([Remove(symbol)]))

    def what_if(
        self,
        trades: Mapping[str, float] | None = None,
        shocks: Mapping[str, float] | None = None,
        *,
        book: str = MAIN_BOOK,
    ) -> WhatIf:
        """A book's risk after some trades, without making them, and its P&L under some shocks.

        Args:
            trades: By symbol, how much would be bought, or if negative sold.
            shocks: By symbol, a move as a share of the price, such as -0.05. The other instruments move
                as they usually would.
        """
        return self._stage.what_if(trades, shocks, book)

    def announced_after(self, now: int, most: int) -> list[tuple[int, int, str | None]]:
        """The next so many announced events: each one's time, the hash of its name, and its symbol."""
        return self._events.announced_after(now, most)

    def finished_fits(self) -> list[FinishedFit]:
        """Start the fits that are wanted, and take those that have finished, for the next `process`."""
        return self._refits.finished()

    def ask_again(self, executor: Executor) -> None:
        """Run fits on another executor from now on, starting with those that are under way."""
        self._refits.ask_again(executor)

    def export(self, symbols: Sequence[str] | None = None) -> snapshot.Snapshot:
        """Copy the whole state of these instruments, or of all."""
        chosen = self.symbols if symbols is None else symbols
        taken = snapshot.take(self._memory, self._refits, self._tick_sizes.held, self._events, chosen)
        return replace(taken, adjustments=list(map(self._adjustments.export, chosen)))

    def restore(self, saved: snapshot.Snapshot) -> None:
        """Carry on with exported instruments, asking again for their fits. Others are left as they are.

        The caller must know that no difference in the settings changes what their state means.
        """
        snapshot.restore(self._memory, self._refits, self._tick_sizes.held, self._events, saved)
        self._removed.difference_update(saved.symbols)
        self._table = ()  # so that the next batch finds their slots
        for symbol, own in zip(saved.symbols, saved.adjustments or [()] * len(saved.symbols), strict=True):
            self._adjustments.restore(symbol, own)
            self._adjustments.schedule(self._memory.slots[symbol])

    def export_books(self) -> dict[str, Any] | None:
        """Copy the state of the books, if there is any."""
        return self._stage.export()

    def restore_books(self, saved: dict[str, Any] | None) -> None:
        """Carry on with exported books, once all the instruments are restored, or with none."""
        self._stage.restore(saved)

    def leave_books(self) -> None:
        """Ignore positions until `restore_books`: the books are kept elsewhere, or will be restored."""
        if self._stage.keeps_books:
            self._stage = BookStage(self._memory, self._declare, keeps_books=False)

    def warn_of_unpriced(self) -> None:
        """Log the positions that have had no price."""
        self._stage.books.warn_of_unpriced()

    @property
    def books(self) -> tuple[str, ...]:
        """The names of its books."""
        return tuple(self._stage.books.names)

    @property
    def ticks(self) -> int:
        """How many trades and quotes have been taken."""
        return int(self._memory.state.instruments["ticks"].sum()) + self._counts_removed["ticks"]

    @property
    def drops(self) -> dict[str, int]:
        """How many ticks were left out, by reason: ``late``, ``outside_hours`` and ``invalid``."""
        return {
            reason: int(self._memory.state.instruments[reason].sum()) + self._counts_removed[reason]
            for reason in DROPS
        }

    @property
    def alerts(self) -> list[AlertSignal]:
        """The alerts that are active now, as they were raised."""
        states, symbols = self._memory.state.alerts, self._memory.symbols
        found = [
            alert_signal(symbols[slot], reason, states[slot, reason])
            for slot, reason in np.argwhere(states["active"])
        ]
        return sorted(found + self._stage.books.alerts, key=lambda alert: (alert.symbol, alert.seq))

    @property
    def symbols(self) -> tuple[str, ...]:
        """Its instruments."""
        return tuple(self._memory.symbols)

    def __getitem__(self, symbol: str) -> InstrumentView:
        """One instrument's counts and models, as in ``engine["IBM"].price``."""
        if symbol not in self._memory.slots:
            raise KeyError(f"the engine has had no ticks of {symbol!r}")
        return InstrumentView(self._memory, self._memory.slots[symbol])

    def __contains__(self, symbol: object) -> bool:
        return symbol in self._memory.slots

    def __iter__(self) -> Iterator[str]:
        return iter(self.symbols)

    def _take(self, message: Trade | Quote | Clock | Gap | Event | Adjustment | Position) -> SignalBatch:
        if not isinstance(message.ts, int | np.integer) or not 0 <= message.ts <= MAX_TS:
            raise InputError(f"ts must be an integer of nanoseconds since the epoch, got {message.ts!r}")
        return self.process(TickBatch.from_messages([message]))

    def _check_unit(self, ts: int) -> None:
        """Only a warning, since a simulation may well begin in 1970."""
        self._has_seen_time = ts > 0
        if unit := coarser_unit(ts):
            log.warning("ts must be in nanoseconds since the epoch, and %d looks like %s", ts, unit)

    def _declare(self, contract: Contract) -> None:
        """A price signal's own `position` needs the multiplier too."""
        slot = self._memory.slots.get(contract.symbol)
        if slot is not None and contract.multiplier not in (
            None,
            self._memory.instrument(slot)["multiplier"],
        ):
            if self._memory.configs[slot].position:
                self._settle_output()
            self._memory.instrument(slot)["multiplier"] = contract.multiplier
            self._memory.configure(slot)

    def _publish(self, signals: Published) -> None:
        self._flush()
        self._parts += signals

    def _walk(self, records: Records, slots: NDArray[np.int64]) -> int:
        """Returns how many records it took: all, or those before the first that is for the books."""
        control, index, slot = self._memory.control, 0, 0
        while (need := walk(self._memory.state, records, slots, index, slot)) != layout.DONE:
            index, slot = int(control["record"]), int(control["slot"])
            match need:
                case layout.FLUSH:
                    self._flush()
                case layout.ASK_FIT:
                    self._refits.ask(slot, _FILTER_NAMES[control["filter"]])
                case layout.SWAP_FIT:
                    self._flush()
                    self._parts.append(self._refits.swap(slot, _FILTER_NAMES[control["filter"]]))
                case layout.NEXT_SESSION:
                    self._memory.set_session(slot, int(control["ts"]))
                case layout.NEXT_EVENTS:
                    self._events.refill(slot, int(control["ts"]))
                case layout.ANNOUNCE:
                    self._events.announce(slot, int(records[index]["ts"]), int(records[index]["price"]))
                    index, slot = index + 1, 0
                case layout.ADJUST:
                    self._settle_output()
                    self._adjustments.apply(slot, records[index])
                case layout.DISCARD:
                    self._discard(slot)
                    index, slot = index + 1, 0
                case layout.CHECK_GRID:
                    self._tick_sizes.check_grid(slot)
                case layout.WARN_OF_COARSE_DATA:
                    warn_of_coarse_data(self._memory, slot, self._advised_bars)
                case layout.TAKE_JUMP:
                    self._walk(self._accept_jump(slot), np.array([slot]))
                case layout.DECLARE:
                    self._release(slot, self._tick_sizes.declare(slot, float(records[index]["price"])))
                    index, slot = index + 1, 0
                case layout.HOLD:
                    self._release(slot, self._tick_sizes.hold(slot, records[index]))
                    for_all = records[index]["symbol"] == EVERY_SYMBOL
                    index, slot = (index, slot + 1) if for_all else (index + 1, 0)
                case _ if records[index]["kind"] >= CONTRACT:
                    return index
                case _:
                    index, slot = index + self._take_unusual(records, index, slots), 0
        return len(records)

    def _take_unusual(self, records: Records, index: int, slots: NDArray[np.int64]) -> bool:
        """An adjustment, or a record of a symbol that was removed. False if the kernel must still take it."""
        place, kind = records[index]["symbol"], records[index]["kind"]
        if slots is self._slots and 0 <= place < len(slots) and kind >= 0:
            if (symbol := self._table[place]) in self._removed:
                if kind in (CLOCK, GAP, REMOVE):
                    return True
                self._removed.remove(symbol)
                slots[place] = self._slot_of(symbol)
                return False
            if kind == ADJUSTMENT and slots[place] >= 0:
                message = next(TickBatch(self._table, records[index : index + 1]).messages())
                self._adjustments.announce(slots[place], cast(Adjustment, message))
                return True
        raise InputError(f"record {index} has an unknown kind or symbol: {records[index]}")

    def _slot_of(self, symbol: str) -> int:
        if symbol not in self._memory.slots:
            self._adjustments.schedule(self._memory.slot_of(symbol))
        return self._memory.slots[symbol]

    def _settle_output(self) -> None:
        """Rows name their instruments by slot, so those in hand are decoded before a slot changes."""
        self._flush()
        self._parts = list(SignalBatch(self._parts, self._outbox.messages))
        self._outbox.renew(self._memory)

    def _discard(self, slot: int) -> None:
        self._settle_output()
        memory, held = self._memory, self._tick_sizes.held
        symbol, last = memory.symbols[slot], len(memory.symbols) - 1
        if not any((counts := self[symbol].counts).values()):
            log.warning("%s was to be removed, but has had no ticks: a name must match exactly", symbol)
        self._counts_removed.update(counts)
        self._refits.remove(slot, last)
        self._events.remove(slot, last)
        self._adjustments.restore(symbol, ())
        held.pop(slot, None)
        if last in held:
            held[slot] = held.pop(last)
        memory.remove(slot)
        self._removed.add(symbol)
        self._slots[self._slots == slot] = -1
        self._slots[self._slots == last] = slot
        self._stage.reader = Reader(memory)

    def _flush(self) -> None:
        if chunk := self._outbox.take():
            self._parts.append(chunk)

    def _nudge(self, slot: int) -> None:
        """Give one instrument a clock mark at its own latest time."""
        now = max(int(self._memory.instrument(slot)["now"]), 0)
        self._walk(np.array([(now, 0, CLOCK, *[math.nan] * 4)], RECORD), np.array([slot]))

    def _accept_jump(self, slot: int) -> Records:
        """The tick that was held for its time, as symbol 0. If it is behind the first, that one was wrong."""
        instrument = self._memory.instrument(slot)
        ts = int(instrument["jump_ts"])
        records = np.array([(ts, 0, instrument["jump_kind"], *instrument["jump_numbers"])], RECORD)
        if ts < instrument["now"]:
            snapshot.start_over(self._memory, slot, keeping=_COUNTERS)
            instrument["invalid"] += 1
        assign(instrument, has_jump=False, believed_ts=ts)
        return records

    def _release(self, slot: int, held: Records | None) -> None:
        if held is not None:
            self._walk(held, np.array([slot]))
