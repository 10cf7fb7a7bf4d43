"""Parameters to start from, for a fit or for a filter that has had none yet."""

import math

from streamtick.jit.compiled import helper
from streamtick.models.zipf.kernels import Params

_BETA, _ALPHA, _NU = 0.995, 0.06, 8.0


@helper
def mean_size(mean_log_size: float) -> float:
    """Roughly ``E|y|``, from the mean of ``log(1 + |y|)``."""
    return 1.45 * math.expm1(mean_log_size)


@helper
def prior(mean_log_size: float) -> Params:
    """Typical dynamics, scaled to moves with this mean of ``log(1 + |y|)``, which no one jump dominates."""
    # A geometric law has E|y| = 1 / sinh(1 / s).
    scale = (1.0 - 1.0 / _NU) / math.asinh(1.0 / mean_size(mean_log_size))
    return Params((1.0 - _BETA) * math.log(scale), _BETA, _ALPHA, _NU, 0.0)
