"""This module computes the lag weights for any orders, and the properties that follow from them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamtick.models import checks
from streamtick.models.checks import Floats
from streamtick.models.infigarch import kernels

Polynomial = float | Sequence[float] | Floats
"""The coefficients of a lag polynomial from lag 1, or its only one."""

ROUNDING = 1e-12

_MOST_CHECKED = 1_000_000


def weights(lags: int, alpha: Polynomial, beta: Polynomial, d: float, eta: float) -> Floats:
    """The lag weights of equation (8), from lag 1."""
    psi = np.empty(lags)
    alphas, betas = np.atleast_1d(alpha), np.atleast_1d(beta)
    if len(alphas) <= 1 and len(betas) <= 1:
        kernels.fill_weights(float(alphas.sum()), float(betas.sum()), float(d), float(eta), psi)
        return psi
    from scipy.signal import lfilter

    kernels.fill_weights(0.0, 0.0, float(d), float(eta), psi)  # the fractional part alone
    denominator = np.r_[1.0, -betas]
    numerator: Any = np.polynomial.polynomial.polysub(denominator, np.r_[0.0, alphas])
    psi = -np.asarray(lfilter(numerator, denominator, np.r_[1.0, -psi]), dtype=np.float64)[1:]
    return np.where(np.abs(psi) < kernels.LEAST_WEIGHT, 0.0, psi)


def intercept_per_level(beta: Polynomial, psi: Floats) -> float:
    """``beta0`` over the long-run mean."""
    return (1 - float(np.sum(beta))) * (1 - float(psi.sum()))


def decay(beta: Polynomial) -> float:
    """The largest inverse root of ``1 - beta(L)``, in size. The weights exist only if it is below 1."""
    return float(np.abs(np.roots(np.r_[1.0, -np.atleast_1d(beta)])).max(initial=0.0))


def weights_stay_positive(alpha: float, beta: float, d: float, eta: float = 1.0) -> bool:
    """Whether no weight of an `Infigarch` of order (1, d, 1) is negative, at any lag (section 3.1).

    Each weight is ``beta`` times the one before plus a term that is positive from some lag on. For a negative
    ``beta`` the same holds of ``beta**2`` and two lags. So it is necessary and sufficient to look that far.

    >>> weights_stay_positive(0.2, 0.5, 0.4), weights_stay_positive(0.4, 0.5, 0.4)
    (True, False)
    """
    alpha, beta = checks.parameter("alpha", alpha), checks.parameter("beta", beta, -1, 1)
    d, eta = checks.parameter("d", d, 0, 1, "[]"), checks.parameter("eta", eta, 0, 1, "[]")
    slack = 1 - alpha - beta
    if eta * d == 0 or d == 1:  # the term is zero from the third lag
        last = 3.0
    elif slack <= 0:  # it is never positive, and outlasts any power of beta
        return False
    elif beta >= 0:
        last = (1 + d) / slack
    else:
        # With f(k) = (k - 1 - d) / k, its sign is that of f(k-1) (beta + f(k)) - phi (beta + f(k-1)).
        k = np.polynomial.Polynomial([0.0, 1.0])
        sign = (k - 2 - d) * ((1 + beta) * k - 1 - d) - (alpha + beta) * k * ((1 + beta) * (k - 1) - 1 - d)
        last = float(np.abs(sign.roots()).max())
    return bool(weights(min(math.ceil(last) + 3, _MOST_CHECKED), alpha, beta, d, eta).min() >= -ROUNDING)


def autocorrelations(psi: Floats, lags: int) -> Floats:
    """At lags 0 to `lags`, of an autoregression with these weights, by Levinson's recursion both ways."""
    partials, shorter = np.empty(len(psi)), psi
    for order in range(len(psi), 0, -1):
        partials[order - 1] = last = shorter[-1]
        shorter = (shorter[:-1] + last * shorter[:-1][::-1]) / (1 - last**2)
    rho, longer = np.ones(lags + 1), np.empty(0)
    for lag in range(1, lags + 1):
        if lag <= len(psi):
            longer = np.r_[longer - partials[lag - 1] * longer[::-1], partials[lag - 1]]
        rho[lag] = np.sum(longer * rho[lag - len(longer) : lag][::-1])
    return rho
