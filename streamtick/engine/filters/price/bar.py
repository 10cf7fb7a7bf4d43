"""Close a price bar: score the forecasts that it settles, learn from it, and publish the next.

The forecasters are numbered: the mid's is OF_MID, the next move's is OF_PRICE, and the longer horizons
follow. Each has two tracks of calibrators, for the long side and the short.
"""

import math

from streamtick.engine.filters.price import covariates, forecaster, limits, liquidity, scale
from streamtick.engine.risk import alerts, calibration, conditions
from streamtick.engine.state import paths, rows, schedules
from streamtick.engine.state.layout import (
    LONG,
    MID,
    NOW,
    NULL,
    OF_MID,
    OF_PRICE,
    PRICE,
    SHORT,
    Row,
    State,
)
from streamtick.jit.compiled import helper
from streamtick.ticks import SECOND


@helper
def close(state: State, slot: int, ts: int) -> None:
    """End a bar, or a tick on the tick clock."""
    schedule: Row = state.schedules[slot, PRICE]
    price: Row = state.price[slot]
    path: Row = state.paths[slot, OF_PRICE]
    change = path.last - price.close
    move, gap_move, log_score = NULL, NULL, math.nan
    if schedule.scoring:
        move = change
        log_score = _score(state, slot, float(move))
        schedules.append(state, slot, schedule, move)
    else:
        gap_move = change if price.after_gap else NULL
        for number in range(OF_PRICE, price.forecaster_count):
            forecaster.restart(state.price_forecasters[slot, NOW, number])
    liquidity.close(state, slot)
    price.close, price.close_ts, price.after_gap = path.last, path.last_ts, False
    schedule.scoring = True
    scale.confirm(state, slot)
    _read_path(state, slot, OF_PRICE, ts)
    if price.forecaster_count:
        _read_path(state, slot, OF_MID, ts)

    signal = publish(state, slot, ts)
    out: Row = signal.price
    out.move, out.gap_move, signal.log_score = move, gap_move, log_score
    for of in (OF_PRICE, OF_MID):
        path = state.paths[slot, of]
        if path.begun:
            limits.set_bounds(state, slot, of, out.vol, ts)
            paths.open_bar(path, path.last)
            path.scoring = True
    tracks = state.calibrators[slot, NOW, _first_track(state, slot, OF_PRICE) :]
    limits.check_limit(state, slot, ts, tracks[LONG, 0]["var"], tracks[SHORT, 0]["var"])
    alerts.check_light(state, slot, PRICE, signal)


@helper
def publish(state: State, slot: int, ts: int) -> Row:
    instrument: Row = state.instruments[slot]
    schedule: Row = state.schedules[slot, PRICE]
    price: Row = state.price[slot]
    price.after_gap = not schedule.live
    signal = rows.new_signal(state, slot, PRICE, ts)
    out: Row = signal.price
    out.move, out.gap_move, out.family = NULL, NULL, price.family
    out.tick_size = instrument.tick_numerator / instrument.tick_denominator
    out.price, out.price_age_s = _in_currency(instrument, price.close), (ts - price.close_ts) / SECOND
    out.bid, out.ask = _in_currency(instrument, price.bid), _in_currency(instrument, price.ask)
    if not price.uses_forecaster:
        _add_model_tails(state, slot, signal)
    for number in range(OF_PRICE if price.uses_forecaster else OF_PRICE + 1, price.forecaster_count):
        _add_forecaster_tails(state, slot, signal, number)
    liquidity.add_tails(state, slot, signal)
    return signal


@helper
def copy_learned(state: State, slot: int, source: int, target: int) -> None:
    state.gauges[slot, target, MID] = state.gauges[slot, source, MID]
    for of in (OF_MID, OF_PRICE):
        state.price_histories[slot, target, of] = state.price_histories[slot, source, of]
    for number in range(state.price_forecasters.shape[2]):
        state.price_forecasters[slot, target, number] = state.price_forecasters[slot, source, number]


