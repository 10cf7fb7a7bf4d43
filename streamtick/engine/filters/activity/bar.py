"""The compiled steps of the activity filter, which counts the changes of the price in each bar."""

import math

from streamtick.engine.filters.activity import forecaster, mixture
from streamtick.engine.risk import alerts, calibration, conditions, thresholds
from streamtick.engine.state import rows, schedules
from streamtick.engine.state.layout import ALERT_INDEX, FILTER_INDEX, NOW, NULL, OF_PRICE, UPPER, Row, State
from streamtick.jit.compiled import helper, prefetch
from streamtick.models.distributions import counts
from streamtick.models.distributions.integer import as_quantile
from streamtick.models.infigarch import kernels as infigarch
from streamtick.models.infigarch.prior import prior

ACTIVITY, _BURST = FILTER_INDEX["activity"], ALERT_INDEX["activity"]


@helper
def close(state: State, slot: int, ts: int) -> None:
    """End a bar. The first, and the first after a gap, is partial: it is reported but not learned."""
    instrument: Row = state.instruments[slot]
    schedule: Row = state.schedules[slot, ACTIVITY]
    activity: Row = state.activity[slot]
    count, instrument.changes = instrument.changes, 0
    gauge: Row = state.gauges[slot, NOW, ACTIVITY]
    own: Row = state.activity_forecasters[slot, NOW]
    prefetch(own)
    log_score = peak = math.nan
    if schedules.is_scored(instrument, schedule):
        peak = float(count)
        track = state.calibrators[slot, NOW, schedule.track, : instrument.level_count]
        calibration.score(track, peak, 1, instrument.calibrated, state.scratch[0])
        conditions.observe(gauge, peak, count == 0)
        phase = phase_at(ts - schedule.bar, instrument.utc_offset, schedule.bar, activity.period)
        psi, history = (
            state.activity_weights[slot, : activity.lags],
            state.activity_history[slot, : activity.lags],
        )
        mu = state.activity_profile[slot, phase]
        if instrument.calibrated and forecaster.is_testing(own):
            log_score = forecaster.learn(own, peak, instrument.ticks, state.scratch[0])
            infigarch.remember(peak, activity.level, mu, history)
        else:
            log_score = infigarch.step(peak, activity.level, mu, activity.phi, psi, history)
        state.activity_phases[slot, schedule.count % schedule.capacity] = phase
        schedules.append(state, slot, schedule, count)
    else:
        conditions.restart(gauge)
    schedule.scoring, own.ticks = True, instrument.ticks
    if schedules.confirm(state, slot, schedule):
        if schedule.needs_prior:
            _scale_prior(state, slot, count)
        schedule.needs_prior = False
        refresh(state, slot)
    signal = publish(state, slot, ts)
    out: Row = signal.activity
    out.count, signal.log_score = count, log_score
    variance = (
        mixture.variance(own.mixture)
        if instrument.calibrated
        else counts.variance(out.intensity, activity.phi)
    )
    reach = thresholds.reach_of(out.intensity, math.sqrt(variance))
    instrument.most_changes = alerts.next_bound(
        state, slot, _BURST, schedule, gauge, peak, out.intensity, reach
    )
    alerts.check_light(state, slot, ACTIVITY, signal)


@helper
def publish(state: State, slot: int, ts: int) -> Row:
    instrument: Row = state.instruments[slot]
    schedule: Row = state.schedules[slot, ACTIVITY]
    activity: Row = state.activity[slot]
    signal = rows.new_signal(state, slot, ACTIVITY, ts)
    mu = state.activity_profile[slot, phase_at(ts, instrument.utc_offset, schedule.bar, activity.period)]
    psi, history = (
        state.activity_weights[slot, : activity.lags],
        state.activity_history[slot, : activity.lags],
    )
    out: Row = signal.activity
    out.count, out.intensity = NULL, infigarch.intensity(activity.level, mu, psi, history)
    gauge: Row = state.gauges[slot, NOW, ACTIVITY]
    own: Row = state.activity_forecasters[slot, NOW]
    if instrument.calibrated:
        if schedule.live or not forecaster.is_testing(own):  # a stale signal repeats the last forecast
            age = max(ts - state.paths[slot, OF_PRICE]["last_ts"], 0) / schedule.bar
            forecaster.forecast(own, instrument, ts, schedule.bar, out.intensity, gauge.since_gap, age)
        out.intensity = mixture.expected(own.mixture)
    track = state.calibrators[slot, NOW, schedule.track, : instrument.level_count]
    calibration.set_targets(track, gauge, UPPER, 0.0, instrument.calibrated, True)
    found = state.scratch[0]
    if instrument.calibrated:
        mixture.fill_quantiles(own.mixture, track["target_prob"], found)
    for index in range(instrument.level_count):
        target = track[index]["target_prob"]
        if instrument.calibrated:
            quantile = found[3 * index], found[3 * index + 1], found[3 * index + 2]
        else:
            quantile = as_quantile(counts.tail(out.intensity, activity.phi, 1.0 - target), target)
        calibrator = calibration.adopt(track, index, quantile, 0.0, True)
        rows.add_tail(state.control[0], state.tails, signal, calibrator, 1, UPPER)
    return signal


@helper
def refresh(state: State, slot: int) -> None:
    """Rebuild the weights from the parameters, and the history from the window."""
    schedule: Row = state.schedules[slot, ACTIVITY]
    activity: Row = state.activity[slot]
    infigarch.fill_weights(
        activity.alpha, activity.beta, activity.d, 1.0, state.activity_weights[slot, : activity.lags]
    )
    for lag in range(activity.lags):
        index = schedule.count - 1 - lag
        state.activity_history[slot, lag] = 0.0
        if index >= 0:
            mu = state.activity_profile[slot, state.activity_phases[slot, index % schedule.capacity]]
            count = float(schedules.observation(state, slot, schedule, index))
            state.activity_history[slot, lag] = infigarch.deviation(count, activity.level, mu)


@helper
def check_bounds(state: State, slot: int) -> None:
    instrument: Row = state.instruments[slot]
    if instrument.changes > instrument.most_changes:
        schedule, gauge = state.schedules[slot, ACTIVITY], state.gauges[slot, NOW, ACTIVITY]
        alerts.passed(state, slot, _BURST, schedule, gauge, instrument.changes, instrument.most_changes)
        instrument.most_changes = instrument.changes


@helper
def copy_learned(state: State, slot: int, source: int, target: int) -> None:
    state.activity_forecasters[slot, target] = state.activity_forecasters[slot, source]


@helper
def phase_at(ts: int, utc_offset: int, bar: int, period: int) -> int:
    """Which bar of the day holds `ts`. The day is local, so that the open stays put when clocks change."""
    return (ts + utc_offset) // bar % period


@helper
def _scale_prior(state: State, slot: int, latest: int) -> None:
    schedule: Row = state.schedules[slot, ACTIVITY]
    activity: Row = state.activity[slot]
    first = schedules.window_start(schedule)
    total = float(latest) if schedule.count == 0 else 0.0
    for index in range(first, schedule.count):
        total += schedules.observation(state, slot, schedule, index)
    activity.alpha, activity.beta, activity.d, activity.phi, activity.level = prior(
        float(max(schedule.count - first, 1)), total
    )
