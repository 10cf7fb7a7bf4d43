"""This module estimates the parameters of `SkellamScale` by maximum likelihood."""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from streamtick.models.checks import Floats
from streamtick.models.estimation.fit import Estimate
from streamtick.models.estimation.optimise import MOST_ITERATIONS, Bounds
from streamtick.models.score_driven import gradient
from streamtick.models.score_driven.estimation import climb, search
from streamtick.models.skellam import likelihood
from streamtick.models.skellam.kernels import Params
from streamtick.models.skellam.prior import prior

LIMITS: Bounds = {"beta": (-0.999, 0.99999), "alpha": (0.0, 2.0), "pi": (0.0, 0.999)}
_LEVELS = (-16.0, 28.0)


def evaluate(params: Iterable[float], moves: Floats) -> gradient.Evaluation:
    omega, beta, alpha, pi = map(float, params)
    sums = gradient.new_sums(4)
    return gradient.evaluation(*likelihood.loglik((omega, beta, alpha, pi), moves, sums), sums)


def estimate(
    moves: Floats, start: Params, limits: Bounds = LIMITS, iterations: int = MOST_ITERATIONS
) -> Estimate:
    """Maximise the likelihood from `start`."""
    return climb(partial(evaluate, moves=moves), start._asdict(), limits, _LEVELS, iterations)


def estimate_afresh(moves: Floats, held: Mapping[str, float]) -> Estimate:
    typical = prior(float(np.log1p(np.abs(moves)).mean()))._asdict()
    return search(partial(evaluate, moves=moves), typical, LIMITS, _LEVELS, held)
