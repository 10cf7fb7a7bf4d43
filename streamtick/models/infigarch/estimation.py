"""This module maximises the conditional likelihood (10), with the long-run ``level`` as intercept."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

from streamtick.models.checks import Flags, Floats
from streamtick.models.distributions import counts
from streamtick.models.estimation.fit import Estimate
from streamtick.models.estimation.newton import LONG_SERIES, Peak, Slope, ascend, damped
from streamtick.models.estimation.optimise import (
    LEAST_GAIN,
    MOST_ITERATIONS,
    Bounds,
    maximise,
    names_on_bounds,
)
from streamtick.models.infigarch.likelihood import DYNAMICS, STEP, Likelihood, point_of
from streamtick.models.infigarch.weights import decay, intercept_per_level
from streamtick.models.parameters import Parameters, flatten, nest

_MOST_PERSISTENCE = 0.9999
_SLOWEST_DECAY = 0.9995
_NEAR_LAGS = 8


def estimate(
    likelihood: Likelihood,
    start: Mapping[str, Any],
    limits: Bounds,
    iterations: int = MOST_ITERATIONS,
    beta0: float | None = None,
    least_gain: float = LEAST_GAIN,
) -> Estimate:
    """Maximise from `start`, within `limits` by flattened names. A `beta0` is held, and sets the level."""
    bounds = _bounds(likelihood, start, limits) | ({} if beta0 is None else {"level": (0.0, 0.0)})

    def completed(point: Floats) -> Floats:
        if beta0 is None:
            return point
        per_level = intercept_per_level(_betas(likelihood, point), likelihood.weights_at(point))
        return np.array([*point[:-2], math.log(beta0 / max(per_level, 1e-12)), point[-1]])

    def with_held_intercept(point: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood(completed(point))
        rises = [
            completed(point + step)[-2] - completed(point - step)[-2] for step in STEP * np.eye(len(point))
        ]
        return value, gradient + gradient[-2] * np.array(rises) / (2 * STEP)

    first, margins = point_of(start), partial(_margins, likelihood)
    scales = np.repeat([1.0, 2.0, 1.0, 5.0, 2.0], [*likelihood.orders, 2, 1, 1])
    scales /= math.sqrt(len(likelihood.observed))
    loglik = likelihood if beta0 is None else with_held_intercept
    with np.errstate(over="ignore", invalid="ignore"):  # a trial point of a higher order may be explosive
        best = maximise(
            loglik, first, bounds, scales, iterations=iterations, least_gain=least_gain, margins=margins
        )
        # The optimiser can end a rounding error outside the constraints.
        shares = (0, 1e-9, 1e-6, 1e-4, 1e-2, 0.1, 0.5)
        inside = (first + (best.point - first) * (1 - share) for share in shares)
        point = next((point for point in inside if margins(point).min() >= 0), first)
    params = _params_at(completed(point), start)
    return Estimate(params, best.converged and point is not first, best.on_bounds)


def estimate_from_each(
    likelihood: Likelihood, starts: Sequence[Mapping[str, Any]], limits: Bounds, beta0: float | None
) -> Estimate:
    """The best estimate from the `starts`. In a long series, Fisher scoring finds an inner peak sooner."""
    bounds = _bounds(likelihood, starts[0], limits)
    low, high = np.array(list(bounds.values())).T
    slope_at = damped(partial(_slope_at, likelihood, low < high))
    is_long = len(likelihood.observed) >= LONG_SERIES and beta0 is None
    peaks: list[Peak] = []
    found: list[tuple[float, Estimate]] = []
    for start in starts:
        with np.errstate(over="ignore", invalid="ignore"):
            peak = ascend(slope_at, np.clip(point_of(start), low, high), bounds, peaks) if is_long else None
        if peak is None:
            result = estimate(likelihood, start, limits, beta0=beta0)
            found.append((likelihood(point_of(result.params))[0], result))
        else:
            peaks.append(peak)
            result = Estimate(_params_at(peak.point, start), True, names_on_bounds(peak.point, bounds))
            found.append((peak.loglik, result))
    return max(found, key=lambda each: each[0])[1]


def refine(
    likelihood: Likelihood, start: Mapping[str, Any], limits: Bounds, iterations: int, gain: float
) -> Parameters:
    """Improve on `start` until a step would add less than `gain`.

    Newton's steps are the quicker, but cannot follow the constraints, so from there `estimate` takes over.
    """
    bounds = _bounds(likelihood, start, limits)
    low, high = np.array(list(bounds.values())).T

    def slope_at(point: Floats) -> Slope:
        if slope := _slope_at(likelihood, low < high, point):
            return slope
        raise _Constrained

    with contextlib.suppress(_Constrained), np.errstate(over="ignore", invalid="ignore"):
        if peak := ascend(damped(slope_at), np.clip(point_of(start), low, high), bounds, least_gain=gain):
            return _params_at(peak.point, start)
    return estimate(likelihood, start, limits, iterations, least_gain=gain / 20).params


class _Constrained(Exception):
    pass


def _slope_at(likelihood: Likelihood, free: Flags, point: Floats) -> Slope | None:
    return likelihood.slope_at(point, free) if _margins(likelihood, point).min() >= 0 else None


def is_admissible(likelihood: Likelihood, params: Mapping[str, Any]) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(_margins(likelihood, point_of(params)).min() >= 0)


def dispersion_by_moments(
    likelihood: Likelihood, params: Mapping[str, Any], limits: tuple[float, float]
) -> float:
    """The paper's estimator: the phi at which the squared Pearson residuals average one."""
    intensities = likelihood.path(params)
    squares = (likelihood.observed - intensities) ** 2

    def surplus(phi: float) -> float:
        return float(np.mean(squares / counts.variance(intensities, phi))) - 1

    low, high = limits
    return low if surplus(low) >= 0 else high if surplus(high) <= 0 else float(brentq(surplus, low, high))


def _shape(params: Mapping[str, Any]) -> Parameters:
    return {name: params[name] for name in (*DYNAMICS, "level", "phi")}


def _bounds(
    likelihood: Likelihood, like: Mapping[str, Any], limits: Bounds
) -> dict[str, tuple[float, float]]:
    """The bounds of the coordinates."""
    bounds = {name: limits[name] for name in flatten(_shape(like))}
    bounds |= {name: (math.log(limits[name][0]), math.log(limits[name][1])) for name in ("level", "phi")}
    return bounds | ({"phi": (0.0, 0.0)} if likelihood.poisson else {})


def _params_at(point: Floats, like: Mapping[str, Any]) -> Parameters:
    *dynamics, log_level, log_phi = point.tolist()
    values = [*dynamics, math.exp(log_level), math.exp(log_phi)]
    return nest(dict(zip(flatten(_shape(like)), values, strict=True)), _shape(like))


def _betas(likelihood: Likelihood, point: Floats) -> Floats:
    return point[likelihood.orders[0] : sum(likelihood.orders)]


def _margins(likelihood: Likelihood, point: Floats) -> Floats:
    """The constraints, which are all non-negative where the model is positive and stationary."""
    psi, betas = likelihood.weights_at(point), _betas(likelihood, point)
    scaled = psi * np.arange(1, len(psi) + 1)  # so that a far weight's sign counts as much as a near one's
    margins = [*scaled[:_NEAR_LAGS], scaled[_NEAR_LAGS:].min(initial=1.0), _MOST_PERSISTENCE - psi.sum()]
    return np.array([*margins, _SLOWEST_DECAY - decay(betas)] if len(betas) > 1 else margins)
