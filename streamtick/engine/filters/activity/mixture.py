"""The distribution of a count, as a mixture of an ordinary bar, a burst, and a count that has a ceiling.

The first two are negative binomial. The last is binomial, for a feed that gives a price at most once a second
or once a minute, whose counts vary less than any negative binomial's.
"""

import math
from typing import NamedTuple

from streamtick.engine.state.layout import Floats, Row, record_of
from streamtick.jit.compiled import helper, inlined_helper
from streamtick.models.distributions import counts

ORDINARY, BURST, CAPPED = range(3)
PARTS = 3

MIXTURE = record_of(
    shares=f"{PARTS}f8",
    means=f"{PARTS}f8",
    sizes=f"{PARTS}f8",  # the binomial's is minus its ceiling, with which the same formulas hold
)

FIRST_SHARES = 0.82, 0.08, 0.1

_BURST_MEAN, _BURST_SIZE = 1.8, 0.5  # times the ordinary bar's
_LEAST_LOG_MASS = -600.0
_FULLEST = 0.97  # the binomial's mean, over its ceiling
_DEVIATIONS_OF_NO_MASS, _NO_MASS = 9.0, 1e-300


class _Part(NamedTuple):
    """Each part joins the walk where its mass begins, since from zero it might underflow."""

    start: float
    first_mass: float
    a: float  # of `counts.recurrence`
    b: float


@helper
def set_parts(mixture: Row, mean: float, size: float, ceiling: float) -> None:
    """From the ordinary bar's mean and size."""
    means, sizes = mixture.means, mixture.sizes
    means[ORDINARY], sizes[ORDINARY] = mean, size
    means[BURST], sizes[BURST] = _BURST_MEAN * mean, _BURST_SIZE * size
    means[CAPPED], sizes[CAPPED] = min(mean, _FULLEST * ceiling), -ceiling


@helper
def logpmf(count: float, mean: float, size: float) -> float:
    """Of one part."""
    if size > 0.0:
        return counts.logpmf(count, mean, size)
    rest = -size - count
    if rest < 0.0:
        return -math.inf
    ways = math.lgamma(1.0 - size) - math.lgamma(count + 1.0) - math.lgamma(rest + 1.0)
    return ways + count * math.log(-mean / size) + rest * math.log1p(mean / size)


@helper
def expected(mixture: Row) -> float:
    total = 0.0
    for part in range(PARTS):
        total += mixture.shares[part] * mixture.means[part]
    return total


@helper
def variance(mixture: Row) -> float:
    mean, total = expected(mixture), 0.0
    for part in range(PARTS):
        own = mixture.means[part]
        total += mixture.shares[part] * (counts.variance(own, mixture.sizes[part]) + (own - mean) ** 2)
    return total


@helper
def fill_quantiles(mixture: Row, targets: Floats, out: Floats) -> None:
    """For each of the falling `targets`, write three numbers to `out`, in one walk up the counts.

    They are the least count that is passed with that probability or less, its probability, and the excess.
    """
    parts = _part(mixture, ORDINARY), _part(mixture, BURST), _part(mixture, CAPPED)
    starts = parts[ORDINARY].start, parts[BURST].start, parts[CAPPED].start
    count, ordinary, burst, capped = min(starts) - 1.0, 0.0, 0.0, 0.0
    beyond, excess, total = 1.0, expected(mixture) - count, 1.0
    for index, target in enumerate(targets):
        while beyond > target and (total > 0.0 or count < max(starts)):
            excess -= beyond
            inverse = 1.0 / max(count + 1.0, 1.0)
            ordinary = _next_mass(parts[ORDINARY], count, ordinary, inverse)
            burst = _next_mass(parts[BURST], count, burst, inverse)
            capped = _next_mass(parts[CAPPED], count, capped, inverse)
            count += 1.0
            total = ordinary + burst + capped
            beyond -= total
        probability = min(max(beyond, 0.0), target)
        out[3 * index], out[3 * index + 1], out[3 * index + 2] = count, probability, max(excess, probability)


@helper
def _part(mixture: Row, part: int) -> _Part:
    mean, size = mixture.means[part], mixture.sizes[part]
    reach = _DEVIATIONS_OF_NO_MASS * (math.sqrt(counts.variance(mean, size)) + 1.0)
    start = float(int(max(mean - reach, 0.0)))
    while logpmf(start, mean, size) < _LEAST_LOG_MASS:  # a lopsided part rises more steeply
        start += float(int((mean - start) / 16.0)) + 1.0
    a, b = counts.recurrence(mean, size)
    return _Part(start, mixture.shares[part] * math.exp(logpmf(start, mean, size)), a, b)


@inlined_helper
def _next_mass(part: _Part, count: float, mass: float, inverse: float) -> float:
    mass *= (part.a + part.b * count) * inverse
    return mass if mass > _NO_MASS else part.first_mass if count + 1.0 == part.start else 0.0
