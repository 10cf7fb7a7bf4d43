"""These compiled functions give the joint pmf of two observations, for the class and the engine.

Two observations with correlation ``rho`` share that part of their trawls, and each has the rest to itself.
The three parts are independent counts, whose `mean` and `size` are those shares of one observation's.
"""

import math

from streamtick.jit.compiled import helper, kernel, reordering_helper
from streamtick.models.checks import Floats, Integers
from streamtick.models.distributions import counts
from streamtick.models.distributions.integer import shortfall

_LEAST_SHARE = 1e-12
RESCALE_AT = 1e150


@helper
def own_share(rho: float) -> float:
    return max(1.0 - rho, _LEAST_SHARE)


@helper
def _shares(mean: float, size: float, rho: float) -> tuple[float, float, float]:
    """`counts.recurrence`: the shared part's ``a``, an own part's, and their common ``b``."""
    a, b = counts.recurrence(mean, size)
    return max(a * rho, 1e-300), a * own_share(rho), b


@helper
def _log_overlaps(x: float, other: float, shares: tuple[float, float, float]) -> float:
    """The log of the sum (3.4) over the shared count, less that of its first term."""
    shared, own, b = shares
    c, log_scale, total, term = 0.0, 0.0, 1.0, 1.0
    while c < min(x, other):
        term *= ((shared + b * c) * (x - c) * (other - c)) / (
            (c + 1.0) * (own + b * (x - c - 1.0)) * (own + b * (other - c - 1.0))
        )
        c, total = c + 1.0, total + term
        if total > RESCALE_AT:
            log_scale += math.log(total)
            term, total = term / total, 1.0
    return log_scale + math.log(total)


@helper
def _own_logpmf(x: float, mean: float, size: float, rho: float) -> float:
    """Of an own part, with half the log probability that nothing is shared."""
    own = counts.logpmf(x, mean * own_share(rho), size * own_share(rho))
    return own + 0.5 * rho * counts.logpmf(0.0, mean, size)


@kernel
def log_transition(now: float, following: float, mean: float, size: float, rho: float) -> float:
    """Proposition 4.1, in logs. A negative `now` stands for no observation yet."""
    if now < 0:
        return counts.logpmf(following, mean, size)
    own = _own_logpmf(now, mean, size, rho) + _own_logpmf(following, mean, size, rho)
    joint = own + _log_overlaps(now, following, _shares(mean, size, rho))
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
    lag, shares = -1, (0.0, 0.0, 0.0)
    for i in range(len(pairs)):
        if pairs[i, 0] != lag:
            lag = pairs[i, 0]
            shares = _shares(mean, size, rhos[lag])
            for j in range(len(values)):
                own[j] = _own_logpmf(values[j], mean, size, rhos[lag])
        one, other = pairs[i, 1], pairs[i, 2]
        out[i] = own[one] + own[other] + _log_overlaps(values[one], values[other], shares)


@helper
def _fill_survivors(now: int, mean: float, size: float, rho: float, pmf: Floats) -> None:
    """How many of `now` are in the shared part: binomial or beta-binomial."""
    shared, own, b = _shares(mean, size, rho)
    pmf[0] = mass = total = 1.0
    for c in range(now):
        mass *= (shared + b * c) * (now - c) / ((c + 1) * (own + b * (now - c - 1)))
        pmf[c + 1], total = mass, total + mass
        if total > RESCALE_AT:
            _divide(pmf[: c + 2], total)
            mass, total = mass / total, 1.0
    _divide(pmf[: now + 1], total)


@helper
def _divide(values: Floats, divisor: float) -> None:
    for i in range(len(values)):
        values[i] /= divisor


@kernel
def fill_forecast(now: int, mean: float, size: float, rho: float, negligible: float, scratch: Floats) -> int:
    """Write the pmf after `now` to ``scratch[0]``, and return its length. `scratch` has three long rows."""
    pmf, survivors, arrivals = scratch[0], scratch[1], scratch[2]
    share = own_share(rho)
    reach = counts.fill_pmf(mean * share, size * share, negligible, arrivals[3 : len(arrivals) - now - 3])
    _fill_survivors(now, mean, size, rho, survivors)
    for k in range(3):
        arrivals[k] = arrivals[3 + reach + k] = survivors[now + 1 + k] = 0.0
    for k in range(now + reach + 3):
        pmf[k] = 0.0
    # Four survivors at a time, with those zeros as margins. One at a time, each load waits for two stores.
    for c in range(0, now + 1, 4):
        shifted, w0, w1, w2, w3 = pmf[c:], survivors[c], survivors[c + 1], survivors[c + 2], survivors[c + 3]
        for k in range(reach + 3):
            shifted[k] += (
                w0 * arrivals[k + 3] + w1 * arrivals[k + 2] + w2 * arrivals[k + 1] + w3 * arrivals[k]
            )
    return now + reach


@helper
def fill_above(pmf: Floats, above: Floats) -> None:
    """Write the probability of passing each cell, summed from the far end so that no digit is lost."""
    total = 0.0
    for k in range(len(pmf) - 1, -1, -1):
        above[k], total = total, total + pmf[k]


@reordering_helper
def table_quantile(above: Floats, target: float) -> tuple[int, float, float]:
    """The least cell that is passed with probability `target` or less, that probability, and the excess."""
    cell, excess = 0, 0.0
    for k in range(len(above)):
        cell += above[k] > target
        excess += 0.0 if above[k] > target else above[k]
    return cell, above[cell], excess


@kernel
def table_tail(above: Floats, level: float) -> tuple[float, float, float]:
    """Value at risk, expected shortfall and breach probability on 0, 1, ..."""
    cell, probability, excess = table_quantile(above, 1.0 - level)
    return float(cell), shortfall(float(cell), excess, level), probability


@helper
def cell_of(value: int, floor: int, unit: int) -> int:
    """The count that stands for a value on a grid. It rounds up, so a bound on cells is one on values."""
    return max((value - floor + unit - 1) // unit, 0)
