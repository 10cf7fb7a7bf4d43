"""The Zipf-Mandelbrot law about a real-valued location, with extra mass left at zero.

``y`` is zero with chance `pi`. Otherwise it is a plain draw plus the `location`, which goes up or down to a
whole number with the odds that keep its mean. So the law stays on the integers, and moves smoothly.
"""

import math
from typing import NamedTuple

import numpy as np

from streamtick.jit.compiled import helper
from streamtick.models.zipf import kernels as zipf

_MOST_HALVINGS = 64


class Shifted(NamedTuple):
    plain: zipf.Law
    plain_variance: float
    pi: float
    location: float


@helper
def law_at(theta: float, nu: float, pi: float, location: float) -> Shifted:
    plain, variance = zipf.law_at(theta, nu, 0.0)
    return Shifted(plain, variance, pi, location)


@helper
def mirrored(law: Shifted) -> Shifted:
    """The law of ``-y``."""
    return Shifted(law.plain, law.plain_variance, law.pi, -law.location)


@helper
def moments(law: Shifted) -> tuple[float, float]:
    """The mean and the variance."""
    up = law.location - np.floor(law.location)
    spread = law.plain_variance + up * (1.0 - up) + law.pi * law.location**2
    return (1.0 - law.pi) * law.location, (1.0 - law.pi) * spread


@helper
def observe(law: Shifted, y: float) -> tuple[float, float, float]:
    """The log probability of `y`, the chance that it was no extra zero, and its score by the log scale."""
    whole = np.floor(law.location)
    up = law.location - whole
    log_low, low_score = zipf.observe(law.plain, y - whole)
    log_high, high_score = zipf.observe(law.plain, y - whole - 1.0)
    low, high = 1.0 - up, up * math.exp(log_high - log_low)
    log_drawn = math.log((1.0 - law.pi) * (low + high)) + log_low
    score = (low * low_score + high * high_score) / (low + high)
    if y != 0.0:
        return log_drawn, 1.0, score
    drawn = math.exp(log_drawn)
    share = drawn / (law.pi + drawn)
    return math.log(law.pi + drawn), share, share * score


@helper
def beyond(law: Shifted, k: float) -> tuple[float, float]:
    """``P(y > k)`` and ``E[max(y - k, 0)]``, for any whole `k`."""
    whole = np.floor(law.location)
    up = law.location - whole
    probability, excess = _plain_beyond(law.plain, k - whole)
    mass = math.exp(zipf.observe(law.plain, k - whole)[0])
    at_zero = law.pi if k < 0.0 else 0.0
    return (
        (1.0 - law.pi) * (probability + up * mass) + at_zero,
        (1.0 - law.pi) * (excess + up * (probability + mass)) - k * at_zero,
    )


@helper
def quantile(law: Shifted, chance: float) -> tuple[float, float, float]:
    """The least ``k`` with ``P(y > k) <= chance``, that probability, and ``E[max(y - k, 0)]``."""
    plain, drawn = law.plain, 1.0 - law.pi
    whole = np.floor(law.location)
    up = law.location - whole
    if chance >= 0.5 * drawn:
        return _searched(law, chance)
    # It is the plain law's quantile, moved by the location rounded either down or up.
    k, probability, excess = zipf.quantile(plain, chance / drawn)
    if k + whole < 0.0:
        return _searched(law, chance)
    mass = zipf.mass_at(plain, k)
    lower, lower_excess = drawn * (probability + up * mass), drawn * (excess + up * (probability + mass))
    if lower <= chance:
        return k + whole, lower, lower_excess
    next_mass = zipf.mass_at(plain, k + 1.0)
    upper = drawn * max(probability - (1.0 - up) * next_mass, 0.0)
    return k + whole + 1.0, upper, max(lower_excess - lower, upper)


@helper
def _plain_beyond(plain: zipf.Law, k: float) -> tuple[float, float]:
    if k >= 0.0:
        return zipf.beyond(plain, k)
    probability, excess = zipf.beyond(plain, -k - 1.0)
    return 1.0 - probability, excess - probability - k


@helper
def _searched(law: Shifted, chance: float) -> tuple[float, float, float]:
    """`quantile` by bisection, for where the zeros are in the way."""
    low, high = -1.0, 0.0
    while beyond(law, high)[0] > chance:
        low, high = high, 2.0 * high + 1.0
    while beyond(law, low)[0] <= chance:
        low, high = 2.0 * low, low
    for _ in range(_MOST_HALVINGS):
        if high - low <= 1.0:
            break
        middle = np.floor(0.5 * (low + high))
        low, high = (middle, high) if beyond(law, middle)[0] > chance else (low, middle)
    probability, excess = beyond(law, high)
    return high, probability, excess
