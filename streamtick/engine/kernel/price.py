"""A price bar's close: score the forecasts that it settles, learn from it, and publish the next."""

import math

from streamtick.engine.kernel import (
    alerts,
    calibration,
    conditions,
    covariates,
    forecaster,
    lanes,
    liquidity,
    market,
    output,
    scale,
    thresholds,
)
from streamtick.engine.kernel.layout import (
    FIRST_MOVE_TRACK,
    LONG,
    MID,
    NOW,
    NULL,
    OF_MID,
    OF_PRICE,
    PRICE,
    SHORT,
    ZIPF,
    Row,
    State,
)
from streamtick.jit.compiled import helper
from streamtick.models.zipf import shifted


@helper
def close(state: State, slot: int, ts: int) -> None:
    """End a bar, or a tick on the tick clock."""
    instrument: Row = state.instruments[slot]
    lane: Row = state.lanes[slot, PRICE]
    price: Row = state.prices[slot]
    path: Row = state.paths[slot, OF_PRICE]
    change = path.last - price.close
    move, gap_move, log_score = NULL, NULL, math.nan
    if lane.scoring:
        move = change
        log_score = _score(state, slot, float(move))
        lanes.append(state, slot, lane, move)
    else:
        gap_move = change if price.after_gap else NULL
        for number in range(OF_PRICE, instrument.forecaster_count):
            forecaster.restart(state.forecasters[slot, NOW, number])
    liquidity.close(state, slot)
    price.close, price.close_ts, price.after_gap = path.last, path.last_ts, False
    lane.scoring = True
    if lanes.bar_has_tick(instrument, lane):
        scale.confirm(state, slot)
    _read_path(state, slot, OF_PRICE, ts)
    if instrument.forecaster_count:
        _read_path(state, slot, OF_MID, ts)

    signal = publish(state, slot, ts)
    signal.observed, signal.log_score, signal.gap_move = move, log_score, gap_move
    _open_bar(state, slot, OF_PRICE, signal.expected, ts)
    _open_bar(state, slot, OF_MID, signal.expected, ts)
    long: Row = state.calibrators[slot, NOW, _track(OF_PRICE, LONG), 0]
    short: Row = state.calibrators[slot, NOW, _track(OF_PRICE, SHORT), 0]
    alerts.check_limit(state, slot, signal, long.var, short.var)
    alerts.check_record(state, slot, PRICE, signal)


@helper
def publish(state: State, slot: int, ts: int) -> Row:
    instrument: Row = state.instruments[slot]
    price: Row = state.prices[slot]
    signal = output.new_signal(state, slot, PRICE, ts)
    signal.tick_size = instrument.tick_numerator / instrument.tick_denominator
    signal.price = _in_currency(instrument, price.close)
    signal.bid, signal.ask = _in_currency(instrument, price.bid), _in_currency(instrument, price.ask)
    signal.price_age = ts - price.close_ts
    if not instrument.sharp:
        _add_filter_tails(state, slot, signal)
    for number in range(OF_PRICE if instrument.sharp else OF_PRICE + 1, instrument.forecaster_count):
        _add_forecaster_tails(state, slot, signal, number)
    liquidity.add_tails(state, slot, signal)
    return signal


@helper
def _score(state: State, slot: int, move: float) -> float:
    """Returns the log score of the law that was published."""
    instrument: Row = state.instruments[slot]
    log_score = scale.step(state.prices[slot], move)
    if not instrument.sharp:
        _score_tails(state, slot, OF_PRICE, move, 1)
    for number in range(OF_PRICE if instrument.sharp else OF_PRICE + 1, instrument.forecaster_count):
        own: Row = state.forecasters[slot, NOW, number]
        if forecaster.is_due(own, move):
            _score_tails(state, slot, number, own.moved, own.steps)
            own_score = forecaster.learn(own, state.room[0])
            log_score = own_score if number == OF_PRICE else log_score
    return log_score


