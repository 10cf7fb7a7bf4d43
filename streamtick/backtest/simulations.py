"""These baselines give VaR by historical simulation, plain or filtered, from past moves alone."""

import numpy as np
from scipy.signal import lfilter

from streamtick.models.checks import Floats

WINDOW = 2_340
"""The moves that a simulation looks back on: an equity day of 10 s bars."""

FEWEST = 100
"""The moves that start the EWMA. There is no forecast before they have been seen."""

_DECAY = 0.97
_REFRESH = 30  # bars between updates of a quantile
_LEAST_START, _LEAST_VARIANCE = 0.1, 0.01  # for a price that has not moved


def ewma_vol(moves: Floats) -> Floats:
    """For each move, the exponentially weighted volatility of those before it."""
    start = max(float(np.mean(moves[:FEWEST] ** 2)), _LEAST_START)
    variances, _ = lfilter([0, 1 - _DECAY], [1, -_DECAY], moves**2, zi=[start])
    return np.sqrt(np.maximum(np.asarray(variances, np.float64), _LEAST_VARIANCE))


def simulated_quantiles(moves: Floats, vols: Floats, first: int, probabilities: Floats) -> Floats:
    """For each move from `first` on, its volatility times each quantile of the latest standardised moves.

    With `vols` of one this is historical simulation, and with `ewma_vol` it is the filtered kind.

    >>> simulated_quantiles(np.array([1.0, 3.0, 9.0]), np.array([1.0, 1.0, 2.0]), 2, np.array([0.5]))
    array([[4.]])
    """
    standardised = moves / vols
    blocks = [
        np.quantile(standardised[max(start - WINDOW, 0) : start], probabilities)
        for start in range(first, len(moves), _REFRESH)
    ]
    return np.repeat(blocks, _REFRESH, axis=0)[: len(moves) - first] * vols[first:, None]
