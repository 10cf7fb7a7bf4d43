"""These classes are the forecast of a trawl process, given its last observation."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np

from streamtick.models.checks import Floats, Integers
from streamtick.models.distributions import counts
from streamtick.models.distributions.integer import IntegerDistribution
from streamtick.models.trawl import kernels, signed
from streamtick.models.trawl.process import Count

_NEGLIGIBLE = 1e-100


class Tabulated(IntegerDistribution):
    """A distribution known by its pmf at values `_unit` apart, outside which is next to nothing."""

    _unit = 1

    @cached_property
    @abstractmethod
    def _table(self) -> tuple[float, Floats]:
        """The first value, and the pmf from there."""

    def mean(self) -> float:
        return float(np.sum(self._table[1] * self._values()))

    def var(self) -> float:
        return float(np.sum(self._table[1] * (self._values() - self.mean()) ** 2))

    def mode(self) -> int:
        return int(self._values()[self._table[1].argmax()])

    def _cdf(self, k: Floats) -> Floats:
        return np.asarray(np.minimum(np.r_[0.0, self._table[1].cumsum()][self._how_many_to(k)], 1.0))

    def _sf(self, k: Floats) -> Floats:
        return np.asarray(np.minimum(self._at_least[self._how_many_to(k)], 1.0))

    def _excess(self, k: float) -> float:
        return float(np.sum(self._table[1] * np.maximum(self._values() - k, 0)))

    def _tail(self, level: float) -> tuple[float, float, float]:
        first = self._table[0]
        var, es, breach_prob = kernels.table_tail(self._at_least[1:], level)
        return first + self._unit * var, first + self._unit * es, breach_prob

    @cached_property
    def _at_least(self) -> Floats:
        return np.append(self._table[1][::-1].cumsum()[::-1], 0.0)

    def _values(self) -> Floats:
        return np.asarray(self._table[0] + self._unit * np.arange(len(self._table[1])), dtype=np.float64)

    def _how_many_to(self, k: Floats) -> Integers:
        first, pmf = self._table
        return np.clip((k - first) // self._unit + 1, 0, len(pmf)).astype(np.int64)


class TrawlDistribution(Tabulated):
    """The distribution of ``floor + unit * X``, where ``X`` has correlation `rho` with a count of `now`."""

    def __init__(self, now: int, mean: float, size: float, rho: float, floor: int, unit: int) -> None:
        self._now, self._arguments, self._unit = now, (mean, size, rho), unit
        self.lowest = float(floor)

    def mean(self) -> float:
        mean, _, rho = self._arguments
        return self.lowest + self._unit * (rho * self._now + kernels.own_share(rho) * mean)

    @cached_property
    def _table(self) -> tuple[float, Floats]:
        mean, size, _ = self._arguments
        reach = mean + 30 * math.sqrt(counts.variance(mean, size)) + 250 * (1 + mean / size)
        scratch = np.empty((3, self._now + 1 + int(reach)))
        length = kernels.fill_forecast(self._now, *self._arguments, _NEGLIGIBLE, scratch)
        return self.lowest, scratch[0, :length].copy()

    def _logpmf(self, k: Floats) -> Floats:
        cells, remainder = np.divmod(k - self.lowest, self._unit)
        out = np.empty(len(k))
        kernels.fill_log_transitions(np.full(len(k), float(self._now)), cells, *self._arguments, out)
        return np.where(remainder == 0, out, -np.inf)


class SignedDistribution(Tabulated):
    """The forecast of a difference of two counts, with correlation `rho` to `now` if that is known."""

    def __init__(self, now: int | None, up: Count, down: Count, rho: float) -> None:
        self._now, self._arguments = now, (up, down, rho)

    @cached_property
    def _table(self) -> tuple[float, Floats]:
        return signed.forecast_table(self._now or 0, *self._arguments)

    def _logpmf(self, k: Floats) -> Floats:
        nows = np.full(len(k), math.nan if self._now is None else float(self._now))
        return signed.log_transitions(nows, k, *self._arguments)
