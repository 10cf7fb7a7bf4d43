"""The forecast of a trawl process, given its last observation."""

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
    """Known by its pmf at values `_unit` apart, outside which is next to nothing."""

    _unit = 1

    @abstractmethod
    def _tabulate(self) -> tuple[float, Floats]:
        """The first value, and the pmf from there."""

    def mean(self) -> float:
        return float(np.sum(self._table[1] * self._values()))

    def var(self) -> float:
        return float(np.sum(self._table[1] * (self._values() - self.mean()) ** 2))

    @cached_property
    def _table(self) -> tuple[float, Floats]:
        return self._tabulate()

    def _cdf(self, k: Floats) -> Floats:
        return np.asarray(np.minimum(np.r_[0.0, self._table[1].cumsum()][self._how_many_to(k)], 1.0))

    def _sf(self, k: Floats) -> Floats:
        return np.asarray(
            np.minimum(np.r_[self._table[1][::-1].cumsum()[::-1], 0.0][self._how_many_to(k)], 1.0)
        )

    def _excess(self, k: float) -> float:
        return float(np.sum(self._table[1] * np.maximum(self._values() - k, 0)))

    def _tail(self, level: float) -> tuple[float, float, float]:
        first, pmf = self._table
        var, es, breach_prob = kernels.table_tail(pmf, level)
        return first + self._unit * var, first + self._unit * es, breach_prob

    def _values(self) -> Floats:
        return np.asarray(self._table[0] + self._unit * np.arange(len(self._table[1])), dtype=np.float64)

    def _how_many_to(self, k: Floats) -> Integers:
        first, pmf = self._table
        return np.clip((k - first) // self._unit + 1, 0, len(pmf)).astype(np.int64)


class TrawlDistribution(Tabulated):
    """Of ``floor + unit * X``, where ``X`` has correlation `rho` with a count of `now`."""

    def __init__(self, now: int, mean: float, size: float, rho: float, floor: int, unit: int) -> None:
        self._now, self._law, self._unit = now, (mean, size, rho), unit
        self.lowest = float(floor)

    def mean(self) -> float:
        mean, _, rho = self._law
        return self.lowest + self._unit * kernels.forecast_mean(self._now, mean, rho)

    def _tabulate(self) -> tuple[float, Floats]:
        mean, size, _ = self._law
        reach = mean + 30 * math.sqrt(counts.variance(mean, size)) + 250 * (1 + mean / size)
        room = np.empty((3, self._now + 1 + int(reach)))
        return self.lowest, room[0, : kernels.fill_forecast(self._now, *self._law, _NEGLIGIBLE, room)].copy()

    def _logpmf(self, k: Floats) -> Floats:
        cells, remainder = np.divmod(k - self.lowest, self._unit)
        out = np.empty(len(k))
        kernels.fill_log_transitions(np.full(len(k), float(self._now)), cells, *self._law, out)
        return np.where(remainder == 0, out, -np.inf)


class SignedDistribution(Tabulated):
    """Of a difference of two counts that has correlation `rho` with one of `now`, if there is one."""

    def __init__(self, now: int | None, up: Count, down: Count, rho: float) -> None:
        self._now, self._law = now, (up, down, rho)

    def _tabulate(self) -> tuple[float, Floats]:
        return signed.forecast_table(self._now or 0, *self._law)

    def _logpmf(self, k: Floats) -> Floats:
        return signed.log_transitions(
            np.full(len(k), math.nan if self._now is None else float(self._now)), k, *self._law
        )
