"""This module holds `DynamicSkellam`, the class that users filter, fit and simulate with."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from streamtick.models import checks
from streamtick.models.base import Model, Seed
from streamtick.models.checks import Floats, Integers
from streamtick.models.distributions.integer import IntegerDistribution
from streamtick.models.dynamic_skellam import belief, kernels
from streamtick.models.dynamic_skellam.belief import LEAST_THETA, MOST_THETA, TO_UP_AND_DOWN, Params, State
from streamtick.models.dynamic_skellam.kernels import DOWN, UP
from streamtick.models.dynamic_skellam.nais import POINTS, ImportanceWeights
from streamtick.models.dynamic_skellam.simulated import Sampling
from streamtick.models.dynamic_skellam.state_space import (
    DRAWS,
    DRAWS_IN_A_FIT,
    SkellamStateSpace,
    Smoothed,
    with_gaps,
)
from streamtick.models.estimation.fit import Fit
from streamtick.models.parameters import Fixed, Parameters, flatten, named_values, nest

_LOGPMF, _BEYOND, _EXCESS = range(3)


class SkellamMixture(IntegerDistribution):
    """The forecast: a mixture of Skellam distributions, over what the two intensities may be."""

    def __init__(self, params: Params, state: State) -> None:
        self._params, self._state = kernels.plain(params), kernels.plain(state)
        self._moments = kernels.describe(self._params, self._state, UP, np.empty(0), np.empty((3, 0)))

    def mean(self) -> float:
        return self._moments[0]

    def var(self) -> float:
        return self._moments[1]

    def _logpmf(self, k: Floats) -> Floats:
        return self._describe(UP, k, _LOGPMF)

    def _sf(self, k: Floats) -> Floats:
        return self._describe(UP, k, _BEYOND)

    def _cdf(self, k: Floats) -> Floats:
        return self._describe(DOWN, -k - 1, _BEYOND)

    def _excess(self, k: float) -> float:
        return float(self._describe(UP, np.array([k]), _EXCESS)[0])

    def _tail(self, level: float) -> tuple[float, float, float]:
        return kernels.tail_at(self._params, self._state, level, UP) if level > 0.5 else super()._tail(level)

    def _describe(self, side: float, losses: Floats, row: int) -> Floats:
        out = np.empty((3, len(losses)))
        kernels.describe(self._params, self._state, side, losses, out)
        return np.asarray(out[row])


class DynamicSkellam(Model):
    """Price moves, in ticks, as the difference of an up and a down count, each Poisson.

    Each count's log intensity is hidden, moves as ``c + phi * previous + sigma * noise``, and starts from its
    stationary distribution. The filter keeps a Gaussian belief about the pair.

    Args:
        c: The intercept, which the paper calls theta bar. The long-run mean is ``c / (1 - phi)``.
        phi: The persistence per observation, between -1 and 1: one number, or a pair for up and down.
        sigma: The noise's standard deviation, likewise.
        gamma: Zero inflation, from 0 to below 1.
        rho: The correlation of the two noises. The paper's is 0.
        missing: Let `update` and `run` take NaN as a missing move, which scores zero.

    >>> f = DynamicSkellam(c=0.0016, phi=0.998, sigma=(0.0123, 0.013), gamma=0.15)
    >>> round(f.update(-3), 3)
    -2.855
    >>> f.forecast().tail(0.99).var
    5
    >>> round(f.loglik([-3, 0, 1, math.nan, 4]), 1)
    -9.8

    Koopman, Lit and Lucas (2014), "The dynamic Skellam model with applications".
    """

    typical: ClassVar = {"c": 0.0016, "phi": 0.998, "sigma": 0.0125, "gamma": 0.15}
    variants: ClassVar = {
        "plain": {},
        "no zero inflation": {"fixed": {"gamma": 0}},
        "correlated": {"correlated": True},
    }

    def __init__(
        self,
        c: float,
        phi: ArrayLike,
        sigma: ArrayLike,
        gamma: float = 0.0,
        rho: float = 0.0,
        missing: bool = False,
    ) -> None:
        self._params = Params(
            checks.parameter("c", c, LEAST_THETA * 2, MOST_THETA * 2, "[]"),
            *_pair("phi", phi, -1, 1, "()"),
            *_pair("sigma", sigma, 0, MOST_THETA, "[]"),
            checks.parameter("gamma", gamma, 0, 1, "[)"),
            checks.parameter("rho", rho, -1, 1, "[]"),
        )
        self._missing = bool(missing)
        self._state = belief.stationary(self._params)

    @classmethod
    def from_kernel(cls, params: Params, missing: bool = False) -> DynamicSkellam:
        """From the parameters as the kernels take them."""
        return cls(params.c, params[1:3], params[3:5], params.gamma, params.rho, missing)

    c = property(lambda self: self._params.c)
    phi = property(lambda self: self._params[1:3])
    sigma = property(lambda self: self._params[3:5])
    gamma = property(lambda self: self._params.gamma)
    rho = property(lambda self: self._params.rho)

    @property
    def params(self) -> Parameters:
        return {"c": self.c, "phi": self.phi, "sigma": self.sigma, "gamma": self.gamma, "rho": self.rho}

    @property
    def settings(self) -> dict[str, Any]:
        return {"missing": True} if self._missing else {}

    @property
    def state(self) -> dict[str, Any]:
        return self._state._asdict()

    def resume(self, state: Mapping[str, Any]) -> None:
        self._state = belief.bounded(State(*(checks.parameter(name, state[name]) for name in State._fields)))

    def update(self, y: float) -> float:
        absent = self._missing and (y is None or y != y)
        return float(self._run(np.array([math.nan if absent else checks.observation(y)]))[0])

    def run(self, ys: ArrayLike) -> Floats:
        return self._run(with_gaps(ys) if self._missing else checks.series(ys))

    def forecast(self, steps: int = 1) -> IntegerDistribution:
        """The one move `steps` ahead, not their sum. Nothing is simulated."""
        state = self._state
        for _ in range(checks.whole("steps", steps, 1) - 1):
            state = belief.advance(self._params, state)
        return SkellamMixture(self._params, state)

    def simulate(self, n: int, seed: Seed = None) -> Integers:
        from scipy.signal import lfilter

        rng = np.random.default_rng(seed)
        if not checks.whole("n", n, 0):
            return np.empty(0, np.int64)
        inputs = _draw(belief.shock(self._params), n, rng)
        inputs[:, :1] = _draw(self._state, 1, rng)
        thetas = [lfilter([1.0], [1.0, -phi], row) for phi, row in zip(self.phi, inputs, strict=True)]
        up, down = rng.poisson(np.exp(np.clip(thetas, LEAST_THETA, MOST_THETA)))
        return np.asarray((up - down) * (rng.random(n) >= self.gamma), dtype=np.int64)

    def state_space(self) -> SkellamStateSpace:
        """This model in the general form, with a stationary start. The state is the two log intensities."""
        start_mean, start_variance = _moments(belief.stationary(self._params))
        drift, noise = _moments(belief.shock(self._params))
        return SkellamStateSpace(
            np.eye(2),
            np.diag(self.phi),
            noise,
            drift=drift,
            gamma=self.gamma,
            start_mean=start_mean,
            start_variance=start_variance,
        )

    def loglik(self, y: ArrayLike, seed: Seed = 0, *, draws: int = DRAWS, points: int = POINTS) -> float:
        """A whole series' log-likelihood by importance sampling, whatever the filter has seen.

        NaN is a missing move. `draws` and `points` are the paper's S and M.
        """
        return self.state_space().loglik(y, seed, draws=draws, points=points)

    def importance_weights(
        self, y: ArrayLike, seed: Seed = 0, *, draws: int = DRAWS, points: int = POINTS
    ) -> ImportanceWeights:
        """The weights behind `loglik`, with its Monte Carlo error and a test of their variance."""
        return self.state_space().importance_weights(y, seed, draws=draws, points=points)

    def smooth(self, y: ArrayLike, level: float = 0.95) -> Smoothed:
        """The volatility at each move given the whole series, with a band. NaN is a missing move."""
        return self.state_space().smooth(y, level)

    @classmethod
    def fit(
        cls,
        ys: ArrayLike,
        *,
        method: Literal["auto", "nais", "filter"] = "auto",
        correlated: bool = False,
        missing: bool = False,
        fixed: Fixed = None,
        seed: int = 0,
        draws: int = DRAWS_IN_A_FIT,
        points: int = POINTS,
    ) -> Fit[DynamicSkellam]:
        """Estimate by maximum likelihood. The standard errors are the sandwich of the filter's log scores.

        Args:
            ys: Moves.
            method: ``nais`` maximises the simulated likelihood, and ``filter`` the online filter's, which is
                quicker. ``auto`` is ``nais`` unless the draws are worth under a tenth of their number.
            correlated: Estimate rho, which is otherwise 0.
            missing: Take NaN as a missing move.
            fixed: Values to hold parameters at, such as ``{"gamma": 0}`` or ``{"phi[0]": 0.99}``.
            seed: Every evaluation uses the same random numbers.
            draws: As in `loglik`.
            points: As in `loglik`.
        """
        from streamtick.models.dynamic_skellam.fit import fit_moves

        checks.choice("method", method, ("auto", "nais", "filter"))
        moves = with_gaps(ys) if missing else checks.series(ys)
        checks.sample(moves[~np.isnan(moves)])
        typical = cls(0.0, 0.9, 0.1).params
        if isinstance(fixed, Mapping):  # as in the constructor, one number stands for a pair
            fixed = {
                name: (value, value) if name in ("phi", "sigma") and not np.ndim(value) else value
                for name, value in fixed.items()
            }
        held = ({} if correlated else {"rho": 0.0}) | named_values(fixed, typical)
        cls(**nest(flatten(typical) | held, typical))  # so that an impossible value is named
        sampling = Sampling(seed, draws, points)
        return fit_moves(moves, held, method, sampling, partial(cls.from_kernel, missing=missing))

    def _run(self, moves: Floats) -> Floats:
        log_scores, self._state = kernels.run_from(self._params, self._state, moves)
        return log_scores


def _pair(name: str, value: Any, low: float, high: float, ends: str) -> tuple[float, float]:
    values = list(value) if np.ndim(value) else [value, value]
    if len(values) != 2:
        raise ValueError(f"{name} must be a number or a pair, for up and down, got {value!r}")
    up, down = (checks.parameter(name, each, low, high, ends) for each in values)
    return up, down


def _moments(state: State) -> tuple[Floats, Floats]:
    """The mean and the covariance of the two log intensities."""
    variance = np.array([state[2:4], state[3:5]])
    return TO_UP_AND_DOWN @ state[:2], TO_UP_AND_DOWN @ variance @ TO_UP_AND_DOWN.T


def _draw(state: State, n: int, rng: np.random.Generator) -> Floats:
    return rng.multivariate_normal(*_moments(state), n, method="eigh", check_valid="ignore").T
