"""This module gives the parameters that a filter uses until its first fit."""

from streamtick.jit.compiled import helper


@helper
def prior(n: float, total: float) -> tuple[float, float, float, float, float]:
    """Typical alpha, beta, d and phi for a market's counts, and a level from `n` counts with that `total`."""
    return -0.1, 0.4, 0.4, 3.0, (total + 0.5) / n
