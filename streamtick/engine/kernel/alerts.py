"""Raise and clear alerts.

At each bar's close a gauge's threshold becomes a *fence*: a whole number that every tick is compared with. So
an alert leaves on the tick that causes it, and an ordinary tick pays one comparison.
"""

import math

from streamtick.engine.kernel import lanes, output, thresholds
from streamtick.engine.kernel.layout import (
    ACTIVITY,
    ALERT,
    FIRST_LIGHT,
    GAP_JUMP,
    GONE_STALE,
    MID,
    NEVER,
    NOW,
    OF_MID,
    OF_PRICE,
    PRICE,
    RED,
    SPREAD,
    TRADES,
    UPPER,
    VAR_LIMIT,
    Row,
    State,
)
from streamtick.jit.compiled import helper
from streamtick.ticks import SECOND

QUIET = 60 * SECOND
"""An alert is cleared when its cause has been absent this long."""

_RECORD_QUIET = 15 * QUIET

# A VaR hovers about a limit for a long time, and its first few values are little more than a guess.
_LIMIT_QUIET, _CLEARED_BELOW = 5 * QUIET, 0.8
_GUESSWORK = 30  # moves

NO_FENCE = 2**62

# A gap may move the price like this share of as many open bars. A night moves it like an hour's worth.
_GAP_SHARE, _LONGEST_GAP = 1 / 9, 3_600 * SECOND


@helper
def retune(state: State, slot: int, which: int, peak: float, usual: float, reach: float, ts: int) -> None:
    """End a gauge's bar, whose `peak` is NaN if it was not scored, and fence the next.

    `usual` is the next bar's typical value, and `reach` a large but ordinary one.
    """
    instrument: Row = state.instruments[slot]
    gauge: Row = state.gauges[slot, NOW, which]
    lane: Row = state.lanes[slot, PRICE if which == MID else which]
    mid_path: Row = state.paths[slot, OF_MID]
    watches_mid = mid_path.begun and instrument.source == TRADES
    rate = instrument.alerts_per_ns / (2 + mid_path.begun + watches_mid)
    if math.isnan(peak):
        thresholds.extrapolate(gauge, lane.bar, rate)
    else:
        thresholds.observe(gauge, peak, ts, lane.bar, rate)
    gauge.usual, gauge.reach = usual, reach

    fence = NO_FENCE
    if rate > 0.0 and not lanes.is_warming(lane) and (which != MID or watches_mid):
        fence = int(min(gauge.multiple * reach, NO_FENCE))
    if which == ACTIVITY:
        instrument.most_changes = fence
    elif which == SPREAD:
        instrument.most_spread = fence
    else:
        path: Row = state.paths[slot, OF_MID if which == MID else OF_PRICE]
        path.floor, path.ceiling = path.last - fence, path.last + fence


@helper
def check_fences(state: State, slot: int) -> None:
    """Raise what the latest tick has passed, and take that fence down until its bar ends."""
    instrument: Row = state.instruments[slot]
    price: Row = state.prices[slot]
    for which in (PRICE, MID):
        path: Row = state.paths[slot, OF_MID if which == MID else OF_PRICE]
        if path.begun and not path.floor <= path.last <= path.ceiling:
            fence = (path.ceiling - path.floor) // 2
            if path.scoring:
                _passed(state, slot, which, which, path.last - path.open, fence)
            elif which == PRICE and price.after_gap:
                _passed(state, slot, GAP_JUMP, which, path.last - price.close, fence)
            path.floor, path.ceiling = -NO_FENCE, NO_FENCE
    if instrument.changes > instrument.most_changes:
        _passed(state, slot, ACTIVITY, ACTIVITY, instrument.changes, instrument.most_changes)
        instrument.most_changes = NO_FENCE
    if instrument.widest > instrument.most_spread:
        _passed(state, slot, SPREAD, SPREAD, instrument.widest, instrument.most_spread)
        instrument.most_spread = NO_FENCE


@helper
def check_limit(state: State, slot: int, signal: Row, long_var: float, short_var: float) -> None:
    instrument: Row = state.instruments[slot]
    side = instrument.limited_side
    var = max(long_var, short_var) if side == UPPER else short_var if side else long_var
    lane: Row = state.lanes[slot, PRICE]
    alert: Row = state.alerts[slot, VAR_LIMIT]
    if lane.count < _GUESSWORK and not lane.preset:
        return
    if var > instrument.var_limit * (_CLEARED_BELOW if alert.active else 1.0):
        until = signal.ts + max(_LIMIT_QUIET, 2 * lane.bar)
        _raise(state, slot, VAR_LIMIT, signal.ts, until, (var, instrument.var_limit, math.nan))


