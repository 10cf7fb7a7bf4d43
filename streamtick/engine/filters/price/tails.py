"""Write the price's tails for each horizon, level and side, and score those that a move settles.

The forecasters are numbered: the mid's is OF_MID, the next move's is OF_PRICE, and the longer horizons
follow. Each has two tracks of calibrators, for the long side and the short.
"""

import math

import numpy as np

from streamtick.engine.filters.price import covariates, faults, forecaster, limits, news, scale, seasons
from streamtick.engine.risk import calibration, conditions
from streamtick.engine.state import rows
from streamtick.engine.state.layout import (
    FROZEN,
    LONG,
    NOW,
    OF_MID,
    OF_PRICE,
    PRICE,
    QUOTE_MISMATCH,
    SHORT,
    TRADES,
    Row,
    Rows,
    State,
)
from streamtick.jit.compiled import helper

_SIZE_PER_DEVIATION = 0.75


@helper
def first_track(state: State, slot: int, number: int) -> int:
    """That of a forecaster's long side."""
    track: int = state.schedules[slot, PRICE]["track"] + 2 * number
    return track


@helper
def score(state: State, slot: int, number: int, move: float, steps: int, learns: bool) -> None:
    instrument: Row = state.instruments[slot]
    learns = learns and instrument.calibrated
    for side in (LONG, SHORT):
        track = state.calibrators[
            slot, NOW, first_track(state, slot, number) + side, : instrument.level_count
        ]
        calibration.score(track, move if side == SHORT else -move, steps, learns, state.scratch[0])


@helper
def forecast(state: State, slot: int, number: int) -> forecaster.Move:
    """A forecaster's distribution. This also sets the probabilities at which its quantiles are wanted."""
    instrument: Row = state.instruments[slot]
    of = OF_MID if number == OF_MID else OF_PRICE
    own: Row = state.price_forecasters[slot, NOW, number]
    history: Row = state.price_histories[slot, NOW, of]
    local, bar = instrument.now + instrument.utc_offset, state.schedules[slot, PRICE]["bar"]
    season = seasons.effect(state.price_seasons[slot], local, bar, own.steps)
    move, theta = forecaster.forecast(own, history, season, news.added_variance(state, slot, own.steps * bar))
    if number == OF_PRICE:
        state.price[slot]["widening"] = move.plain.scale / math.exp(theta)
    gauge = limits.gauge_of(state, slot, of)
    for side in (LONG, SHORT):
        track = state.calibrators[
            slot, NOW, first_track(state, slot, number) + side, : instrument.level_count
        ]
        shift = covariates.tail_shift(history, side, theta, own.steps)
        calibration.set_targets(track, gauge, side, shift, instrument.calibrated, own.age == 0)
    return move


@helper
def add_from_forecaster(state: State, slot: int, signal: Row, number: int) -> None:
    own: Row = state.price_forecasters[slot, NOW, number]
    tracks = state.calibrators[slot, NOW, first_track(state, slot, number) :]
    move = forecast(state, slot, number)
    if number == OF_PRICE:
        forecaster.describe(move, signal.price)
    for index in range(state.instruments[slot]["level_count"]):
        for side in (LONG, SHORT):
            shorter = 0.0  # a longer horizon is never the safer
            if number > OF_PRICE:
                shorter = state.calibrators[slot, NOW, first_track(state, slot, number - 1) + side, index][
                    "var"
                ]
            quantile = forecaster.quantile(move, side, tracks[side, index]["target_prob"])
            _add(state, slot, signal, tracks[side], index, side, quantile, shorter, own.steps, own.age == 0)


@helper
def add_from_model(state: State, slot: int, signal: Row) -> None:
    instrument: Row = state.instruments[slot]
    price: Row = state.price[slot]
    tracks = state.calibrators[slot, NOW, first_track(state, slot, OF_PRICE) :]
    for side in (LONG, SHORT):  # doing both before any quantile lets the processor overlap them
        track = tracks[side, : instrument.level_count]
        calibration.set_targets(track, state.gauges[slot, NOW, PRICE], side, 0.0, instrument.calibrated, True)
    out: Row = signal.price
    out.location, out.mean, out.vol = 0.0, 0.0, scale.vol(price.family, price)
    scale.describe(price.family, price, out)
    price.widening, bar = 1.0, state.schedules[slot, PRICE]["bar"]
    added = news.added_variance(state, slot, bar) if bar else 0.0
    if added:
        price.widening = math.sqrt(1.0 + added / (_SIZE_PER_DEVIATION * out.vol + 0.3) ** 2)
        out.vol *= price.widening
    for index in range(instrument.level_count):
        for side in (LONG, SHORT):
            before: Row = tracks[side, index]
            var, probability, excess = scale.quantile(
                price.family, price, side, before.target_prob, before.var
            )
            quantile = np.rint((var + 0.5) * price.widening - 0.5), probability, excess * price.widening
            _add(state, slot, signal, tracks[side], index, side, quantile, 0.0, 1, True)


@helper
def least_var(instrument: Row, gauge: Row, side: int) -> float:
    """No model is trusted to say that a side cannot lose, or will lose less than it is losing in each bar."""
    return float(np.ceil(conditions.run_against(gauge, side))) if instrument.calibrated else 0.0


@helper
def _add(
    state: State,
    slot: int,
    signal: Row,
    track: Rows,
    index: int,
    side: int,
    quantile: tuple[float, float, float],
    least: float,
    steps: int,
    test: bool,
) -> None:
    instrument: Row = state.instruments[slot]
    gauge: Row = state.gauges[slot, NOW, PRICE]
    least = max(least, least_var(instrument, gauge, side))
    if instrument.faults & FROZEN:  # a price that cannot move is no safer than when it last did
        least = max(least, track[index]["moving_var"])
    if instrument.faults & QUOTE_MISMATCH and instrument.source != TRADES:  # the mid may have that far to go
        least = max(least, faults.outside_quote(state, slot))
    calibrator = calibration.adopt(track, index, quantile, least, test)
    if gauge.surprise == 0.0:
        calibrator.moving_var = calibrator.var
    rows.add_tail(state.control[0], state.tails, signal, calibrator, steps, side)
