"""The forecast of `ZipfScale` is a zero-inflated Zipf-Mandelbrot distribution."""

import math

import numpy as np

from streamtick.models import checks
from streamtick.models.checks import Floats
from streamtick.models.distributions.integer import TailRisk
from streamtick.models.score_driven.distribution import UP, TwoSided
from streamtick.models.zipf import extended
from streamtick.models.zipf.kernels import ENTRIES
from streamtick.models.zipf.sums import elasticity, log_weight

_TERMS = 2_000


class ZipfDistribution(TwoSided):
    """Equation (1), at the log scale `theta`. Falls may have a tail shape and a scale of their own."""

    def __init__(self, theta: float, shape: extended.Shape) -> None:
        self._theta = theta
        self._shape = shape

    def tail(self, level: float) -> TailRisk:
        # A stream asks after every move, and the general path's checks and calls cost more than the sums.
        nu, pi, nu_down, down_scale = self._shape
        if type(level) is float and 0.5 < level < 1.0 and nu_down == nu and down_scale == 1.0:
            var, es, breach_prob = ENTRIES.tail_at(self._theta, nu, pi, level)
            if var < math.inf:
                return tuple.__new__(TailRisk, (int(var), es, breach_prob))
        return super().tail(level)

    def var(self) -> float:
        mean_square, _ = self._constants()
        return mean_square if math.isinf(mean_square) else mean_square - self.mean() ** 2

    def moment(self, order: int) -> float:
        """``E[y**order]``. From ``nu`` up it is infinite, or for an odd order NaN."""
        rises, falls = self._moments_by_side(checks.whole("order", order, 1))
        return rises - falls if order % 2 else rises + falls

    def absolute_moment(self, order: float) -> float:
        """``E[|y|**order]``, for any positive order. From ``nu`` up it is infinite."""
        return sum(self._moments_by_side(checks.parameter("order", order, 0)))

    def _moments_by_side(self, order: float) -> list[float]:
        (nu, _, nu_down, down_scale), scale = self._shape, math.exp(self._theta)
        logs = _log_power_sum(order, scale, nu), _log_power_sum(order, scale * down_scale, nu_down)
        with np.errstate(over="ignore"):
            return [float(np.exp(self._constants()[1] + log)) for log in logs]

    def _constants(self) -> tuple[float, float]:
        return extended.describe(self._theta, self._shape, UP, np.empty(0), np.empty((3, 0)))

    def _tail(self, level: float) -> tuple[float, float, float]:
        nu, pi, *falls = self._shape
        if level > 0.5 and falls == [nu, 1.0]:
            return ENTRIES.tail_at(self._theta, nu, pi, level)
        return super()._tail(level)

    def _describe(self, side: float, sizes: Floats) -> Floats:
        out = np.empty((3, len(sizes)))
        extended.describe(self._theta, self._shape, side, sizes, out)
        return out


def _log_power_sum(order: float, scale: float, nu: float) -> float:
    """The log of the sum of ``i**order w(i)`` over ``i = 1, 2, ...``: some terms, then an integral.

    The recursion of the paper's Proposition 3 subtracts nearly equal numbers once ``nu`` is large.
    """
    from scipy import special

    if order >= nu:
        return math.inf
    xi, edge = 1 / nu, _TERMS + 0.5

    def log_term(i: float) -> float:
        return order * math.log(i) + log_weight(i, scale, xi)

    if xi == 0:
        log_whole = (order + 1) * math.log(scale) + math.lgamma(order + 1)
        share = special.gammaincc(order + 1, edge / scale)
    else:
        b = nu * scale
        log_whole = (order + 1) * math.log(b) + float(special.betaln(order + 1, nu - order))
        if edge < b:  # whichever argument is far from one
            share = special.betaincc(order + 1, nu - order, edge / (edge + b))
        else:
            share = special.betainc(nu - order, order + 1, b / (edge + b))
    logs = [*map(log_term, range(1, _TERMS + 1)), log_whole + math.log(share) if share else -math.inf]
    total = float(np.logaddexp.reduce(logs))
    # The midpoint rule's first correction is a twenty-fourth of the slope at the edge.
    slope = math.exp(log_term(edge) - total) * (order - elasticity(edge, scale, xi)) / edge
    return total + math.log1p(slope / 24)
