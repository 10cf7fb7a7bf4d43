"""This module computes the sums behind the moments of the paper's Proposition 3.

The paper's recursion subtracts nearly equal numbers once ``nu`` is large. These add positive terms alone.
"""

import math

import numpy as np

from streamtick.models.zipf.sums import elasticity, log_weight

_TERMS = 2_000


def log_power_sum(order: float, scale: float, nu: float) -> float:
    """The log of the sum of ``i**order w(i)`` over ``i = 1, 2, ...``: some terms, then an integral."""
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
