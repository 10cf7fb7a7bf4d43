"""The law of one move, its score and its tail. The public filter and the engine both run these."""

import math
from typing import NamedTuple

import numpy as np

from streamtick.jit.compiled import helper, kernel
from streamtick.models.checks import Floats
from streamtick.models.distributions import skellam as skellam_law
from streamtick.models.distributions.bessel import log_ive
from streamtick.models.distributions.integer import shortfall

LEAST_THETA, MOST_THETA = -20.0, 30.0
"""The range of the log variance: from a price that never moves to moves of three million ticks."""


class Params(NamedTuple):
    omega: float
    beta: float
    alpha: float
    pi: float


class Law(NamedTuple):
    """Equation (12) at one variance."""

    plain_variance: float
    """That of the Skellam part: ``exp(theta)``."""
    pi: float


@helper
def law_at(theta: float, pi: float) -> tuple[Law, float]:
    """The law at a log variance, and its variance once zeros are added."""
    plain_variance = math.exp(theta)
    return Law(plain_variance, pi), (1.0 - pi) * plain_variance


@helper
def dissect(law: Law, y: float) -> tuple[float, float, float]:
    """The log probability of `y`, the chance that the Skellam part gave it, and its score in that part."""
    log_plain, slope = log_ive(abs(y), law.plain_variance)
    log_score = skellam_law.inflated(y, log_plain, law.pi)
    return log_score, (1.0 - law.pi) * math.exp(log_plain - log_score) if y == 0.0 else 1.0, slope


@helper
def observe(law: Law, y: float) -> tuple[float, float]:
    """The log probability of `y`, and its score."""
    log_score, weight, slope = dissect(law, y)
    return log_score, weight * slope


@helper
def bounded(theta: float) -> float:
    return min(max(theta, LEAST_THETA), MOST_THETA)


@helper
def next_theta(params: Params, theta: float, score: float) -> float:
    return bounded(params.omega + params.beta * theta + params.alpha * score)


@helper
def step(params: Params, theta: float, y: float) -> tuple[float, float]:
    """The log score of `y`, and the log variance after it."""
    log_score, score = observe(law_at(theta, params.pi)[0], y)
    return log_score, next_theta(params, theta, score)


@helper
def _from(law: Law, k: float) -> tuple[float, float, float]:
    """For ``k > 0``, ``P(y = k)``; and `beyond`."""
    mass, probability, excess = skellam_law.beyond(k, 0.5 * law.plain_variance, 0.5 * law.plain_variance)
    return (1.0 - law.pi) * mass, (1.0 - law.pi) * probability, (1.0 - law.pi) * excess


@helper
def beyond(law: Law, k: float) -> tuple[float, float]:
    """For ``k >= 0``: ``P(y > k)`` and ``E[max(y - k, 0)]``."""
    _, probability, excess = _from(law, k)
    return probability, excess


@helper
def quantile(law: Law, chance: float) -> tuple[float, float, float]:
    """The least ``k >= 0`` with ``P(y > k) <= chance``, that probability, and ``E[max(y - k, 0)]``."""
    # Bernstein's bound is never low. The tail is log-concave, so Newton's steps down never pass the answer.
    third = max(math.log((1.0 - law.pi) / chance), 0.0) / 3.0
    k = np.floor(third + math.sqrt(third * (third + 6.0 * law.plain_variance)))
    mass, probability, excess = _from(law, k)
    while k > 0.0 and probability + mass <= chance:
        steps = (
            math.log(chance / probability) / math.log1p(mass / probability) if probability > 1e-300 else 1.0
        )
        k = max(k - max(np.floor(steps), 1.0), 0.0)
        mass, probability, excess = _from(law, k)
    while probability > chance:  # only by rounding
        k += 1.0
        probability, excess = beyond(law, k)
    return k, probability, excess


@helper
def tail(law: Law, level: float) -> tuple[float, float, float]:
    """Value at risk, expected shortfall and breach probability, for a level above one half."""
    var, breach_prob, excess = quantile(law, 1.0 - level)
    return var, shortfall(var, excess, level), breach_prob


@helper
def draw(law: Law, uniform: float) -> float:
    size = quantile(law, max(min(uniform, 1.0 - uniform), 1e-17))[0]
    return size if uniform > 0.5 else -size


# Entry points. They take plain numbers and tuples, which numba dispatches on fastest.

Plain = tuple[float, float, float, float]


@kernel
def step_once(params: Plain, theta: float, y: float) -> tuple[float, float]:
    return step(Params(*params), theta, y)


@kernel
def run(params: Plain, theta: float, ys: Floats, log_scores: Floats) -> float:
    """Write the log scores, and return the last log variance."""
    for t in range(len(ys)):
        log_scores[t], theta = step(Params(*params), theta, ys[t])
    return theta


@kernel
def simulate(params: Plain, theta: float, uniforms: Floats, ys: Floats, last_thetas: Floats) -> None:
    """Draw one path for each row of `uniforms`, all from the same start."""
    named = Params(*params)
    for path in range(len(uniforms)):
        last_thetas[path] = theta
        for t in range(uniforms.shape[1]):
            ys[path, t] = draw(law_at(last_thetas[path], named.pi)[0], uniforms[path, t])
            last_thetas[path] = step(named, last_thetas[path], ys[path, t])[1]


@kernel
def tail_at(theta: float, pi: float, level: float) -> tuple[float, float, float]:
    return tail(law_at(theta, pi)[0], level)


@kernel
def describe(theta: float, pi: float, ks: Floats, out: Floats) -> None:
    """For each ``k >= 0`` write the log pmf, ``P(y > k)`` and the mean excess."""
    law, _ = law_at(theta, pi)
    for i in range(len(ks)):
        out[0, i] = observe(law, ks[i])[0]
        out[1, i], out[2, i] = beyond(law, ks[i])


@kernel
def fill_scores(pi: float, thetas: Floats, ys: Floats, scores: Floats) -> None:
    for i in range(len(ys)):
        scores[i] = observe(law_at(thetas[i], pi)[0], ys[i])[1]
