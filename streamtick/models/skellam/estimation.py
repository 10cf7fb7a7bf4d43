"""This module estimates the parameters of `SkellamScale` by maximum likelihood."""

import math
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from streamtick.jit.compiled import kernel
from streamtick.models.checks import Floats
from streamtick.models.estimation.fit import Estimate
from streamtick.models.estimation.optimise import Bounds
from streamtick.models.score_driven import gradient
from streamtick.models.score_driven.estimation import search
from streamtick.models.skellam import kernels
from streamtick.models.skellam.kernels import LEAST_THETA, MOST_THETA, Params, Plain
from streamtick.models.skellam.prior import prior

LIMITS: Bounds = {"beta": (-0.999, 0.99999), "alpha": (0.0, 2.0), "pi": (0.0, 0.999)}
LEVELS = (-16.0, 28.0)


@kernel
def _loglik(plain: Plain, ys: Floats, sums: Floats) -> tuple[float, float]:
    """The log-likelihood and the contraction. `sums` must come from `gradient.new_sums`."""
    omega, beta, alpha, pi = plain
    theta = kernels.bounded(omega / (1.0 - beta))
    gradient.begin(sums, beta, theta)
    total = contraction = 0.0
    for y in ys:
        dist, _ = kernels.distribution_at(theta, pi)
        log_score, weight, slope = kernels.observe_parts(dist, y)
        total += log_score
        score = weight * slope
        curvature = y * y - slope * slope - dist.plain_variance * (2.0 * slope + 1.0)  # Bessel's equation
        score_by_theta = weight * (curvature + (1.0 - weight) * slope * slope)
        by_zeros = math.exp(-log_score) if y == 0.0 else 0.0
        gradient.add_observation(sums, score, ((by_zeros - 1.0) / (1.0 - pi),))

        following = kernels.next_theta(Params(*plain), theta, score)
        direct = (1.0, theta, score, -alpha * score * by_zeros / (1.0 - pi))
        is_free = LEAST_THETA < following < MOST_THETA
        contraction += gradient.carry(sums, beta + alpha * score_by_theta, direct, is_free)
        theta = following
    return total, contraction / len(ys)


def evaluate(params: Iterable[float], moves: Floats) -> gradient.Evaluation:
    omega, beta, alpha, pi = map(float, params)
    sums = gradient.new_sums(4)
    return gradient.evaluation(*_loglik((omega, beta, alpha, pi), moves, sums), sums)


def estimate_afresh(moves: Floats, held: Mapping[str, float]) -> Estimate:
    typical = prior(float(np.log1p(np.abs(moves)).mean()))._asdict()
    return search(partial(evaluate, moves=moves), typical, LIMITS, LEVELS, held)
