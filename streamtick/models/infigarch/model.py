"""This module holds `Infigarch`, the class that users filter, fit and simulate with."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from streamtick.models import checks
from streamtick.models.base import FORECAST_PATHS, Model, Seed
from streamtick.models.checks import Flags, Floats, Integers
from streamtick.models.distributions import counts
from streamtick.models.distributions.counts import CountDistribution
from streamtick.models.distributions.integer import IntegerDistribution, Mixture
from streamtick.models.estimation.fit import Fit
from streamtick.models.estimation.outliers import outlying_counts
from streamtick.models.infigarch import kernels
from streamtick.models.infigarch.weights import (
    ROUNDING,
    Polynomial,
    autocorrelations,
    decay,
    intercept_per_level,
    weights,
)
from streamtick.models.parameters import Fixed, Parameters, flatten, named_values

_RANGES: dict[str, tuple[float, float, str]] = {
    "beta0": (0, math.inf, "()"),
    "beta": (-1, 1, "()"),
    "d": (0, 1, "[]"),
    "eta": (0, 1, "[]"),
    "phi": (0, math.inf, "(]"),
}
_MEMORIES: dict[str, dict[str, Any]] = {"ingarch": {"d": 0}, "infigarch": {}, "inhygarch": {"eta": None}}
_VARIANTS: dict[str, dict[str, Any]] = {
    f"{memory} {name}": {**options, "distribution": name}
    for memory, options in _MEMORIES.items()
    for name in ("poisson", "negbin")
}


class Infigarch(Model):
    """Counts per bar, whose intensity remembers far back.

    The intensity is ``beta0 / (1 - sum(beta)) + sum(psi[i] * y[t-i])``, with weights that decay as a power
    of the lag. Counts before the first are taken to be at their long-run mean.

    Args:
        beta0: The intercept, in counts. With `seasonal` it is relative to the profile, and None gives the
            paper's equation (12), whose counts average the profile.
        alpha: The response to the last count: ``psi[0] = alpha + eta d``. Or a list of p of them.
        beta: The persistence, between -1 and 1. Or a list of q of them.
        d: The long memory, from 0 (INGARCH) to 1.
        eta: Its share, from 0 to 1. Below 1 this is INHYGARCH.
        lags: How many past counts matter.
        phi: Makes counts negative binomial, with variance ``mean + mean**2 / phi``. None is Poisson.
        seasonal: The mean count of each bar of a cycle, starting with that of the next observation.

    Attributes:
        psi: The weights, from lag 1.

    >>> f = Infigarch(beta0=0.25, alpha=0.2, beta=0.5, d=0.4, phi=4)
    >>> _ = f.run([12, 30, 41])
    >>> round(f.intensity, 2), f.forecast().tail(0.99).var
    (33.53, 87)

    Segnon and Stapper (2019), "Long memory conditional heteroscedasticity in count data", University of
    Münster, working paper 82/2019.
    """

    observes = "count"
    typical: ClassVar = {"beta0": 0.3, "alpha": 0.2, "beta": 0.5, "d": 0.4, "phi": 3}
    variants = _VARIANTS

    def __init__(
        self,
        beta0: float | None,
        alpha: Polynomial,
        beta: Polynomial,
        d: float,
        eta: float = 1,
        lags: int = 1000,
        phi: float | None = None,
        *,
        seasonal: ArrayLike | None = None,
    ) -> None:
        self._params: Parameters = {
            "alpha": _number_or_list("alpha", alpha),
            "beta": _number_or_list("beta", beta),
            "d": _checked("d", d),
            "eta": _checked("eta", eta),
        }
        self.psi = _admissible_weights(checks.whole("lags", lags, 1), **self._params)
        self._seasonal = None if seasonal is None else _checked_profile(seasonal)
        self._level = 1.0
        if beta0 is not None:
            self._params = {"beta0": _checked("beta0", beta0), **self._params}
            self._level = self._params["beta0"] / intercept_per_level(self.beta, self.psi)
        elif seasonal is None:
            raise ValueError("beta0 must be a number unless there is a seasonal profile, got None")
        if phi is not None:
            self._params["phi"] = _checked("phi", phi)
        self._size = self._params.get("phi", math.inf)
        self._history = np.zeros(len(self.psi))
        self._position = 0

    beta0 = property(lambda self: self._params.get("beta0"))
    alpha = property(lambda self: self._params["alpha"])
    beta = property(lambda self: self._params["beta"])
    d = property(lambda self: self._params["d"])
    eta = property(lambda self: self._params["eta"])
    phi = property(lambda self: self._params.get("phi"))
    lags = property(lambda self: len(self.psi))

    @property
    def params(self) -> Parameters:
        return dict(self._params)

    @property
    def settings(self) -> dict[str, Any]:
        settings = {"lags": self.lags} | ({"beta0": None} if self.beta0 is None else {})
        return settings if self._seasonal is None else {**settings, "seasonal": self._seasonal.copy()}

    @property
    def intensity(self) -> float:
        """The expected next count."""
        return kernels.intensity(self._level, self._profile(1)[0], self.psi, self._history)

    @property
    def state(self) -> dict[str, Any]:
        """Deviations of ``y / mu`` from its long-run mean, newest first, and the place in the cycle."""
        return {"history": self._history.tolist(), "position": self._position}

    def resume(self, state: Mapping[str, Any]) -> None:
        history = checks.numbers("history", state["history"])
        if len(history) != self.lags:
            raise ValueError(f"history must have a number for each of {self.lags} lags, got {len(history)}")
        self._history[:] = history
        self._position = checks.whole("position", state["position"], 0)

    def update(self, y: float) -> float:
        count, mu = checks.observation(y, least=0), self._profile(1)[0]
        self._position += 1
        return kernels.step(count, self._level, mu, self._size, self.psi, self._history)

    def run(self, ys: ArrayLike, outliers: ArrayLike | None = None) -> Floats:
        """`update` with each count in turn, and return the log scores.

        Counts flagged in `outliers` keep their place in time, but score zero and move no forecast.
        """
        observed = checks.series(ys, least=0)
        if outliers is not None:
            observed[_flags(outliers, len(observed))] = math.nan
        mus, log_scores = self._profile(len(observed)), np.empty(len(observed))
        kernels.run(observed, self._level, mus, self._size, self.psi, self._history, log_scores)
        self._position += len(observed)
        return log_scores

    def forecast(self, steps: int = 1) -> IntegerDistribution:
        """The count `steps` ahead. Beyond one step its mean is exact, and its shape comes from simulation."""
        if checks.whole("steps", steps, 1) == 1:
            return CountDistribution(self.intensity, self._size)
        rng, mus = np.random.default_rng(0), self._profile(steps)
        # The intensity is linear, so a path is the expected path plus the weighted departures from it.
        departures = np.zeros((steps, min(FORECAST_PATHS, max(500, 4_000_000 // steps))))
        for t, (mu, expected) in enumerate(zip(mus, self.expected_counts(steps), strict=True)):
            reach = min(t, self.lags)
            intensities = expected + mu * (self.psi[:reach][::-1].copy() @ departures[t - reach : t])
            intensities = np.maximum(intensities, kernels.LEAST_INTENSITY)
            departures[t] = (counts.draw(rng, intensities, self._size) - expected) / mu
        with_exact_mean = intensities * expected / intensities.mean()
        return Mixture(partial(CountDistribution, size=self._size), with_exact_mean)

    def expected_counts(self, steps: int) -> Floats:
        """The exact means of the next `steps` counts (section 5.4)."""
        return self._continue(checks.whole("steps", steps, 1), lambda intensity: intensity)

    def simulate(self, n: int, seed: Seed = None) -> Integers:
        draw = partial(counts.draw, np.random.default_rng(seed), size=self._size)
        return self._continue(checks.whole("n", n, 0), draw).astype(np.int64)

    def autocorrelation(self, steps: ArrayLike) -> Any:
        """The correlation of counts `steps` apart, if their variance is finite.

        With a profile it is that of the counts over their seasonal means, as in the paper's Figure 11.
        """
        gaps = np.abs(checks.series(np.ravel(steps))).astype(np.int64)
        return autocorrelations(self.psi, gaps.max(initial=0))[gaps].reshape(np.shape(steps))[()]

    @classmethod
    def fit(
        cls,
        ys: ArrayLike,
        *,
        p: int = 1,
        q: int = 1,
        d: float | None = None,
        eta: float | None = 1,
        fixed: Fixed = None,
        distribution: Literal["auto", "poisson", "negbin"] = "auto",
        dispersion: Literal["likelihood", "moments"] = "likelihood",
        lags: int = 1000,
        seasonal: int | ArrayLike | None = None,
        clean: bool = False,
        presample: int = 0,
    ) -> Fit[Infigarch]:
        """Estimate by maximum likelihood, keeping every weight non-negative.

        Args:
            ys: Counts.
            p: The number of alphas.
            q: The number of betas.
            d: A number holds it fixed: 0 fits INGARCH.
            eta: None estimates it, which fits INHYGARCH.
            fixed: Values to hold any parameters at.
            distribution: ``auto`` is Poisson unless the counts are overdispersed by three standard errors.
            dispersion: ``moments`` is the paper's way: a Poisson fit, then phi from its residuals.
            lags: How many past counts matter.
            seasonal: A profile, or the length of the cycle, whose bars' sample means are then the profile.
            clean: Leave out the counts that `outlying_counts` flags. That understates the tail.
            presample: How many of the first counts to condition on and not score. The paper takes `lags`.
        """
        from streamtick.models.infigarch.likelihood import Likelihood
        from streamtick.models.infigarch.search import search

        observed, lags = checks.sample(ys, least=0), checks.whole("lags", lags, 1)
        orders = checks.whole("p", p, 0), checks.whole("q", q, 0)
        presample = checks.whole("presample", presample, 0)
        outliers = outlying_counts(observed) if clean else np.zeros(len(observed), bool)
        scored = ~outliers & (np.arange(len(observed)) >= presample)
        checks.sample(observed[scored])
        profile = None if seasonal is None else _profile_for(observed, outliers, seasonal)
        mus = np.ones(len(observed)) if profile is None else np.resize(profile, len(observed))

        like: Parameters = {"beta0": 1.0} if profile is None else {}
        like |= {
            name: 0.0 if n == 1 else (0.0,) * n for name, n in zip(("alpha", "beta"), orders, strict=True)
        }
        like |= {"d": 0.0, "eta": 1.0, "phi": 1.0}
        held = _held({"d": d, "eta": eta}, named_values(fixed, like), orders)
        by_moments = checks.choice("dispersion", dispersion, ("likelihood", "moments")) == "moments"
        family = checks.choice("distribution", distribution, ("auto", "poisson", "negbin"))
        if "phi" in held and (family == "poisson" or by_moments or math.isinf(held["phi"])):
            raise ValueError("a fixed phi must be finite, and rules out 'poisson' and 'moments'")

        def likelihood_for(poisson: bool) -> Likelihood:
            return Likelihood(
                observed, mus, lags, poisson=poisson, orders=orders, outliers=outliers, presample=presample
            )

        family = "negbin" if "phi" in held else family
        params, converged, on_bounds = search(likelihood_for, like, held, family, by_moments)
        by_moments &= "phi" in params
        notes = [f"Outlying counts left out: {outliers.sum():,}."] if clean else []
        if by_moments:
            notes.append("phi is by moments, and the rest from the Poisson likelihood.")
        arguments: dict[str, Any] = {"beta0": None, **params}
        fit = Fit(
            cls(**arguments, lags=lags, seasonal=profile),
            observed,
            converged,
            fixed=held,
            without_errors=[*on_bounds, "phi"] if by_moments else on_bounds,
            contributions=partial(_log_scores, outliers, scored),
            objective=partial(_poisson_log_scores, outliers, scored) if by_moments else None,
            feed=partial(cls.run, outliers=outliers),
            nobs=int(scored.sum()),
            notes=notes,
        )
        if isinstance(seasonal, int | np.integer):
            fit.degrees_of_freedom += int(seasonal)  # it was estimated too
        return fit

    def _continue(self, n: int, choose: Callable[[float], Any]) -> Floats:
        """The next `n` counts, each chosen given its intensity."""
        chosen, history = np.empty(n), self._history.copy()
        for t, mu in enumerate(self._profile(n).tolist()):
            chosen[t] = choose(kernels.intensity(self._level, mu, self.psi, history))
            kernels.step(chosen[t], self._level, mu, self._size, self.psi, history)
        return chosen

    def _profile(self, n: int) -> Floats:
        """``mu`` for the next `n` observations."""
        if self._seasonal is None:
            return np.ones(n)
        return self._seasonal[np.arange(self._position, self._position + n) % len(self._seasonal)]


def _log_scores(outliers: Flags, scored: Flags, model: Infigarch, observed: Floats) -> Floats:
    return model.run(observed, outliers)[scored]


def _poisson_log_scores(outliers: Flags, scored: Flags, model: Infigarch, observed: Floats) -> Floats:
    arguments: dict[str, Any] = {**model.settings, **model.params, "phi": None}
    return _log_scores(outliers, scored, Infigarch(**arguments), observed)


def _held(
    shortcuts: Mapping[str, float | None], fixed: Mapping[str, float], orders: tuple[int, int]
) -> dict[str, float]:
    """What a fit is asked to hold, and what those values leave with no effect."""
    asked = {name: value for name, value in shortcuts.items() if value is not None} | dict(fixed)
    held = {name: _checked(name, value) for name, value in asked.items()}
    if orders[0] == 0 and orders[1] > 0:
        raise ValueError("with p=0 the betas cancel out of the weights, so q must be 0 too")
    if held.get("d") == 0:
        held.setdefault("eta", 1.0)
    if held.get("eta") == 0:
        held.setdefault("d", 0.0)
    return held


def _checked(name: str, value: Any) -> float:
    return checks.parameter(name, value, *_RANGES.get(name, (-math.inf, math.inf, "()")))


def _number_or_list(name: str, value: Polynomial) -> float | tuple[float, ...]:
    return checks.coefficients(name, value) if np.ndim(value) else _checked(name, value)


def _flags(outliers: ArrayLike, n: int) -> Flags:
    flags = np.asarray(outliers)
    if flags.shape != (n,) or (n and flags.dtype != bool):
        raise ValueError(f"outliers must be true or false for each of {n} counts")
    return flags.astype(bool)


def _admissible_weights(lags: int, **params: Any) -> Floats:
    if np.ndim(params["beta"]) and decay(params["beta"]) >= 1:
        raise ValueError(
            f"beta={params['beta']} is explosive: 1 - beta(L) must have no root in the unit circle"
        )
    psi = weights(lags, **params)
    given = ", ".join(f"{name}={value:g}" for name, value in flatten(params).items())
    if psi.min() < -ROUNDING:
        lag = int(np.argmax(psi < -ROUNDING))
        raise ValueError(f"{given} make the weight at lag {lag + 1} negative ({psi[lag]:.3g})")
    if psi.sum() > 1 - ROUNDING:
        raise ValueError(f"{given} are explosive: the weights must sum to less than 1, got {psi.sum():.6g}")
    return psi


def _checked_profile(seasonal: ArrayLike) -> Floats:
    profile = checks.numbers("seasonal", seasonal)
    if not len(profile) or profile.min() <= 0:
        raise ValueError("seasonal must be a series of positive mean counts, one for each bar of the cycle")
    return profile


def _profile_for(observed: Floats, outliers: Flags, seasonal: int | ArrayLike) -> Floats:
    """The profile given, or for a period each bar's mean count, without the outliers if it has others."""
    if not isinstance(seasonal, int | np.integer):
        return _checked_profile(seasonal)
    period = checks.whole("seasonal", int(seasonal), 1)
    if len(observed) < 2 * period:
        raise ValueError(f"a profile of {period} bars needs two cycles of observations, got {len(observed)}")
    bars = np.arange(len(observed)) % period
    kept = ~outliers | (np.bincount(bars, ~outliers) == 0)[bars]
    # A mean of zero would rule counts out.
    return np.maximum(np.bincount(bars, kept * observed), 0.5) / np.bincount(bars, kept)
