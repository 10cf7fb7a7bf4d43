"""The forecast of a real-valued return reads like a distribution of ``scipy.stats``."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamtick.models import checks
from streamtick.models.checks import Floats
from streamtick.models.distributions.integer import binned, shortfall
from streamtick.models.log_laplace import kernels
from streamtick.models.log_laplace.kernels import Params

_COMPONENTS = 256
_LOG_SIZES = (-700.0, 700.0)


class ContinuousTailRisk(NamedTuple):
    """As `TailRisk`. Off a grid, `breach_prob` is exactly ``1 - level``."""

    var: float
    es: float
    breach_prob: float


class LogLaplaceDistribution:
    """Equation (2.4) or (B.3), before any rounding. The methods take a number or an array.

    `log_vols` holds the expected log volatility, or a sample of what it may be.
    """

    def __init__(self, params: Params, log_vols: Floats) -> None:
        self._params = params
        self._log_vols, self._weights = binned(log_vols, _COMPONENTS)

    def logpdf(self, x: ArrayLike) -> Any:
        parts = self._parts(kernels.LOGPDF, x, -np.inf) + np.log(self._weights)
        with np.errstate(invalid="ignore"):
            return np.logaddexp.reduce(parts, axis=-1)

    def pdf(self, x: ArrayLike) -> Any:
        return np.exp(self.logpdf(x))

    def two_sided_tail(self, x: ArrayLike) -> Any:
        """The exact ``P(|Y| >= x)``."""
        return np.minimum(self._parts(kernels.TAIL, np.maximum(x, 0.0), 0.0) @ self._weights, 1.0)

    def asymptotic_tail(self, x: ArrayLike) -> Any:
        """The paper's (2.8) or (B.6), which is close to `two_sided_tail` only far out, and can exceed one."""
        with np.errstate(over="ignore"):
            return np.exp(self._parts(kernels.LOG_ASYMPTOTIC_TAIL, x, -np.inf)) @ self._weights

    def sf(self, x: ArrayLike) -> Any:
        """``P(Y > x)``, accurate far into the tail."""
        half = 0.5 * self.two_sided_tail(np.abs(x))
        return np.where(np.less(x, 0), 1 - half, half)[()]

    def cdf(self, x: ArrayLike) -> Any:
        return self.sf(np.negative(x))

    def ppf(self, q: ArrayLike) -> Any:
        levels = np.asarray(q, dtype=np.float64)
        return np.reshape([self._quantile(level) for level in levels.ravel()], levels.shape)[()]

    def absolute_moment(self, order: float) -> float:
        """``E|Y|**order``, which is infinite from the order ``1 / delta``."""
        order = checks.parameter("order", order, 0, ends="[)")
        with np.errstate(over="ignore"):
            parts = [kernels.absolute_moment(self._params, log_vol, order) for log_vol in self._log_vols]
        return float(self._weights @ parts)

    def moment(self, order: int) -> float:
        """``E[Y**order]``: (2.2) or (B.2). NaN for an odd order that does not exist."""
        size = self.absolute_moment(checks.whole("order", order, 0))
        return size if order % 2 == 0 else 0.0 if order * self._params.delta < 1 else math.nan

    def mean(self) -> float:
        return self.moment(1)

    def var(self) -> float:
        """The variance. For value at risk, see `tail`."""
        return self.moment(2)

    def std(self) -> float:
        return math.sqrt(self.var())

    def tail(self, level: float) -> ContinuousTailRisk:
        """Value at risk, expected shortfall and breach probability of the upper tail."""
        level = checks.parameter("level", level, 0, 1)
        var = self._quantile(level)
        excess = 0.5 * float(self._parts(kernels.EXCESS, var, 0.0) @ self._weights) + max(-var, 0.0)
        return ContinuousTailRisk(var, shortfall(var, excess, level), 1 - level)

    def _parts(self, what: int, x: ArrayLike, at_infinity: float) -> Floats:
        """A quantity at ``|x|``, with a last axis for the log volatilities."""
        sizes = np.abs(np.asarray(x, dtype=np.float64))[..., None]
        finite = np.isfinite(sizes)
        values = kernels.evaluate(self._params, what, self._log_vols, np.where(finite, sizes, 1.0))
        return np.where(finite, values, np.where(np.isnan(sizes), np.nan, at_infinity))

    def _quantile(self, level: float) -> float:
        from scipy.optimize import brentq

        if not 0 < level < 1:
            return -math.inf if level == 0 else math.inf if level == 1 else math.nan

        def surplus(log_size: float) -> float:
            return float(self.two_sided_tail(math.exp(log_size)) - 2 * min(level, 1 - level))

        if level == 0.5 or surplus(_LOG_SIZES[0]) <= 0:
            return 0.0
        size = math.inf if surplus(_LOG_SIZES[1]) > 0 else math.exp(brentq(surplus, *_LOG_SIZES, xtol=1e-14))
        return math.copysign(size, level - 0.5)
