"""This is the modified Bessel function of the first kind, in logs, for any order and argument.

scipy's underflows at large orders, and cannot be called from cached compiled code.
"""

import math

import numpy as np

from streamtick.jit.compiled import helper
from streamtick.models.checks import Floats

_ASYMPTOTIC_FROM = 30.0
_TERMS = 11
_NEGLIGIBLE = 1e-16


def _debye_coefficients() -> Floats:
    """Row ``k`` is Debye's polynomial ``U_k(t) / t**k`` in powers of ``t**2``: DLMF 10.41.9."""
    table, u = np.zeros((_TERMS, _TERMS)), np.ones(1)
    for k in range(_TERMS):
        table[k, : k + 1] = u[k::2]
        powers = np.arange(len(u) + 2)
        derived = np.convolve([0.0, 1.0, 0.0, -1.0], u * powers[:-2])  # t**2 (1 - t**2) u'
        u = derived / 2 + np.append(0.0, np.convolve([1.0, 0.0, -5.0], u) / (powers + 1)) / 8
    return table


_DEBYE = _debye_coefficients()


@helper
def log_ive(order: float, z: float) -> tuple[float, float]:
    """``log(exp(-z) I_order(z))`` and its derivative by ``log(z)``, for ``order >= 0`` and ``z > 0``."""
    radius = math.sqrt(order * order + z * z)
    return _power_series(order, z) if radius < _ASYMPTOTIC_FROM else _uniform_expansion(order, z, radius)


@helper
def _power_series(order: float, z: float) -> tuple[float, float]:
    quarter_square, term, rest, moment, k = 0.25 * z * z, 1.0, 0.0, 0.0, 0.0
    while term > _NEGLIGIBLE * rest:
        k += 1.0
        term *= quarter_square / (k * (k + order))
        rest += term
        moment += k * term
    first = order * math.log(0.5 * z) - math.lgamma(order + 1.0) if order > 0.0 else 0.0
    return first + math.log1p(rest) - z, order - z + 2.0 * moment / (1.0 + rest)


@helper
def _uniform_expansion(order: float, z: float, radius: float) -> tuple[float, float]:
    """DLMF 10.41.3, in powers of ``1 / radius`` so that it holds down to order zero."""
    t_squared, power, rest, moment = (order / radius) ** 2, 1.0, 0.0, 0.0
    for k in range(1, _TERMS):
        power /= radius
        if power * _DEBYE[k, 0] < _NEGLIGIBLE:  # each polynomial is largest at zero
            break
        value = slope = 0.0
        for j in range(k, -1, -1):
            value = value * t_squared + _DEBYE[k, j]
            slope = slope * t_squared + _DEBYE[k, j] * (k + 2 * j)
        rest += power * value
        moment += power * slope
    gap = order * order / (radius + z)
    exponent = gap - order * math.asinh(order / z)
    log_value = exponent + math.log((1.0 + rest) / math.sqrt(2.0 * math.pi * radius))
    return log_value, gap - (z / radius) ** 2 * (0.5 + moment / (1.0 + rest))
