"""The hot loop: one batch of records, one tick at a time."""

import numpy as np
from numpy.typing import NDArray

from streamtick.engine.kernel import alerts, clock, lanes, leaps, market, output, price
from streamtick.engine.kernel.layout import (
    ACTIVITY,
    BAD_RECORD,
    CHECK_GRID,
    DECLARE,
    DONE,
    EXTREME,
    FLUSH,
    HOLD,
    NOT_BEGUN,
    OF_MID,
    OF_PRICE,
    PRICE,
    SPREAD,
    TAKE_LEAP,
    Row,
    Rows,
    State,
)
from streamtick.jit.compiled import helper, kernel
from streamtick.jit.reference import by_reference
from streamtick.ticks import CLOCK, EVERY_SYMBOL, GAP, INSTRUMENT, MAX_TS, QUOTE, TRADE

_SKIP = -1


@kernel
def walk(arrays: State, records: Rows, slots: NDArray[np.int64], start: int, start_slot: int) -> int:
    """Apply `records` from `start` on. `slots` gives the slot of each of their symbols.

    Returns DONE, or stops at a record for which Python must do something first. ``state.control`` then says
    where, and calling again from there repeats nothing. `start_slot` resumes a clock mark for every symbol.
    """
    state: State = by_reference(arrays)
    control: Row = arrays.control[0]
    for index in range(start, len(records)):
        record: Row = records[index]
        known = 0 <= record.symbol < len(slots)
        if known and TRADE <= record.kind <= QUOTE:
            slot = slots[record.symbol]
            instrument: Row = arrays.instruments[slot]
            if instrument.now <= record.ts < instrument.next_event:
                instrument.now = record.ts
            else:
                need = _prepare(state, slot, record)
                if need == _SKIP:
                    continue
                if need != DONE:
                    control.record, control.slot = index, slot
                    return need
            path: Row = arrays.paths[slot, OF_PRICE]
            if record.kind == TRADE:
                calls = market.take_trade(instrument, path, record.price)
            else:
                calls = market.take_quote(instrument, path, arrays.paths[slot, OF_MID], record)
            if instrument.inferred:
                market.watch_grid(instrument, state.recent[slot], record.kind, record.price)
                market.watch_grid(instrument, state.recent[slot], record.kind, record.ask)
            if calls and not _follow_up(state, slot, calls):
                control.record, control.slot = index + 1, 0
                return FLUSH
            continue

        control.record = index
        if known and CLOCK <= record.kind <= INSTRUMENT:
            first, end = slots[record.symbol], slots[record.symbol] + 1
        elif record.symbol == EVERY_SYMBOL and record.kind == CLOCK:
            first, end = start_slot if index == start else 0, control.slot_count
        else:
            return BAD_RECORD
        for slot in range(first, end):
            need = _prepare(state, slot, record)
            if need > DONE:
                control.slot = slot
                return need
    return DONE


@helper
def _prepare(state: State, slot: int, record: Row) -> int:
    """All that a record needs, short of taking a tick's prices. DONE means that they may now be taken."""
    instrument: Row = state.instruments[slot]
    is_tick = record.kind <= QUOTE
    if record.kind == INSTRUMENT:
        return DECLARE
    if not 0 <= record.ts <= MAX_TS:
        instrument.invalid += 1
        return _SKIP
    if instrument.holding:
        return HOLD
    if instrument.now == NOT_BEGUN and not is_tick:
        return _SKIP
    if instrument.has_leap and leaps.settle(instrument, record):
        return TAKE_LEAP
    if is_tick and leaps.hold_if_wild(instrument, record):
        return _SKIP
    if is_tick and instrument.now - record.ts > instrument.max_late:
        instrument.late += 1
        return _SKIP
    if instrument.doubt >= market.DOUBT_LIMIT:
        return CHECK_GRID
    need = clock.advance(state, slot, max(record.ts, instrument.now))
    if need != DONE:
        return need
    leaps.keep_watch(instrument)
    if record.kind == GAP:
        clock.go_stale(state, slot, instrument.now, False)
    if is_tick and instrument.now < instrument.opens:
        instrument.outside_hours += 1
        return _SKIP
    return DONE


@helper
def _follow_up(state: State, slot: int, calls: int) -> bool:
    """Do what a tick called for. False if the output has no room for another event."""
    instrument: Row = state.instruments[slot]
    price_lane: Row = state.lanes[slot, PRICE]
    if calls & (market.FIRST_PRICE | market.FIRST_SPREAD):
        alerts.resume(state, slot)
    if calls & market.FIRST_PRICE:
        if not price_lane.live:
            lanes.start(state.lanes[slot, ACTIVITY], instrument.now)
        lanes.start(price_lane, instrument.now)
        if instrument.has_extremes:
            lanes.start(state.lanes[slot, EXTREME], instrument.now)
    if calls & market.FIRST_SPREAD:
        lanes.start(state.lanes[slot, SPREAD], instrument.now)
    if calls & market.ALARM:
        alerts.check_fences(state, slot)
    if calls & market.PRICE_STEP:
        price.close(state, slot, instrument.now)
    if calls != market.PRICE_STEP or price_lane.wants_fit:
        instrument.next_event = 0
    return output.has_room(state)
