"""The price filter in the engine: one of the papers' models, on the window of moves."""

import math

from streamtick.engine.kernel import lanes
from streamtick.engine.kernel.layout import PRICE, SKELLAM, ZIPF, Row, State
from streamtick.engine.kernel.price_models import dynamic_skellam, skellam, zipf
from streamtick.jit.compiled import helper, inlined_helper
from streamtick.ticks import SECOND

_TYPICAL_MOVE = 1e-4 / math.sqrt(10)  # of the price, per root second


@helper
def step(price: Row, move: float) -> float:
    if price.family == ZIPF:
        return zipf.step(price, move)
    return skellam.step(price, move) if price.family == SKELLAM else dynamic_skellam.step(price, move)


@helper
def confirm(state: State, slot: int) -> None:
    """After a bar that had a tick."""
    lane: Row = state.lanes[slot, PRICE]
    price: Row = state.prices[slot]
    if lanes.confirm(lane):
        if not lane.preset:
            _scale_prior(state, slot)
        refresh(state, slot)
    price.known_count = lane.count
    if price.family in (ZIPF, SKELLAM):
        price.known_theta = price.theta
    else:
        dynamic_skellam.mark(price)


@helper
def refresh(state: State, slot: int) -> None:
    """Bring the state up to date, from the last point at which it is known."""
    lane: Row = state.lanes[slot, PRICE]
    price: Row = state.prices[slot]
    if price.family == ZIPF:
        zipf.rewind(price)
    elif price.family == SKELLAM:
        skellam.rewind(price)
    else:
        dynamic_skellam.rewind(price)
    for index in range(max(price.known_count, lanes.window_start(lane)), lane.count):
        step(price, float(lanes.observation(state, slot, lane, index)))


@helper
def vol(price: Row) -> float:
    if price.family == ZIPF:
        return zipf.vol(price)
    return skellam.vol(price) if price.family == SKELLAM else dynamic_skellam.vol(price)


@inlined_helper
def quantile(price: Row, side: int, chance: float, last: float) -> tuple[float, float, float]:
    """Of a side's loss, with the chance of passing it and the expected excess. `last` is a hint."""
    if price.family == ZIPF:
        return zipf.quantile(price, chance, last)
    if price.family == SKELLAM:
        return skellam.quantile(price, chance)
    return dynamic_skellam.quantile(price, side, chance)


@helper
def describe(price: Row, signal: Row) -> None:
    signal.family, signal.location, signal.mean, signal.expected = price.family, 0.0, 0.0, vol(price)
    if price.family == ZIPF:
        zipf.describe(price, signal)
    elif price.family == SKELLAM:
        skellam.describe(price, signal)
    else:
        dynamic_skellam.describe(price, signal)


@helper
def guessed_move(price: int, bar: int) -> float:
    """In ticks. The price is all there is to go on at first."""
    return max(abs(price) * _TYPICAL_MOVE * math.sqrt(bar / SECOND), 1.0)


@helper
def _scale_prior(state: State, slot: int) -> None:
    lane: Row = state.lanes[slot, PRICE]
    price: Row = state.prices[slot]
    first = lanes.window_start(lane)
    total = math.log1p(guessed_move(price.close, lane.bar))
    for index in range(first, lane.count):
        total += math.log1p(abs(lanes.observation(state, slot, lane, index)))
    mean_log_size = total / (lane.count - first + 1)
    price.known_count = first
    if price.family == ZIPF:
        zipf.start(price, mean_log_size)
    elif price.family == SKELLAM:
        skellam.start(price, mean_log_size)
    else:
        dynamic_skellam.start(price, mean_log_size)
