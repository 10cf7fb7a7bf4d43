"""The compiled steps of the spread filter, which reads the spread at the end of each bar.

A trawl process counts from zero in steps of one, and a spread may run from 250 to 1,000 ticks. So spreads
are put in *cells* of `unit` ticks above a `floor`, both chosen from the window. That trawl is the forecast
without calibration. With it, the forecast is that of `mixture.py`.
"""

import math

from streamtick.engine.filters.spread import history, mixture, seasons
from streamtick.engine.risk import alerts, calibration, conditions
from streamtick.engine.risk.conditions import opens_on
from streamtick.engine.risk.learning import averaged
from streamtick.engine.state import rows, schedules
from streamtick.engine.state.layout import (
    ALERT_INDEX,
    FILTER_INDEX,
    NOW,
    NULL,
    UPPER,
    Floats,
    Row,
    State,
)
from streamtick.jit.compiled import helper, prefetch
from streamtick.models.distributions import counts
from streamtick.models.trawl import kernels as trawl
from streamtick.models.trawl.grid import choose_grid
from streamtick.models.trawl.prior import prior

SPREAD, _WIDENING = FILTER_INDEX["spread"], ALERT_INDEX["spread"]

HIGHEST_CELL = 128
"""A wider spread is forecast on a coarser grid, and counts as this in a fit."""

_RECENT_READINGS = 12
_USUAL_PEAKS = 60  # bars
_NEGLIGIBLE = 1e-13
_UNPUBLISHED = 1e-6  # the mass beyond the published pmf, which joins its last cell
_BEYOND_MIXTURE, _SHARE_OF_TARGET = 5e-5, 0.05  # the same for each part of the mixture, whose tails are long


@helper
def close(state: State, slot: int, ts: int) -> None:
    """Read the spread at the end of a bar."""
    instrument: Row = state.instruments[slot]
    schedule: Row = state.schedules[slot, SPREAD]
    spread: Row = state.spread[slot]
    gauge: Row = state.gauges[slot, NOW, SPREAD]
    own: Row = state.spread_mixtures[slot, NOW]
    prefetch(own)
    prefetch(spread.memory.guesses[:])
    prefetch(spread.memory.spreads[:])
    log_score = peak = math.nan
    if schedule.scoring:
        peak = float(instrument.widest)
        track = state.calibrators[slot, NOW, schedule.track, : instrument.level_count]
        calibration.score(track, float(instrument.spread), 1, instrument.calibrated, state.scratch[0])
        change = instrument.spread - schedules.observation(state, slot, schedule, schedule.count - 1)
        conditions.observe(gauge, abs(float(change)), change == 0)
        if instrument.calibrated and own.history.count:
            log_score = mixture.learn(own, spread.memory, instrument.spread, state.scratch[0])
        else:
            cell = trawl.cell_of(instrument.spread, spread.floor_now, spread.unit_now)
            process = spread.mean_now, spread.size_now, spread.rho
            log_score = trawl.log_transition(float(spread.cell_now), float(cell), *process)
    else:
        conditions.restart(gauge)
    if instrument.calibrated and own.history.count:
        _observe(state, slot, ts)
    gauge.conditions[conditions.ROUND_TIME] = opens_on(ts + instrument.utc_offset, schedule.bar, 30)
    schedules.append(state, slot, schedule, instrument.spread)
    schedule.scoring = True
    schedules.confirm(state, slot, schedule)
    refresh(state, slot)
    signal = publish(state, slot, ts)
    signal.spread.spread, signal.log_score = instrument.spread, log_score
    usual = averaged(gauge.usual, float(instrument.widest), gauge.since_gap + 1, _USUAL_PEAKS)
    instrument.most_spread = alerts.next_bound(
        state, slot, _WIDENING, schedule, gauge, peak, usual, usual + 1.0
    )
    alerts.check_light(state, slot, SPREAD, signal)
    instrument.widest = instrument.spread
    check_bounds(state, slot)


@helper
def check_bounds(state: State, slot: int) -> None:
    instrument: Row = state.instruments[slot]
    if instrument.widest > instrument.most_spread:
        schedule, gauge = state.schedules[slot, SPREAD], state.gauges[slot, NOW, SPREAD]
        alerts.passed(state, slot, _WIDENING, schedule, gauge, instrument.widest, instrument.most_spread)
        instrument.most_spread = instrument.widest


@helper
def publish(state: State, slot: int, ts: int) -> Row:
    instrument: Row = state.instruments[slot]
    schedule: Row = state.schedules[slot, SPREAD]
    control: Row = state.control[0]
    spread: Row = state.spread[slot]
    signal = rows.new_signal(state, slot, SPREAD, ts)
    gauge: Row = state.gauges[slot, NOW, SPREAD]
    track = state.calibrators[slot, NOW, schedule.track, : instrument.level_count]
    calibration.set_targets(track, gauge, UPPER, 0.0, instrument.calibrated, True)
    if instrument.calibrated:
        beyond = min(_BEYOND_MIXTURE, _SHARE_OF_TARGET * track[len(track) - 1]["target_prob"])
        length, floor, unit = _fill_mixture(state, slot, beyond)
    else:
        now, floor, unit = spread.cell_now, spread.floor_now, spread.unit_now
        process = spread.mean_now, spread.size_now, spread.rho
        length = trawl.fill_forecast(now, *process, _NEGLIGIBLE, state.scratch)
    pmf, above = state.scratch[0, :length], state.scratch[1, :length]
    trawl.fill_above(pmf, above)
    out: Row = signal.spread
    _, _, mean_cell = trawl.table_quantile(above, math.inf)  # the excess over zero
    out.spread, out.mean = NULL, floor + unit * mean_cell
    unpublished = _UNPUBLISHED
    for index in range(instrument.level_count):
        target = track[index]["target_prob"]
        cell, probability, excess = trawl.table_quantile(above, target)
        quantile = float(floor + unit * cell), probability, unit * excess
        calibrator = calibration.adopt(track, index, quantile, 0.0, True)
        rows.add_tail(control, state.tails, signal, calibrator, 1, UPPER)
        unpublished = min(unpublished, target)

    last, rest, _ = trawl.table_quantile(above, unpublished)
    length, published = last + 1, state.pmfs[control.pmf_count :]
    for k in range(length):
        published[k] = pmf[k]
    published[last] += rest
    control.pmf_count += length
    signal.pmf, out.pmf_start, out.pmf_step = length, floor, unit
    return signal


