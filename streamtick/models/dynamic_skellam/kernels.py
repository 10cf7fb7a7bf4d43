"""These compiled functions are the online filter and its forecast, for the class and the engine alike.

A caller keeps the `Params` and `State` of belief.py, both plain floats, and needs no arrays::

    params = prior(mean_log_size)                 # or from estimation.estimate; see prior.py
    state = stationary(params)
    log_score, state = step(params, state, move)  # for each move; NaN is a missing one
    mean, variance = moments(params, state)       # of the next move
    var, es, breach_prob = tail(params, state, 0.99, UP)  # a short position's loss; DOWN for a long's
    mass, probability, excess = beyond(params, state, k, UP)  # P(move = k), P(move > k), E[max(move - k, 0)]

The state is a Gaussian belief about the next pair of log intensities. A Gauss-Hermite grid over it makes the
forecast a mixture of Skellam distributions, and after each move the Gaussian is matched to the new weights.

With large intensities a plain grid fails: its points have means many standard deviations apart, so the
forecast is a comb. Each point therefore keeps a share of the uncertainty about the tilt, as extra variance,
and learns about that share as a Kalman filter would. The share tends to zero where a plain grid works.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamtick.jit.compiled import helper, kernel
from streamtick.models.checks import Floats
from streamtick.models.distributions import skellam
from streamtick.models.distributions.integer import shortfall
from streamtick.models.dynamic_skellam.belief import LEAST_THETA, MOST_THETA, Params, State, advance, clip

UP, DOWN = 1.0, -1.0

_LEAST_KEPT = 0.25  # of the level's variance: an outlier puts all the weight on one point of the grid
_FURTHEST_PULL = 4.0  # on the tilt by one move, in standard deviations
_NEWTON_STEPS = 8
_KNOWN_TILT = 1e-24  # a variance below which one point will do for the tilt


def gauss_hermite(points: int) -> tuple[Floats, Floats]:
    """Nodes and weights for the standard normal distribution."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return nodes, weights / weights.sum()


_LEVELS, _TILTS = 5, 3
_LEVEL_NODES, _LEVEL_WEIGHTS = (tuple(map(float, values)) for values in gauss_hermite(_LEVELS))
_TILT_NODES, _TILT_WEIGHTS = (tuple(map(float, values)) for values in gauss_hermite(_TILTS))


class Grid(NamedTuple):
    points: int
    level: float
    tilt: float
    level_step: float
    shear: float
    """The change of the tilt with each `level_step`."""
    tilt_step: float
    kept: float
    """The variance of the tilt that is left within each point."""
    same: float
    cross: float
    """What `kept` adds to the move's variance, per squared intensity and per product of the two."""


class Point(NamedTuple):
    weight: float
    level_shift: float
    tilt_shift: float
    up: float
    down: float
    """With `up`, the Skellam distribution that has the mean and variance of the move at this point."""
    slope: float
    """The derivative of the mean by the tilt."""


@helper
def _intensity(theta: float) -> float:
    return math.exp(clip(theta, LEAST_THETA, MOST_THETA))


@helper
def _grid(state: State) -> Grid:
    level_step = math.sqrt(state.level_variance)
    shear = state.covariance / level_step
    rest = max(state.tilt_variance - shear * shear, 0.0)
    # The variance that the tilt's uncertainty gives the move, beside that of the Poisson counts.
    total = _intensity(state.level + 0.5 * state.tilt) + _intensity(state.level - 0.5 * state.tilt)
    ratio = 0.25 * rest * total
    on_grid = rest / (1.0 + ratio * ratio)
    kept = rest - on_grid
    same, cross = math.expm1(0.25 * kept), -2.0 * math.expm1(-0.25 * kept)
    points = _LEVELS if on_grid < _KNOWN_TILT else _LEVELS * _TILTS
    return Grid(points, state.level, state.tilt, level_step, shear, math.sqrt(on_grid), kept, same, cross)


@helper
def _point(grid: Grid, index: int) -> Point:
    column, row = divmod(index, _LEVELS)
    level_shift = grid.level_step * _LEVEL_NODES[row]
    tilt_shift = grid.shear * _LEVEL_NODES[row] + grid.tilt_step * _TILT_NODES[column]
    level, half_tilt = grid.level + level_shift + 0.125 * grid.kept, 0.5 * (grid.tilt + tilt_shift)
    up, down = _intensity(level + half_tilt), _intensity(level - half_tilt)
    extra = min(0.5 * ((up * up + down * down) * grid.same + up * down * grid.cross), math.exp(MOST_THETA))
    weight = _LEVEL_WEIGHTS[row] * (_TILT_WEIGHTS[column] if grid.points > _LEVELS else 1.0)
    return Point(weight, level_shift, tilt_shift, up + extra, down + extra, 0.5 * (up + down))


