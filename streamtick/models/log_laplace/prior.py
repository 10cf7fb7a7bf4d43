"""This module gives the parameters that a filter uses until its first fit."""

from streamtick.jit.compiled import helper
from streamtick.models.checks import Floats
from streamtick.models.log_laplace.kernels import GAUSSIAN, Params

LAGS = 10
"""The paper's memory."""

_DELTA, _PERSISTENCE, _DECAY = 0.3, 0.7, 0.9


@helper
def prior(mean_proxy: float, resolution: float, ar: Floats) -> Params:
    """Write typical weights to `ar`, for returns with this mean of `kernels.proxy`."""
    persistence = 0.0
    for lag in range(len(ar)):
        ar[lag] = _PERSISTENCE * (1.0 - _DECAY) * _DECAY**lag / (1.0 - _DECAY ** len(ar))
        persistence += ar[lag]
    return Params(_DELTA, (1.0 - persistence) * mean_proxy, GAUSSIAN, resolution)
