"""These compiled functions give the joint pmf of two observations, for the class and the engine.

Two observations with correlation ``rho`` share that part of their trawls, and each has the rest to itself.
The three parts are independent counts, whose `mean` and `size` are those shares of one observation's.
"""

import math

from streamtick.jit.compiled import helper, kernel
from streamtick.models.checks import Floats, Integers
from streamtick.models.distributions import counts
from streamtick.models.distributions.integer import shortfall

_LEAST_SHARE = 1e-12
RESCALE_AT = 1e150


@helper
def own_share(rho: float) -> float:
    return max(1.0 - rho, _LEAST_SHARE)


@helper
def _log_overlaps(x: float, other: float, mean: float, size: float, rho: float) -> float:
    """The log of the sum (3.4) over the shared count, less the own parts' log pmfs at `x` and `other`."""
    a, b = counts.recurrence(mean, size)
    shared, own = a * rho, a * own_share(rho)
    log_scale = rho * counts.logpmf(0.0, mean, size)
    total = term = 1.0
    for c in range(int(min(x, other))):
        term *= ((shared + b * c) * (x - c) * (other - c)) / (
            (c + 1) * (own + b * (x - c - 1)) * (own + b * (other - c - 1))
        )
        total += term
        if total > RESCALE_AT:
            log_scale += math.log(total)
            term, total = term / total, 1.0
    return log_scale + math.log(total)


@helper
def _own_logpmf(x: float, mean: float, size: float, rho: float) -> float:
    return counts.logpmf(x, mean * own_share(rho), size * own_share(rho))


@kernel
def log_transition(now: float, following: float, mean: float, size: float, rho: float) -> float:
    """Proposition 4.1, in logs. A negative `now` stands for no observation yet."""
    if now < 0:
        return counts.logpmf(following, mean, size)
    own = _own_logpmf(now, mean, size, rho) + _own_logpmf(following, mean, size, rho)
    joint = own + _log_overlaps(now, following, mean, size, rho)
    return min(joint - counts.logpmf(now, mean, size), 0.0)


@kernel
def fill_log_transitions(
    nows: Floats, nexts: Floats, mean: float, size: float, rho: float, out: Floats
) -> None:
    for i in range(len(out)):
        out[i] = log_transition(nows[i], nexts[i], mean, size, rho)


@kernel
def fill_log_pairs(
    pairs: Integers, values: Floats, mean: float, size: float, rhos: Floats, own: Floats, out: Floats
) -> None:
    """The log joint pmf (3.4) of each row of `pairs`, which are sorted by lag.

    A row is an index into `rhos` and two into `values`. `own` is scratch for one number per value.
    """
    lag = -1
    for i in range(len(pairs)):
        if pairs[i, 0] != lag:
            lag = pairs[i, 0]
            for j in range(len(values)):
                own[j] = _own_logpmf(values[j], mean, size, rhos[lag])
        one, other = pairs[i, 1], pairs[i, 2]
        out[i] = own[one] + own[other] + _log_overlaps(values[one], values[other], mean, size, rhos[lag])


@helper
def _fill_survivors(now: int, mean: float, size: float, rho: float, pmf: Floats) -> None:
    """How many of `now` are in the shared part: binomial or beta-binomial."""
    a, b = counts.recurrence(mean, size)
    shared, own = max(a * rho, 1e-300), a * own_share(rho)
    pmf[0] = highest = 0.0
    for c in range(now):
        pmf[c + 1] = pmf[c] + math.log((shared + b * c) * (now - c) / ((c + 1) * (own + b * (now - c - 1))))
        highest = max(highest, pmf[c + 1])
    total = 0.0
    for c in range(now + 1):
        pmf[c] = math.exp(pmf[c] - highest)
        total += pmf[c]
    for c in range(now + 1):
        pmf[c] /= total


@kernel
def fill_forecast(now: int, mean: float, size: float, rho: float, negligible: float, scratch: Floats) -> int:
    """Write the pmf after `now` to ``scratch[0]``, and return its length. `scratch` has three long rows."""
    pmf, survivors, arrivals = scratch[0], scratch[1], scratch[2]
    share = own_share(rho)
    reach = counts.fill_pmf(mean * share, size * share, negligible, arrivals[: len(arrivals) - now])
    _fill_survivors(now, mean, size, rho, survivors)
    for k in range(now + reach):
        pmf[k] = 0.0
    for c in range(now + 1):
        shifted, weight = pmf[c:], survivors[c]
        for k in range(reach):
            shifted[k] += weight * arrivals[k]
    return now + reach


@helper
def forecast_mean(now: float, mean: float, rho: float) -> float:
    return rho * now + own_share(rho) * mean


@kernel
def table_tail(pmf: Floats, level: float) -> tuple[float, float, float]:
    """Value at risk, expected shortfall and breach probability of a pmf on 0, 1, ..."""
    k, beyond, excess = len(pmf) - 1, 0.0, 0.0
    while k > 0 and beyond + pmf[k] <= 1.0 - level:
        beyond += pmf[k]
        excess += beyond
        k -= 1
    return float(k), shortfall(float(k), excess, level), beyond


@helper
def cell_of(value: int, floor: int, unit: int) -> int:
    """The count that stands for a value on a grid. It rounds up, so a bound on cells is one on values."""
    return max((value - floor + unit - 1) // unit, 0)
