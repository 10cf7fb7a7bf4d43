"""This module maximises a likelihood over named coordinates, each within its bounds."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from streamtick.models.checks import Floats

Bounds = Mapping[str, tuple[float, float]]

MOST_ITERATIONS, LEAST_GAIN = 300, 1e-6

_NEAR_A_BOUND = 1e-7


class Maximum(NamedTuple):
    point: Floats
    loglik: float
    converged: bool
    on_bounds: tuple[str, ...]


def maximise(
    loglik: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    bounds: Bounds,
    scales: Floats,
    *,
    iterations: int = MOST_ITERATIONS,
    least_gain: float = LEAST_GAIN,
    margins: Callable[[Floats], Floats] | None = None,
) -> Maximum:
    """Maximise the likelihood from `start` by sequential quadratic programming.

    Args:
        loglik: Gives the value and the gradient at a point.
        start: The first point, which is moved inside the bounds.
        bounds: The range of each coordinate, in order. Equal ends hold it fixed.
        scales: Roughly each coordinate's standard error, which makes the curvature about one.
        iterations: The most to take.
        least_gain: It stops once an iteration adds less than this to the log-likelihood.
        margins: Further constraints, met where all are non-negative.
    """
    from scipy.optimize import minimize  # a third of a second, which an engine with workers never needs

    low, high = np.array(list(bounds.values())).T
    start = np.clip(start, low, high)
    free = low < high

    def point(steps: Floats) -> Floats:
        moved = start.copy()
        moved[free] += steps * scales[free]
        return np.minimum(np.maximum(moved, low), high)

    def loss(steps: Floats) -> tuple[float, Floats]:
        value, gradient = loglik(point(steps))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e100, np.zeros(len(steps))
        return -value, -(gradient * scales)[free]

    if not free.any():
        return Maximum(start, loglik(start)[0], True, tuple(bounds))
    constraints: Any = () if margins is None else {"type": "ineq", "fun": lambda steps: margins(point(steps))}
    # The last digits depend on how many threads BLAS has, and a fit must be the same in any process.
    with _threads().limit(limits=1, user_api="blas"):
        result = minimize(
            loss,
            np.zeros(free.sum()),
            jac=True,
            method="SLSQP",
            bounds=list(zip(((low - start) / scales)[free], ((high - start) / scales)[free], strict=True)),
            constraints=constraints,
            options={"maxiter": iterations, "ftol": least_gain},
        )
    best = point(result.x)
    return Maximum(best, -float(result.fun), bool(result.success), names_on_bounds(best, bounds))


def names_on_bounds(point: Floats, bounds: Bounds) -> tuple[str, ...]:
    ranges = zip(bounds.items(), point, strict=True)
    return tuple(name for (name, (low, high)), x in ranges if min(x - low, high - x) <= _NEAR_A_BOUND)


@functools.cache
def _threads() -> ThreadpoolController:
    """The control of BLAS threads. It finds only loaded libraries, so scipy's must be by now."""
    return ThreadpoolController()


def with_gradient(
    loglik: Callable[[Floats], float], bounds: Bounds, steps: Floats
) -> Callable[[Floats], tuple[float, Floats]]:
    """For `maximise`: add central differences in the free coordinates, which never leave the bounds."""
    low, high = np.array(list(bounds.values())).T

    def value_and_gradient(point: Floats) -> tuple[float, Floats]:
        gradient = np.zeros(len(point))
        for i in np.flatnonzero(low < high):
            above, below = point.copy(), point.copy()
            above[i], below[i] = min(point[i] + steps[i], high[i]), max(point[i] - steps[i], low[i])
            gradient[i] = (loglik(above) - loglik(below)) / (above[i] - below[i])
        return loglik(point), gradient

    return value_and_gradient
