"""This module estimates the parameters of the plain `ZipfScale` by maximum likelihood, equation (8)."""

import math
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from streamtick.jit.compiled import helper, kernel
from streamtick.models.checks import Floats
from streamtick.models.estimation.fit import Estimate
from streamtick.models.estimation.optimise import Bounds
from streamtick.models.score_driven import gradient
from streamtick.models.score_driven.estimation import search
from streamtick.models.zipf import kernels
from streamtick.models.zipf.kernels import LEAST_THETA, MOST_THETA, Distribution, Params, Plain, normaliser
from streamtick.models.zipf.prior import prior
from streamtick.models.zipf.sums import elasticity

LIMITS: Bounds = {"beta": (-0.999, 0.99999), "alpha": (0.0, 2.0), "nu": (0.2, 5_000.0), "pi": (-0.999, 0.999)}
LEVELS = (-8.0, 30.0)
# The normaliser is most of a step's cost. A fit interpolates it in theta, from nodes computed on demand.
_NODES_PER_UNIT = 16
_TABLE_SHAPE = (int(MOST_THETA - LEAST_THETA) * _NODES_PER_UNIT + 2, 4)
_NU_STEP = 1e-4


def evaluate(params: Iterable[float], moves: Floats) -> gradient.Evaluation:
    omega, beta, alpha, nu, pi = map(float, params)
    table, sums = np.full(_TABLE_SHAPE, np.nan), gradient.new_sums(5)
    return gradient.evaluation(*_loglik((omega, beta, alpha, nu, pi), moves, table, sums), sums)


def estimate_afresh(moves: Floats, held: Mapping[str, float]) -> Estimate:
    typical = _prior_for(moves)._asdict()
    return search(partial(evaluate, moves=moves), typical, LIMITS, LEVELS, held, len(moves))


def _prior_for(moves: Floats) -> Params:
    return prior(float(np.log1p(np.abs(moves)).mean()))


@helper
def _fill_node(table: Floats, node: int, nu: float) -> None:
    """``log(C - 1)`` and its slope in theta, then the derivatives of both by nu."""
    scale = math.exp(node / _NODES_PER_UNIT + LEAST_THETA)
    table[node, 0], table[node, 1], _ = normaliser(scale, 1.0 / nu)
    above = normaliser(scale, 1.0 / (nu * (1.0 + _NU_STEP)))
    below = normaliser(scale, 1.0 / (nu * (1.0 - _NU_STEP)))
    table[node, 2] = (above[0] - below[0]) / (2.0 * nu * _NU_STEP)
    table[node, 3] = (above[1] - below[1]) / (2.0 * nu * _NU_STEP)


@helper
def _hermite(table: Floats, node: int, column: int, x: float) -> tuple[float, float, float]:
    """A cubic through two nodes' values and slopes: its value and two derivatives by theta."""
    rise = table[node + 1, column] - table[node, column]
    left, right = table[node, column + 1] / _NODES_PER_UNIT, table[node + 1, column + 1] / _NODES_PER_UNIT
    square, cube = 3.0 * rise - 2.0 * left - right, left + right - 2.0 * rise
    return (
        table[node, column] + x * (left + x * (square + x * cube)),
        (left + x * (2.0 * square + 3.0 * x * cube)) * _NODES_PER_UNIT,
        (2.0 * square + 6.0 * x * cube) * _NODES_PER_UNIT**2,
    )


@helper
def _through_normaliser(
    dist: Distribution, pi: float, y: float, of_log: float, of_slope: float
) -> tuple[float, float]:
    """Derivatives of the log score and the score, given those of ``log(C - 1)`` and of its slope."""
    of_plain = dist.plain_nonzero * dist.plain_zero * of_log
    of_nonzero = (1.0 - abs(pi)) * of_plain
    if y == 0.0:
        odds = dist.nonzero / dist.zero
        return -of_nonzero / dist.zero, (
            odds * (of_plain * dist.slope - dist.plain_zero * of_slope)
            - of_nonzero / dist.zero**2 * dist.plain_zero * dist.slope
        )
    of_log_factor = -dist.plain_nonzero * of_log if pi >= 0.0 else of_nonzero / dist.nonzero - of_log
    return of_log_factor, -of_plain * dist.slope - dist.plain_nonzero * of_slope


@helper
def _by_inflation(dist: Distribution, pi: float, y: float) -> tuple[float, float]:
    """Derivatives of the log score and the score by pi."""
    of_zero = dist.plain_nonzero if pi >= 0.0 else dist.plain_zero
    if y == 0.0:
        return of_zero / dist.zero, of_zero / dist.zero**2 * dist.plain_zero * dist.slope
    return -1.0 / (1.0 - pi) if pi >= 0.0 else -of_zero / dist.nonzero, 0.0


@kernel
def _loglik(plain: Plain, ys: Floats, table: Floats, sums: Floats) -> tuple[float, float]:
    """The log-likelihood and the contraction, in one pass. `table` must be all NaN, and `sums` all zero."""
    params = Params(*plain)
    omega, beta, alpha, nu, pi = plain
    xi = 1.0 / nu
    theta = kernels.bounded(omega / (1.0 - beta))
    gradient.begin(sums, beta, theta)
    total = contraction = 0.0
    for y in ys:
        position = (theta - LEAST_THETA) * _NODES_PER_UNIT
        if not position >= 0.0:
            return math.nan, math.nan
        node = int(position)
        for needed in (node, node + 1):
            if math.isnan(table[needed, 0]):
                _fill_node(table, needed, nu)
        log_rest, slope, curvature = _hermite(table, node, 0, position - node)
        log_rest_by_nu, slope_by_nu, _ = _hermite(table, node, 2, position - node)
        dist = kernels.distribution_from(math.exp(theta), xi, pi, log_rest, slope)
        log_score, score = kernels.observe(dist, y)
        total += log_score

        log_by_theta, score_by_theta = _through_normaliser(dist, pi, y, slope, curvature)
        log_by_nu, score_by_nu = _through_normaliser(dist, pi, y, log_rest_by_nu, slope_by_nu)
        log_by_pi, score_by_pi = _by_inflation(dist, pi, y)
        if y != 0.0:
            pull = elasticity(abs(y), dist.scale, xi)
            pull_by_theta = -pull * dist.scale / (dist.scale + abs(y) * xi)
            log_by_theta += pull
            score_by_theta += pull_by_theta
            log_by_nu += (log_score - dist.log_factor) / (nu + 1.0) + pull * xi
            score_by_nu += pull / (nu + 1.0) + pull_by_theta * xi

        gradient.add_observation(sums, log_by_theta, (log_by_nu, log_by_pi))

        following = kernels.next_theta(params, theta, score)
        direct = (1.0, theta, score, alpha * score_by_nu, alpha * score_by_pi)
        is_free = LEAST_THETA < following < MOST_THETA
        contraction += gradient.carry(sums, beta + alpha * score_by_theta, direct, is_free)
        theta = following
    return total, contraction / len(ys)
