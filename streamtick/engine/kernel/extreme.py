"""The log-Laplace filter in the engine: the outlook for a three-sigma move in the next bar."""

import math

from streamtick.engine.kernel import lanes, output, scale
from streamtick.engine.kernel.layout import EXTREME, NULL, OF_PRICE, Row, State
from streamtick.jit.compiled import helper
from streamtick.models.log_laplace import kernels as log_laplace
from streamtick.models.log_laplace.prior import prior

RESOLUTION = 1.0  # moves are whole ticks


@helper
def close(state: State, slot: int, ts: int) -> None:
    lane: Row = state.lanes[slot, EXTREME]
    extreme: Row = state.extremes[slot]
    path: Row = state.paths[slot, OF_PRICE]
    move = NULL
    if lane.scoring:
        move = path.last - extreme.close
        log_laplace.remember(
            extreme.history[: extreme.lags], log_laplace.proxy(_params(extreme), float(move))
        )
        lanes.append(state, slot, lane, move)
    extreme.close, lane.scoring = path.last, True
    if lanes.bar_has_tick(state.instruments[slot], lane) and lanes.confirm(lane):
        if not lane.preset:
            _scale_prior(state, slot)
        refresh(state, slot)
    signal = publish(state, slot, ts)
    signal.observed = move


@helper
def publish(state: State, slot: int, ts: int) -> Row:
    extreme: Row = state.extremes[slot]
    signal = output.new_signal(state, slot, EXTREME, ts)
    params, sigma = _params(extreme), _sigma(state, slot)
    log_vol = log_laplace.expected_log_vol(params, extreme.ar[: extreme.lags], extreme.history)
    signal.value, flag = log_laplace.extreme(params, log_vol, sigma)
    signal.light, signal.expected = flag, sigma
    signal.threshold = log_laplace.unrounded(params, log_laplace.EXTREME_SIGMAS * sigma) + 0.5
    return signal


@helper
def refresh(state: State, slot: int) -> None:
    """Rebuild the history from the window."""
    lane: Row = state.lanes[slot, EXTREME]
    extreme: Row = state.extremes[slot]
    history = extreme.history[: extreme.lags]
    log_laplace.reset(_params(extreme), extreme.ar[: extreme.lags], history)
    for index in range(max(lane.count - extreme.lags, lanes.window_start(lane)), lane.count):
        move = float(lanes.observation(state, slot, lane, index))
        log_laplace.remember(history, log_laplace.proxy(_params(extreme), move))


@helper
def _params(extreme: Row) -> log_laplace.Params:
    return log_laplace.Params(extreme.delta, extreme.intercept, extreme.shape, RESOLUTION)


@helper
def _sigma(state: State, slot: int) -> float:
    """The root mean square of the window, with one guess among it."""
    lane: Row = state.lanes[slot, EXTREME]
    extreme: Row = state.extremes[slot]
    first = lanes.window_start(lane)
    total = scale.guessed_move(extreme.close, lane.bar) ** 2
    for index in range(first, lane.count):
        total += float(lanes.observation(state, slot, lane, index)) ** 2
    return math.sqrt(total / (lane.count - first + 1))


@helper
def _scale_prior(state: State, slot: int) -> None:
    lane: Row = state.lanes[slot, EXTREME]
    extreme: Row = state.extremes[slot]
    first, params = lanes.window_start(lane), _params(extreme)
    total = log_laplace.proxy(params, scale.guessed_move(extreme.close, lane.bar))
    for index in range(first, lane.count):
        total += log_laplace.proxy(params, float(lanes.observation(state, slot, lane, index)))
    found = prior(total / (lane.count - first + 1), RESOLUTION, extreme.ar[: extreme.lags])
    extreme.delta, extreme.intercept = found.delta, found.intercept
