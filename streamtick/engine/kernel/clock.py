"""Move one instrument through time: close its bars, swap its fits in, and notice silence."""

from streamtick.engine.kernel import dispatch, outages
from streamtick.engine.risk import alerts
from streamtick.engine.state import rows, schedules
from streamtick.engine.state.layout import (
    ASK_FIT,
    DONE,
    FILTER_COUNT,
    FLUSH,
    KEPT,
    NEVER,
    NEXT_EVENTS,
    NEXT_SESSION,
    NOW,
    SWAP_FIT,
    Row,
    State,
)
from streamtick.jit.compiled import helper, prefetch
from streamtick.ticks import DAY, MAX_TS

# Events due at the same moment happen in this order.
_BAR_ENDS, _SWAP, _SILENCE, _HOURS_END, _REFILL = range(5)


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
                dispatch.refresh(which, state, slot)
                schedule.changed = False
            if schedule.wants_fit:
                control.filter = which
                return ASK_FIT
        when, event, which = _next_event(state, slot)
        if when > ts:
            instrument.now = ts
            is_watched = ts < instrument.opens or instrument.takes_bars
            instrument.next_event = 0 if is_watched else min(when, MAX_TS + 1)
            return DONE
        instrument.now = max(instrument.now, when)
        if event == _BAR_ENDS:
            _close_bar(state, slot, which, when)
            # Only at a bar's close, so that it does not depend on clock marks, and after the last of that
            # moment.
            if outages.has_silent_input(state, slot) and _next_event(state, slot)[0] > when:
                outages.drop_silent_inputs(state, slot, state.schedules[slot, which]["bar"])
        elif event == _SWAP:
            control.filter = which
            return SWAP_FIT
        elif event == _REFILL:
            control.ts = when if outages.is_live(state, slot) else ts  # nothing reads them in between
            return NEXT_EVENTS
        elif event == _HOURS_END and instrument.stays_open and outages.is_live(state, slot):
            control.ts = when
            return NEXT_SESSION
        else:
            outages.go_stale(state, slot, outages.CLOSED if event == _HOURS_END else outages.SILENCE)
            if event == _HOURS_END:
                control.ts = ts
                return NEXT_SESSION


@helper
def end_bars_now(state: State, slot: int) -> None:
    """Let a trade that stands for a bar say when that bar ends, which need not be on a round time."""
    for which in range(FILTER_COUNT):
        schedule: Row = state.schedules[slot, which]
        if schedule.live:
            schedule.bar_end = state.instruments[slot]["now"] + 1


@helper
def _next_event(state: State, slot: int) -> tuple[int, int, int]:
    """Its time, its kind and its filter."""
    instrument: Row = state.instruments[slot]
    earliest = (instrument.closes, _HOURS_END, 0)
    if instrument.events_until < instrument.closes:
        earliest = (instrument.events_until, _REFILL, 0)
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
    prefetch(state.calibrators[slot, NOW, schedule.track : schedule.track + schedule.track_count])
    prefetch(state.gauges[slot, NOW, which])
    if not schedule.is_backed_up and not schedules.bar_has_tick(state, slot, schedule):
        outages.copy_learned(state, slot, which, NOW, KEPT)
        schedule.is_backed_up = True
    dispatch.close(which, state, slot, ts)
    # A minute without a bar is a quiet one, but a day without one is a weekend or a holiday.
    waits = state.instruments[slot]["takes_bars"] and schedule.bar >= DAY
    schedule.bar_end = NEVER if waits else schedule.bar_end + schedule.bar
    alerts.clear_expired(state, slot, ts)