@helper
def _score_tails(state: State, slot: int, number: int, move: float, steps: int) -> None:
    instrument: Row = state.instruments[slot]
    for side in (LONG, SHORT):
        track = state.calibrators[slot, NOW, _track(number, side), : instrument.level_count]
        calibration.score(
            track, move if side == SHORT else -move, steps, instrument.calibrated, state.room[0]
        )


@helper
def _read_path(state: State, slot: int, of: int, ts: int) -> None:
    """Turn the bar into conditions and covariates."""
    instrument: Row = state.instruments[slot]
    path: Row = state.paths[slot, of]
    mid_path: Row = state.paths[slot, OF_MID]
    if not path.begun:
        return
    gauge: Row = state.gauges[slot, NOW, MID if of == OF_MID else PRICE]
    if path.scoring:
        conditions.observe(gauge, abs(float(path.last - path.open)), path.high == path.low)
    else:
        conditions.restart(gauge)
    if instrument.forecaster_count:
        history: Row = state.histories[slot, NOW, of]
        lane: Row = state.lanes[slot, PRICE]
        if path.scoring:
            covariates.observe(history, path, mid_path)
        covariates.describe_scale(
            history, gauge, scale.vol(state.prices[slot]), (ts - path.last_ts) / lane.bar
        )
        covariates.describe_location(history, instrument, path, mid_path)


@helper
def _open_bar(state: State, slot: int, of: int, vol: float, ts: int) -> None:
    path: Row = state.paths[slot, of]
    if not path.begun:
        return
    peak = float(max(path.high - path.open, path.open - path.low)) if path.scoring else math.nan
    alerts.retune(state, slot, MID if of == OF_MID else PRICE, peak, vol, thresholds.reach_of(0.0, vol), ts)
    market.open_bar(path, path.last)
    path.scoring = True


@helper
def _add_filter_tails(state: State, slot: int, signal: Row) -> None:
    instrument: Row = state.instruments[slot]
    price: Row = state.prices[slot]
    gauge: Row = state.gauges[slot, NOW, PRICE]
    tracks = state.calibrators[slot, NOW, _track(OF_PRICE, LONG) :]
    calibration.set_chances_of_sides(tracks, instrument, gauge)
    scale.describe(price, signal)
    for index in range(instrument.level_count):
        for side in (LONG, SHORT):
            track = tracks[side]
            before: Row = track[index]
            quantile = scale.quantile(price, side, before.chance, before.var)
            calibrator = calibration.adopt(track, index, gauge, quantile, True)
            output.add_tail(state.control[0], state.tails, signal, calibrator, 1, side)


@helper
def _add_forecaster_tails(state: State, slot: int, signal: Row, number: int) -> None:
    instrument: Row = state.instruments[slot]
    own: Row = state.forecasters[slot, NOW, number]
    gauge: Row = state.gauges[slot, NOW, PRICE]
    tracks = state.calibrators[slot, NOW, _track(number, LONG) :]
    calibration.set_chances_of_sides(tracks, instrument, gauge)
    law = forecaster.forecast(own, state.histories[slot, NOW, OF_PRICE])
    if number == OF_PRICE:
        signal.family, signal.location, signal.scale = ZIPF, law.location, law.plain.scale
        signal.shape, signal.inflation = forecaster.NU, law.pi
        signal.mean, variance = shifted.moments(law)
        signal.expected = math.sqrt(variance)
    for index in range(instrument.level_count):
        for side in (LONG, SHORT):
            track = tracks[side]
            chance = track[index]["chance"]
            quantile = shifted.quantile(law if side == SHORT else shifted.mirrored(law), chance)
            calibrator = calibration.adopt(track, index, gauge, quantile, own.age == 0)
            output.add_tail(state.control[0], state.tails, signal, calibrator, own.steps, side)


@helper
def _track(number: int, side: int) -> int:
    return FIRST_MOVE_TRACK + 2 * number + side


@helper
def _in_currency(instrument: Row, ticks: int) -> float:
    return (
        math.nan if ticks == NULL else float(ticks * instrument.tick_numerator / instrument.tick_denominator)
    )