@helper
def _score(state: State, slot: int, move: float) -> float:
    """Returns the log score of the distribution that was published."""
    price: Row = state.price[slot]
    log_score: float = scale.step(price.family, price, move)
    if not price.uses_forecaster:
        _score_tails(state, slot, OF_PRICE, move, 1)
    for number in range(OF_PRICE if price.uses_forecaster else OF_PRICE + 1, price.forecaster_count):
        own: Row = state.price_forecasters[slot, NOW, number]
        if forecaster.is_due(own, move):
            _score_tails(state, slot, number, own.moved, own.steps)
            own_score = forecaster.learn(own, state.scratch[0])
            log_score = own_score if number == OF_PRICE else log_score
    return log_score


@helper
def _score_tails(state: State, slot: int, number: int, move: float, steps: int) -> None:
    instrument: Row = state.instruments[slot]
    for side in (LONG, SHORT):
        track = state.calibrators[
            slot, NOW, _first_track(state, slot, number) + side, : instrument.level_count
        ]
        calibration.score(
            track, move if side == SHORT else -move, steps, instrument.calibrated, state.scratch[0]
        )


@helper
def _read_path(state: State, slot: int, of: int, ts: int) -> None:
    """Turn the bar into conditions and covariates."""
    price: Row = state.price[slot]
    path: Row = state.paths[slot, of]
    mid_path: Row = state.paths[slot, OF_MID]
    if not path.begun:
        return
    gauge = limits.gauge_of(state, slot, of)
    if path.scoring:
        conditions.observe(gauge, abs(float(path.last - path.open)), path.high == path.low)
    else:
        conditions.restart(gauge)
    if price.forecaster_count:
        history: Row = state.price_histories[slot, NOW, of]
        schedule: Row = state.schedules[slot, PRICE]
        if path.scoring:
            covariates.observe(history, path, mid_path)
        age_in_bars = (ts - path.last_ts) / schedule.bar
        covariates.describe_scale(history, gauge, scale.vol(price.family, price), age_in_bars)
        covariates.describe_location(history, state.instruments[slot], path, mid_path)


@helper
def _add_model_tails(state: State, slot: int, signal: Row) -> None:
    instrument: Row = state.instruments[slot]
    price: Row = state.price[slot]
    gauge: Row = state.gauges[slot, NOW, PRICE]
    tracks = state.calibrators[slot, NOW, _first_track(state, slot, OF_PRICE) :]
    calibration.set_targets_of_sides(tracks, instrument, gauge)
    out: Row = signal.price
    out.location, out.mean, out.vol = 0.0, 0.0, scale.vol(price.family, price)
    scale.describe(price.family, price, out)
    for index in range(instrument.level_count):
        for side in (LONG, SHORT):
            track = tracks[side]
            before: Row = track[index]
            quantile = scale.quantile(price.family, price, side, before.target_prob, before.var)
            calibrator = calibration.adopt(track, index, gauge, quantile, True)
            rows.add_tail(state.control[0], state.tails, signal, calibrator, 1, side)


@helper
def _add_forecaster_tails(state: State, slot: int, signal: Row, number: int) -> None:
    instrument: Row = state.instruments[slot]
    own: Row = state.price_forecasters[slot, NOW, number]
    gauge: Row = state.gauges[slot, NOW, PRICE]
    tracks = state.calibrators[slot, NOW, _first_track(state, slot, number) :]
    calibration.set_targets_of_sides(tracks, instrument, gauge)
    move = forecaster.forecast(own, state.price_histories[slot, NOW, OF_PRICE])
    if number == OF_PRICE:
        forecaster.describe(move, signal.price)
    for index in range(instrument.level_count):
        for side in (LONG, SHORT):
            track = tracks[side]
            quantile = forecaster.quantile(move, side, track[index]["target_prob"])
            calibrator = calibration.adopt(track, index, gauge, quantile, own.age == 0)
            rows.add_tail(state.control[0], state.tails, signal, calibrator, own.steps, side)


@helper
def _first_track(state: State, slot: int, number: int) -> int:
    """That of a forecaster's long side."""
    track: int = state.schedules[slot, PRICE]["track"] + 2 * number
    return track


@helper
def _in_currency(instrument: Row, ticks: int) -> float:
    return (
        math.nan if ticks == NULL else float(ticks * instrument.tick_numerator / instrument.tick_denominator)
    )
