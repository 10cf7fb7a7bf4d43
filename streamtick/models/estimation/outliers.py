"""These are the papers' rules for outliers. They look ahead, so they are only for offline fits."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from streamtick.models import checks
from streamtick.models.checks import Flags, Floats

_DEVIATIONS = 3.0
_CELLS_AT_ONCE = 1_000_000

# Maronna and Zamar's constants for the tau scale, and its value on a standard normal distribution.
_LOCATION_CUT, _SCALE_CUT, _NORMAL_TAU = 4.5, 3.0, 0.9616212


def outlying_prices(prices: ArrayLike, gamma: float, k: int = 60, delta: float = 0.05) -> Flags:
    """Flag each price that is three deviations and `gamma` from its neighbours' mean, as a bad print is.

    This is rule (11) of Schoemaker, Lucas and Opschoor.

    Args:
        prices: In order of time.
        gamma: In the prices' unit. It spares a move of a tick or two in a still market.
        k: The number of neighbours.
        delta: The share of them trimmed from each end, for both the mean and the deviation.

    >>> outlying_prices([10.0, 10.01, 10.0, 12.5, 10.01, 10.02], gamma=0.02).nonzero()[0].tolist()
    [3]
    """
    gamma = checks.parameter("gamma", gamma, 0, ends="[)")
    delta = checks.parameter("delta", delta, 0, 0.25, "[]")

    def is_outlying(values: Floats, neighbours: Floats) -> Flags:
        trimmed = int(delta * neighbours.shape[1])
        kept = np.sort(neighbours)[:, trimmed : neighbours.shape[1] - trimmed]
        return np.asarray(np.abs(values - kept.mean(axis=1)) > _DEVIATIONS * kept.std(axis=1, ddof=1) + gamma)

    return _judge(checks.numbers("prices", prices), checks.whole("k", k, 2), is_outlying)


def outlying_counts(counts: ArrayLike, k: int = 200) -> Flags:
    """Flag each count that is three robust deviations from the median of its `k` neighbours.

    This is Segnon and Stapper's rule. The deviation is the tau scale of Maronna and Zamar (2002). That is
    zero where most counts are equal, so here it is at least a Poisson count's.
    """

    def is_outlying(values: Floats, neighbours: Floats) -> Flags:
        medians = np.median(neighbours, axis=1)
        scales = np.maximum(_tau_scales(neighbours, medians[:, None]), np.sqrt(np.maximum(medians, 1)))
        return np.asarray(np.abs(values - medians) > _DEVIATIONS * scales)

    return _judge(checks.series(counts, least=0), checks.whole("k", k, 2), is_outlying)


def moves_to_fit(ys: ArrayLike, clean: bool) -> tuple[Floats, list[str]]:
    """The moves, and a note for the summary if cleaned: an outlying price gives way to the last valid one."""
    moves = checks.sample(ys)
    if not clean:
        return moves, []
    prices = np.r_[0.0, moves.cumsum()]
    flags = outlying_prices(prices, gamma=2.0)  # the paper's two cents
    latest_valid = np.maximum.accumulate(np.where(flags, np.argmin(flags), np.arange(len(prices))))
    return checks.sample(np.diff(prices[latest_valid])), [f"Outlying prices taken out: {flags.sum():,}."]


def _judge(values: Floats, k: int, is_outlying: Callable[[Floats, Floats], Flags]) -> Flags:
    """Each value against the `k` others around it. Near an end, those are the first or the last."""
    if len(values) < 3:
        raise ValueError(
            f"too few observations: an outlier needs at least 2 others, got {len(values)} in all"
        )
    k, flags = min(k, len(values) - 1), []
    for at in np.array_split(np.arange(len(values)), 1 + len(values) * k // _CELLS_AT_ONCE):
        others = np.clip(at - k // 2, 0, len(values) - 1 - k)[:, None] + np.arange(k)
        flags.append(is_outlying(values[at], values[others + (others >= at[:, None])]))
    return np.concatenate(flags)


def _tau_scales(rows: Floats, medians: Floats) -> Floats:
    spreads = np.maximum(np.median(np.abs(rows - medians), axis=1, keepdims=True), 1e-9)
    weights = np.maximum(1 - ((rows - medians) / (_LOCATION_CUT * spreads)) ** 2, 0) ** 2
    centres = np.sum(weights * rows, axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    squares = np.minimum((rows - centres) ** 2, (_SCALE_CUT * spreads) ** 2)
    return np.asarray(np.sqrt(squares.mean(axis=1)) / _NORMAL_TAU)
