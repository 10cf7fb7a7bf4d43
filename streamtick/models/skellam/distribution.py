"""The forecast of `SkellamScale` is a symmetric, zero-inflated Skellam distribution."""

import numpy as np

from streamtick.models.checks import Floats
from streamtick.models.score_driven.distribution import TwoSided
from streamtick.models.skellam import kernels


class SkellamDistribution(TwoSided):
    """Equation (12), at the log variance `theta`."""

    def __init__(self, theta: float, pi: float) -> None:
        self._shape = theta, pi

    def var(self) -> float:
        return kernels.distribution_at(*self._shape)[1]

    def _tail(self, level: float) -> tuple[float, float, float]:
        return kernels.tail_at(*self._shape, level) if level > 0.5 else super()._tail(level)

    def _describe(self, side: float, sizes: Floats) -> Floats:
        out = np.empty((3, len(sizes)))
        kernels.describe(*self._shape, sizes, out)
        return out
