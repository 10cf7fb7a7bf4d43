"""This module gives the parameters that a fit starts from, and a filter uses until its first fit."""

import math

from streamtick.jit.compiled import helper
from streamtick.models.score_driven.kernels import mean_size
from streamtick.models.zipf.kernels import Params

_BETA, _ALPHA, _NU = 0.995, 0.06, 8.0


@helper
def prior(mean_log_size: float) -> Params:
    """Typical dynamics, scaled to moves with this mean of ``log(1 + |y|)``, which no one jump dominates."""
    # A geometric distribution has E|y| = 1 / sinh(1 / s).
    scale = (1.0 - 1.0 / _NU) / math.asinh(1.0 / mean_size(mean_log_size))
    return Params((1.0 - _BETA) * math.log(scale), _BETA, _ALPHA, _NU, 0.0)
