"""Simulated maximum likelihood."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np

from streamtick.models import checks
from streamtick.models.checks import Floats
from streamtick.models.dynamic_skellam import nais
from streamtick.models.dynamic_skellam.nais import ImportanceWeights
from streamtick.models.dynamic_skellam.sites import Sites
from streamtick.models.dynamic_skellam.state_space import SkellamStateSpace
from streamtick.models.estimation.derivative_free import climb
from streamtick.models.estimation.fit import ConvergenceWarning, Fit
from streamtick.models.estimation.inference import Covariance, curvature
from streamtick.models.estimation.optimise import Bounds, Maximum

_MOST_ROUNDS, _ITERATIONS_PER_ROUND = 12, 16
_TOLERANCE = 1e-4  # well below the error of the simulation
_SMALL_GAIN = 0.5  # a round that gains less has moved under a standard error, and its factors still suit


class Sampling(NamedTuple):
    seed: int
    draws: int
    points: int


class SimulatedLikelihood:
    """The likelihood at any point, with the importance factors of the point that it last focused on.

    With those and the random numbers held, it is smooth, and costs a fraction of fitting the factors anew.
    """

    def __init__(
        self, model_at: Callable[[Floats], SkellamStateSpace], ys: Floats, sampling: Sampling
    ) -> None:
        self._model_at, self._ys, self._sampling = model_at, ys, sampling
        self._sites: Sites | None = None
        checks.whole("seed", sampling.seed, 0)

    def focus(self, point: Floats) -> ImportanceWeights:
        bound = self._model_at(point).bind(self._ys)
        self._sites = nais.fit_sites(*bound, self._sampling.points, self._sites)
        return self._sample(point)[0]

    def shares(self, point: Floats) -> Floats:
        return self._sample(point)[1]

    def maximise(self, bounds: Bounds, point: Floats) -> tuple[Maximum, ImportanceWeights]:
        """Climb and focus in turn."""
        weights = self.focus(point)
        for _ in range(_MOST_ROUNDS):
            best = climb(self.shares, bounds, point, _ITERATIONS_PER_ROUND, _TOLERANCE)
            arrived = best.converged and best.loglik - weights.loglik < _SMALL_GAIN
            point, weights = best.point, self.focus(best.point)
            if arrived:
                break
        return best._replace(loglik=weights.loglik, converged=arrived), weights

    def _sample(self, point: Floats) -> tuple[ImportanceWeights, Floats]:
        assert self._sites is not None
        seed, draws, _ = self._sampling
        return nais.sample(*self._model_at(point).bind(self._ys), self._sites, draws, seed)


def note_on(weights: ImportanceWeights) -> str:
    return (
        f"The likelihood is simulated, to ±{weights.std_error:.2g}: {len(weights.log_weights):,} draws"
        f" are worth {weights.effective_draws:,.0f} of equal weight."
    )


class StateSpaceFit(Fit[Any]):
    """What `SkellamStateSpace.fit` found. Its standard errors are from the Hessian, as the paper's are.

    Attributes:
        model: The model at the estimates.
        weights: The importance weights there.
    """

    def __init__(
        self,
        build: Callable[..., SkellamStateSpace],
        ys: Floats,
        start: Mapping[str, float],
        bounds: Bounds,
        sampling: Sampling,
    ) -> None:
        if not start or start.keys() != bounds.keys():
            raise ValueError(
                f"start and bounds must name the same parameters, got {[*start]} and {[*bounds]}"
            )
        self._bounds = {name: bounds[name] for name in start}
        first = np.array([checks.parameter(name, start[name], *bounds[name], "[]") for name in start])
        self.name, self.settings, self.nobs = "SkellamStateSpace", {}, len(checks.sample(ys[~np.isnan(ys)]))
        self._likelihood = SimulatedLikelihood(lambda point: build(**self._named(point)), ys, sampling)
        best, self.weights = self._likelihood.maximise(self._bounds, first)
        self.params, self.loglik, self.converged = self._named(best.point), best.loglik, best.converged
        self.fixed = tuple(name for name, (low, high) in self._bounds.items() if low == high)
        self.model, self.notes = build(**self.params), (note_on(self.weights),)
        if not self.converged:
            warnings.warn(f"the {self.name} fit did not converge", ConvergenceWarning, stacklevel=3)

    @cached_property
    def covariance(self) -> Covariance:
        def shares(changed: dict[str, float]) -> Floats:
            for name, value in changed.items():
                checks.parameter(name, value, *self._bounds[name])
            return self._likelihood.shares(np.array(list((self.params | changed).values())))

        around = curvature(shares, self.params)
        return Covariance() if around is None else around.sandwich(around.information)

    def filter(self, *, fresh: bool = False) -> NoReturn:
        raise TypeError("the general form has no online filter and cannot be saved: use .model and .params")

    def __repr__(self) -> str:
        return f"StateSpaceFit({self.params}, loglik={self.loglik:.2f}, converged={self.converged})"

    def _named(self, point: Floats) -> dict[str, float]:
        return dict(zip(self._bounds, map(float, point), strict=True))
