"""This is the negative binomial by its `mean` and `size`, with variance ``mean + mean**2 / size``.

An infinite size is the Poisson distribution. Both the activity and the spread model are built on it.
"""

import math
from typing import TypeVar

import numpy as np

from streamtick.jit.compiled import helper, kernel
from streamtick.models.checks import Floats
from streamtick.models.distributions.integer import IntegerDistribution, shortfall

Means = TypeVar("Means", float, Floats)

_STIRLING_FROM = 1e3
_DEVIATIONS_OF_NO_MASS = 9.0


@helper
def logpmf(k: float, mean: float, size: float) -> float:
    if math.isinf(size):
        dispersion = -mean
    elif k == 0:
        dispersion = -size * math.log1p(mean / size)
    else:
        if size < _STIRLING_FROM:
            rising = math.lgamma(k + size) - math.lgamma(size) - k * math.log(size)
        else:  # the two log-gammas would cancel
            rising = (size + k - 0.5) * math.log1p(k / size) - k - k / (12 * size * (size + k))
        dispersion = rising - (size + k) * math.log1p(mean / size)
    return dispersion if k == 0 else dispersion + k * math.log(mean) - math.lgamma(k + 1)


@helper
def recurrence(mean: float, size: float) -> tuple[float, float]:
    """``(a, b)`` such that ``pmf(k + 1) / pmf(k) = (a + b k) / (k + 1)``."""
    return mean / (1 + mean / size), mean / (size + mean)


@helper
def variance(mean: Means, size: float) -> Means:
    return mean + mean * mean / size


@helper
def fill_pmf(mean: float, size: float, negligible: float, pmf: Floats) -> int:
    """Write the pmf from zero until it is `negligible` or `pmf` is full, and return its length."""
    a, b = recurrence(mean, size)
    peak = min(int(max(0.0, (a - b) / (1 - b))), len(pmf) - 1)  # starting there, nothing underflows too soon
    pmf[peak] = math.exp(logpmf(float(peak), mean, size))
    for k in range(peak, 0, -1):
        pmf[k - 1] = pmf[k] * (k / (a + b * (k - 1)))
    k, mass = peak, pmf[peak]
    while k + 1 < len(pmf) and mass > negligible:
        mass *= (a + b * k) / (k + 1)
        k += 1
        pmf[k] = mass
    return k + 1


@kernel
def tail(mean: float, size: float, level: float) -> tuple[float, float, float]:
    """Value at risk, expected shortfall and breach probability."""
    a, b = recurrence(mean, size)
    k = np.floor(max(0.0, mean - _DEVIATIONS_OF_NO_MASS * math.sqrt(variance(mean, size))))
    mass = math.exp(logpmf(k, mean, size))
    beyond = 1.0 - mass
    excess = mean - k
    while beyond > 1.0 - level and mass > 0.0:
        excess -= beyond
        mass *= (a + b * k) / (k + 1)
        beyond -= mass
        k += 1
    beyond = min(max(beyond, 0.0), 1.0 - level)
    return k, shortfall(k, max(excess, beyond), level), beyond


@kernel
def fill_logpmf(counts: Floats, means: Floats, size: float, out: Floats) -> None:
    for i in range(len(counts)):
        out[i] = logpmf(counts[i], means[i], size)


def logpmfs(counts: Floats, means: Floats, size: float) -> Floats:
    out = np.empty(len(counts))
    fill_logpmf(counts, means, size, out)
    return out


def draw(rng: np.random.Generator, means: Floats | float, size: float) -> Floats:
    """One count for each mean."""
    rates = means if math.isinf(size) else rng.gamma(size, means / size)
    return np.asarray(rng.poisson(rates), dtype=np.float64)


class CountDistribution(IntegerDistribution):
    """Poisson or negative binomial."""

    lowest = 0.0

    _WALKABLE = 1e5  # the kernel's tail takes a step for every count, and subtracts from one

    def __init__(self, mean: float, size: float) -> None:
        self._mean, self._size = mean, size

    def mean(self) -> float:
        return self._mean

    def var(self) -> float:
        return variance(self._mean, self._size)

    def _logpmf(self, k: Floats) -> Floats:
        return logpmfs(k, np.full(len(k), self._mean), self._size)

    def _cdf(self, k: Floats) -> Floats:
        from scipy import special

        if math.isinf(self._size):
            return np.asarray(special.gammaincc(k + 1, self._mean))
        return special.betaincc(k + 1, self._size, recurrence(self._mean, self._size)[1])

    def _sf(self, k: Floats) -> Floats:
        from scipy import special

        if math.isinf(self._size):
            return np.asarray(special.gammainc(k + 1, self._mean))
        return special.betainc(k + 1, self._size, recurrence(self._mean, self._size)[1])

    def _excess(self, k: float) -> float:
        return float((self._mean - k) * self.sf(k) + self._mean * (1 + k / self._size) * self.pmf(k))

    def _tail(self, level: float) -> tuple[float, float, float]:
        if self._mean * (1 + 1 / self._size) > self._WALKABLE or 1 - level < 1 / self._WALKABLE:
            return super()._tail(level)
        return tail(self._mean, self._size, level)
