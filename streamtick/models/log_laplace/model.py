"""This module holds `LogLaplace`, the class that users filter, fit and simulate with."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamtick.models import checks
from streamtick.models.base import FORECAST_PATHS, Model, Seed
from streamtick.models.checks import Floats
from streamtick.models.estimation.fit import Fit
from streamtick.models.log_laplace import kernels
from streamtick.models.log_laplace.distribution import LogLaplaceDistribution
from streamtick.models.log_laplace.prior import LAGS
from streamtick.models.parameters import Fixed, Parameters, flatten, named_values, nest

Innovations = Literal["gaussian", "laplace"]

_SHAPES = {"gaussian": kernels.GAUSSIAN, "laplace": kernels.LAPLACE}
_LEAST_DELTA = 1e-4  # the incomplete gamma functions need ever more terms towards zero
_LARGEST_RETURN = 1e100
_IN_TICKS = {"resolution": 1}
_VARIANTS: dict[str, dict[str, Any]] = {
    f"{innovations}, {lags} lags": {"innovations": innovations, "lags": lags, "method": "likelihood"}
    for innovations in _SHAPES
    for lags in (2, 5, 10)
}


class Extreme(NamedTuple):
    """The outlook for a return of three standard deviations or more, either way."""

    probability: float
    flag: bool
    """The classifier (5.7): by the asymptotic tail, it is five times as likely as under a Gaussian."""


class Classification(NamedTuple):
    """The `Extreme` outlook before each return of a series, and what came."""

    probabilities: Floats
    flags: NDArray[np.bool_]
    events: NDArray[np.bool_]

    @classmethod
    def of(cls, params: kernels.Params, log_vols: Floats, returns: Floats, sigma: float) -> Classification:
        return cls(
            kernels.evaluate(params, kernels.EXTREME, log_vols, sigma),
            kernels.evaluate(params, kernels.FLAG, log_vols, sigma) > 0,
            np.abs(returns) >= kernels.unrounded(params, kernels.EXTREME_SIGMAS * sigma),
        )

    @property
    def sensitivity(self) -> float:
        """The share of the extreme returns that were flagged (5.8). NaN if there were none."""
        return float(self.flags[self.events].mean()) if self.events.any() else math.nan

    @property
    def specificity(self) -> float:
        """The share of the others that were not (5.9)."""
        return math.nan if self.events.all() else 1 - float(self.flags[~self.events].mean())


class LogLaplace(Model):
    """Real-valued returns, in any unit, with power-law tails and a volatility that follows their past sizes.

    A return is ``exp(H) z``. The log volatility ``H`` is a Laplace shock away from its expectation,
    ``intercept + sum(ar[i] * proxy[t - 1 - i])``, and a proxy is ``log|y|`` less the mean of ``log|z|``.

    Args:
        delta: The mean size of that shock, up to 1. Moments exist below the order ``1 / delta``.
        intercept: With no `ar`, the expected log volatility.
        ar: The weights of past proxies, newest first. They must be stationary.
        innovations: The distribution of ``z``: standard ``gaussian``, or ``laplace`` with a mean size of one.
        resolution: The grid that returns are rounded to, such as 1 for ticks. A zero is then scored and
            remembered as ``resolution / (2 e)``, the geometric mean of the sizes that round to zero. With
            no grid a zero is scored but not remembered, since it has no logarithm, and a fit drops it.

    >>> f = LogLaplace(delta=0.25, intercept=-0.5, ar=(0.5, 0.4))
    >>> round(f.update(0.02), 4)
    0.5967
    >>> round(f.forecast().tail(0.99).var, 4)
    0.0467
    >>> f.extreme(sigma=0.01).flag
    True

    Chavez (2019), "Dynamic tail inference with log-Laplace volatility".
    """

    typical: ClassVar = {"delta": 0.25, "intercept": 0.5, "ar": (0.3, 0.2, 0.2)}
    variants = _VARIANTS

    def __init__(
        self,
        delta: float,
        intercept: float,
        ar: ArrayLike = (),
        innovations: Innovations = "gaussian",
        resolution: float = 0.0,
    ) -> None:
        self._innovations = checks.choice("innovations", innovations, _SHAPES)
        self.kernel_params = kernels.Params(
            checks.parameter("delta", delta, _LEAST_DELTA, 1, "[]"),
            checks.parameter("intercept", intercept),
            _SHAPES[innovations],
            checks.parameter("resolution", resolution, 0, ends="[)"),
        )
        self._ar = _weights(ar)
        self._history = np.empty(len(self._ar))
        kernels.reset(self.kernel_params, self._ar, self._history)

    delta = property(lambda self: self.kernel_params.delta)
    intercept = property(lambda self: self.kernel_params.intercept)
    ar = property(lambda self: tuple(self._ar.tolist()))

    @classmethod
    def example_arguments(cls, changes: Mapping[str, Any], on_ticks: bool) -> dict[str, Any]:
        return {**cls.typical, **(_IN_TICKS if on_ticks else {}), **changes}

    @classmethod
    def options_for_ticks(cls, values: Floats, bar_s: float | None) -> dict[str, Any]:
        return dict(_IN_TICKS)

    @property
    def log_vol(self) -> float:
        """The expected log volatility of the next return."""
        return float(kernels.expected_log_vol(self.kernel_params, self._ar, self._history))

    @property
    def params(self) -> Parameters:
        return {"delta": self.delta, "intercept": self.intercept, "ar": self.ar}

    @property
    def settings(self) -> dict[str, Any]:
        return {"innovations": self._innovations, "resolution": self.kernel_params.resolution}

    @property
    def state(self) -> dict[str, Any]:
        return {"history": self._history.tolist()}

    def resume(self, state: Mapping[str, Any]) -> None:
        history = checks.numbers("history", state["history"])
        if len(history) != len(self._ar):
            raise ValueError(f"history must have {len(self._ar)} values, got {len(history)}")
        self._history = history

    def update(self, y: float) -> float:
        """Take one return, and give the log of the density that it had been given."""
        if not (isinstance(y, numbers.Real) and abs(float(y)) <= _LARGEST_RETURN):
            raise ValueError(f"an observation must be a finite number, got {y!r}")
        return float(self._run(np.array([float(y)]), self._history)[0][0])

    def run(self, ys: ArrayLike) -> Floats:
        return self._run(_returns(ys), self._history)[0]

    def forecast(self, steps: int = 1) -> LogLaplaceDistribution:
        """The one return `steps` ahead. Beyond one step, a mixture over simulated log volatilities."""
        if checks.whole("steps", steps, 1) == 1 or not len(self._ar):
            return LogLaplaceDistribution(self.kernel_params, np.array([self.log_vol]))
        rng = np.random.default_rng(0)
        log_vols = [self._simulate(FORECAST_PATHS // 100, steps - 1, rng, False)[1] for _ in range(100)]
        return LogLaplaceDistribution(self.kernel_params, np.concatenate(log_vols))

    def extreme(self, sigma: float) -> Extreme:
        """The outlook for the next return, if returns have the standard deviation `sigma`."""
        outlook = self.classify([0.0], sigma)
        return Extreme(float(outlook.probabilities[0]), bool(outlook.flags[0]))

    def classify(self, ys: ArrayLike, sigma: float) -> Classification:
        """What `extreme` would say before each of these returns. The filter itself does not see them."""
        returns = _returns(ys)
        log_vols = self._run(returns, self._history.copy())[1]
        return Classification.of(self.kernel_params, log_vols, returns, checks.parameter("sigma", sigma, 0))

    def simulate(self, n: int, seed: Seed = None, *, latent: bool = False) -> Floats:
        """If `latent`, the weights apply to the true log volatilities, as in the paper's section 4."""
        paths, _ = self._simulate(1, checks.whole("n", n, 0), np.random.default_rng(seed), latent)
        return np.asarray(paths[0])

    @classmethod
    def fit(
        cls,
        ys: ArrayLike,
        *,
        lags: int = LAGS,
        method: Literal["yule-walker", "lasso", "likelihood"] = "yule-walker",
        tail: Literal["asymptotic", "exact"] = "asymptotic",
        sigmas: float = 4.0,
        innovations: Innovations = "gaussian",
        resolution: float = 0.0,
        fixed: Fixed = None,
    ) -> Fit[LogLaplace]:
        """Regress the proxies on their past, and then match delta to the number of large returns.

        Args:
            ys: Returns.
            lags: The length of `ar`.
            method: ``lasso`` is the penalised principal-component regression (5.2), which has no standard
                errors. ``likelihood`` estimates everything at once, ignoring `tail` and `sigmas`.
            tail: ``asymptotic`` is the estimator (3.5), at its larger root. ``exact`` solves (3.4) itself.
            sigmas: How many standard deviations make a return large.
            innovations: As in the constructor.
            resolution: As in the constructor.
            fixed: Values to hold parameters at, such as ``{"delta": 0.25}`` or ``{"ar[3]": 0}``.
        """
        from streamtick.models.log_laplace.fit import fit_returns

        checks.choice("method", method, ("yule-walker", "lasso", "likelihood"))
        checks.choice("tail", tail, ("asymptotic", "exact"))
        returns = _returns(ys)
        typical = {"delta": 0.3, "intercept": 0.0, "ar": (0.0,) * checks.whole("lags", lags, 0)}
        held = named_values(fixed, typical)
        blank = cls(**nest(flatten(typical) | held, typical), innovations=innovations, resolution=resolution)
        sigmas = checks.parameter("sigmas", sigmas, 0)
        return fit_returns(blank, returns, held, method, tail, sigmas)

    def _run(self, returns: Floats, history: Floats) -> tuple[Floats, Floats]:
        return kernels.run_from(self.kernel_params, self._ar, history, returns)

    def _simulate(self, paths: int, n: int, rng: np.random.Generator, latent: bool) -> tuple[Floats, Floats]:
        shocks = rng.laplace(0.0, self.delta, (paths, n))
        returns = (rng.normal if self._innovations == "gaussian" else rng.laplace)(size=(paths, n))
        histories, last = np.tile(self._history, (paths, 1)), np.empty(paths)
        kernels.simulate(
            kernels.plain(self.kernel_params), self._ar, histories, shocks, returns, bool(latent), last
        )
        return returns, last


def _weights(ar: ArrayLike) -> Floats:
    weights = checks.numbers("ar", np.atleast_1d(ar))
    if weights.sum() >= 1 or (np.abs(np.roots([1.0, *-weights])) >= 1).any():
        raise ValueError(f"ar must be stationary, and {tuple(weights.round(4).tolist())} is explosive")
    return weights


def _returns(values: ArrayLike) -> Floats:
    array = checks.numbers("observations", values)
    if len(unusable := np.flatnonzero(np.abs(array) > _LARGEST_RETURN)):
        raise ValueError(f"an observation is too large: got {array[unusable[0]]:g} at index {unusable[0]}")
    return array
