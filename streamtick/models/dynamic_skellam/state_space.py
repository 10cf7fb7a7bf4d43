"""This is the paper's general form (6) to (8): Skellam observations of any linear Gaussian state."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from statistics import NormalDist
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from streamtick.models import checks
from streamtick.models.base import Seed
from streamtick.models.checks import Floats, Integers
from streamtick.models.dynamic_skellam import kalman, nais
from streamtick.models.dynamic_skellam.belief import TO_UP_AND_DOWN
from streamtick.models.dynamic_skellam.kalman import System
from streamtick.models.dynamic_skellam.kernels import gauss_hermite
from streamtick.models.dynamic_skellam.nais import POINTS, ImportanceWeights
from streamtick.models.dynamic_skellam.simulated import Sampling, SimulatedLikelihood, note_on
from streamtick.models.dynamic_skellam.sites import Observations, Sites, log_intensities, roots
from streamtick.models.estimation.fit import ConvergenceWarning, Fit
from streamtick.models.estimation.inference import Covariance, curvature
from streamtick.models.estimation.optimise import Bounds

DRAWS, DRAWS_IN_A_FIT = 1_000, 100

_TO_LEVEL_AND_TILT = np.linalg.inv(TO_UP_AND_DOWN)
_ROUNDING = 1e-9


class Smoothed(NamedTuple):
    """The smoothed estimates at each observation, missing or not, given all of them."""

    volatility: Floats
    """The mean of ``sqrt(up + down)``, the standard deviation before zero inflation."""
    lower: Floats
    upper: Floats
    up: Floats
    down: Floats
    """The mean intensity of falls, as `up` is of rises."""


class SmoothedStates(NamedTuple):
    """The hidden state given all observations: a row for each time, and a column for each element."""

    mean: Floats
    std: Floats


class SkellamStateSpace:
    """Differences of Poisson counts, whose two log intensities are ``offset + design @ state``.

    From one time to the next the state becomes ``drift + transition @ state``, plus Gaussian noise. `design`
    and `offset` may have a first axis for the observations, and `transition`, `noise` and `drift` one for the
    times. Observations may be NaN, which means missing.

    Args:
        design: Two rows, for the up and the down intensity, and a column for each element of the state.
        transition: A square matrix.
        noise: The noise's covariance, which may be singular.
        start_mean: The state's mean at time 0.
        start_variance: Its covariance. A large variance makes an element an unknown constant.
        times: Each observation's time, in order. A panel has many at one time. By default 0, 1, 2...
        offset: Known parts of the two log intensities, such as regression effects.
        drift: The state's intercept.
        gamma: Zero inflation.
        ceiling: If finite, the link is logistic and no intensity exceeds this.

    >>> walk = SkellamStateSpace([[1], [1]], [[1]], [[0.01]], start_mean=[0], start_variance=[[1]])
    >>> round(walk.loglik([0, 2, -1, math.nan, 3]), 1)
    -8.9

    Koopman, Lit and Lucas (2014), "The dynamic Skellam model with applications", sections 2.2 and 3.
    """

    def __init__(
        self,
        design: ArrayLike,
        transition: ArrayLike,
        noise: ArrayLike,
        *,
        start_mean: ArrayLike,
        start_variance: ArrayLike,
        times: ArrayLike | None = None,
        offset: ArrayLike = (0.0, 0.0),
        drift: ArrayLike | None = None,
        gamma: float = 0.0,
        ceiling: float = math.inf,
    ) -> None:
        m = np.size(start_mean)
        self._design = _TO_LEVEL_AND_TILT @ _stack("design", design, 2, m)
        self._offset = _TO_LEVEL_AND_TILT @ _stack("offset", offset, 2)[..., None]
        self._transition = _stack("transition", transition, m, m)
        self._noise = _covariances("noise", noise, m)
        self._drift = _stack("drift", np.zeros(m) if drift is None else drift, m)[..., None].copy()
        self._start_mean = _stack("start_mean", start_mean, m).reshape(m, 1)
        self._start_variance = _covariances("start_variance", start_variance, m)[0]
        self._times = None if times is None else _ordered(times)
        self._gamma = checks.parameter("gamma", gamma, 0, 1, "[)")
        self._ceiling = checks.parameter("ceiling", ceiling, 0, math.inf, "(]")

    def loglik(self, ys: ArrayLike, seed: Seed = 0, *, draws: int = DRAWS, points: int = POINTS) -> float:
        """The log-likelihood, by importance sampling. `draws` is the paper's S, and `points` its M."""
        return self.importance_weights(ys, seed, draws=draws, points=points).loglik

    def importance_weights(
        self, ys: ArrayLike, seed: Seed = 0, *, draws: int = DRAWS, points: int = POINTS
    ) -> ImportanceWeights:
        """The weights behind `loglik`, with its Monte Carlo error and a test of their variance."""
        system, observations = self.bind(with_gaps(ys))
        return nais.sample(system, observations, nais.fit_sites(system, observations, points), draws, seed)[0]

    def smooth(self, ys: ArrayLike, level: float = 0.95, *, points: int = POINTS) -> Smoothed:
        """The volatility, with a band of this probability, by quadrature over the importance density."""
        reach = NormalDist().inv_cdf(0.5 + 0.5 * checks.parameter("level", level, 0, 1))
        system, observations = self.bind(with_gaps(ys))
        sites = nais.fit_sites(system, observations, points)
        means, variances = kalman.smooth(system, kalman.run_filter(system, sites))
        nodes, weights = gauss_hermite(5)
        grid, weights = np.reshape(np.meshgrid(nodes, nodes), (2, -1)), np.outer(weights, weights).ravel()
        signals = TO_UP_AND_DOWN @ (means[..., None] + roots(variances, 1e-300, math.inf) @ grid)
        intensities = np.exp(log_intensities(signals, self._ceiling))
        logs = 0.5 * np.log(intensities.sum(axis=1))
        middle = logs @ weights
        width = reach * np.sqrt((logs - middle[:, None]) ** 2 @ weights)
        up, down = (intensities @ weights).T
        return Smoothed(np.exp(logs) @ weights, np.exp(middle - width), np.exp(middle + width), up, down)

    def smooth_states(self, ys: ArrayLike, *, points: int = POINTS) -> SmoothedStates:
        """The state at each time up to the last observation's, under the importance density."""
        system, observations = self.bind(with_gaps(ys))
        sites = nais.fit_sites(system, observations, points)
        m, span = len(self._start_mean), system.times[-1] + 1
        # The state is read off by further observations, all missing, of two of its elements each.
        readers = np.tile(np.eye(m + m % 2, m).reshape(-1, 2, m), (span, 1, 1))
        times = np.concatenate([system.times, np.repeat(np.arange(span), len(readers) // span)])
        order, n = np.argsort(times, kind="stable"), len(system.times)

        def with_readers(table: Floats, theirs: Floats | float = 0.0) -> Floats:
            shape = table.shape[1:]
            parts = np.broadcast_to(table, (n, *shape)), np.broadcast_to(theirs, (len(readers), *shape))
            return np.ascontiguousarray(np.concatenate(parts)[order])

        design, offset = with_readers(system.design, readers), with_readers(system.offset)
        system = system._replace(times=times[order], design=design, offset=offset)
        means, variances = kalman.smooth(system, kalman.run_filter(system, Sites(*map(with_readers, sites))))
        deviations = np.sqrt(np.maximum(np.diagonal(variances, axis1=1, axis2=2), 0.0))
        return SmoothedStates(*(part[order >= n].reshape(span, -1)[:, :m] for part in (means, deviations)))

    @staticmethod
    def fit(
        build: Callable[..., SkellamStateSpace],
        ys: ArrayLike,
        start: Mapping[str, float],
        bounds: Bounds,
        *,
        seed: int = 0,
        draws: int = DRAWS_IN_A_FIT,
        points: int = POINTS,
    ) -> StateSpaceFit:
        """Estimate the arguments of `build` by simulated maximum likelihood.

        Args:
            build: Takes the parameters by name, and returns their model.
            ys: The observations.
            start: A first value for each parameter.
            bounds: The least and the greatest value of each. Equal ends hold it fixed.
            seed: Every evaluation uses the same random numbers.
            draws: As in `loglik`.
            points: As in `loglik`.
        """
        return StateSpaceFit(build, with_gaps(ys), start, bounds, Sampling(seed, draws, points))

    def bind(self, ys: Floats) -> tuple[System, Observations]:
        """The model and these observations, as the kernels take them."""
        if not len(ys):
            raise ValueError("too few observations: there are none")
        times = np.arange(len(ys)) if self._times is None else self._times
        if len(times) != len(ys):
            raise ValueError(f"there must be a time for each of {len(ys)} observations, got {len(times)}")
        for name, table in (("design", self._design), ("offset", self._offset)):
            if len(table) not in (1, len(ys)):
                raise ValueError(f"{name} is given for {len(table)} observations, and there are {len(ys)}")
        moving = {"drift": self._drift, "transition": self._transition, "noise": self._noise}
        for name, table in moving.items():
            if 1 < len(table) < times[-1]:
                raise ValueError(f"{name} is given for {len(table)} steps, and there are {times[-1]}")
        start = {"start_mean": self._start_mean, "start_variance": self._start_variance}
        system = System(times, self._offset, self._design, **moving, **start)
        return system, Observations(ys, self._gamma, self._ceiling)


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
        self._likelihood = SimulatedLikelihood(lambda point: build(**self._named(point)).bind(ys), sampling)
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


def with_gaps(values: ArrayLike) -> Floats:
    """Integer observations, among which NaN and None stand for missing ones."""
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        return checks.series(values)  # which says what is wrong
    checks.series(np.where(np.isnan(array), 0.0, array))
    return array


def _stack(name: str, values: ArrayLike, *shape: int) -> Floats:
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers") from None
    if not array.size or shape not in (array.shape, array.shape[1:]):
        raise ValueError(f"{name} must have the shape {shape}, or be a stack of those, got {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return array.reshape(-1, *shape)


def _covariances(name: str, values: ArrayLike, m: int) -> Floats:
    matrices = _stack(name, values, m, m)
    slack = _ROUNDING * np.abs(matrices).max()
    if np.abs(matrices - matrices.mT).max() > slack or np.linalg.eigvalsh(matrices).min() < -slack:
        raise ValueError(f"{name} must be a covariance matrix: symmetric, with no negative eigenvalue")
    return matrices


def _ordered(values: ArrayLike) -> Integers:
    times = np.asarray(values, dtype=np.float64)
    is_series = times.ndim == 1 and np.isfinite(times).all()
    if not is_series or (np.diff(times, prepend=0) < 0).any() or (times % 1).any():
        raise ValueError("times must be a series of whole numbers from 0 up, in order")
    return times.astype(np.int64)
