"""The activity filter in the engine. Each count's bar of the day is stored in a ring after the counts'."""

import math

from streamtick.engine.kernel import alerts, calibration, conditions, lanes, output, thresholds
from streamtick.engine.kernel.layout import ACTIVITY, ACTIVITY_TRACK, NOW, UPPER, Row, State
from streamtick.jit.compiled import helper
from streamtick.models.distributions import counts
from streamtick.models.distributions.integer import as_quantile
from streamtick.models.infigarch import kernels as infigarch
from streamtick.models.infigarch.prior import prior


@helper
def close(state: State, slot: int, ts: int) -> None:
    """End a bar. The first, and the first after a gap, is partial: it is reported but not learned."""
    instrument: Row = state.instruments[slot]
    lane: Row = state.lanes[slot, ACTIVITY]
    activity: Row = state.activities[slot]
    count, instrument.changes = instrument.changes, 0
    gauge: Row = state.gauges[slot, NOW, ACTIVITY]
    log_score = peak = math.nan
    if lane.scoring:
        peak = float(count)
        track = state.calibrators[slot, NOW, ACTIVITY_TRACK, : instrument.level_count]
        calibration.score(track, peak, 1, instrument.calibrated, state.room[0])
        conditions.observe(gauge, peak, count == 0)
        phase = phase_at(ts - lane.bar, instrument.utc_offset, lane.bar, activity.period)
        psi, history = state.psi[slot, : activity.lags], state.history[slot, : activity.lags]
        mu = state.profiles[slot, phase]
        log_score = infigarch.step(float(count), activity.level, mu, activity.phi, psi, history)
        state.windows[slot, _phase_column(lane, lane.count)] = phase
        lanes.append(state, slot, lane, count)
    else:
        conditions.restart(gauge)
    lane.scoring = True
    if lanes.bar_has_tick(instrument, lane) and lanes.confirm(lane):
        if not lane.preset:
            _scale_prior(state, slot, count)
        refresh(state, slot)
    signal = publish(state, slot, ts)
    signal.observed, signal.log_score = count, log_score
    reach = thresholds.reach_of(signal.expected, math.sqrt(counts.variance(signal.expected, activity.phi)))
    alerts.retune(state, slot, ACTIVITY, peak, signal.expected, reach, ts)
    alerts.check_record(state, slot, ACTIVITY, signal)


@helper
def publish(state: State, slot: int, ts: int) -> Row:
    instrument: Row = state.instruments[slot]
    lane: Row = state.lanes[slot, ACTIVITY]
    activity: Row = state.activities[slot]
    signal = output.new_signal(state, slot, ACTIVITY, ts)
    mu = state.profiles[slot, phase_at(ts, instrument.utc_offset, lane.bar, activity.period)]
    psi, history = state.psi[slot, : activity.lags], state.history[slot, : activity.lags]
    signal.expected = infigarch.intensity(activity.level, mu, psi, history)
    gauge: Row = state.gauges[slot, NOW, ACTIVITY]
    track = state.calibrators[slot, NOW, ACTIVITY_TRACK, : instrument.level_count]
    calibration.set_chances(track, gauge, instrument.calibrated)
    for index in range(instrument.level_count):
        chance = track[index]["chance"]
        quantile = as_quantile(counts.tail(signal.expected, activity.phi, 1.0 - chance), chance)
        calibrator = calibration.adopt(track, index, gauge, quantile, True)
        output.add_tail(state.control[0], state.tails, signal, calibrator, 1, UPPER)
    return signal


@helper
def refresh(state: State, slot: int) -> None:
    """Rebuild the weights from the parameters, and the history from the window."""
    lane: Row = state.lanes[slot, ACTIVITY]
    activity: Row = state.activities[slot]
    infigarch.fill_weights(activity.alpha, activity.beta, activity.d, 1.0, state.psi[slot, : activity.lags])
    for lag in range(activity.lags):
        index = lane.count - 1 - lag
        state.history[slot, lag] = 0.0
        if index >= 0:
            mu = state.profiles[slot, state.windows[slot, _phase_column(lane, index)]]
            count = float(lanes.observation(state, slot, lane, index))
            state.history[slot, lag] = infigarch.deviation(count, activity.level, mu)


@helper
def phase_at(ts: int, utc_offset: int, bar: int, period: int) -> int:
    """Which bar of the day holds `ts`. The day is local, so that the open stays put when clocks change."""
    return (ts + utc_offset) // bar % period


@helper
def _phase_column(lane: Row, index: int) -> int:
    column: int = lane.offset + lane.capacity + index % lane.capacity
    return column


@helper
def _scale_prior(state: State, slot: int, latest: int) -> None:
    lane: Row = state.lanes[slot, ACTIVITY]
    activity: Row = state.activities[slot]
    first = lanes.window_start(lane)
    total = float(latest) if lane.count == 0 else 0.0
    for index in range(first, lane.count):
        total += lanes.observation(state, slot, lane, index)
    activity.alpha, activity.beta, activity.d, activity.phi, activity.level = prior(
        float(max(lane.count - first, 1)), total
    )
