"""The law of one move, its score and its tail. The public filter and the engine both run these."""

import math
from typing import NamedTuple

import numpy as np

from streamtick.jit.compiled import helper, inlined_helper, kernel
from streamtick.models.checks import LARGEST, Floats
from streamtick.models.distributions.integer import shortfall
from streamtick.models.zipf.sums import elasticity, log_weight, weight_sums

LEAST_THETA, MOST_THETA = -16.0, 36.0
"""The range of the log scale: from a price that never moves to 2**52 ticks, where whole numbers end."""


class Params(NamedTuple):
    omega: float
    beta: float
    alpha: float
    nu: float
    pi: float


class Law(NamedTuple):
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
def law_from(scale: float, xi: float, pi: float, log_rest: float, slope: float) -> Law:
    """The law, given the first two values of its `normaliser`."""
    rest = math.exp(log_rest)
    plain_zero = 1.0 / (1.0 + rest)
    if pi >= 0.0:
        zero, nonzero = pi + (1.0 - pi) * plain_zero, (1.0 - pi) * rest * plain_zero
        log_factor = math.log((1.0 - pi) * plain_zero)
    else:
        zero, nonzero = (1.0 + pi) * plain_zero, (rest - pi) * plain_zero
        log_factor = math.log(nonzero) - log_rest
    return Law(scale, xi, zero, nonzero, log_factor, plain_zero, rest * plain_zero, slope)


@helper
def law_at(theta: float, nu: float, pi: float) -> tuple[Law, float]:
    """The law at a log scale, and its variance."""
    scale, xi = math.exp(theta), 1.0 / nu
    log_rest, slope, mean_square = normaliser(scale, xi)
    law = law_from(scale, xi, pi, log_rest, slope)
    return law, law.nonzero * mean_square if nu > 2.0 else math.inf


@helper
def observe(law: Law, y: float) -> tuple[float, float]:
    """The log probability of `y`, and its score (3), which treats the inflation as a constant."""
    if y == 0.0:
        return math.log(law.zero), -law.nonzero / law.zero * law.plain_zero * law.slope
    return (
        law.log_factor + log_weight(abs(y), law.scale, law.xi),
        elasticity(abs(y), law.scale, law.xi) - law.plain_nonzero * law.slope,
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
    log_score, score = observe(law_at(theta, params.nu, params.pi)[0], y)
    return log_score, next_theta(params, theta, score)


@helper
def mass_at(law: Law, k: float) -> float:
    """``P(y = k)`` for ``k > 0``, and for zero too if there is no inflation."""
    return math.exp(law.log_factor + log_weight(k, law.scale, law.xi))


@helper
def beyond(law: Law, k: float) -> tuple[float, float]:
    """For ``k >= 0``: ``P(y > k)`` and ``E[max(y - k, 0)]``."""
    total, _, first, _ = weight_sums(law.scale + (k + 1.0) * law.xi, law.xi)
    mass = mass_at(law, k + 1.0)
    return mass * total, mass * (total + first) if law.xi < 1.0 else math.inf


@helper
def quantile(law: Law, chance: float) -> tuple[float, float, float]:
    """The least ``k >= 0`` with ``P(y > k) <= chance``, that probability, and ``E[max(y - k, 0)]``."""
    # The integral of the weights from k + 1/2 is a little above their sum, so this guess is never low.
    reach = max(law.log_factor + math.log(law.scale / chance), 0.0)
    guess = law.scale * (reach if law.xi == 0.0 else math.expm1(law.xi * reach) / law.xi)
    k = max(np.ceil(guess - 0.5), 0.0)
    if not k < LARGEST:
        return k, chance, math.inf if law.xi >= 1.0 else chance * (law.scale + k * law.xi) / (1.0 - law.xi)
    probability, excess = beyond(law, k)
    while probability > chance and k < LARGEST:  # only by rounding
        k += 1.0
        probability, excess = beyond(law, k)
    while k > 0.0:
        mass = mass_at(law, k)
        if probability + mass > chance or 0.0 < probability == probability + mass:  # or it is below rounding
            break
        probability += mass
        excess += probability
        k -= 1.0
    return k, probability, excess


@inlined_helper
def around(law: Law, k: float) -> tuple[float, float, float]:
    """For ``k > 0``: ``P(y >= k)``, then as `beyond`. It can confirm a guess at a quantile.

    The second is a difference, and loses digits where it is a small share of the first.
    """
    total, _, first, _ = weight_sums(law.scale + k * law.xi, law.xi)
    mass = mass_at(law, k)
    return mass * total, mass * (total - 1.0), mass * first


@helper
def tail(law: Law, level: float) -> tuple[float, float, float]:
    """Value at risk, expected shortfall and breach probability, for a level above one half."""
    var, breach_prob, excess = quantile(law, 1.0 - level)
    return var, shortfall(var, excess, level), breach_prob


@helper
def size_beyond(law: Law, chance: float) -> float:
    """`quantile` for a draw, which must be a finite integer."""
    return min(quantile(law, max(chance, 1e-17))[0], float(LARGEST))


@helper
def draw(law: Law, uniform: float) -> float:
    size = size_beyond(law, min(uniform, 1.0 - uniform))
    return size if uniform > 0.5 else -size


# Entry points. They take plain numbers and tuples, which numba dispatches on fastest.

Plain = tuple[float, float, float, float, float]


@kernel
def step_once(params: Plain, theta: float, y: float) -> tuple[float, float]:
    return step(Params(*params), theta, y)


@kernel
def run(params: Plain, theta: float, ys: Floats, log_scores: Floats) -> float:
    """Write the log scores, and return the last log scale."""
    for t in range(len(ys)):
        log_scores[t], theta = step(Params(*params), theta, ys[t])
    return theta


@kernel
def simulate(params: Plain, theta: float, uniforms: Floats, ys: Floats, last_thetas: Floats) -> None:
    """Draw one path for each row of `uniforms`, all from the same start."""
    named = Params(*params)
    for path in range(len(uniforms)):
        now = theta
        for t in range(uniforms.shape[1]):
            law, _ = law_at(now, named.nu, named.pi)
            ys[path, t] = draw(law, uniforms[path, t])
            now = next_theta(named, now, observe(law, ys[path, t])[1])
        last_thetas[path] = now


@kernel
def tail_at(theta: float, nu: float, pi: float, level: float) -> tuple[float, float, float]:
    return tail(law_at(theta, nu, pi)[0], level)