@helper
def check_record(state: State, slot: int, which: int, signal: Row) -> None:
    """Look at the lights of the signal just written."""
    lane: Row = state.lanes[slot, which]
    if signal.light != RED or lanes.is_warming(lane):
        return
    control: Row = state.control[0]
    for index in range(control.tail_count - signal.tail_count - signal.liquidity_count, control.tail_count):
        tail: Row = state.tails[index]
        if tail.light == RED:
            numbers = (float(tail.breaches), math.nan, tail.expected)
            _raise(
                state,
                slot,
                FIRST_LIGHT + which,
                signal.ts,
                signal.ts + max(_RECORD_QUIET, 2 * lane.bar),
                numbers,
            )
            return


@helper
def clear_quiet(state: State, slot: int, ts: int) -> None:
    for reason in range(state.alerts.shape[1]):
        alert: Row = state.alerts[slot, reason]
        if alert.active and alert.until <= ts:
            _publish(state, slot, reason, ts, False)


@helper
def suspend(state: State, slot: int, ts: int, on_schedule: bool) -> None:
    """The instrument has gone stale. The end of its trading hours is no cause for alarm."""
    instrument: Row = state.instruments[slot]
    if not on_schedule:
        silence = (ts - instrument.last_tick) / SECOND
        _raise(state, slot, GONE_STALE, ts, NEVER, (silence, instrument.stale_after / SECOND, math.nan))
    for reason in range(GAP_JUMP + 1):
        alert: Row = state.alerts[slot, reason]
        if alert.active:
            _publish(state, slot, reason, ts, False)
    instrument.most_changes = instrument.most_spread = NO_FENCE
    mid_path: Row = state.paths[slot, OF_MID]
    mid_path.floor, mid_path.ceiling = -NO_FENCE, NO_FENCE


@helper
def resume(state: State, slot: int) -> None:
    """A first price or quote has come. After a gap, fence the rest of the bar about the last close."""
    instrument: Row = state.instruments[slot]
    alert: Row = state.alerts[slot, GONE_STALE]
    if alert.active:
        _publish(state, slot, GONE_STALE, instrument.now, False)
    price: Row = state.prices[slot]
    lane: Row = state.lanes[slot, PRICE]
    path: Row = state.paths[slot, OF_PRICE]
    if lane.live or not path.begun:
        return
    path.floor, path.ceiling = -NO_FENCE, NO_FENCE
    if price.after_gap and instrument.alerts_per_ns > 0.0 and not lanes.is_warming(lane):
        gauge: Row = state.gauges[slot, NOW, PRICE]
        bars = min(instrument.now - price.close_ts, _LONGEST_GAP) / (lane.bar if lane.bar else SECOND)
        reach = max(gauge.reach, 3.0 * gauge.usual_size + 1.0) * math.sqrt(max(_GAP_SHARE * bars, 1.0))
        fence = int(min(gauge.multiple * reach, NO_FENCE))
        path.floor, path.ceiling = price.close - fence, price.close + fence
        check_fences(state, slot)


@helper
def _passed(state: State, slot: int, reason: int, which: int, value: int, fence: int) -> None:
    instrument: Row = state.instruments[slot]
    gauge: Row = state.gauges[slot, NOW, which]
    lane: Row = state.lanes[slot, PRICE if which == MID else which]
    until = instrument.now + QUIET + lane.bar  # the fence is down for the rest of the bar
    _raise(state, slot, reason, instrument.now, until, (float(value), float(fence), gauge.usual))


@helper
def _raise(
    state: State, slot: int, reason: int, ts: int, until: int, numbers: tuple[float, float, float]
) -> None:
    """Raise an alert, or prolong it."""
    alert: Row = state.alerts[slot, reason]
    alert.until = until
    if not alert.active:
        alert.value, alert.threshold, alert.usual = numbers
        _publish(state, slot, reason, ts, True)


@helper
def _publish(state: State, slot: int, reason: int, ts: int, active: bool) -> None:
    instrument: Row = state.instruments[slot]
    alert: Row = state.alerts[slot, reason]
    instrument.alert_seq += 1
    alert.active, alert.ts, alert.seq = active, ts, instrument.alert_seq
    signal = output.new_row(state, slot, ALERT, ts, instrument.alert_seq)
    signal.state, signal.observed = active, reason
    signal.value, signal.threshold, signal.expected = alert.value, alert.threshold, alert.usual
    signal.tick_size = instrument.tick_numerator / instrument.tick_denominator
