"""Close a price bar: score the forecasts that it settles, learn from it, and publish the next."""

import math

from streamtick.engine.filters.price import (
    covariates,
    faults,
    forecaster,
    limits,
    liquidity,
    news,
    proportions,
    recent,
    scale,
    seasons,
    sessions,
    tails,
)
from streamtick.engine.risk import alerts, conditions
from streamtick.engine.state import paths, rows, schedules
from streamtick.engine.state.layout import (
    FROZEN,
    LONG,
    MID,
    NOW,
    NULL,
    OF_MID,
    OF_PRICE,
    PRICE,
    SHORT,
    TRADES,
    Row,
    State,
)
from streamtick.jit.compiled import helper, prefetch
from streamtick.jit.parts import Part
from streamtick.ticks import QUOTE, SECOND, TRADE

_FIRST_BARS, _BEYOND_GUESS = 2, 30.0

SESSIONS = Part("sessions")
_close_session = SESSIONS.add(sessions.close, ("state", int, float, bool))
_add_session_tails = SESSIONS.add(sessions.add_tails, ("state", int, "state.signals", float))


@helper
def close(state: State, slot: int, ts: int) -> None:
    """End a bar, or a tick on the tick clock."""
    instrument: Row = state.instruments[slot]
    schedule: Row = state.schedules[slot, PRICE]
    price: Row = state.price[slot]
    path: Row = state.paths[slot, OF_PRICE]
    move, gap_move, log_score = NULL, NULL, math.nan
    if schedule.bar:
        prefetch(price)
        prefetch(state.gauges[slot, NOW, MID])
        prefetch(state.price_histories[slot, NOW])
        prefetch(state.alerts[slot])
    faults.review(state, slot)
    if not schedules.is_scored(instrument, schedule):
        move = 0 if schedule.scoring else NULL  # a frozen price's move is published, but not learned
        schedule.scoring = path.scoring = False
    change, jump = path.last - price.close, math.nan
    if schedule.scoring:
        move = change
        log_score = _score(state, slot, float(move))
        schedules.append(state, slot, schedule, move)
        if schedule.bar:
            news.observe(state, slot, float(move), schedule.bar)
    else:
        if price.after_gap and price.close_ts:
            gap_move, jump = change, abs(change) / limits.gap_widening(ts - price.close_ts, schedule.bar)
        for number in range(OF_PRICE, price.forecaster_count):
            forecaster.restart(state.price_forecasters[slot, NOW, number])
    if price.session_horizons:
        is_spike = covariates.is_spike(state.price_histories[slot, NOW, OF_PRICE], float(change))
        _close_session(state, slot, float(change) if schedule.scoring else math.nan, is_spike)
    liquidity.close(state, slot)
    price.close, price.close_ts, price.after_gap = path.last, path.last_ts, False
    lag = path.last_ts - instrument.own_clocks[TRADE if instrument.source == TRADES else QUOTE]
    price.lag = lag if instrument.max_late < lag < path.last_ts else 0
    schedule.scoring = True
    scale.confirm(state, slot)
    _read_path(state, slot, OF_PRICE, jump)
    if price.forecaster_count:
        _read_path(state, slot, OF_MID, jump)

    signal = publish(state, slot, ts)
    out: Row = signal.price
    out.move, out.gap_move, signal.log_score = move, gap_move, log_score
    recent.keep(state, slot, signal, not math.isnan(log_score))
    for of in (OF_PRICE, OF_MID):
        path = state.paths[slot, of]
        if path.begun:
            limits.set_bounds(state, slot, of, out.vol)
            paths.open_bar(path, path.last)
            path.scoring = True
    tracks = state.calibrators[slot, NOW, tails.first_track(state, slot, OF_PRICE) :, price.limited_level]
    limits.check_limit(state, slot, tracks[LONG]["var"], tracks[SHORT]["var"])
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
    out.price, out.price_age_s = (
        _in_currency(instrument, price.close),
        (ts - price.close_ts + price.lag) / SECOND,
    )
    out.bid, out.ask = _in_currency(instrument, price.bid), _in_currency(instrument, price.ask)
    if not price.uses_forecaster:
        tails.add_from_model(state, slot, signal)
    for number in range(OF_PRICE if price.uses_forecaster else OF_PRICE + 1, price.forecaster_count):
        tails.add_from_forecaster(state, slot, signal, number)
    liquidity.add_tails(state, slot, signal)
    if price.session_horizons:
        _add_session_tails(state, slot, signal, out.vol / price.widening)
    return signal


