"""This module gives the parameters that a fit starts from, and a filter uses until its first fit."""

import math

from streamtick.jit.compiled import helper
from streamtick.models.dynamic_skellam.belief import Params

_PHI, _SIGMA, _GAMMA = 0.98, 0.2, 0.02


@helper
def prior(mean_log_size: float) -> Params:
    """Typical dynamics, scaled to moves with this mean of ``log(1 + |y|)``, which no one jump dominates.

    The two intensities share one noise. With a noise each, a liquid price's two large intensities would
    wander apart and forecast a drift of many standard deviations.
    """
    mean_size = max(math.expm1(mean_log_size) / math.log(2.0), 1e-9)
    # E|y| is the variance v while that is small, and sqrt(2 v / pi) once it is large.
    intensity = 0.5 * mean_size * math.hypot(1.0, 0.5 * math.pi * mean_size)
    return Params((1.0 - _PHI) * math.log(intensity), _PHI, _PHI, _SIGMA, _SIGMA, _GAMMA, 1.0)
