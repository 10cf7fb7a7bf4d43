"""This is numerically accelerated importance sampling (NAIS), from section 3.3 of the paper."""

import math
from typing import NamedTuple

import numpy as np

from streamtick.models import checks
from streamtick.models.base import Seed
from streamtick.models.checks import Floats
from streamtick.models.diagnostics import HypothesisTest, normal_test
from streamtick.models.dynamic_skellam import kalman
from streamtick.models.dynamic_skellam.kalman import System
from streamtick.models.dynamic_skellam.sites import Observations, Sites, add_log_weights, first_guess, regress

POINTS = 10
"""The paper's M: quadrature nodes along each signal."""

_MOST_ROUNDS = 60
_SETTLED = 1e-4  # the largest change of a log factor, a standard deviation from its centre
_LONGEST_STRIDE = 1.0  # of a centre in one round: far from the data the log pmf is nearly straight
_NORMALS_AT_ONCE = 1_000_000
_LARGEST_WEIGHTS = 100


class ImportanceWeights(NamedTuple):
    """The weights behind a simulated likelihood, which say whether to trust it (section 4.3)."""

    log_weights: Floats
    """Their mean, out of logs, is the likelihood. Each odd one mirrors the draw before it."""

    @property
    def loglik(self) -> float:
        return float(np.logaddexp.reduce(self.log_weights)) - math.log(len(self.log_weights))

    @property
    def variance(self) -> float:
        """The variance of the weights, once they are scaled to a mean of one."""
        return float(np.exp(self.log_weights - self.loglik).var())

    @property
    def effective_draws(self) -> float:
        """How many equal weights would be as good. If only a few, `loglik` is too low."""
        return len(self.log_weights) / (1 + self.variance)

    @property
    def std_error(self) -> float:
        """The Monte Carlo error of `loglik`, provided that the weights have a variance."""
        pairs = np.exp(self.log_weights - self.loglik).reshape(-1, 2).mean(axis=1)
        return float(pairs.std(ddof=1)) / math.sqrt(len(pairs))

    def variance_test(self) -> HypothesisTest:
        """Koopman, Shephard and Creal's test that the weights have a variance. A small p-value says no.

        A generalised Pareto tail is fitted to the largest hundred. Its shape must not exceed one half.
        """
        from scipy.stats import genpareto

        if len(self.log_weights) < 10 * _LARGEST_WEIGHTS:
            raise ValueError(f"the test needs {10 * _LARGEST_WEIGHTS} draws, got {len(self.log_weights)}")
        largest = np.exp(np.sort(self.log_weights)[-_LARGEST_WEIGHTS - 1 :] - self.log_weights.max())
        excesses = largest[1:] - largest[0]
        if not excesses.max() > 0:
            return HypothesisTest(-math.inf, 1.0)
        shape = genpareto.fit(excesses / excesses.mean(), 0.1, floc=0, scale=1)[0]
        return normal_test(float(shape - 0.5) * math.sqrt(_LARGEST_WEIGHTS) / 1.5)


def fit_sites(system: System, observations: Observations, points: int, start: Sites | None = None) -> Sites:
    """Iterate (18). Factors that have not settled still give a valid sampler, with less even weights."""
    checks.whole("points", points, 3)
    sites = first_guess(observations.ys) if start is None else start.copy()
    pace, last_change = 1.0, math.inf
    for _ in range(_MOST_ROUNDS):
        means, variances = kalman.smooth(system, kalman.run_filter(system, sites))
        strides = np.clip(np.nan_to_num(means - sites.centre), -_LONGEST_STRIDE, _LONGEST_STRIDE)
        sites = sites.around(sites.centre + strides)
        slope, curvature, change = regress(observations, sites, np.nan_to_num(variances), points)
        pace = max(0.5 * pace, 0.1) if change > last_change else min(1.25 * pace, 1.0)
        sites = Sites(sites.centre, sites.slope + pace * slope, sites.curvature + pace * curvature)
        if change < _SETTLED and np.abs(strides).max() < _LONGEST_STRIDE:
            break
        last_change = change
    return sites


def sample(
    system: System, observations: Observations, sites: Sites, draws: int, seed: Seed
) -> tuple[ImportanceWeights, Floats]:
    """The weights of (13), and their log-likelihood shared out among the observations."""
    if checks.whole("draws", draws, 4) % 2:
        raise ValueError(f"draws must be even, since they come in mirrored pairs, got {draws}")
    sites, rng, n = sites.copy(), np.random.default_rng(seed), len(observations.ys)
    filtered = kalman.run_filter(system, sites)
    means, backward = kalman.smoothed_means(system, filtered), kalman.prepare_draws(system, filtered)
    by_draw, by_site = np.full(draws, filtered.log_integral.sum()), np.zeros(n)
    at_once = 2 * max(_NORMALS_AT_ONCE // (2 * n), 1)
    for first in range(0, draws, at_once):
        totals = by_draw[first : first + at_once]
        deviations = rng.standard_normal((len(totals) // 2, n, 2))
        kalman.to_deviations(system, filtered, backward, deviations)
        add_log_weights(observations, sites, means, deviations, totals, by_site)
    weights = ImportanceWeights(np.nan_to_num(by_draw, nan=-1e300, neginf=-1e300))
    shares = filtered.log_integral + by_site / draws
    return weights, shares + (weights.loglik - shares.sum()) / n
