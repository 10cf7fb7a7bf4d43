"""This module maximises the online filter's likelihood, for rolling refits and as a start for NAIS.

A rolling refit, with `Params` and `State` as in belief.py::

    params = Params(**estimate(moves, running, ROLLING_LIMITS, iterations=30).params)
    log_scores, state = run(params, moves)
"""

import math
from collections.abc import Iterable

import numpy as np

from streamtick.models.checks import Floats
from streamtick.models.dynamic_skellam import kernels
from streamtick.models.dynamic_skellam.belief import Params, State, stationary
from streamtick.models.dynamic_skellam.coordinates import LIMITS, Coordinates
from streamtick.models.dynamic_skellam.prior import prior
from streamtick.models.estimation.derivative_free import climb
from streamtick.models.estimation.fit import Estimate
from streamtick.models.estimation.optimise import MOST_ITERATIONS, Bounds, Maximum

ROLLING_LIMITS: Bounds = {**LIMITS, "phi": (0.9, 0.9995), "sigma": (0.03, 1.0), "gamma": (0.0, 0.95)}
"""A quiet window says little about shocks, and a risk filter must not conclude that there are none."""


def run(params: Params, moves: Floats) -> tuple[Floats, State]:
    """The log scores from the stationary distribution on, and the state afterwards."""
    return kernels.run_from(params, stationary(params), moves)


def prior_for(moves: Floats) -> Params:
    return prior(float(np.nanmean(np.log1p(np.abs(moves)))))


def estimate(
    moves: Floats, start: Params | None = None, limits: Bounds = LIMITS, iterations: int = MOST_ITERATIONS
) -> Estimate:
    """Maximise from `start`, or typical values if better, keeping the intensities equal as `prior` does.

    The result's names are those of `Params`.
    """
    coordinates = Coordinates(limits, {"rho": 1.0}, symmetric=True)
    best = most_likely(moves, coordinates, [*filter(None, [start]), *_typical(moves)], iterations)
    params = coordinates.params_at(best.point)
    return Estimate(params._asdict(), best.converged, coordinates.names_on(best.on_bounds))


def most_likely(
    moves: Floats, coordinates: Coordinates, starts: Iterable[Params], iterations: int = MOST_ITERATIONS
) -> Maximum:
    """Maximise from the best of the `starts`, since there are local maxima."""

    def log_scores(point: Floats) -> Floats:
        return run(coordinates.params_at(point), moves)[0]

    points = dict.fromkeys(tuple(coordinates.point_of(params)) for params in starts)
    start = max(map(np.array, points), key=lambda point: log_scores(point).sum())
    return climb(log_scores, coordinates.bounds, start, iterations)


def with_dynamics(params: Params, phi: float, spread: float) -> Params:
    """At the same long-run level, and with this long-run standard deviation around it."""
    level, sigma = params.c / (1 - params.phi_up), spread * math.sqrt(1 - phi**2)
    return Params(level * (1 - phi), phi, phi, sigma, sigma, params.gamma, params.rho)


def _typical(moves: Floats) -> list[Params]:
    """The prior, and others like it. Its zeros may be low volatility, or be inflation beside large moves."""
    zeros = 0.9 * float(np.mean(moves[~np.isnan(moves)] == 0))
    inflated = prior(float(np.nanmean(np.log1p(np.abs(moves)))) / (1 - zeros))._replace(gamma=zeros)
    return [with_dynamics(params, phi, 1.0) for params in (prior_for(moves), inflated) for phi in (0.9, 0.98)]
