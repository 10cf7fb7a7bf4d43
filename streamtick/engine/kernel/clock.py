"""Move one instrument through time: close its bars, swap its fits in, and notice silence."""

import math

from streamtick.engine.kernel import dispatch
from streamtick.engine.risk import alerts
from streamtick.engine.state import rows, schedules
from streamtick.engine.state.layout import (
    ALERT_INDEX,
    ASK_FIT,
    DONE,
    FILTER_COUNT,
    FLUSH,
    KEPT,
    NEVER,
    NEXT_SESSION,
    NO_BOUND,
    NOW,
    OF_MID,
    OF_PRICE,
    SWAP_FIT,
    Row,
    State,
)
from streamtick.jit.compiled import helper
from streamtick.ticks import MAX_TS, SECOND

GONE_STALE = ALERT_INDEX["stale"]

# Events due at the same moment happen in this order.
_BAR_ENDS, _SWAP, _SILENCE, _HOURS_END = range(4)


@helper
def advance(state: State, slot: int, ts: int) -> int:
    """Do all that is due up to `ts`, and leave capacity for one more event.

    Returns DONE, or what Python must do before this is called again.
    """
    instrument: Row = state.instruments[slot]
    control: Row = state.control[0]
    while True:
        if not rows.has_capacity(state):
            return FLUSH
        for which in range(FILTER_COUNT):
            schedule: Row = state.schedules[slot, which]
            if schedule.changed:
                _refresh(state, slot, which)
            if schedule.wants_fit:
                control.filter = which
                return ASK_FIT
        when, event, which = _next_event(state, slot)
        if when > ts:
            instrument.now = ts
            instrument.next_event = 0 if ts < instrument.opens else min(when, MAX_TS + 1)
            return DONE
        instrument.now = max(instrument.now, when)
        if event == _BAR_ENDS:
            _close_bar(state, slot, which, when)
        elif event == _SWAP:
            control.filter = which
            return SWAP_FIT
        else:
            go_stale(state, slot, when, event == _HOURS_END)
            if event == _HOURS_END:
                control.ts = ts
                return NEXT_SESSION


@helper
def go_stale(state: State, slot: int, ts: int, on_schedule: bool) -> None:
    """Stop scoring, take back the bars of silence, and say so once."""
    instrument: Row = state.instruments[slot]
    path: Row = state.paths[slot, OF_PRICE]
    mid_path: Row = state.paths[slot, OF_MID]
    was_live = path.begun or mid_path.begun
    for which in range(FILTER_COUNT):
        schedule: Row = state.schedules[slot, which]
        if not schedule.live:
            continue
        if schedule.count > schedule.kept and not schedules.bar_has_tick(instrument, schedule):
            schedule.count = schedule.kept
            _copy_learned(state, slot, which, KEPT, NOW)
            _refresh(state, slot, which)
        schedule.kept, schedule.live, schedule.bar_end = schedule.count, False, NEVER
        if schedule.published:
            dispatch.publish(which, state, slot, ts)
    # The old price and quote must not start the next bar, or the gap would be scored when fresh ones came.
    path.begun = mid_path.begun = path.scoring = mid_path.scoring = False
    instrument.changes = instrument.widest = 0
    instrument.next_event = 0
    if not was_live:
        return
    if not on_schedule:  # the end of trading hours is no cause for alarm
        numbers = ((ts - instrument.last_tick) / SECOND, instrument.stale_after / SECOND, math.nan)
        alerts.keep_raised(state, slot, GONE_STALE, ts, NEVER, numbers)
    alerts.clear_at_gap(state, slot, ts)
    instrument.most_changes = instrument.most_spread = NO_BOUND
    mid_path.floor, mid_path.ceiling = -NO_BOUND, NO_BOUND


@helper
def _next_event(state: State, slot: int) -> tuple[int, int, int]:
    """Its time, its kind and its filter."""
    instrument: Row = state.instruments[slot]
    earliest = (instrument.closes, _HOURS_END, 0)
    for which in range(FILTER_COUNT):
        schedule: Row = state.schedules[slot, which]
        silence = instrument.last_tick + instrument.stale_after if schedule.live else NEVER
        for when, event in ((schedule.bar_end, _BAR_ENDS), (schedule.swap_at, _SWAP), (silence, _SILENCE)):
            if when < earliest[0] or (when == earliest[0] and event < earliest[1]):
                earliest = (when, event, which)
    return earliest


@helper
def _close_bar(state: State, slot: int, which: int, ts: int) -> None:
    schedule: Row = state.schedules[slot, which]
    if schedule.count == schedule.kept and not schedules.bar_has_tick(state.instruments[slot], schedule):
        _copy_learned(state, slot, which, NOW, KEPT)
    dispatch.close(which, state, slot, ts)
    schedule.bar_end += schedule.bar
    alerts.clear_expired(state, slot, ts)


@helper
def _refresh(state: State, slot: int, which: int) -> None:
    dispatch.refresh(which, state, slot)
    schedule: Row = state.schedules[slot, which]
    schedule.changed = False


@helper
def _copy_learned(state: State, slot: int, which: int, source: int, target: int) -> None:
    """Copy what a filter has learned online from NOW to KEPT before a silence, or back after an outage."""
    schedule: Row = state.schedules[slot, which]
    state.gauges[slot, target, which] = state.gauges[slot, source, which]
    for track in range(schedule.track, schedule.track + schedule.track_count):
        for level in range(state.calibrators.shape[3]):
            state.calibrators[slot, target, track, level] = state.calibrators[slot, source, track, level]
    dispatch.copy_learned(which, state, slot, source, target)