@helper
def copy_learned(state: State, slot: int, source: int, target: int) -> None:
    state.spread_mixtures[slot, target] = state.spread_mixtures[slot, source]


@helper
def _observe(state: State, slot: int, ts: int) -> None:
    instrument: Row = state.instruments[slot]
    schedule: Row = state.schedules[slot, SPREAD]
    spread: Row = state.spread[slot]
    own: Row = state.spread_mixtures[slot, NOW]
    past, local = own.history, ts + instrument.utc_offset
    history.observe(past, spread.memory, instrument.spread, instrument.widest, not schedule.scoring)
    history.observe_clock(past, seasons.effect(spread.seasons, local, schedule.bar), instrument.ticks)
    if schedules.bar_has_tick(state, slot, schedule):  # so that there is nothing to take back
        seasons.learn(spread.seasons, local, schedule.bar, math.log(past.level) - past.log_average)


@helper
def _fill_mixture(state: State, slot: int, beyond: float) -> tuple[int, int, int]:
    """Write its pmf to ``scratch[0]``. Returns the length and the grid."""
    schedule: Row = state.schedules[slot, SPREAD]
    spread: Row = state.spread[slot]
    own: Row = state.spread_mixtures[slot, NOW]
    if not own.history.count:  # it is new, from an earlier release, or on a new tick size
        for index in range(schedules.window_start(schedule), schedule.count):
            reading = schedules.observation(state, slot, schedule, index)
            history.observe(own.history, spread.memory, reading, reading, False)
    x = state.gauges[slot, NOW, SPREAD]["conditions"]
    clock = x[conditions.SETTLING], x[conditions.ROUND_TIME], seasons.trend(spread.seasons)
    history.describe(own.history, spread.memory, clock, own.covariates)
    length = mixture.forecast(own, spread.memory, spread.floor, spread.rho, beyond, state.scratch)
    return length, own.floor, own.unit


@helper
def fill_ahead(spread: Row, now: int, bars: float, scratch: Floats) -> tuple[int, int, int]:
    """Write the pmf so many `bars` after a spread of `now` to ``scratch[0]``. Returns its length and grid."""
    floor, unit = _grid_for(now, spread.floor_now, spread.unit_now)
    rho = (1.0 + bars * math.expm1(min(-math.log(spread.rho) / spread.H, 500.0))) ** -spread.H
    cell = trawl.cell_of(now, floor, unit)
    return trawl.fill_forecast(cell, spread.mean_now, spread.size_now, rho, _NEGLIGIBLE, scratch), floor, unit


@helper
def _grid_for(latest: int, floor: int, unit: int) -> tuple[int, int]:
    floor = min(floor, latest)
    return floor, max(unit, trawl.cell_of(latest, floor, HIGHEST_CELL))


@helper
def refresh(state: State, slot: int) -> None:
    """Set the grid and the process for the next forecast. Both give way to spreads that the fit never saw.

    The fitted process falls back to its mean within a minute. After a weekend a currency's spread stays
    twenty times that for hours, and every forecast would be below the spread on the screen.
    """
    schedule: Row = state.schedules[slot, SPREAD]
    spread: Row = state.spread[slot]
    if schedule.needs_prior:
        schedule.needs_prior = False
        _scale_prior(state, slot)
    latest = schedules.observation(state, slot, schedule, schedule.count - 1)
    floor, unit = _grid_for(latest, spread.floor, spread.unit)
    spread.cell_now, spread.floor_now, spread.unit_now = trawl.cell_of(latest, floor, unit), floor, unit
    readings, total = min(schedule.count, _RECENT_READINGS), 0
    for index in range(schedule.count - readings, schedule.count):
        total += min(
            trawl.cell_of(schedules.observation(state, slot, schedule, index), floor, unit), HIGHEST_CELL
        )
    spread.mean_now = max(
        spread.mean, total / readings - math.sqrt(counts.variance(spread.mean, spread.size))
    )
    spread.size_now = spread.size * (spread.mean_now / spread.mean)


@helper
def _scale_prior(state: State, slot: int) -> None:
    schedule: Row = state.schedules[slot, SPREAD]
    spread: Row = state.spread[slot]
    first = schedules.window_start(schedule)
    ring = state.windows[slot, schedule.offset : schedule.offset + schedule.capacity]
    spread.floor, spread.unit = choose_grid(ring, first, schedule.count)
    total = squares = squared_steps = previous = 0.0
    for index in range(first, schedule.count):
        value = schedules.observation(state, slot, schedule, index)
        cell = float(min(trawl.cell_of(value, spread.floor, spread.unit), HIGHEST_CELL))
        total += cell
        squares += cell * cell
        squared_steps += (cell - previous) ** 2 if index > first else 0.0
        previous = cell
    spread.mean, spread.size, spread.rho = prior(float(schedule.count - first), total, squares, squared_steps)
    spread.H = 1.0
