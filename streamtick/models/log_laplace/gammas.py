"""These are the two incomplete gamma functions of the density, scaled so that neither overflows.

scipy's take no negative first argument, and cannot be called from cached compiled code.
"""

import math

import numpy as np

from streamtick.jit.compiled import helper

_PRECISION = 1e-16
_MOST_TERMS = 2_000
_ZETA_2, _ZETA_3 = math.pi**2 / 6, 1.2020569031595942


@helper
def log_lower(b: float, log_x: float) -> float:
    """The log of ``x**-b`` times the lower incomplete gamma function at ``(b, x)``, for ``b > 0``."""
    x = math.exp(min(log_x, 700.0))
    if x > b + 1.0:
        log_whole = math.lgamma(b) - b * log_x
        return log_whole + math.log1p(-math.exp(-x - log_whole) * _fraction(b, x))
    total = term = 1.0 / b
    for k in range(1, _MOST_TERMS):
        term *= x / (b + k)
        total += term
        if term < _PRECISION * total:
            break
    return math.log(total) - x


@helper
def log_upper(b: float, log_x: float) -> float:
    """The log of ``x**-b`` times the upper incomplete gamma function at ``(b, x)``, for ``b < 0``."""
    x = math.exp(min(log_x, 700.0))
    if x > 1.0 or b < -20.0:
        return math.log(_fraction(b, x)) - x
    # Near a whole number, Gamma(b) and one term of the series have poles that cancel. Take them together.
    pole = int(0.5 - b)
    total, power = 0.0, 1.0
    for k in range(24):
        total += _paired_poles(pole, b + pole, log_x) if k == pole else -power / (b + k)
        power *= -x / (k + 1)
    return math.log(total)


@helper
def _paired_poles(n: int, gap: float, log_x: float) -> float:
    """``x**-b Gamma(b) - (-x)**n / (n! gap)`` at ``b = gap - n``."""
    if abs(gap) < 1e-4:
        slope = -np.euler_gamma + gap * (_ZETA_2 / 2 - gap * _ZETA_3 / 3)
    else:
        slope = math.lgamma(1.0 + gap) / gap
    slope -= log_x
    factor = 1.0
    for j in range(1, n + 1):
        slope += -math.log1p(-gap / j) / gap if gap != 0.0 else 1.0 / j
        factor *= -1.0 / j
    if gap * slope > 1.0:
        return factor * (math.exp(n * log_x + gap * slope) - math.exp(n * log_x)) / gap
    return factor * math.exp(n * log_x) * (math.expm1(gap * slope) / gap if gap != 0.0 else slope)


@helper
def _fraction(b: float, x: float) -> float:
    """``exp(x) x**-b Gamma(b, x)`` by Legendre's continued fraction, in Lentz's form."""
    denominator = x + 1.0 - b
    c, d = math.inf, 1.0 / denominator
    value = d
    for k in range(1, _MOST_TERMS):
        numerator = k * (b - k)
        denominator += 2.0
        c, d = denominator + numerator / c, 1.0 / (denominator + numerator * d)
        value *= c * d
        if abs(c * d - 1.0) < 4 * _PRECISION:
            break
    return value
