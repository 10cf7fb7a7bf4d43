"""Tests and scores of forecasts that are given as arrays, whichever model made them.

In the tests of a VaR, ``breached`` says of each forecast whether the loss passed it, and ``chances`` gives
the probability that each stated for that, such as a tail's ``breach_prob``.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamtick.models import checks
from streamtick.models.checks import Floats

__all__ = [
    "HypothesisTest",
    "autocorrelations",
    "christoffersen",
    "diebold_mariano",
    "dynamic_quantile",
    "fissler_ziegel_loss",
    "kupiec",
    "ljung_box",
    "overshoot_test",
    "pinball_loss",
    "pit_histogram",
    "ranked_probability_score",
]

_ROUNDING = 1e-9


class HypothesisTest(NamedTuple):
    """The outcome of a test. A small `pvalue` rejects what was tested."""

    statistic: float
    pvalue: float
    df: int | None = None
    """The degrees of freedom of a chi-squared statistic. None for a standard normal one."""


def chi_squared_test(statistic: float, df: int) -> HypothesisTest:
    from scipy.special import chdtrc

    return HypothesisTest(statistic, float(chdtrc(df, statistic)), df)


def normal_test(statistic: float) -> HypothesisTest:
    """One-sided: a large statistic rejects."""
    return HypothesisTest(statistic, math.erfc(statistic / math.sqrt(2)) / 2)


def pit_histogram(below: ArrayLike, through: ArrayLike, bins: int = 10) -> Floats:
    """The share of the probability integral transform in each of equal bins: flat if forecasts are right.

    Each observation is spread evenly between ``F(y - 1)`` and ``F(y)``, so nothing is random (Czado, Gneiting
    and Held, 2009). For a continuous forecast give ``F(y)`` twice.

    >>> pit_histogram([0.0, 0.5], [0.5, 0.75], bins=4).tolist()
    [0.25, 0.25, 0.5, 0.0]
    """
    low, high = _aligned(below=below, through=through)
    if (low < -_ROUNDING).any() or (high > 1 + _ROUNDING).any() or (low > high + _ROUNDING).any():
        raise ValueError("each observation needs 0 <= F(y - 1) <= F(y) <= 1")
    widths = np.maximum(high - low, 1e-300)
    edges = np.linspace(0, 1, checks.whole("bins", bins, 1) + 1)[1:-1]
    return np.diff([0.0, *(np.mean(np.clip(edge - low, 0, widths) / widths) for edge in edges), 1.0])


def ranked_probability_score(cdfs: ArrayLike, support: ArrayLike, observed: ArrayLike) -> Floats:
    """For each observation, the sum over `support` of ``(F(k) - [y <= k]) ** 2``. Lower is better.

    Args:
        cdfs: A row for each observation: its forecast's cdf at each of `support`.
        support: Consecutive integers. The cdf is taken as 0 below them and 1 above, so an observation beyond
            them still pays for its whole distance.
        observed: What happened.

    >>> ranked_probability_score([[0.5, 1.0], [0.5, 1.0]], [0, 1], [1, 4]).tolist()
    [0.25, 3.25]
    """
    table, (points,), (ys,) = np.asarray(cdfs, float), _aligned(support=support), _aligned(observed=observed)
    if (np.diff(points) != 1).any():
        raise ValueError("support must be consecutive integers")
    if table.shape != (len(ys), len(points)):
        raise ValueError(f"cdfs must have the shape {(len(ys), len(points))}, got {table.shape}")
    outside = np.maximum(points[0] - ys, 0) + np.maximum(ys - points[-1] - 1, 0)
    return np.asarray(np.sum((table - (ys[:, None] <= points)) ** 2, axis=1) + outside)


def pinball_loss(observed: ArrayLike, quantiles: ArrayLike, level: float) -> Floats:
    """For each observation, the loss whose mean the true quantile at `level` minimises.

    >>> pinball_loss([14, 2], [10, 10], 0.75).tolist()
    [3.0, 2.0]
    """
    ys, bounds = _aligned(observed=observed, quantiles=quantiles)
    return np.asarray((checks.parameter("level", level, 0, 1) - (ys < bounds)) * (ys - bounds))


def fissler_ziegel_loss(
    observed: ArrayLike, var: ArrayLike, es: ArrayLike, level: float, offset: float = 1.0
) -> Floats:
    """For each observed loss, a score whose mean the true VaR and shortfall minimise together.

    It is of Fissler and Ziegel's (2016) family: the FZ0 loss of Patton, Ziegel and Chen (2019), after adding
    `offset` to all three series. On a grid a shortfall can be 0, where FZ0 itself is infinite, so the offset
    is a tick. Below a shortfall of 0 the logarithm goes on as a parabola. Only differences mean anything.

    >>> fissler_ziegel_loss([0, 1], [0, 0], [0, 0], 0.75).tolist()
    [0.0, 4.0]
    """
    ys, bounds, shortfalls = _aligned(observed=observed, var=var, es=es)
    realised = bounds + np.maximum(ys - bounds, 0) / (1 - checks.parameter("level", level, 0, 1))
    sizes = np.maximum(shortfalls, 0) + checks.parameter("offset", offset, 0)
    below = np.minimum(shortfalls, 0) / offset
    return np.asarray(np.log(sizes) + below - below**2 / 2 + (1 - below) / sizes * (realised - shortfalls))


def autocorrelations(values: ArrayLike, lags: int) -> Floats:
    """The sample autocorrelations at lags 1 to `lags`. NaN for a constant series."""
    (xs,) = _aligned(values=values)
    if checks.whole("lags", lags, 1) >= len(xs):
        raise ValueError(f"too few observations: {lags} lags need more, got {len(xs)}")
    if xs.min() == xs.max():
        return np.full(lags, math.nan)
    xs = xs - xs.mean()
    return np.asarray(np.array([np.sum(xs[lag:] * xs[:-lag]) for lag in range(1, lags + 1)]) / np.sum(xs**2))


def ljung_box(residuals: ArrayLike, lags: int = 10, fitted: int = 0) -> HypothesisTest:
    """Test for autocorrelation up to `lags`, in the residuals of a model with `fitted` dynamic parameters."""
    checks.whole("lags", lags, checks.whole("fitted", fitted, 0) + 1)
    correlations, n = autocorrelations(residuals, lags), np.size(residuals)
    statistic = n * (n + 2) * np.sum(correlations**2 / (n - np.arange(1, lags + 1)))
    return chi_squared_test(float(statistic), lags - fitted)


def long_run_variance(terms: Floats, lags: int) -> Floats:
    """Newey and West's estimate of the covariance of the rows' sums, for terms of mean zero."""
    total = terms @ terms.T
    for lag in range(1, min(lags + 1, terms.shape[1])):
        covariance = terms[:, lag:] @ terms[:, :-lag].T
        total += (1 - lag / (lags + 1)) * (covariance + covariance.T)
    return total


def diebold_mariano(
    losses: ArrayLike,
    benchmark: ArrayLike,
    lags: int | None = None,
    alternative: Literal["different", "better"] = "different",
) -> HypothesisTest:
    """Test that two forecasts are equally good. The statistic is positive if `losses` are the lower.

    Args:
        losses: One for each observation. For log scores, give their negatives.
        benchmark: The other forecast's, on the same observations.
        lags: Of the Newey-West variance. By default ``4 (n / 100) ** (2 / 9)``. Forecasts `h` steps ahead
            overlap, and need at least ``h - 1``.
        alternative: ``better`` makes the p-value one-sided.
    """
    checks.choice("alternative", alternative, ("different", "better"))
    ours, theirs = _aligned(losses=losses, benchmark=benchmark)
    gains = theirs - ours
    if len(gains) < 2:
        raise ValueError(f"too few observations: the test needs at least 2, got {len(gains)}")
    lags = int(4 * (len(gains) / 100) ** (2 / 9)) if lags is None else checks.whole("lags", lags, 0)
    total, variance = float(gains.sum()), float(long_run_variance((gains - gains.mean())[None], lags)[0, 0])
    statistic = total / math.sqrt(variance) if variance > 0 else total and math.copysign(math.inf, total)
    if alternative == "better":
        return normal_test(statistic)
    return HypothesisTest(statistic, 2 * normal_test(abs(statistic)).pvalue)


def kupiec(breached: ArrayLike, chances: ArrayLike) -> HypothesisTest:
    """Test that breaches are as many as their `chances` add up to (Kupiec, 1995). Too many are positive.

    On a grid each forecast has a probability of its own. The two-sided p-value is from the count's binomial
    tails, since the likelihood ratio's chi-squared limit fails where few breaches are expected.

    >>> round(kupiec([True] * 5 + [False] * 95, [0.01] * 100).pvalue, 4)
    0.0069
    """
    statistic, at_most, at_least = _count_tails(*_breaches(breached, chances))
    return HypothesisTest(statistic, min(2 * min(at_most, at_least), 1.0))


def christoffersen(breached: ArrayLike, chances: ArrayLike) -> HypothesisTest:
    """Test that a breach makes the next no likelier than its probability says (Christoffersen, 1998).

    The `chances` are first scaled to the number of breaches, so that a wrong rate alone is no cluster. The
    p-value is one-sided, from the binomial tail of the number of breaches that follow another.

    >>> christoffersen([True] * 5 + [False] * 95, [0.01] * 100).pvalue < 0.001
    True
    """
    hits, ps = _breaches(breached, chances)
    follows = np.flatnonzero(hits[:-1]) + 1
    scaled = np.minimum(ps[follows] * hits.sum() / max(ps.sum(), _ROUNDING), 1.0)
    statistic, _, at_least = _count_tails(hits[follows], scaled)
    return HypothesisTest(statistic, at_least)


def dynamic_quantile(
    breached: ArrayLike, chances: ArrayLike, var: ArrayLike, lags: int = 4
) -> HypothesisTest:
    """Test that nothing predicts a breach better than its stated chance (Engle and Manganelli, 2004).

    Their linear regression assumes one probability, and rejects far too often when breaches are rare. So this
    is the likelihood ratio of a logistic one, on top of each forecast's own log-odds. Its regressors are a
    constant, whether any of the last `lags` forecasts was breached, and the inverse sinh of the VaR.

    >>> dynamic_quantile([True, False] * 5 + [False] * 490, [0.01] * 500, [7] * 500).pvalue < 0.001
    True
    """
    from scipy.optimize import minimize
    from scipy.special import expit, logit

    hits, ps = _breaches(breached, chances)
    _, bounds = _aligned(breached=hits, var=var)
    ps = np.clip(ps, _ROUNDING, 1 - _ROUNDING)
    recent = np.convolve(hits, [0] + [1] * checks.whole("lags", lags, 1))[: len(hits)] > 0
    regressors = np.array([np.ones(len(hits)), recent, np.arcsinh(bounds)])
    # With an information of one each way the search is short, and a regressor that adds nothing drops out.
    sizes, directions = np.linalg.eigh(regressors * ps * (1 - ps) @ regressors.T)
    kept = sizes > _ROUNDING * sizes[-1]
    regressors, stated = (directions[:, kept] / np.sqrt(sizes[kept])).T @ regressors, logit(ps)

    def deviance(slopes: Floats) -> tuple[float, Floats]:
        odds = stated + slopes @ regressors
        return 2 * np.sum(np.logaddexp(0, odds) - hits * odds), 2 * regressors @ (expit(odds) - hits)

    zero = np.zeros(len(regressors))
    least = minimize(deviance, zero, jac=True, method="BFGS", tol=1e-4).fun
    return chi_squared_test(max(float(deviance(zero)[0] - least), 0.0), len(regressors))


def overshoot_test(overshoots: ArrayLike, expected: ArrayLike) -> HypothesisTest:
    """Test a shortfall: that breaches pass their VaR by as many ticks as `expected`. Further is positive.

    The mean ratio of the two is skewed, so its two-sided p-value is from a gamma distribution. The variance
    is the sample's, but at least a geometric tail's, because a few breaches seldom include a large one.

    >>> overshoot_test([1, 4, 2, 1, 2], [2.0] * 5).statistic
    0.0
    """
    from scipy.special import gammainc

    seen, means = _aligned(overshoots=overshoots, expected=expected)
    if len(seen) < 2 or (means <= 0).any():
        raise ValueError("the test needs at least 2 breaches, each with an expected overshoot above zero")
    ratios = seen / means
    variance = max(ratios.var(ddof=1), np.mean(1 - 1 / means), _ROUNDING) / len(ratios)
    below = float(gammainc(1 / variance, ratios.mean() / variance))
    return HypothesisTest(float((ratios.mean() - 1) / math.sqrt(variance)), 2 * min(below, 1 - below))


def _breaches(breached: ArrayLike, chances: ArrayLike) -> tuple[Floats, Floats]:
    hits, ps = _aligned(breached=breached, chances=chances)
    if not np.isin(hits, (0, 1)).all() or (ps < 0).any() or (ps > 1).any():
        raise ValueError("breached must be true or false, and chances from 0 to 1")
    return hits, ps


def _count_tails(hits: Floats, chances: Floats) -> tuple[float, float, float]:
    """The count's z-score, and its probabilities of being at most and at least what it is.

    Those are of the binomial distribution with the count's mean and variance, which is exact for equal
    `chances`.
    """
    from scipy.special import betainc

    count, mean, squares = float(hits.sum()), float(chances.sum()), float(np.sum(chances**2))
    if not 0 < squares < mean:  # every outcome was certain
        surprise = count - round(mean)
        return surprise and math.copysign(math.inf, surprise), float(surprise >= 0), float(surprise <= 0)
    trials, probability = mean**2 / squares, squares / mean
    at_most = betainc(trials - count, count + 1, 1 - probability) if count < trials else 1.0
    at_least = betainc(count, max(trials - count + 1, _ROUNDING), probability) if count else 1.0
    return (count - mean) / math.sqrt(mean - squares), float(at_most), float(at_least)


def _aligned(**named: ArrayLike) -> list[Floats]:
    """Finite series of one length."""
    arrays = [np.asarray(values, dtype=np.float64) for values in named.values()]
    for name, array in zip(named, arrays, strict=True):
        if array.ndim != 1 or not len(array):
            raise ValueError(f"{name} must be a series with at least one value, got the shape {array.shape}")
        if len(array) != len(arrays[0]):
            raise ValueError(f"{' and '.join(named)} differ in length: {len(arrays[0])} and {len(array)}")
        checks.numbers(name, array)
    return arrays
