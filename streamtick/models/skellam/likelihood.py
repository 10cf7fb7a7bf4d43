"""This kernel computes the log-likelihood and its gradient in one pass over the moves."""

import math

from streamtick.jit.compiled import kernel
from streamtick.models.checks import Floats
from streamtick.models.score_driven import gradient
from streamtick.models.skellam import kernels
from streamtick.models.skellam.kernels import LEAST_THETA, MOST_THETA, Params, Plain


@kernel
def loglik(plain: Plain, ys: Floats, sums: Floats) -> tuple[float, float]:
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
