"""These compiled functions give the lag weights and the intensity, for the class and the engine alike.

Both of the paper's forms are ``intensity = mu * (level + sum(psi[i] * (y[t-i] / mu[t-i] - level)))``, where
``mu`` is the seasonal profile, or one, and ``level`` is the long-run mean of ``y / mu``. A history holds
those deviations from the level, newest first, so one of zeros is a filter that has seen nothing.
"""

import math

from streamtick.jit.compiled import helper, kernel
from streamtick.models.checks import Floats
from streamtick.models.distributions import counts
from streamtick.models.linear import dot

LEAST_INTENSITY = 1e-12
LEAST_WEIGHT = 1e-100
"""A smaller one is made zero before it is subnormal, and every later product slow."""


@kernel
def fill_weights(alpha: float, beta: float, d: float, eta: float, psi: Floats) -> None:
    """Equation (8): ``1 - (1 - (alpha + beta) L) (1 + eta ((1 - L)**d - 1)) / (1 - beta L)``."""
    binomial, previous, quotient = 1.0, 1.0, 1.0
    for k in range(1, len(psi) + 1):
        binomial *= (k - 1 - d) / k
        quotient = eta * binomial - (alpha + beta) * previous + beta * quotient
        if abs(quotient) < LEAST_WEIGHT:
            quotient = 0.0
        previous = eta * binomial
        psi[k - 1] = 0.0 - quotient


@kernel
def intensity(level: float, mu: float, psi: Floats, history: Floats) -> float:
    return max(mu * (level + dot(psi, history)), LEAST_INTENSITY)


@helper
def deviation(y: float, level: float, mu: float) -> float:
    return y / mu - level


@helper
def remember(y: float, level: float, mu: float, history: Floats) -> None:
    older, newer = history[1:], history[:-1]
    for i in range(len(older) - 1, -1, -1):
        older[i] = newer[i]
    history[0] = deviation(y, level, mu)


@kernel
def step(y: float, level: float, mu: float, phi: float, psi: Floats, history: Floats) -> float:
    """The log score of `y`, which joins the history."""
    log_score = counts.logpmf(y, intensity(level, mu, psi, history), phi)
    remember(y, level, mu, history)
    return log_score


@kernel
def run(ys: Floats, level: float, mus: Floats, phi: float, psi: Floats, history: Floats, out: Floats) -> None:
    """A count that is NaN is taken to be at its long-run mean, and scores zero."""
    for t in range(len(ys)):
        if math.isnan(ys[t]):
            remember(level, level, 1.0, history)
            out[t] = 0.0
        else:
            out[t] = step(ys[t], level, mus[t], phi, psi, history)
