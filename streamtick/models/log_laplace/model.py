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
from streamtick.models.covariates import covariates_to_fit, effects_of, slopes_and_means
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
        gamma: The slopes of covariates in (3.3). Those given with a return act on the next log volatility.
        covariate_means: They set the first one, and stand for future values not given. By default zero.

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
        *,
        gamma: ArrayLike | None = None,
        covariate_means: ArrayLike | None = None,
    ) -> None:
        self._intercept, self._effect = checks.parameter("intercept", intercept), 0.0
        self._gamma, self._means = slopes_and_means(gamma, covariate_means)
        self._innovations = checks.choice("innovations", innovations, _SHAPES)
        self.kernel_params = kernels.Params(
            checks.parameter("delta", delta, _LEAST_DELTA, 1, "[]"),
            self._intercept + float(np.dot(self._gamma, self._means)),
            _SHAPES[innovations],
            checks.parameter("resolution", resolution, 0, ends="[)"),
        )
        self._ar = _weights(ar)
        self._history = np.empty(len(self._ar))
        kernels.reset(self.kernel_params, self._ar, self._history)

    delta = property(lambda self: self.kernel_params.delta)
    intercept = property(lambda self: self._intercept)
    ar = property(lambda self: tuple(self._ar.tolist()))
    gamma = property(lambda self: self._gamma)

    @classmethod
    def example_arguments(cls, changes: Mapping[str, Any], on_ticks: bool) -> dict[str, Any]:
        return {**cls.typical, **(_IN_TICKS if on_ticks else {}), **changes}

    @classmethod
    def options_for_ticks(cls, values: Floats, bar_s: float | None) -> dict[str, Any]:
        return dict(_IN_TICKS)

    @property
    def log_vol(self) -> float:
        """The expected log volatility of the next return."""
        return self._log_vol_after(self._history, self._effect)

    @property
    def params(self) -> Parameters:
        slopes = {"gamma": self.gamma} if self.gamma else {}
        return {"delta": self.delta, "intercept": self.intercept, "ar": self.ar, **slopes}

    @property
    def settings(self) -> dict[str, Any]:
        means = {"covariate_means": self._means} if self.gamma else {}
        return {"innovations": self._innovations, "resolution": self.kernel_params.resolution, **means}

    @property
    def state(self) -> dict[str, Any]:
        return {"history": self._history.tolist()} | ({"effect": self._effect} if self.gamma else {})

    def resume(self, state: Mapping[str, Any]) -> None:
        history = checks.numbers("history", state["history"])
        if len(history) != len(self._ar):
            raise ValueError(f"history must have {len(self._ar)} values, got {len(history)}")
        self._effect = checks.parameter("effect", state["effect"]) if self.gamma else 0.0
        self._history = history

    def update(self, y: float, covariates: Any = None) -> float:
        """Take one return, and give the log of the density that it had been given."""
        if not (isinstance(y, numbers.Real) and abs(float(y)) <= _LARGEST_RETURN):
            raise ValueError(f"an observation must be a finite number, got {y!r}")
        return float(self._take(np.array([float(y)]), None if covariates is None else [covariates])[0])

    def run(self, ys: ArrayLike, covariates: ArrayLike | None = None) -> Floats:
        return self._take(_returns(ys), covariates)

    def forecast(self, steps: int = 1, covariates: ArrayLike | None = None) -> LogLaplaceDistribution:
        """The one return `steps` ahead. Beyond one step, a mixture over simulated log volatilities.

        `covariates` are those that will come with the ``steps - 1`` returns before it.
        """
        effects = self._effects(checks.whole("steps", steps, 1) - 1, covariates)
        histories = self._history[None]
        if steps > 1 and len(self._ar):
            rng = np.random.default_rng(0)
            batches = (self._simulate(FORECAST_PATHS // 100, effects[:-1], rng, False) for _ in range(100))
            histories = np.concatenate([batch[1] for batch in batches])
        log_vols = [self._log_vol_after(history, effects[-1]) for history in histories]
        return LogLaplaceDistribution(self.kernel_params, np.array(log_vols))

    def extreme(self, sigma: float) -> Extreme:
        """The outlook for the next return, if returns have the standard deviation `sigma`."""
        outlook = self.classify([0.0], sigma, [self._means] if self.gamma else None)
        return Extreme(float(outlook.probabilities[0]), bool(outlook.flags[0]))

    def classify(self, ys: ArrayLike, sigma: float, covariates: ArrayLike | None = None) -> Classification:
        """What `extreme` would say before each of these returns. The filter itself does not see them."""
        returns = _returns(ys)
        log_vols = self._preview(returns, covariates)[1]
        return Classification.of(self.kernel_params, log_vols, returns, checks.parameter("sigma", sigma, 0))

    def simulate(
        self, n: int, seed: Seed = None, *, latent: bool = False, covariates: ArrayLike | None = None
    ) -> Floats:
        """Draw the next `n` returns, starting from the present state.

        If `latent`, the weights apply to the true log volatilities, as in the paper's section 4.
        """
        effects = self._effects(checks.whole("n", n, 0), covariates)
        return np.asarray(self._simulate(1, effects[:-1], np.random.default_rng(seed), latent)[0][0])

    @classmethod
    def fit(
        cls,
        ys: ArrayLike,
        *,
        lags: int = LAGS,
        method: Literal["likelihood", "yule-walker", "lasso"] | None = None,
        tail: Literal["asymptotic", "exact"] | None = None,
        sigmas: float | None = None,
        innovations: Innovations = "gaussian",
        resolution: float = 0.0,
        fixed: Fixed = None,
        covariates: ArrayLike | None = None,
    ) -> Fit[LogLaplace]:
        """Estimate by maximum likelihood, or in the paper's two steps.

        Those regress the proxies on their past, and then match delta to the number of large returns.

        Args:
            ys: Returns.
            lags: The length of `ar`.
            method: ``yule-walker`` and ``lasso`` are the paper's. The latter is the penalised
                principal-component regression (5.2), which has no standard errors. The default is
                ``likelihood``, or ``yule-walker`` if `tail` or `sigmas` is given.
            tail: ``asymptotic``, the default, is the estimator (3.5) at its larger root. ``exact`` solves
                (3.4) itself.
            sigmas: How many standard deviations make a return large. By default 4.
            innovations: As in the constructor.
            resolution: As in the constructor.
            fixed: Values to hold parameters at, such as ``{"delta": 0.25}`` or ``{"ar[3]": 0}``.
            covariates: A row for each return, known once that return is.
        """
        from streamtick.models.log_laplace.fit import fit_returns

        if method is None:
            method = "likelihood" if tail is None and sigmas is None else "yule-walker"
        checks.choice("method", method, ("yule-walker", "lasso", "likelihood"))
        matched = checks.choice("tail", "asymptotic" if tail is None else tail, ("asymptotic", "exact"))
        sigmas = checks.parameter("sigmas", 4.0 if sigmas is None else sigmas, 0)
        returns = _returns(ys)
        typical = {"delta": 0.3, "intercept": 0.0, "ar": (0.0,) * checks.whole("lags", lags, 0)}
        settings: dict[str, Any] = {"innovations": innovations, "resolution": resolution}
        xs = None if covariates is None else covariates_to_fit(covariates, len(returns))
        if xs is not None:
            typical["gamma"], settings["covariate_means"] = (0.0,) * xs.shape[1], xs.mean(axis=0)
        held = named_values(fixed, typical)
        blank = cls(**nest(flatten(typical) | held, typical), **settings)
        return fit_returns(blank, returns, xs, held, method, matched, sigmas)

    def _log_vol_after(self, history: Floats, effect: float) -> float:
        params = self.kernel_params._replace(intercept=self.kernel_params.intercept + effect)
        return float(kernels.expected_log_vol(params, self._ar, history))

    def _effects(self, n: int, covariates: ArrayLike | None) -> Floats:
        """What covariates add to the next ``n + 1`` log volatilities, beyond what their means do."""
        effects = np.zeros(n + 1)
        effects[0] = self._effect
        if covariates is not None:
            effects[1:] = effects_of(covariates, n, self.gamma) - np.dot(self.gamma, self._means)
        return effects

    def _preview(self, returns: Floats, covariates: ArrayLike | None) -> tuple[Floats, Floats, Floats, float]:
        """The log scores and expected log volatilities, and the history and the effect after them."""
        if self.gamma and covariates is None:
            raise ValueError("this filter has slopes in gamma, so each return needs its covariates")
        effects, history = self._effects(len(returns), covariates), self._history.copy()
        log_scores, log_vols = kernels.run_from(self.kernel_params, self._ar, history, returns, effects)
        return log_scores, log_vols, history, float(effects[-1])

    def _take(self, returns: Floats, covariates: ArrayLike | None) -> Floats:
        log_scores, _, self._history, self._effect = self._preview(returns, covariates)
        return log_scores

    def _simulate(
        self, paths: int, effects: Floats, rng: np.random.Generator, latent: bool
    ) -> tuple[Floats, Floats]:
        """A row of returns and the last history, for each path."""
        shocks = rng.laplace(0.0, self.delta, (paths, len(effects))) + effects
        returns = (rng.normal if self._innovations == "gaussian" else rng.laplace)(size=shocks.shape)
        histories = np.tile(self._history, (paths, 1))
        kernels.simulate(
            kernels.plain(self.kernel_params), self._ar, histories, shocks, returns, bool(latent)
        )
        return returns, histories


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
