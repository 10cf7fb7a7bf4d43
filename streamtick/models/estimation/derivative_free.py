"""This module maximises a log-likelihood with no known derivatives, from its terms."""

import math
from collections.abc import Callable

import numpy as np

from streamtick.models.checks import Floats, Integers
from streamtick.models.estimation.optimise import Bounds, Maximum, maximise, with_gradient

Shares = Callable[[Floats], Floats]

_STEP_IN_ERRORS = 1e-3
_PROBE = 1e-7
_ITERATIONS_PER_SCALING = 8
_NATIVE_TOLERANCE = 1e-6  # that of `maximise`


def climb(shares: Shares, bounds: Bounds, point: Floats, iterations: int, tolerance: float = 1e-5) -> Maximum:
    """Maximise the sum of `shares` from `point`, until a step gains less than `tolerance`."""
    while True:  # a distant start's scores are no guide to the shape at the top
        allowed = min(iterations, _ITERATIONS_PER_SCALING)
        best = _climb_whitened(shares, bounds, point, allowed, tolerance)
        iterations -= allowed
        if best.converged or not iterations or (best.point == point).all():
            return best
        point = best.point


def _climb_whitened(
    shares: Shares, bounds: Bounds, start: Floats, iterations: int, tolerance: float
) -> Maximum:
    """Along axes on which the scores are uncorrelated, which turns ridges into round hills."""
    low, high = np.array(list(bounds.values())).T
    start, free = np.clip(start, low, high), np.flatnonzero(low < high)
    if not len(free):
        return Maximum(start, float(shares(start).sum()), True, tuple(bounds))
    information, unit = _information(shares, start, low, high, free), tolerance / _NATIVE_TOLERANCE
    axes, errors = np.zeros((len(start), len(free))), np.ones(len(start))
    axes[free] = np.linalg.inv(np.linalg.cholesky(information)).T * math.sqrt(unit)
    errors[free] = 1 / np.sqrt(np.diag(information))
    differenced = with_gradient(lambda at: float(shares(at).sum()), bounds, _STEP_IN_ERRORS * errors)

    def loglik(steps: Floats) -> tuple[float, Floats]:
        with np.errstate(invalid="ignore"):
            value, gradient = differenced(np.clip(start + axes @ steps, low, high))
            return value / unit, gradient @ axes / unit

    def margins(steps: Floats) -> Floats:
        point = start + axes @ steps
        slack = np.array([point - low, high - point])[:, free] / errors[free]
        return np.append(slack[np.isfinite(slack)], 1.0)

    open_ended = {str(i): (-math.inf, math.inf) for i in free}
    best = maximise(
        loglik, np.zeros(len(free)), open_ended, np.ones(len(free)), iterations=iterations, margins=margins
    )
    point, near = start + axes @ best.point, _STEP_IN_ERRORS * errors
    point = np.where(point < low + near, low, np.where(point > high - near, high, point))
    on_bounds = tuple(name for name, value in zip(bounds, point, strict=True) if value in bounds[name])
    return Maximum(point, float(shares(point).sum()), best.converged, on_bounds)


def _information(shares: Shares, point: Floats, low: Floats, high: Floats, free: Integers) -> Floats:
    """The scores' outer product, and enough more that a step along a flat coordinate stays modest."""
    here, scores = shares(point), []
    for i in free:
        probe = _PROBE if point[i] + _PROBE <= high[i] else -_PROBE
        scores.append((shares(point + probe * (np.arange(len(point)) == i)) - here) / probe)
    table = np.nan_to_num(scores, posinf=0.0, neginf=0.0)
    outer, widths = np.einsum("it,jt->ij", table, table), np.nan_to_num((high - low)[free], posinf=10.0)
    return np.asarray(outer + np.diag(100 / widths**2 + 1e-10 * np.diag(outer)))
