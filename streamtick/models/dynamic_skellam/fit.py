"""This module fits `DynamicSkellam`: by the filter's likelihood first, and then the simulated one."""

import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from streamtick.models import checks
from streamtick.models.base import Model
from streamtick.models.checks import Floats
from streamtick.models.diagnostics import long_run_variance
from streamtick.models.dynamic_skellam import estimation
from streamtick.models.dynamic_skellam.belief import Params
from streamtick.models.dynamic_skellam.coordinates import LIMITS, NAMES, Coordinates
from streamtick.models.dynamic_skellam.simulated import Sampling, SimulatedLikelihood, note_on
from streamtick.models.estimation.fit import Fit
from streamtick.models.estimation.inference import Covariance, curvature, scores_per_step
from streamtick.models.estimation.optimise import Maximum

_LEAST_EFFECTIVE = 0.1  # the share of the draws below which a simulated likelihood is worse than the filter's
_RHO_OF_ONE = 1 - 1e-6  # its coordinate is stretched, so a climb stops short of the bound
_PHIS, _SPREADS, _RHOS = (0.5, 0.9, 0.98, 0.998), (0.03, 0.1, 0.3, 0.8), (0.0, 0.9, 0.999)


class DynamicSkellamFit(Fit[Any]):
    def __init__(
        self,
        model: Model,
        moves: Floats,
        coordinates: Coordinates,
        best: Maximum,
        filters_best: Maximum,
        **details: Any,
    ) -> None:
        lacking = coordinates.names_on(best.on_bounds + filters_best.on_bounds)
        nobs = int(np.sum(~np.isnan(moves)))
        super().__init__(model, moves, best.converged, without_errors=lacking, nobs=nobs, **details)
        self.loglik, self._coordinates, self._best = best.loglik, coordinates, filters_best

    @cached_property
    def covariance(self) -> Covariance:
        """At the filter's own maximum, and in the `Coordinates`: in the parameters it is on a bent ridge."""
        point = dict(zip(self._coordinates.bounds, self._best.point.tolist(), strict=True))

        def params_at(changed: dict[str, float]) -> Floats:
            for name, value in changed.items():
                checks.parameter(name, value, *self._coordinates.bounds[name])
            return np.array(self._coordinates.params_at(np.array(list((point | changed).values()))))

        free = {name: value for name, value in point.items() if name not in self._best.on_bounds}
        around = curvature(lambda changed: estimation.run(Params(*params_at(changed)), self._data)[0], free)
        if around is None:
            return Covariance()
        rows = [row for row, name in enumerate(NAMES) if name not in self._without_errors]
        slopes = scores_per_step(params_at, point, around.steps).T[rows] / list(around.steps.values())
        matrix = around.sandwich(long_run_variance(around.scores, 0)).matrix
        return Covariance(tuple(NAMES[row] for row in rows), slopes @ matrix @ slopes.T)


def fit_moves(
    moves: Floats, held: dict[str, float], method: str, sampling: Sampling, build: Callable[[Params], Any]
) -> Fit[Any]:
    """Do the work of `DynamicSkellam.fit`. `build` makes that model from its parameters."""
    coordinates = Coordinates(LIMITS, held)
    best = estimation.most_likely(moves, coordinates, _starts(moves))
    if coordinates.params_at(best.point).rho > _RHO_OF_ONE:
        best = best._replace(on_bounds=(*best.on_bounds, "rho"))
    filters_best = best

    def model_at(point: Floats) -> Any:
        return build(coordinates.params_at(point))

    notes = ["The likelihood is the online filter's."]
    if method != "filter":
        likelihood = SimulatedLikelihood(lambda point: model_at(point).state_space().bind(moves), sampling)
        enough = _LEAST_EFFECTIVE * sampling.draws
        if method == "nais" or likelihood.focus(best.point).effective_draws >= enough:
            best, weights = likelihood.maximise(coordinates.bounds, best.point)
            notes = [note_on(weights)]
        else:
            notes = ["The likelihood is the online filter's, since the importance weights were too uneven."]
    return DynamicSkellamFit(
        model_at(best.point), moves, coordinates, best, filters_best, fixed=held, notes=notes
    )


def _starts(moves: Floats) -> list[Params]:
    """Starting points. A fit with one common noise works at any scale, and sets the level of the others."""
    common = Params(**estimation.estimate(moves, iterations=8).params)
    starts, intensity = [common._replace(rho=_RHOS[-1])], math.exp(common.c / (1 - common.phi_up))
    for phi, spread, rho in itertools.product(_PHIS, _SPREADS, _RHOS):
        # Intensities that move apart add variance of their own, so lower ones may make the same moves.
        lower = 2 * intensity / (1 + math.sqrt(1 + 4 * intensity * spread**2 * (1 - rho)))
        start = estimation.with_dynamics(common._replace(rho=rho), phi, spread)
        starts += [start, start._replace(c=(1 - phi) * math.log(lower))]
    return starts
