"""This module has the inner product for compiled code, which cannot call BLAS."""

from streamtick.jit.compiled import reordering_helper
from streamtick.models.checks import Floats


@reordering_helper
def dot(weights: Floats, values: Floats) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * values[i]
    return total