@helper
def observe(params: Params, state: State, y: float) -> tuple[float, State]:
    """The log probability of `y`, and the belief about the intensities that made it."""
    grid = _grid(state)
    furthest = _FURTHEST_PULL * math.sqrt(grid.kept)
    # Weighted sums of the shifts and their products, in units of exp(peak). An inflated zero teaches nothing.
    peak, total, level, tilt, ll, lt, tt = -math.inf, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    if y == 0.0 and params.gamma > 0.0:
        peak, total = math.log(params.gamma) - math.log1p(-params.gamma), 1.0
        ll, lt, tt = state.level_variance, state.covariance, state.tilt_variance
    for index in range(grid.points):
        point = _point(grid, index)
        log_mass = skellam.logpmf(y, point.up, point.down)
        weight = point.weight
        if log_mass > peak:
            fade, peak = math.exp(peak - log_mass), log_mass
            total, level, tilt = fade * total, fade * level, fade * tilt
            ll, lt, tt = fade * ll, fade * lt, fade * tt
        else:
            weight *= math.exp(log_mass - peak)
        gain = grid.kept * point.slope / (point.up + point.down)
        tilt_shift = point.tilt_shift + clip(gain * (y - (point.up - point.down)), -furthest, furthest)
        total += weight
        level += weight * point.level_shift
        tilt += weight * tilt_shift
        ll += weight * point.level_shift**2
        lt += weight * point.level_shift * tilt_shift
        tt += weight * (tilt_shift**2 + grid.kept * max(1.0 - gain * point.slope, 0.0))
    level, tilt = level / total, tilt / total
    return min(peak + math.log(total * (1.0 - params.gamma)), 0.0), State(
        state.level + level,
        state.tilt + tilt,
        max(ll / total - level * level, _LEAST_KEPT * state.level_variance),
        lt / total - level * tilt,
        tt / total - tilt * tilt,
    )


@helper
def step(params: Params, state: State, y: float) -> tuple[float, State]:
    """The log score of `y`, and the belief about the next move. A missing `y` scores zero."""
    log_score = 0.0
    if not math.isnan(y):
        log_score, state = observe(params, state, y)
    return log_score, advance(params, state)


@helper
def moments(params: Params, state: State) -> tuple[float, float]:
    """The mean and variance of the next move."""
    grid = _grid(state)
    mean = square = 0.0
    for index in range(grid.points):
        point = _point(grid, index)
        weight, drift = (1.0 - params.gamma) * point.weight, point.up - point.down
        mean += weight * drift
        square += weight * (point.up + point.down + drift * drift)
    return mean, max(square - mean * mean, 0.0)


@helper
def beyond(params: Params, state: State, k: float, side: float) -> tuple[float, float, float]:
    """For the loss ``L = side * move``: ``P(L = k)``, ``P(L > k)`` and ``E[max(L - k, 0)]``."""
    grid = _grid(state)
    mass = params.gamma if k == 0.0 else 0.0
    probability = params.gamma if k < 0.0 else 0.0
    excess = -k * probability
    for index in range(grid.points):
        point = _point(grid, index)
        toward, away = (point.up, point.down) if side == UP else (point.down, point.up)
        parts, weight = skellam.beyond(k, toward, away), (1.0 - params.gamma) * point.weight
        mass += weight * parts[0]
        probability += weight * parts[1]
        excess += weight * parts[2]
    return mass, min(probability, 1.0), excess


@helper
def tail(params: Params, state: State, level: float, side: float) -> tuple[float, float, float]:
    """Value at risk, expected shortfall and breach probability of the loss ``side * move``."""
    tail_prob = 1.0 - level
    mean, variance = moments(params, state)
    mean *= side
    # By Cantelli's inequality the answer is above `low` and at most `high`.
    low = np.floor(mean - math.sqrt(variance * tail_prob / level)) - 1.0
    high = np.ceil(mean + math.sqrt(variance * level / tail_prob))
    k = clip(np.rint(mean + math.sqrt(variance) * 0.5 * math.log(level / tail_prob)), low + 1.0, high)
    tries = 0
    while True:
        mass, probability, excess = beyond(params, state, k, side)
        if probability <= tail_prob:
            high = k
        else:
            low = k
        if low == high or (k == high and (probability + mass > tail_prob or high - low <= 1.0)):
            return k, shortfall(k, excess, level), probability
        tries += 1
        guess = math.nan
        if tries <= _NEWTON_STEPS and mass > 0.0 and probability > 0.0:  # as if the tail were geometric
            guess = np.ceil(k + math.log(probability / tail_prob) / math.log1p(mass / probability))
        if guess == k:
            guess -= 1.0
        k = guess if low < guess <= high else np.ceil(0.5 * (low + high))


# Entry points. They take plain numbers and tuples, which numba dispatches on fastest.

PlainParams = tuple[float, float, float, float, float, float, float]
PlainState = tuple[float, float, float, float, float]


def plain(values: Params | State) -> Any:
    return tuple(map(float, values))


@kernel
def run(params: PlainParams, state: PlainState, ys: Floats, log_scores: Floats) -> PlainState:
    """Write the log scores, and return the last state."""
    named, now = Params(*params), State(*state)
    for t in range(len(ys)):
        log_scores[t], now = step(named, now, ys[t])
    return now.level, now.tilt, now.level_variance, now.covariance, now.tilt_variance


def run_from(params: Params, state: State, moves: Floats) -> tuple[Floats, State]:
    """The log scores, and the state afterwards."""
    log_scores = np.empty(len(moves))
    return log_scores, State(*run(plain(params), plain(state), moves, log_scores))


@kernel
def tail_at(params: PlainParams, state: PlainState, level: float, side: float) -> tuple[float, float, float]:
    return tail(Params(*params), State(*state), level, side)


@kernel
def describe(
    params: PlainParams, state: PlainState, side: float, ks: Floats, out: Floats
) -> tuple[float, float]:
    """For each loss write the log pmf, ``P(L > k)`` and the mean excess. Returns the move's `moments`."""
    named, now = Params(*params), State(*state)
    for i in range(len(ks)):
        out[0, i] = observe(named, now, side * ks[i])[0]
        _, out[1, i], out[2, i] = beyond(named, now, ks[i], side)
    return moments(named, now)
