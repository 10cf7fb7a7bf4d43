"""This is the Skellam distribution, ``Poisson(up) - Poisson(down)``, for rates from 1e-13 to 1e13.

The pmf splits in two. The `level`, the mean of the intensities' logs, alone enters the Bessel function, and
the `tilt`, the difference of their logs, only a closed form. If symmetric, ``up = down = variance / 2``.
"""

import math

from streamtick.jit.compiled import helper
from streamtick.models.distributions.bessel import log_ive

_SUMMABLE = 2_500.0  # the variance up to which a tail is summed term by term
_DEVIATIONS_OF_NO_MASS = 9.0


@helper
def log_balanced(y: float, level: float) -> tuple[float, float]:
    """The log pmf when both intensities are ``exp(level)``, and its derivative by the level."""
    return log_ive(abs(y), 2.0 * math.exp(level))


@helper
def log_tilting(y: float, level: float, tilt: float) -> float:
    """What a tilt adds to `log_balanced`."""
    return 0.5 * y * tilt - 4.0 * math.exp(level) * math.sinh(0.25 * tilt) ** 2


@helper
def logpmf(y: float, up: float, down: float) -> float:
    level, tilt = 0.5 * math.log(up * down), math.log(up / down)
    return log_balanced(y, level)[0] + log_tilting(y, level, tilt)


@helper
def inflated(y: float, log_plain: float, gamma: float) -> float:
    """The log pmf once a share `gamma` of the mass is moved to zero."""
    if gamma == 0.0:
        return log_plain
    if y == 0.0:
        return math.log(gamma + (1.0 - gamma) * math.exp(log_plain))
    return log_plain + math.log1p(-gamma)


@helper
def beyond(k: float, up: float, down: float) -> tuple[float, float, float]:
    """``P(y = k)``, ``P(y > k)`` and ``E[max(y - k, 0)]``.

    Above a variance of 2,500 the last two come from a saddlepoint formula, good to about six digits.
    """
    mass, next_mass = math.exp(logpmf(k, up, down)), math.exp(logpmf(k + 1.0, up, down))
    if up + down > _SUMMABLE:
        probability = _saddlepoint(k, up, down)
    elif k + 0.5 >= up - down:
        probability = _summed(k, up, down, mass, next_mass)
    else:
        probability = 1.0 - _summed(-k - 1.0, down, up, next_mass, mass)
    # Sum the recurrence j p(j) = up p(j - 1) - down p(j + 1) over the tail.
    excess = (up - down - k) * probability + up * mass + down * next_mass
    return mass, probability, max(excess, probability)


@helper
def _summed(k: float, up: float, down: float, mass: float, next_mass: float) -> float:
    """``P(y > k)`` from the mean up. The recurrence is run towards zero, where all its terms are positive."""
    if next_mass == 0.0:
        return 0.0
    last = k + int(_DEVIATIONS_OF_NO_MASS * math.sqrt(up + down)) + 12.0
    total = 0.0
    while k < min(last, 0.0):
        k += 1.0
        total += next_mass
        mass, next_mass = next_mass, (up * mass - k * next_mass) / down
    ratio = rest = 0.0
    while last > k:
        ratio = up / (last + down * ratio)
        rest = ratio * (1.0 + rest)
        last -= 1.0
    return total + mass * rest


@helper
def _saddlepoint(k: float, up: float, down: float) -> float:
    """``P(y > k)`` by Lugannani and Rice's formula, with Daniels's second correction for a lattice."""
    x = k + 0.5
    curvature = math.sqrt(x * x + 4.0 * up * down)
    larger = 0.5 * (curvature + abs(x))
    tilted_up, tilted_down = (larger, up * down / larger) if x > 0.0 else (up * down / larger, larger)
    t = math.log(tilted_up / up)
    w = math.copysign(math.sqrt(2.0 * (tilted_up * _bend(-t) + tilted_down * _bend(t))), t)
    if abs(w) < 1e-4:
        correction = -x / (6.0 * curvature**1.5)
    else:
        correction = 1.0 / (2.0 * math.sinh(0.5 * t) * math.sqrt(curvature)) - 1.0 / w
    density = math.exp(-0.5 * w * w) / math.sqrt(2.0 * math.pi)
    return min(max(0.5 * math.erfc(w / math.sqrt(2.0)) + density * correction, 0.0), 1.0)


@helper
def _bend(t: float) -> float:
    """``exp(t) - 1 - t``."""
    if abs(t) < 1e-3:
        return t * t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t / 120)))
    return math.expm1(t) - t
