"""These compiled functions give a move's probability, score and tail, for the class and the engine."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamtick.jit.compiled import entry_point, helper, inlined_helper, kernel
from streamtick.models.checks import LARGEST
from streamtick.models.distributions.integer import shortfall
from streamtick.models.score_driven.kernels import entry_points
from streamtick.models.zipf.sums import elasticity, log_weight, weight_sums

LEAST_THETA, MOST_THETA = -16.0, 36.0
"""The range of the log scale: from a price that never moves to 2**52 ticks, where whole numbers end."""

QUICK_NU = 16
"""At this shape, a probability takes a few products in place of a logarithm and an exponential."""

_LOG_LARGEST_FLOAT = 709.782712893384  # beyond it, uncompiled code would raise


class Params(NamedTuple):
    omega: float
    beta: float
    alpha: float
    nu: float
    pi: float


class Distribution(NamedTuple):
    """Equation (1) at one scale. ``C`` is its normalising constant."""

    scale: float
    xi: float
    zero: float
    """``P(y = 0)``."""
    nonzero: float
    log_factor: float
    """``log P(y) - log_weight(|y|)`` for any other ``y``."""
    plain_zero: float
    """``1 / C``: what `zero` would be without inflation."""
    plain_nonzero: float
    slope: float
    """The derivative of ``log(C - 1)`` by the log scale."""


@inlined_helper
def normaliser(scale: float, xi: float) -> tuple[float, float, float]:
    """``log(C - 1)``, its derivative by the log scale, and ``E[y**2 | y != 0]``.

    ``C - 1`` is a sum of its own, since on large-tick stocks it is too small to get by subtraction.
    """
    total, slope, first, second = weight_sums(scale + xi, xi)
    return (
        math.log(2.0 * total) + log_weight(1.0, scale, xi),
        elasticity(1.0, scale, xi) + scale * slope / total,
        1.0 + (2.0 * first + second) / total,
    )


@helper
def distribution_from(scale: float, xi: float, pi: float, log_rest: float, slope: float) -> Distribution:
    """The distribution, given the first two values of its `normaliser`."""
    rest = math.exp(log_rest)
    plain_zero = 1.0 / (1.0 + rest)
    if pi >= 0.0:
        zero, nonzero = pi + (1.0 - pi) * plain_zero, (1.0 - pi) * rest * plain_zero
        log_factor = math.log((1.0 - pi) * plain_zero)
    else:
        zero, nonzero = (1.0 + pi) * plain_zero, (rest - pi) * plain_zero
        log_factor = math.log(nonzero) - log_rest
    return Distribution(scale, xi, zero, nonzero, log_factor, plain_zero, rest * plain_zero, slope)


@helper
def distribution_at(theta: float, nu: float, pi: float) -> tuple[Distribution, float]:
    """The distribution at a log scale, and its variance."""
    scale, xi = math.exp(theta), 1.0 / nu
    log_rest, slope, mean_square = normaliser(scale, xi)
    dist = distribution_from(scale, xi, pi, log_rest, slope)
    return dist, dist.nonzero * mean_square if nu > 2.0 else math.inf


@helper
def observe(dist: Distribution, y: float) -> tuple[float, float]:
    """The log probability of `y`, and its score (3), which treats the inflation as a constant."""
    if y == 0.0:
        return math.log(dist.zero), -dist.nonzero / dist.zero * dist.plain_zero * dist.slope
    return (
        dist.log_factor + log_weight(abs(y), dist.scale, dist.xi),
        elasticity(abs(y), dist.scale, dist.xi) - dist.plain_nonzero * dist.slope,
    )


@helper
def bounded(theta: float) -> float:
    return min(max(theta, LEAST_THETA), MOST_THETA)


@helper
def next_theta(params: Params, theta: float, score: float) -> float:
    return bounded(params.omega + params.beta * theta + params.alpha * score)


@helper
def step(params: Params, theta: float, y: float) -> tuple[float, float]:
    """The log score of `y`, and the log scale after it."""
    log_score, score = observe(distribution_at(theta, params.nu, params.pi)[0], y)
    return log_score, next_theta(params, theta, score)


@helper
def mass_at(dist: Distribution, k: float) -> float:
    """``P(y = k)`` for ``k > 0``, and for zero too if there is no inflation."""
    if dist.xi == 1.0 / QUICK_NU:
        factor = dist.nonzero * dist.plain_zero / dist.plain_nonzero
        return factor * (dist.scale / (dist.scale + k * dist.xi)) ** (QUICK_NU + 1)
    return math.exp(dist.log_factor + log_weight(k, dist.scale, dist.xi))


@helper
def beyond(dist: Distribution, k: float) -> tuple[float, float]:
    """For ``k >= 0``: ``P(y > k)`` and ``E[max(y - k, 0)]``."""
    total, _, first, _ = weight_sums(dist.scale + (k + 1.0) * dist.xi, dist.xi)
    mass = mass_at(dist, k + 1.0)
    return mass * total, mass * (total + first) if dist.xi < 1.0 else math.inf


@helper
def quantile(dist: Distribution, tail_prob: float) -> tuple[float, float, float]:
    """The least ``k >= 0`` with ``P(y > k) <= tail_prob``, that probability, and ``E[max(y - k, 0)]``."""
    # The integral of the weights from k + 1/2 is a little above their sum, so this guess is never low.
    reach = max(dist.log_factor + math.log(dist.scale / tail_prob), 0.0)
    growth = math.inf if dist.xi * reach > _LOG_LARGEST_FLOAT else math.expm1(dist.xi * reach)
    guess = dist.scale * (reach if dist.xi == 0.0 else growth / dist.xi)
    k = max(np.ceil(guess - 0.5), 0.0)
    if not k < LARGEST:
        excess = math.inf if dist.xi >= 1.0 else tail_prob * (dist.scale + k * dist.xi) / (1.0 - dist.xi)
        return k, tail_prob, excess
    probability, excess = beyond(dist, k)
    while probability > tail_prob and k < LARGEST:  # only by rounding
        k += 1.0
        probability, excess = beyond(dist, k)
    while k > 0.0:
        mass = mass_at(dist, k)
        is_below_rounding = 0.0 < probability == probability + mass
        if probability + mass > tail_prob or is_below_rounding:
            break
        probability += mass
        excess += probability
        k -= 1.0
    return k, probability, excess


@inlined_helper
def around(dist: Distribution, k: float) -> tuple[float, float, float]:
    """For ``k > 0``: ``P(y >= k)``, then as `beyond`. It can confirm a guess at a quantile.

    The second is a difference, and loses digits where it is a small share of the first.
    """
    total, _, first, _ = weight_sums(dist.scale + k * dist.xi, dist.xi)
    mass = mass_at(dist, k)
    return mass * total, mass * (total - 1.0), mass * first


@helper
def size_beyond(dist: Distribution, tail_prob: float) -> float:
    """`quantile` for a draw, which must be a finite integer."""
    return min(quantile(dist, max(tail_prob, 1e-17))[0], float(LARGEST))


@helper
def draw_step(params: Params, theta: float, uniform: float) -> tuple[float, float]:
    """The move that a uniform stands for, and the log scale after it."""
    dist, _ = distribution_at(theta, params.nu, params.pi)
    size = size_beyond(dist, min(uniform, 1.0 - uniform))
    y = size if uniform > 0.5 else -size
    return y, next_theta(params, theta, observe(dist, y)[1])


Plain = tuple[float, float, float, float, float]
step_once, run, simulate = entry_points(Params, step, draw_step)


@kernel
def tail_at(theta: float, nu: float, pi: float, level: float) -> tuple[float, float, float]:
    """Value at risk, expected shortfall and breach probability, for a level above one half."""
    var, breach_prob, excess = quantile(distribution_at(theta, nu, pi)[0], 1.0 - level)
    return var, shortfall(var, excess, level), breach_prob


class _Entries:
    """The two per-move kernels, which check no types. Each is compiled, or loaded, on its first use."""

    @cached_property
    def step_once(self) -> Callable[[Plain, float, float], tuple[float, float]]:
        return entry_point(step_once, (0.0,) * 5, 0.0, 0.0)

    @cached_property
    def tail_at(self) -> Callable[[float, float, float, float], tuple[float, float, float]]:
        return entry_point(tail_at, 0.0, 0.0, 0.0, 0.0)


ENTRIES = _Entries()
