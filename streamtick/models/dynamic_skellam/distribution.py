"""The forecast is a mixture of Skellam distributions, over what the two intensities may be."""

import numpy as np

from streamtick.models.checks import Floats
from streamtick.models.distributions.integer import IntegerDistribution
from streamtick.models.dynamic_skellam import kernels
from streamtick.models.dynamic_skellam.belief import Params, State
from streamtick.models.dynamic_skellam.kernels import DOWN, UP

_LOGPMF, _BEYOND, _EXCESS = range(3)


class SkellamMixture(IntegerDistribution):
    def __init__(self, params: Params, state: State) -> None:
        self._params, self._state = kernels.plain(params), kernels.plain(state)
        self._moments = kernels.describe(self._params, self._state, UP, np.empty(0), np.empty((3, 0)))

    def mean(self) -> float:
        return self._moments[0]

    def var(self) -> float:
        return self._moments[1]

    def _logpmf(self, k: Floats) -> Floats:
        return self._describe(UP, k, _LOGPMF)

    def _sf(self, k: Floats) -> Floats:
        return self._describe(UP, k, _BEYOND)

    def _cdf(self, k: Floats) -> Floats:
        return self._describe(DOWN, -k - 1, _BEYOND)

    def _excess(self, k: float) -> float:
        return float(self._describe(UP, np.array([k]), _EXCESS)[0])

    def _tail(self, level: float) -> tuple[float, float, float]:
        return kernels.tail_at(self._params, self._state, level, UP) if level > 0.5 else super()._tail(level)

    def _describe(self, side: float, losses: Floats, row: int) -> Floats:
        out = np.empty((3, len(losses)))
        kernels.describe(self._params, self._state, side, losses, out)
        return np.asarray(out[row])
