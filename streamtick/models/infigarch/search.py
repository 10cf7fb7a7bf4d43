"""This module fits from scratch: it chooses starting points, and Poisson or negative binomial counts."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from streamtick.models.estimation.fit import Estimate
from streamtick.models.infigarch.estimation import dispersion_by_moments, estimate_from_each, is_admissible
from streamtick.models.infigarch.likelihood import DYNAMICS, Likelihood, point_of
from streamtick.models.infigarch.weights import intercept_per_level
from streamtick.models.parameters import Parameters, flatten, nest

_LIMITS = {
    "alpha": (-1.0, 1.0),
    "beta": (-0.999, 0.999),
    "d": (0.0, 0.999),
    "eta": (0.0, 1.0),
    "phi": (0.01, 1e5),
}
_HIGHER_ORDER = (-2.0, 2.0)
_OVERDISPERSED = 3.0  # standard errors

# The likelihood often has a peak at each of these betas, etas and ds. They fall back on the spares, in order,
# where held parameters rule them out.
_STARTS = ((0.3, 0.9, 0.4), (0.8, 0.9, 0.4), (0.05, 0.75, 0.7))
_SPARES = ((0.0, 0.55, 0.95), (0.5, 0.1), (0.1, 0.7, 0.01, 0.95))
_ALPHAS = (0.0, 0.1, 0.01, -0.2, 0.3, -0.5)


def search(
    likelihood_for: Callable[[bool], Likelihood],
    like: Parameters,
    held: Mapping[str, float],
    distribution: str,
    by_moments: bool,
) -> Estimate:
    """The estimate, with the parameters named as the constructor names them.

    Args:
        likelihood_for: Takes whether the counts are Poisson.
        like: Shaped as the parameters are. Without ``beta0`` the level is one.
        held: The values of some, by flattened names.
        distribution: ``auto``, ``poisson`` or ``negbin``.
        by_moments: Whether to keep the Poisson estimates, and add phi to them by moments.
    """
    likelihood = likelihood_for(distribution != "negbin" or by_moments)
    level = float(np.mean(likelihood.observed)) if "beta0" in like else 1.0
    limits = {name: _LIMITS.get(name, _HIGHER_ORDER) for name in flatten(like)}
    limits["level"] = (level / 100, level * 100) if "beta0" in like else (1.0, 1.0)
    if _has_short_memory(held):  # a negative beta would make every other weight negative
        limits["beta"] = (0.0, _LIMITS["beta"][1])
    limits |= {name: (value, value) for name, value in held.items()}
    starts = _starts(likelihood, like, {"level": level, "phi": 3.0, **held})

    def best_of(likelihood: Likelihood) -> Estimate:
        return estimate_from_each(likelihood, starts, limits, held.get("beta0"))

    result = best_of(likelihood)
    if distribution == "auto" and _overdispersion(likelihood, result.params) > _OVERDISPERSED:
        distribution = "negbin"
        result = result if by_moments else best_of(likelihood_for(False))

    params = {name: result.params[name] for name in DYNAMICS}
    if "beta0" in like:
        per_level = intercept_per_level(params["beta"], likelihood.weights_at(point_of(result.params)))
        params["beta0"] = held.get("beta0", result.params["level"] * per_level)
    if distribution == "negbin" and by_moments:
        params["phi"] = dispersion_by_moments(likelihood, result.params, _LIMITS["phi"])
    elif distribution == "negbin":
        params["phi"] = held.get("phi", result.params["phi"])
    return result._replace(params=params)


def _starts(likelihood: Likelihood, like: Parameters, given: Mapping[str, float]) -> list[Parameters]:
    """Admissible points of the first order, but for what is `given`."""
    shape = {**{name: like[name] for name in DYNAMICS}, "level": 1.0, "phi": 1.0}

    def candidate(beta: float, eta: float, d: float, alpha: float) -> Parameters:
        firsts = {"alpha": alpha, "alpha[0]": alpha, "beta": beta, "beta[0]": beta, "d": d, "eta": eta}
        return nest(dict.fromkeys(flatten(shape), 0.0) | firsts | dict(given), shape)

    # With alpha at zero the weights are those of (1 - L)**d whatever beta is, and without d all zero.
    alphas = (*_ALPHAS[1:], 0.0) if _has_short_memory(given) else _ALPHAS
    starts: list[Parameters] = []
    for firsts in _STARTS:
        choices = [(first, *spares) for first, spares in zip(firsts, _SPARES, strict=True)]
        candidates = itertools.starmap(candidate, itertools.product(*choices, alphas))
        start = next((each for each in candidates if is_admissible(likelihood, each)), None)
        if start and start not in starts:
            starts.append(start)
    if not starts:
        shown = ", ".join(
            f"{name}={value:g}" for name, value in given.items() if name not in ("level", "phi")
        )
        raise ValueError(
            f"with {shown} held, no weights were found that are non-negative and sum to less than 1"
        )
    return starts


def _has_short_memory(held: Mapping[str, float]) -> bool:
    return 0 in (held.get("d"), held.get("eta"))


def _overdispersion(likelihood: Likelihood, params: Mapping[str, Any]) -> float:
    """The score statistic against the negative binomial: standard normal if the counts are Poisson."""
    intensities = likelihood.path(params)
    excess = (likelihood.observed - intensities) ** 2 - likelihood.observed
    return float(excess.sum() / math.sqrt(2 * np.sum(intensities**2)))
