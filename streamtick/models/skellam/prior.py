"""This module gives the parameters that a fit starts from, and a filter uses until its first fit."""

import math

from streamtick.jit.compiled import helper
from streamtick.models.score_driven.kernels import mean_size
from streamtick.models.skellam.kernels import Params, bounded

_BETA, _ALPHA, _PI = 0.995, 0.06, 0.15


@helper
def prior(mean_log_size: float) -> Params:
    """Typical dynamics, scaled to moves with this mean of ``log(1 + |y|)``, which no one jump dominates."""
    size = mean_size(mean_log_size) / (1.0 - _PI)
    variance = size * max(1.0, 0.5 * math.pi * size)  # moves of one tick, or nearly normal ones
    return Params((1.0 - _BETA) * bounded(math.log(variance)), _BETA, _ALPHA, _PI)
