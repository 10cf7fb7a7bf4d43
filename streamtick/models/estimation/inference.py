"""This module finds standard errors, from numerical derivatives of each observation's log-likelihood."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamtick.models.checks import Floats

Contributions = Callable[[dict[str, float]], Floats]
"""Each observation's log-likelihood, given changed parameters. It raises `ValueError` outside their range."""

_PROBE = 1e-6
_STEP_IN_ERRORS = 0.02


class Covariance(NamedTuple):
    """The covariance matrix of those estimates that have a standard error."""

    names: tuple[str, ...] = ()
    matrix: Floats = np.empty((0, 0))

    def std_errors(self) -> dict[str, float]:
        variances = zip(self.names, np.diag(self.matrix), strict=True)
        return {name: math.sqrt(variance) for name, variance in variances if variance > 0}


class Curvature(NamedTuple):
    """A log-likelihood around its maximum. Derivatives are per step, which keeps the matrices well scaled."""

    steps: dict[str, float]
    information: Floats
    """``H``: minus the Hessian."""
    scores: Floats
    """A row for each parameter, and a column for each observation."""

    def sandwich(self, score_variance: Floats) -> Covariance:
        """``H^-1 V H^-1``."""
        bread = np.linalg.inv(self.information) * np.array(list(self.steps.values()))
        return Covariance(tuple(self.steps), bread.T @ score_variance @ bread)

    def effective_parameters(self, score_variance: Floats) -> float:
        """``tr(V H^-1)``, which for a true likelihood is the number of parameters."""
        return float(np.trace(np.linalg.solve(self.information, score_variance)))


def curvature(contributions: Contributions, estimate: dict[str, float]) -> Curvature | None:
    """In those parameters that have room to move and an effect. None if this is not a strict maximum."""
    steps = {name: step for name in estimate if (step := _step(contributions, name, estimate[name]))}
    if not steps:
        return None

    def at(*moves: tuple[str, int]) -> Floats:
        changed = dict(estimate)
        for name, sign in moves:
            changed[name] += sign * steps[name]
        return contributions(changed)

    information = np.empty((len(steps), len(steps)))
    try:
        for (i, one), (j, other) in itertools.combinations_with_replacement(enumerate(steps), 2):
            corners = sum(a * b * at((one, a), (other, b)) for a in (1, -1) for b in (1, -1))
            information[i, j] = information[j, i] = -np.sum(corners) / 4
        np.linalg.cholesky(information)
        return Curvature(steps, information, scores_per_step(contributions, estimate, steps))
    except ValueError:
        return None


def scores_per_step(contributions: Contributions, at: dict[str, float], steps: dict[str, float]) -> Floats:
    """Central differences: a row for each parameter in `steps`."""
    rows = [
        contributions({name: at[name] + step}) - contributions({name: at[name] - step})
        for name, step in steps.items()
    ]
    return np.array(rows) / 2


def _step(contributions: Contributions, name: str, value: float) -> float | None:
    """A step that is small beside the parameter's own error, or None if it has no room or no effect."""
    probe = _PROBE * max(abs(value), 1e-3)
    try:
        change = contributions({name: value + probe}) - contributions({name: value - probe})
        information = math.sqrt(np.sum(change**2)) / (2 * probe)
        if not information > 0:
            return None
        step = min(_STEP_IN_ERRORS / information, 0.01 * max(abs(value), 1.0))
        for sign in (2, -2):
            contributions({name: value + sign * step})
    except ValueError:
        return None
    return step
