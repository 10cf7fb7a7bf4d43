"""This module checks and estimates the seasonal profile of equation (12)."""

import numpy as np
from numpy.typing import ArrayLike

from streamtick.models import checks
from streamtick.models.checks import Flags, Floats


def check_profile(seasonal: ArrayLike) -> Floats:
    profile = checks.numbers("seasonal", seasonal)
    if not len(profile) or profile.min() <= 0:
        raise ValueError("seasonal must be a series of positive mean counts, one for each bar of the cycle")
    return profile


def profile_for(observed: Floats, outliers: Flags, seasonal: int | ArrayLike) -> Floats:
    """The profile given, or for a period each bar's mean count, without the outliers if it has others."""
    if not isinstance(seasonal, int | np.integer):
        return check_profile(seasonal)
    period = checks.whole("seasonal", int(seasonal), 1)
    if len(observed) < 2 * period:
        raise ValueError(f"a profile of {period} bars needs two cycles of observations, got {len(observed)}")
    bars = np.arange(len(observed)) % period
    kept = ~outliers | (np.bincount(bars, ~outliers) == 0)[bars]
    # A mean of zero would rule counts out.
    return np.maximum(np.bincount(bars, kept * observed), 0.5) / np.bincount(bars, kept)
