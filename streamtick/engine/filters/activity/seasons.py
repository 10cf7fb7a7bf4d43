"""Learn how activity varies with the time of day, from the past alone."""

import numpy as np
from numpy.typing import NDArray

from streamtick.engine.state.layout import Floats

SMOOTHING_DAYS = 8 / 1440
"""The standard deviation of the Gaussian smoother: eight minutes."""

DAYS_FOR_HALF_WEIGHT = 3.0

_LEAST_RATIO = 0.05


def learn_profile(counts: Floats, phases: NDArray[np.int32], period: int) -> Floats:
    """Each bar of the day's mean count over the overall mean, smoothed, and shrunk towards one.

    One day cannot tell the time of day from a passing burst, so it gets no weight.
    """
    from scipy.ndimage import gaussian_filter1d

    def smooth(values: NDArray[np.generic]) -> Floats:
        return gaussian_filter1d(values.astype(np.float64), SMOOTHING_DAYS * period, mode="wrap")

    if period == 1:
        return np.ones(1)
    seen = np.bincount(phases, minlength=period)
    exposure = np.maximum(smooth(seen), 1e-12)
    ratio = smooth(np.bincount(phases, counts, period)) / exposure / counts.mean()
    repeats = np.maximum(exposure / np.maximum(smooth(seen > 0), 1e-12) - 1, 0) * (seen > 0)
    return np.asarray(np.maximum(ratio, _LEAST_RATIO) ** (repeats / (repeats + DAYS_FOR_HALF_WEIGHT - 1)))
