"""This module handles the Skellam and delta negative binomial bases, whose values may be negative.

The sum (3.4) over the shared part then has no ends, and is cut where its terms are negligible.
"""

import math

import numpy as np

from streamtick.jit.compiled import helper, kernel
from streamtick.models.checks import Floats, Integers
from streamtick.models.distributions import counts, skellam
from streamtick.models.trawl.kernels import RESCALE_AT, own_share
from streamtick.models.trawl.process import Count

_FURTHEST = 2_000_000  # time and memory grow with the size of a value
_NEGLIGIBLE = 1e-17
_LOG_NEGLIGIBLE = math.log(_NEGLIGIBLE)


@helper
def _log_difference(k: float, up: Count, down: Count) -> float:
    """Equation (S8.1): the log probability that one count exceeds another by `k`."""
    if math.isinf(up[1]):
        return skellam.logpmf(k, up[0], down[0])
    larger, smaller = (up, down) if k >= 0.0 else (down, up)
    (a, b), (other_a, other_b) = counts.recurrence(*larger), counts.recurrence(*smaller)
    log_scale = counts.logpmf(abs(k), *larger) + counts.logpmf(0.0, *smaller)
    total, term, n = 1.0, 1.0, 0.0
    while term > _NEGLIGIBLE * total or n < 3.0:
        term *= (a + b * (abs(k) + n)) * (other_a + other_b * n) / ((abs(k) + n + 1.0) * (n + 1.0))
        total += term
        n += 1.0
        if total > RESCALE_AT:
            log_scale += math.log(total)
            term, total = term / total, 1.0
    return log_scale + math.log(total)


@kernel
def _fill_logpmf(ks: Floats, up: Count, down: Count, share: float, out: Floats) -> None:
    for i in range(len(ks)):
        out[i] = _log_difference(ks[i], (up[0] * share, up[1] * share), (down[0] * share, down[1] * share))


@kernel
def _fill_log_joint(
    xs: Integers, others: Integers, reach: int, own: Floats, shared: Floats, out: Floats
) -> None:
    """Write the log joint pmf of each pair. The tables `own` and `shared` have zero in the middle."""
    own_zero, shared_zero = len(own) // 2, len(shared) // 2
    for i in range(len(xs)):
        x, other = own_zero + xs[i], own_zero + others[i]
        first, last = min(0, xs[i], others[i]) - reach, max(0, xs[i], others[i]) + reach
        highest, total = -math.inf, 0.0
        for c in range(first, last + 1):
            highest = max(highest, own[x - c] + own[other - c] + shared[shared_zero + c])
        for c in range(first, last + 1):
            term = own[x - c] + own[other - c] + shared[shared_zero + c] - highest
            if term > _LOG_NEGLIGIBLE:
                total += math.exp(term)
        out[i] = highest + math.log(total)


def logpmfs(ks: Floats, up: Count, down: Count, share: float = 1.0) -> Floats:
    """The distribution of that share of a trawl."""
    out = np.empty(len(ks))
    _fill_logpmf(ks, up, down, share, out)
    return out


def log_joint(xs: Floats, others: Floats, up: Count, down: Count, rho: float) -> Floats:
    """The log joint pmf of pairs with the correlation `rho`."""
    reach, widest = _reach(up, down, 8, 15), _widest(np.r_[xs, others])
    own = logpmfs(
        _around_zero(max(widest, int(np.abs(xs - others).max(initial=0))) + reach), up, down, own_share(rho)
    )
    shared = logpmfs(_around_zero(widest + reach), up, down, own_share(1 - rho))
    out = np.empty(len(xs))
    _fill_log_joint(xs.astype(np.int64), others.astype(np.int64), reach, own, shared, out)
    return out


def log_transitions(nows: Floats, nexts: Floats, up: Count, down: Count, rho: float) -> Floats:
    """The log probability of each transition. A NaN in `nows` stands for no observation yet."""
    _widest(nexts)
    known, out = ~np.isnan(nows), logpmfs(nexts, up, down)
    out[known] = log_joint(nows[known], nexts[known], up, down, rho) - logpmfs(nows[known], up, down)
    return np.minimum(out, 0.0)


def forecast_table(now: int, up: Count, down: Count, rho: float) -> tuple[int, Floats]:
    """The least value that matters, and the pmf from there: Lemma 4.1's survivors plus the arrivals."""
    reach = _reach(up, down, 15, 60)
    shared = np.arange(min(now, 0) - reach, max(now, 0) + reach + 1.0)
    survivors = _normalised(
        logpmfs(shared, up, down, own_share(1 - rho)) + logpmfs(now - shared, up, down, own_share(rho))
    )
    first, last = np.flatnonzero(survivors > _NEGLIGIBLE**2)[[0, -1]]
    arrivals = np.exp(logpmfs(_around_zero(reach), up, down, own_share(rho)))
    return int(shared[first]) - reach, np.convolve(survivors[first : last + 1], arrivals)


def draw_subtracted(rng: np.random.Generator, now: int, up: Count, down: Count) -> int:
    """The count that was subtracted, given the difference."""
    values = max(-now, 0) + np.arange(_reach(up, down, 15, 60) + up[0] + down[0])
    logs = [
        counts.logpmfs(ks, np.full(len(ks), mean), size)
        for ks, (mean, size) in ((values + now, up), (values, down))
    ]
    return int(rng.choice(values, p=_normalised(logs[0] + logs[1])))


def _reach(up: Count, down: Count, deviations: float, decays: float) -> int:
    """The mean's size, plus so many standard deviations and so many e-foldings of the heavier tail."""
    deviation = math.sqrt(counts.variance(*up) + counts.variance(*down))
    return int(
        abs(up[0] - down[0]) + deviations * deviation + decays * (1 + max(up[0] / up[1], down[0] / down[1]))
    )


def _widest(values: Floats) -> int:
    if (widest := int(np.abs(values).max(initial=0))) > _FURTHEST:
        raise ValueError(f"a basis with both signs takes values up to {_FURTHEST:,} in size, got {widest:,}")
    return widest


def _around_zero(reach: int) -> Floats:
    return np.arange(-reach, reach + 1.0)


def _normalised(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())
