"""These compiled functions give a move's probability, score and tail, for the class and the engine."""

import math
from typing import NamedTuple

import numpy as np

from streamtick.jit.compiled import helper, kernel
from streamtick.models.checks import Floats
from streamtick.models.distributions import skellam
from streamtick.models.distributions.bessel import log_ive
from streamtick.models.distributions.integer import shortfall
from streamtick.models.score_driven.kernels import entry_points

LEAST_THETA, MOST_THETA = -20.0, 30.0
"""The range of the log variance: from a price that never moves to moves of three million ticks."""


class Params(NamedTuple):
    omega: float
    beta: float
    alpha: float
    pi: float


class Distribution(NamedTuple):
    """Equation (12) at one variance."""

    plain_variance: float
    """That of the Skellam part: ``exp(theta)``."""
    pi: float


@helper
def distribution_at(theta: float, pi: float) -> tuple[Distribution, float]:
    """The distribution at a log variance, and its variance once zeros are added."""
    plain_variance = math.exp(theta)
    return Distribution(plain_variance, pi), (1.0 - pi) * plain_variance


@helper
def observe_parts(dist: Distribution, y: float) -> tuple[float, float, float]:
    """The log probability of `y`, the share of it from the Skellam part, and its score in that part."""
    log_plain, slope = log_ive(abs(y), dist.plain_variance)
    log_score = skellam.inflated(y, log_plain, dist.pi)
    return log_score, (1.0 - dist.pi) * math.exp(log_plain - log_score) if y == 0.0 else 1.0, slope


@helper
def observe(dist: Distribution, y: float) -> tuple[float, float]:
    """The log probability of `y`, and its score."""
    log_score, weight, slope = observe_parts(dist, y)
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
    log_score, score = observe(distribution_at(theta, params.pi)[0], y)
    return log_score, next_theta(params, theta, score)


@helper
def _from(dist: Distribution, k: float) -> tuple[float, float, float]:
    """For ``k > 0``, ``P(y = k)``; and `beyond`."""
    mass, probability, excess = skellam.beyond(k, 0.5 * dist.plain_variance, 0.5 * dist.plain_variance)
    return (1.0 - dist.pi) * mass, (1.0 - dist.pi) * probability, (1.0 - dist.pi) * excess


@helper
def beyond(dist: Distribution, k: float) -> tuple[float, float]:
    """For ``k >= 0``: ``P(y > k)`` and ``E[max(y - k, 0)]``."""
    _, probability, excess = _from(dist, k)
    return probability, excess


@helper
def quantile(dist: Distribution, tail_prob: float) -> tuple[float, float, float]:
    """The least ``k >= 0`` with ``P(y > k) <= tail_prob``, that probability, and ``E[max(y - k, 0)]``."""
    # Bernstein's bound is never low. The tail is log-concave, so Newton's steps down never pass the answer.
    third = max(math.log((1.0 - dist.pi) / tail_prob), 0.0) / 3.0
    k = np.floor(third + math.sqrt(third * (third + 6.0 * dist.plain_variance)))
    mass, probability, excess = _from(dist, k)
    while k > 0.0 and probability + mass <= tail_prob:
        steps = 1.0
        if probability > 1e-300:
            steps = math.log(tail_prob / probability) / math.log1p(mass / probability)
        k = max(k - max(np.floor(steps), 1.0), 0.0)
        mass, probability, excess = _from(dist, k)
    while probability > tail_prob:  # only by rounding
        k += 1.0
        probability, excess = beyond(dist, k)
    return k, probability, excess


@helper
def draw_step(params: Params, theta: float, uniform: float) -> tuple[float, float]:
    """The move that a uniform stands for, and the log variance after it."""
    size = quantile(distribution_at(theta, params.pi)[0], max(min(uniform, 1.0 - uniform), 1e-17))[0]
    y = size if uniform > 0.5 else -size
    return y, step(params, theta, y)[1]


Plain = tuple[float, float, float, float]
step_once, run, simulate = entry_points(Params, step, draw_step)


@kernel
def tail_at(theta: float, pi: float, level: float) -> tuple[float, float, float]:
    """Value at risk, expected shortfall and breach probability, for a level above one half."""
    var, breach_prob, excess = quantile(distribution_at(theta, pi)[0], 1.0 - level)
    return var, shortfall(var, excess, level), breach_prob


@kernel
def describe(theta: float, pi: float, ks: Floats, out: Floats) -> None:
    """For each ``k >= 0`` write the log pmf, ``P(y > k)`` and the mean excess."""
    dist, _ = distribution_at(theta, pi)
    for i in range(len(ks)):
        out[0, i] = observe(dist, ks[i])[0]
        out[1, i], out[2, i] = beyond(dist, ks[i])


@kernel
def fill_scores(pi: float, thetas: Floats, ys: Floats, scores: Floats) -> None:
    for i in range(len(ys)):
        scores[i] = observe(distribution_at(thetas[i], pi)[0], ys[i])[1]


def published_logpmf(location: float, scale: float, shape: float, inflation: float, y: float) -> float:
    return skellam.inflated(y, skellam.logpmf(y, scale**2 / 2, scale**2 / 2), inflation)


@kernel
def fill_published_sf(rows: Floats, side: float, ks: Floats, out: Floats) -> None:
    for t, k in enumerate(ks):
        dist = Distribution(rows[t, 1] * rows[t, 1], rows[t, 3])
        out[t] = beyond(dist, k)[0] if k >= 0.0 else 1.0 - beyond(dist, -k - 1.0)[0]
