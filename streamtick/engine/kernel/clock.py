"""Move one instrument through time: close its bars, swap its fits in, and notice silence."""

from streamtick.engine.kernel import activity, alerts, extreme, keeping, lanes, output, price, scale, spread
from streamtick.engine.kernel.layout import (
    ACTIVITY,
    ASK_FIT,
    DONE,
    FLUSH,
    KEPT,
    LANE_COUNT,
    NEVER,
    NEXT_SESSION,
    NOW,
    OF_MID,
    OF_PRICE,
    PRICE,
    SPREAD,
    SWAP_FIT,
    Row,
    State,
)
from streamtick.jit.compiled import helper
from streamtick.ticks import MAX_TS

# Events due at the same moment happen in this order.
_BAR_ENDS, _SWAP, _SILENCE, _HOURS_END = range(4)


@helper
def advance(state: State, slot: int, ts: int) -> int:
    """Do all that is due up to `ts`, and leave room for one more event.

    Returns DONE, or what Python must do before this is called again.
    """
    instrument: Row = state.instruments[slot]
    control: Row = state.control[0]
    while True:
        if not output.has_room(state):
            return FLUSH
        for which in range(LANE_COUNT):
            lane: Row = state.lanes[slot, which]
            if lane.changed:
                _refresh(state, slot, which)
            if lane.wants_fit:
                control.lane = which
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
            control.lane = which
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
    for which in range(LANE_COUNT):
        lane: Row = state.lanes[slot, which]
        if not lane.live:
            continue
        if lane.count > lane.kept and not lanes.bar_has_tick(instrument, lane):
            lane.count = lane.kept
            keeping.copy(state, slot, which, KEPT, NOW)
            _refresh(state, slot, which)
        lane.kept, lane.live, lane.bar_end = lane.count, False, NEVER
        if not lane.published:
            continue
        if which == PRICE:
            closed: Row = state.prices[slot]
            closed.after_gap = True
            price.publish(state, slot, ts)
        elif which == ACTIVITY:
            activity.publish(state, slot, ts)
        elif which == SPREAD:
            spread.publish(state, slot, ts)
        else:
            extreme.publish(state, slot, ts)
    # The old price and quote must not start the next bar, or the gap would be scored when fresh ones came.
    path.begun = mid_path.begun = path.scoring = mid_path.scoring = False
    instrument.changes = instrument.widest = 0
    instrument.next_event = 0
    if was_live:
        alerts.suspend(state, slot, ts, on_schedule)


@helper
def _next_event(state: State, slot: int) -> tuple[int, int, int]:
    """Its time, its kind and its lane."""
    instrument: Row = state.instruments[slot]
    earliest = (instrument.closes, _HOURS_END, 0)
    for which in range(LANE_COUNT):
        lane: Row = state.lanes[slot, which]
        silence = instrument.last_tick + instrument.stale_after if lane.live else NEVER
        for when, event in ((lane.bar_end, _BAR_ENDS), (lane.swap_at, _SWAP), (silence, _SILENCE)):
            if when < earliest[0] or (when == earliest[0] and event < earliest[1]):
                earliest = (when, event, which)
    return earliest


@helper
def _close_bar(state: State, slot: int, which: int, ts: int) -> None:
    lane: Row = state.lanes[slot, which]
    if lane.count == lane.kept and not lanes.bar_has_tick(state.instruments[slot], lane):
        keeping.copy(state, slot, which, NOW, KEPT)
    if which == PRICE:
        price.close(state, slot, ts)
    elif which == SPREAD:
        spread.close(state, slot, ts)
    elif which == ACTIVITY:
        activity.close(state, slot, ts)
    else:
        extreme.close(state, slot, ts)
    lane.bar_end += lane.bar
    alerts.clear_quiet(state, slot, ts)


@helper
def _refresh(state: State, slot: int, which: int) -> None:
    if which == PRICE:
        scale.refresh(state, slot)
    elif which == ACTIVITY:
        activity.refresh(state, slot)
    elif which == SPREAD:
        spread.refresh(state, slot)
    else:
        extreme.refresh(state, slot)
    lane: Row = state.lanes[slot, which]
    lane.changed = False
