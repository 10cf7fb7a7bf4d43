"""This module differentiates a log-likelihood through ``theta' = omega + beta theta + alpha score``.

The parameters are omega, beta, alpha and then those of the distribution. A pass keeps its `sums` in one
array: the gradient, the sum of the observations' outer products of it, and two rows to work in.
"""

import math
from typing import NamedTuple

import numpy as np

from streamtick.jit.compiled import helper
from streamtick.models.checks import Floats

_DYNAMICS = 3


class Evaluation(NamedTuple):
    loglik: float
    gradient: Floats
    information: Floats
    contraction: float
    """The mean log of ``|d theta' / d theta|``. The filter forgets its start only if this is negative."""


def new_sums(parameters: int) -> Floats:
    return np.zeros((parameters + 3, parameters))


def evaluation(loglik: float, contraction: float, sums: Floats) -> Evaluation:
    return Evaluation(loglik, sums[0], sums[1:-2], contraction)


@helper
def begin(sums: Floats, beta: float, theta: float) -> None:
    sums[-2, 0], sums[-2, 1] = 1.0 / (1.0 - beta), theta / (1.0 - beta)


@helper
def add_observation(sums: Floats, by_theta: float, by_shape: tuple[float, ...]) -> None:
    """Take the derivatives of one log score, by theta and by the distribution's own parameters."""
    count, of_theta, gradient = _DYNAMICS + len(by_shape), sums[-2], sums[-1]
    for i in range(count):
        gradient[i] = by_theta * of_theta[i]
    for i in range(len(by_shape)):
        gradient[_DYNAMICS + i] += by_shape[i]
    for i in range(count):
        sums[0, i] += gradient[i]
        for j in range(count):
            sums[1 + i, j] += gradient[i] * gradient[j]


@helper
def carry(sums: Floats, memory: float, direct: tuple[float, ...], is_free: bool) -> float:
    """Move on to the next theta, given its derivatives by this one and by each parameter.

    Returns this step's share of the contraction.
    """
    of_theta = sums[-2]
    for i in range(len(direct)):
        of_theta[i] = memory * of_theta[i] + direct[i] if is_free else 0.0
    return math.log(max(abs(memory), 1e-300))
