"""This base class builds a distribution of moves from its two tails, on either side of zero."""

import math
from abc import abstractmethod

import numpy as np

from streamtick.models.checks import Floats
from streamtick.models.distributions.integer import IntegerDistribution

UP, DOWN = 1.0, -1.0
LOGPMF, BEYOND, EXCESS = range(3)


class TwoSided(IntegerDistribution):
    @abstractmethod
    def _describe(self, side: float, sizes: Floats) -> Floats:
        """For ``L = side * y`` and each ``k >= 0``: rows of the log pmf, ``P(L > k)`` and the mean excess."""

    def mean(self) -> float:
        return self._mean_excess(UP, 0.0) - self._mean_excess(DOWN, 0.0)

    def _logpmf(self, k: Floats) -> Floats:
        return self._by_side(LOGPMF, k >= 0, np.abs(k))

    def _sf(self, k: Floats) -> Floats:
        beyond = self._by_side(BEYOND, k >= 0, np.where(k < 0, -k - 1, k))
        return np.where(k < 0, 1 - beyond, beyond)

    def _cdf(self, k: Floats) -> Floats:
        beyond = self._by_side(BEYOND, k >= 0, np.where(k < 0, -k - 1, k))
        return np.where(k < 0, beyond, 1 - beyond)

    def _excess(self, k: float) -> float:
        if k >= 0:
            return self._mean_excess(UP, k)
        if math.isfinite(mean := self.mean()):
            return mean - k + self._mean_excess(DOWN, -k)
        above = self._mean_excess(UP, 0.0)
        return above if math.isinf(above) else above + float(self._sf(np.arange(k, 0.0)).sum())

    def _mean_excess(self, side: float, size: float) -> float:
        return float(self._describe(side, np.array([size]))[EXCESS, 0])

    def _by_side(self, row: int, is_up: np.ndarray, sizes: Floats) -> Floats:
        out = np.empty(len(sizes))
        for side, chosen in ((UP, is_up), (DOWN, ~is_up)):
            if chosen.any():
                out[chosen] = self._describe(side, sizes[chosen])[row]
        return out
