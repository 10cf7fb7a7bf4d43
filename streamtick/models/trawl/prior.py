"""This module gives the parameters that a fit starts from, and a filter uses until its first fit."""

from streamtick.jit.compiled import helper

_TYPICAL_CORRELATION = 0.6
_WORTH_OF_TYPICAL = 10.0  # observations


@helper
def prior(n: float, total: float, squares: float, squared_steps: float) -> tuple[float, float, float]:
    """The mean, size and first correlation by moments, pulled towards typical values while `n` is small.

    Args:
        n: The number of counts.
        total: Their sum.
        squares: The sum of their squares.
        squared_steps: The sum of the squares of their changes.
    """
    mean = (total + 1.0) / (n + 1.0)  # as if a one had been seen, so that a constant series can move
    variance = max(squares / n - (total / n) ** 2, 0.0)
    measured = 1.0 - squared_steps / (2.0 * n * variance) if variance > 0.0 else _TYPICAL_CORRELATION
    weight = n / (n + _WORTH_OF_TYPICAL)
    rho = min(max(weight * measured + (1.0 - weight) * _TYPICAL_CORRELATION, 0.05), 0.99)
    overdispersion = min(max(weight * (variance / mean - 1.0) + (1.0 - weight) * 2.0, 0.25), 30.0)
    return mean, mean / overdispersion, rho
