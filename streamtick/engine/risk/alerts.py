"""Raise and clear alerts.

At each bar's close a gauge's threshold becomes a *bound*: a whole number that every tick is compared with. So
an alert leaves on the tick that causes it, and an ordinary tick pays one comparison.
"""

import math

import numpy as np

from streamtick.engine.risk import thresholds
from streamtick.engine.state import rows, schedules
from streamtick.engine.state.layout import (
    ALERT,
    ALERT_INDEX,
    NEVER,
    NO_BOUND,
    OF_MID,
    RED,
    TRADES,
    Row,
    State,
)
from streamtick.jit.compiled import helper
from streamtick.registry import ALERTS, FILTERS
from streamtick.ticks import SECOND

QUIET = 60 * SECOND
"""An alert is cleared when its cause has been absent this long."""

LIGHT_QUIET = 15 * QUIET
_LIGHT_REASONS = np.array([ALERT_INDEX.get(f"{name}_light", -1) for name in FILTERS])
_OUTLASTS_GAPS = np.array([entry.outlasts_gaps for entry in ALERTS.values()])


@helper
def next_bound(
    state: State, slot: int, reason: int, schedule: Row, gauge: Row, peak: float, usual: float, reach: float
) -> int:
    """Learn from a bar's `peak`, which is NaN if the bar was not scored, and give the next bar's bound.

    `usual` is the next bar's typical value, and `reach` a large but ordinary one. While the alert is
    active the bound is no further than its peak, so that a new peak is noticed.
    """
    instrument: Row = state.instruments[slot]
    mid_path: Row = state.paths[slot, OF_MID]
    # The wanted rate is shared by the moves and the activity, and with quotes by the spread and the mid.
    rate = instrument.alerts_per_ns / (2 + mid_path.begun + watches_mid(instrument, mid_path))
    if math.isnan(peak):
        thresholds.extrapolate(gauge, schedule.bar, rate)
    else:
        thresholds.observe(gauge, peak, instrument.now, schedule.bar, rate)
    gauge.usual, gauge.reach = usual, reach
    if rate == 0.0 or schedules.is_warming(schedule):
        return NO_BOUND
    alert: Row = state.alerts[slot, reason]
    return int(min(gauge.multiple * reach, abs(alert.peak) if alert.active else NO_BOUND, NO_BOUND))


@helper
def watches_mid(instrument: Row, mid_path: Row) -> bool:
    """The mid has an alert of its own only while it is not the price."""
    return bool(mid_path.begun and instrument.source == TRADES)


@helper
def passed(state: State, slot: int, reason: int, schedule: Row, gauge: Row, value: int, bound: int) -> None:
    """Raise the alert of a bound that the latest tick has passed. The caller then moves the bound out."""
    instrument: Row = state.instruments[slot]
    until = instrument.now + QUIET + schedule.bar
    keep_raised(state, slot, reason, instrument.now, until, (float(value), float(bound), gauge.usual))


@helper
def check_light(state: State, slot: int, which: int, signal: Row) -> None:
    """Raise a filter's alert if a tail of the signal just written has a red light."""
    control: Row = state.control[0]
    holds, numbers = False, (0.0, math.nan, 0.0)
    if signal.light == RED:
        count = signal.tails + signal.liquidity_tails + signal.session_tails
        for index in range(control.tail_count - count, control.tail_count):
            tail: Row = state.tails[index]
            if tail.light == RED and not holds:
                holds, numbers = True, (float(tail.breaches), math.nan, tail.expected)
    follow_light(state, slot, which, holds, numbers)


@helper
def follow_light(
    state: State, slot: int, which: int, is_red: bool, numbers: tuple[float, float, float]
) -> None:
    schedule: Row = state.schedules[slot, which]
    holds = is_red and not schedules.is_warming(schedule)
    follow(state, slot, _LIGHT_REASONS[which], holds, max(LIGHT_QUIET - schedule.bar, schedule.bar), numbers)


@helper
def follow(
    state: State, slot: int, reason: int, holds: bool, quiet: int, numbers: tuple[float, float, float]
) -> None:
    """Raise an alert that outlasts gaps while its cause `holds`, and clear it after a `quiet` time.

    Time in which nothing is seen does not count, so a night clears nothing.
    """
    alert: Row = state.alerts[slot, reason]
    now = state.instruments[slot]["now"]
    if holds:
        keep_raised(state, slot, reason, now, NEVER, numbers)
    elif alert.active:
        alert.until = min(alert.until, now + quiet)
        if alert.until <= now:
            _publish(state, slot, reason, now, False)


@helper
def keep_raised(
    state: State, slot: int, reason: int, ts: int, until: int, numbers: tuple[float, float, float]
) -> None:
    """Raise an alert with its value, threshold and usual value, or prolong it."""
    alert: Row = state.alerts[slot, reason]
    alert.until = until
    if not alert.active or abs(numbers[0]) > abs(alert.peak):
        alert.peak = numbers[0]
    if not alert.active:
        alert.value, alert.threshold, alert.usual = numbers
        _publish(state, slot, reason, ts, True)


@helper
def end_silence(state: State, slot: int, reason: int) -> None:
    """Clear the alert of a silence, whose peak is its whole length."""
    alert: Row = state.alerts[slot, reason]
    if alert.active:
        now = state.instruments[slot]["now"]
        alert.peak = alert.value + (now - alert.ts) / SECOND
        _publish(state, slot, reason, now, False)


@helper
def clear(state: State, slot: int, reason: int, ts: int) -> None:
    alert: Row = state.alerts[slot, reason]
    if alert.active:
        _publish(state, slot, reason, ts, False)


@helper
def clear_expired(state: State, slot: int, ts: int) -> None:
    for reason in range(len(_OUTLASTS_GAPS)):
        alert: Row = state.alerts[slot, reason]
        if not _OUTLASTS_GAPS[reason] and alert.active and alert.until <= ts:
            _publish(state, slot, reason, ts, False)


@helper
def interrupt(state: State, slot: int, ts: int, is_gap: bool) -> None:
    """Filters have stopped, so quiet times start again. At a gap, the alerts that expire are cleared."""
    for reason in range(len(_OUTLASTS_GAPS)):
        if _OUTLASTS_GAPS[reason]:
            state.alerts[slot, reason]["until"] = NEVER
        elif is_gap:
            clear(state, slot, reason, ts)


@helper
def _publish(state: State, slot: int, reason: int, ts: int, active: bool) -> None:
    instrument: Row = state.instruments[slot]
    alert: Row = state.alerts[slot, reason]
    instrument.alert_seq += 1
    alert.active, alert.ts, alert.seq = active, ts, instrument.alert_seq
    signal = rows.new_row(state, slot, ALERT, ts, instrument.alert_seq)
    out: Row = signal.alert
    out.reason, out.state = reason, alert
