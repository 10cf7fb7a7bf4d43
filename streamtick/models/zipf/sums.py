"""This module sums the Zipf-Mandelbrot weights ``w(i) = (1 + i / (nu s)) ** -(nu + 1)`` from ``i = 0``.

The paper writes them with the Hurwitz zeta function, which overflows from about ``nu = 200``. These stay in
normalised form, and take ``xi = 1 / nu``, so that the geometric limit is simply ``xi = 0``.
"""

import math

from streamtick.jit.compiled import helper, inlined_helper

# B(2k) / (2k)!, for the Euler-Maclaurin formula.
_BERNOULLI = (
    1 / 12,
    -1 / 720,
    1 / 30_240,
    -1 / 1_209_600,
    1 / 47_900_160,
    -691 / 1_307_674_368_000,
    1 / 74_724_249_600,
    -3_617 / 10_670_622_842_880_000,
    43_867 / 5_109_094_217_170_944_000,
    -174_611 / 802_857_662_698_291_200_000,
)
_STEEPEST = 1.4  # the fall in log weight per step at which that formula still has 11 digits
_NEGLIGIBLE = 1e-14
_PLAIN_LOG_FROM = 0.1  # log is far quicker than log1p, and from here it loses only one digit


@helper
def log_weight(i: float, scale: float, xi: float) -> float:
    if xi == 0.0:
        return -i / scale
    ratio = i * xi / scale
    return -(1.0 + 1.0 / xi) * (math.log(1.0 + ratio) if ratio > _PLAIN_LOG_FROM else math.log1p(ratio))


@helper
def elasticity(i: float, scale: float, xi: float) -> float:
    """The derivative of `log_weight` by the log of the scale."""
    return (1.0 + xi) * i / (scale + i * xi)


@inlined_helper
def weight_sums(scale: float, xi: float) -> tuple[float, float, float, float]:
    """The sum of ``w(i)``, its derivative by the scale, and the sums of ``i w(i)`` and ``i**2 w(i)``.

    The weights from ``n`` on are ``w(n)`` times those of the scale ``s + n xi``. That gives every tail, and
    here the remainder after the first few terms.
    """
    total = slope = first = second = 0.0
    i, weight = 0.0, 1.0
    while (1.0 + 11.0 * xi) > _STEEPEST * (scale + i * xi) and weight > _NEGLIGIBLE * first:
        total += weight
        slope += weight * elasticity(i, scale, xi) / scale
        first += weight * i
        second += weight * i * i
        i += 1.0
        weight = math.exp(log_weight(i, scale, xi))
    rest, rest_slope, rest_first, rest_second = _smooth_sums(scale + i * xi, xi)
    return (
        total + weight * rest,
        slope + weight * (rest_slope + rest * elasticity(i, scale, xi) / scale),
        first + weight * (rest_first + i * rest) if xi < 1.0 else math.inf,
        second + weight * (rest_second + 2.0 * i * rest_first + i * i * rest) if xi < 0.5 else math.inf,
    )


@inlined_helper
def _smooth_sums(scale: float, xi: float) -> tuple[float, float, float, float]:
    """`weight_sums` by the Euler-Maclaurin formula: the integrals, then corrections at zero."""
    total, slope = scale + 0.5, 1.0
    first = scale * scale / (1.0 - xi) if xi < 1.0 else 0.0
    second = 2.0 * scale * first / (1.0 - 2.0 * xi) if xi < 0.5 else 0.0
    if (1.0 + 11.0 * xi) > _STEEPEST * scale:  # the series would diverge, on a remainder that is negligible
        return total, slope, first, second
    inverse = 1.0 / scale
    order, steepening = 1.0, 0.0
    rise = xi * inverse
    before, even = 0.0, 1.0  # the sizes of the derivatives of w at zero, two and one below `order`
    for coefficient in _BERNOULLI:
        to_odd, to_even = inverse + order * rise, inverse + (order + 1.0) * rise
        odd = even * to_odd
        total += coefficient * odd
        steepening += coefficient * order * odd
        first -= coefficient * order * even
        second += coefficient * order * (order - 1.0) * before
        before, even = odd, even * (to_odd * to_even)
        order += 2.0
    return total, slope - steepening * inverse, first, second