@helper
def copy_learned(state: State, slot: int, source: int, target: int) -> None:
    state.gauges[slot, target, MID] = state.gauges[slot, source, MID]
    if state.price[slot]["session_horizons"]:
        state.price_sessions[slot, target] = state.price_sessions[slot, source]
    for of in (OF_MID, OF_PRICE):
        state.price_histories[slot, target, of] = state.price_histories[slot, source, of]
    for number in range(state.price_forecasters.shape[2]):
        state.price_forecasters[slot, target, number] = state.price_forecasters[slot, source, number]


@helper
def _score(state: State, slot: int, move: float) -> float:
    """Returns the log score of the distribution that was published."""
    instrument: Row = state.instruments[slot]
    schedule: Row = state.schedules[slot, PRICE]
    price: Row = state.price[slot]
    log_score: float = scale.step(price.family, price, move)
    if not price.uses_forecaster:
        tails.score(state, slot, OF_PRICE, move, 1, price.widening < 1.1)
    is_spike = covariates.is_spike(state.price_histories[slot, NOW, OF_PRICE], move)
    for number in range(OF_PRICE if price.uses_forecaster else OF_PRICE + 1, price.forecaster_count):
        own: Row = state.price_forecasters[slot, NOW, number]
        if not forecaster.is_due(own, move, is_spike):
            continue
        tails.score(state, slot, number, own.moved, own.steps, not own.is_doubtful)
        own_score, score, information = forecaster.learn(own, state.scratch[0])
        if number == OF_PRICE:
            log_score = own_score
            if schedules.bar_has_tick(state, slot, schedule):  # so that there is nothing to take back
                opened = instrument.now - schedule.bar + instrument.utc_offset
                seasons.learn(state.price_seasons[slot], opened, score, information)
    return log_score


@helper
def _read_path(state: State, slot: int, of: int, jump: float) -> None:
    """Turn the bar into conditions and covariates. After a gap, `jump` stands for its range."""
    instrument: Row = state.instruments[slot]
    price: Row = state.price[slot]
    path: Row = state.paths[slot, of]
    mid_path: Row = state.paths[slot, OF_MID]
    if not path.begun:
        return
    gauge = limits.gauge_of(state, slot, of)
    bar = state.schedules[slot, PRICE]["bar"]
    is_learned = path.scoring and not faults.is_unusually_still(gauge)
    if (
        state.schedules[slot, PRICE]["count"] <= _FIRST_BARS
    ):  # with no average yet, a bad print would become it
        guess = scale.guessed_move(min(abs(path.open), abs(path.last)), bar)
        is_learned = is_learned and path.high - path.low <= _BEYOND_GUESS * guess
    if is_learned:
        conditions.observe_move(gauge, float(path.last - path.open), path.high == path.low)
    elif not path.scoring:
        conditions.restart(gauge)
        conditions.observe_jump(gauge, jump)
    if not price.forecaster_count:
        return
    history: Row = state.price_histories[slot, NOW, of]
    has_quote = price.bid != NULL
    spread = float(instrument.spread) if has_quote else 0.0
    vol = scale.vol(price.family, price)
    if price.is_proportional and not history.count:
        vol = scale.guessed_move(path.last, bar)
    if is_learned and price.is_proportional and path.high == path.low:
        history.was_still = True  # on so fine a grid, a still bar says nothing of the size of a move
    elif is_learned:
        covariates.observe(
            history, path, float(mid_path.high - mid_path.low) if has_quote else math.nan, spread
        )
        if price.is_proportional:
            proportions.follow_price(history, gauge, path)
    elif history.count and jump > history.range30:
        covariates.observe_range(history, jump, math.nan)
    # A quote that has stuck says nothing of a price from trades. One that has run away from it does.
    is_stuck = instrument.source == TRADES and faults.is_unusually_still(state.gauges[slot, NOW, MID])
    outside = faults.outside_quote(state, slot) if has_quote or (mid_path.begun and not is_stuck) else 0.0
    outside = outside if of == OF_PRICE else 0.0
    age_in_bars = 0.0 if instrument.faults & FROZEN else (instrument.now - path.last_ts) / bar
    covariates.describe_scale(history, gauge, vol, age_in_bars, spread, outside)
    covariates.describe_location(history, instrument, path, mid_path, has_quote)
    seasons.describe(history, gauge, instrument, bar)


@helper
def _in_currency(instrument: Row, ticks: int) -> float:
    return (
        math.nan if ticks == NULL else float(ticks * instrument.tick_numerator / instrument.tick_denominator)
    )
