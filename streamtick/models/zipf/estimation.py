"""This module estimates the parameters of the plain `ZipfScale` by maximum likelihood, equation (8)."""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from streamtick.models.checks import Floats
from streamtick.models.estimation.fit import Estimate
from streamtick.models.estimation.optimise import MOST_ITERATIONS, Bounds
from streamtick.models.score_driven import gradient
from streamtick.models.score_driven.estimation import climb, search
from streamtick.models.zipf import likelihood
from streamtick.models.zipf.kernels import Params
from streamtick.models.zipf.prior import prior

LIMITS: Bounds = {"beta": (-0.999, 0.99999), "alpha": (0.0, 2.0), "nu": (0.2, 5_000.0), "pi": (-0.999, 0.999)}
LEVELS = (-8.0, 30.0)


def evaluate(params: Iterable[float], moves: Floats) -> gradient.Evaluation:
    omega, beta, alpha, nu, pi = map(float, params)
    table, sums = np.full(likelihood.TABLE_SHAPE, np.nan), gradient.new_sums(5)
    return gradient.evaluation(*likelihood.loglik((omega, beta, alpha, nu, pi), moves, table, sums), sums)


def estimate(
    moves: Floats, start: Params | None = None, limits: Bounds = LIMITS, iterations: int = MOST_ITERATIONS
) -> Estimate:
    """Maximise the likelihood from `start`, or from a prior scaled to the moves."""
    first = (start or _prior_for(moves))._asdict()
    return climb(partial(evaluate, moves=moves), first, limits, LEVELS, iterations)


def estimate_afresh(moves: Floats, held: Mapping[str, float]) -> Estimate:
    typical = _prior_for(moves)._asdict()
    return search(partial(evaluate, moves=moves), typical, LIMITS, LEVELS, held, len(moves))


def _prior_for(moves: Floats) -> Params:
    return prior(float(np.log1p(np.abs(moves)).mean()))
