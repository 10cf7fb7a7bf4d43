"""This is the Zipf-Mandelbrot distribution about a real-valued location, with extra mass left at zero.

``y`` is zero with probability `pi`. Otherwise it is a plain draw plus the `location`, which goes up or down
to a whole number with the odds that keep its mean. So the distribution stays on the integers, and moves
smoothly.
"""

import math
from typing import NamedTuple

import numpy as np

from streamtick.jit.compiled import helper, kernel
from streamtick.models.checks import Floats
from streamtick.models.zipf import kernels as zipf

_MOST_HALVINGS = 64


class Shifted(NamedTuple):
    plain: zipf.Distribution
    plain_variance: float
    pi: float
    location: float


@helper
def distribution_at(theta: float, nu: float, pi: float, location: float) -> Shifted:
    plain, variance = zipf.distribution_at(theta, nu, 0.0)
    return Shifted(plain, variance, pi, location)


@helper
def mirrored(dist: Shifted) -> Shifted:
    """The distribution of ``-y``."""
    return Shifted(dist.plain, dist.plain_variance, dist.pi, -dist.location)


@helper
def moments(dist: Shifted) -> tuple[float, float]:
    """The mean and the variance."""
    up = dist.location - np.floor(dist.location)
    spread = dist.plain_variance + up * (1.0 - up) + dist.pi * dist.location**2
    return (1.0 - dist.pi) * dist.location, (1.0 - dist.pi) * spread


@helper
def observe(dist: Shifted, y: float) -> tuple[float, float, float]:
    """The log probability of `y`, the share of it that is no extra zero, and its score by the log scale."""
    whole = np.floor(dist.location)
    up = dist.location - whole
    log_low, low_score = zipf.observe(dist.plain, y - whole)
    log_high, high_score = zipf.observe(dist.plain, y - whole - 1.0)
    low, high = 1.0 - up, up * math.exp(log_high - log_low)
    log_drawn = math.log((1.0 - dist.pi) * (low + high)) + log_low
    score = (low * low_score + high * high_score) / (low + high)
    if y != 0.0:
        return log_drawn, 1.0, score
    drawn = math.exp(log_drawn)
    share = drawn / (dist.pi + drawn)
    return math.log(dist.pi + drawn), share, share * score


@helper
def zero(dist: Shifted) -> float:
    """``P(y = 0)``, where the plain distribution has no inflation of its own."""
    whole = np.floor(dist.location)
    up = dist.location - whole
    low, high = zipf.mass_at(dist.plain, abs(whole)), zipf.mass_at(dist.plain, abs(whole + 1.0))
    return float(dist.pi + (1.0 - dist.pi) * ((1.0 - up) * low + up * high))


@helper
def beyond(dist: Shifted, k: float) -> tuple[float, float]:
    """``P(y > k)`` and ``E[max(y - k, 0)]``, for any whole `k`."""
    whole = np.floor(dist.location)
    up = dist.location - whole
    probability, excess = _plain_beyond(dist.plain, k - whole)
    mass = math.exp(zipf.observe(dist.plain, k - whole)[0])
    at_zero = dist.pi if k < 0.0 else 0.0
    return (
        (1.0 - dist.pi) * (probability + up * mass) + at_zero,
        (1.0 - dist.pi) * (excess + up * (probability + mass)) - k * at_zero,
    )


@helper
def quantile(dist: Shifted, tail_prob: float) -> tuple[float, float, float]:
    """The least ``k`` with ``P(y > k) <= tail_prob``, that probability, and ``E[max(y - k, 0)]``."""
    plain, drawn = dist.plain, 1.0 - dist.pi
    whole = np.floor(dist.location)
    up = dist.location - whole
    if tail_prob >= 0.5 * drawn:
        return _searched(dist, tail_prob)
    # It is the plain distribution's quantile, moved by the location rounded either down or up.
    k, probability, excess = zipf.quantile(plain, tail_prob / drawn)
    if k + whole < 0.0:
        return _searched(dist, tail_prob)
    mass = zipf.mass_at(plain, k)
    lower, lower_excess = drawn * (probability + up * mass), drawn * (excess + up * (probability + mass))
    if lower <= tail_prob:
        return k + whole, lower, lower_excess
    next_mass = zipf.mass_at(plain, k + 1.0)
    upper = drawn * max(probability - (1.0 - up) * next_mass, 0.0)
    return k + whole + 1.0, upper, max(lower_excess - lower, upper)


@helper
def _plain_beyond(plain: zipf.Distribution, k: float) -> tuple[float, float]:
    if k >= 0.0:
        return zipf.beyond(plain, k)
    probability, excess = zipf.beyond(plain, -k - 1.0)
    return 1.0 - probability, excess - probability - k


@helper
def _searched(dist: Shifted, tail_prob: float) -> tuple[float, float, float]:
    """`quantile` by bisection, for where the zeros are in the way."""
    low, high = -1.0, 0.0
    while beyond(dist, high)[0] > tail_prob:
        low, high = high, 2.0 * high + 1.0
    while beyond(dist, low)[0] <= tail_prob:
        low, high = 2.0 * low, low
    for _ in range(_MOST_HALVINGS):
        if high - low <= 1.0:
            break
        middle = np.floor(0.5 * (low + high))
        low, high = (middle, high) if beyond(dist, middle)[0] > tail_prob else (low, middle)
    probability, excess = beyond(dist, high)
    return high, probability, excess


def published_logpmf(location: float, scale: float, shape: float, inflation: float, y: float) -> float:
    if location:
        return observe(_published(location, scale, shape, inflation), y)[0]
    return zipf.observe(zipf.distribution_at(math.log(scale), _nu(shape), inflation)[0], y)[0]


@kernel
def fill_published_sf(rows: Floats, side: float, ks: Floats, out: Floats) -> None:
    for t, k in enumerate(ks):
        out[t] = beyond(_published(side * rows[t, 0], rows[t, 1], rows[t, 2], rows[t, 3]), k)[0]


@helper
def _published(location: float, scale: float, shape: float, inflation: float) -> Shifted:
    # Deflation is part of the plain distribution, while extra zeros are added after the shift.
    plain, variance = zipf.distribution_at(math.log(scale), _nu(shape), min(inflation, 0.0))
    return Shifted(plain, variance, max(inflation, 0.0), location)


@helper
def _nu(shape: float) -> float:
    return math.inf if math.isnan(shape) else shape
