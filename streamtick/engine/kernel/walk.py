"""The hot loop, which applies a batch of records to the state, one tick at a time."""

import numpy as np
from numpy.typing import NDArray

from streamtick.engine.kernel import clock, dispatch, jumps, outages, ticks
from streamtick.engine.risk import lateness
from streamtick.engine.state import rows
from streamtick.engine.state.layout import (
    ADJUST,
    ANNOUNCE,
    BAD_RECORD,
    CHECK_GRID,
    DECLARE,
    DISCARD,
    DONE,
    FILTER_COUNT,
    FIRST_PRICE,
    FIRST_QUOTE,
    FLUSH,
    HOLD,
    NEW_PRICE,
    NOT_BEGUN,
    OF_MID,
    OF_PRICE,
    PASSED_BOUND,
    PRICE,
    PRICE_STEP,
    TAKE_JUMP,
    WARN_OF_COARSE_DATA,
    Row,
    Rows,
    State,
)
from streamtick.jit.compiled import by_reference, helper, kernel
from streamtick.ticks import CLOCK, EVENT, EVERY_SYMBOL, GAP, INSTRUMENT, MAX_TS, QUOTE, REMOVE, TRADE

_SKIP = -1


@kernel
def walk(arrays: State, records: Rows, slots: NDArray[np.int64], start: int, start_slot: int) -> int:
    """Apply `records` from `start` on. `slots` gives the slot of each of their symbols, or -1.

    Returns DONE, or stops at a record for which Python must do something first. ``state.control`` then says
    where, and calling again from there repeats nothing. `start_slot` resumes a clock mark for every symbol.
    """
    state: State = by_reference(arrays)
    control: Row = arrays.control[0]
    for index in range(max(start, 0), len(records)):  # so the compiler knows that no index is from the end
        record: Row = records[index]
        kind = record.kind
        known = 0 <= record.symbol < len(slots) and slots[record.symbol] >= 0
        if known and TRADE <= kind <= QUOTE:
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
            if kind == TRADE:
                events = ticks.take_trade(instrument, path, arrays.paths[slot, OF_MID], record)
            else:
                events = ticks.take_quote(instrument, path, arrays.paths[slot, OF_MID], record)
            if instrument.inferred:
                ticks.watch_grid(instrument, state.recent[slot], record.kind, record.price)
                ticks.watch_grid(instrument, state.recent[slot], record.kind, record.ask)
            if events and not _follow_up(state, slot, events):
                control.record, control.slot = index + 1, 0
                return FLUSH
            continue

        control.record = index
        if known and CLOCK <= record.kind <= INSTRUMENT:
            first, end = slots[record.symbol], slots[record.symbol] + 1
        elif record.symbol == EVERY_SYMBOL and record.kind == CLOCK:
            first, end = start_slot if index == start else 0, control.slot_count
        elif record.kind == EVENT and (known or record.symbol == EVERY_SYMBOL):
            control.slot = slots[record.symbol] if known else EVERY_SYMBOL
            return ANNOUNCE if 0 <= record.ts <= MAX_TS and 0 <= record.price < 2.0**32 else BAD_RECORD
        elif known and record.kind == REMOVE:
            control.slot = slots[record.symbol]
            if not rows.has_capacity(state):
                return FLUSH
            outages.retire(state, control.slot)
            return DISCARD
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
    if instrument.awaits_tick_size:
        return HOLD
    if instrument.now == NOT_BEGUN and not is_tick:
        return _SKIP
    if instrument.has_jump and jumps.settle(instrument, record):
        return TAKE_JUMP
    if is_tick and not instrument.takes_bars and jumps.hold_if_far(instrument, record):
        return _SKIP
    if is_tick and lateness.is_too_late(instrument, record):
        lateness.note(instrument, record)
        instrument.late += 1
        return _SKIP
    if instrument.off_grid >= ticks.OFF_GRID_LIMIT:
        return CHECK_GRID
    if instrument.has_coarse_data:
        return WARN_OF_COARSE_DATA
    need = clock.advance(state, slot, max(record.ts, instrument.now))
    if need != DONE:
        return need
    jumps.keep_watch(instrument)
    if record.kind == GAP:
        outages.go_stale(state, slot, outages.CLOSED if instrument.takes_bars else outages.GAP)
    if is_tick and instrument.now < instrument.opens:
        instrument.outside_hours += 1
        return _SKIP
    if is_tick and 0 < instrument.adjusts_at <= record.ts:
        return ADJUST
    if instrument.adjusts_at:
        instrument.next_event = min(instrument.next_event, instrument.adjusts_at)
    if is_tick:
        lateness.note(instrument, record)
        if instrument.takes_bars:
            clock.end_bars_now(state, slot)
    return DONE


@helper
def _follow_up(state: State, slot: int, events: int) -> bool:
    """Do what a tick has set off. False if the output has no capacity for another event."""
    instrument: Row = state.instruments[slot]
    price_schedule: Row = state.schedules[slot, PRICE]
    if events & (NEW_PRICE | FIRST_QUOTE):
        events |= FIRST_PRICE if events & NEW_PRICE and not price_schedule.live else 0
        outages.resume(state, slot, events)
        if events & FIRST_PRICE:
            dispatch.check_gap(state, slot)
    if events & PASSED_BOUND:
        for which in range(FILTER_COUNT):
            if state.schedules[slot, which]["starts_on"]:
                dispatch.check_bounds(which, state, slot)
    if events & PRICE_STEP:
        dispatch.close(PRICE, state, slot, instrument.now)
    if events != PRICE_STEP or price_schedule.wants_fit:
        instrument.next_event = 0
    return rows.has_capacity(state)
