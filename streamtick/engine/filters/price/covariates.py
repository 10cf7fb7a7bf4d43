"""Turn the paths of recent bars into covariates, from which a forecaster predicts the next move.

The scale's are logs of ratios to the average range of a bar, so one set of priors suits every instrument.
"""

import math

import numpy as np

from streamtick.engine.risk.conditions import SETTLING
from streamtick.engine.risk.learning import averaged, clipped
from streamtick.engine.state.layout import Row, record_of
from streamtick.jit.compiled import helper

# Where the covariates begin and end: those of the scale, of the extra zeros and of the location.
SCALE_TERMS, ZERO_TERMS, LOCATION_TERMS, TERM_COUNT = 0, 13, 16, 20

HISTORY = record_of(
    # Averages of a path's bars. The numbers are their memories, in bars.
    trust="i8",  # how many bars the price filter's first volatility is worth
    count="i8",
    range6="f8",
    range30="f8",
    range180="f8",
    range1500="f8",
    size6="f8",
    mid_range6="f8",
    squares3="f8",
    squares30="f8",
    ticks30="f8",
    ticks180="f8",
    was_still="?",
    covariates=f"{TERM_COUNT}f8",
)

_LASTING = math.inf

# For each covariate: its weight's prior mean and standard deviation, and for how many bars ahead it matters.
PRIORS = np.array(
    [
        # The log scale, over that of the range in the last 30 bars.
        (-0.45, 0.5, _LASTING),  # a constant
        (0.2, 0.15, _LASTING),  # the price filter's volatility
        (0.1, 0.15, 12),  # the range in 6 bars
        (0.1, 0.15, _LASTING),  # in 180
        (0.25, 0.15, _LASTING),  # in 1,500
        (0.05, 0.15, _LASTING),  # the share of the range that lasts to the close
        (0.1, 0.1, 60),  # the number of ticks, against its usual
        (0.55, 0.15, 24),  # the first bars after a gap
        (0.2, 0.15, 180),  # the first quarter of an hour
        (0.1, 0.15, 12),  # the realised volatility in 3 bars, against that in 30
        (0.0, 0.15, _LASTING),  # the price's age
        (0.15, 0.15, _LASTING),  # the mid's range against the price's, which leaves out the bounce
        (0.0, 0.4, _LASTING),  # the share of still bars
        # The log odds of an extra zero.
        (-1.3, 0.7, _LASTING),  # a constant
        (0.65, 0.3, _LASTING),  # the log odds of a still bar
        (0.4, 0.4, 2),  # whether the last was one
        # The location, in ticks.
        (0.5, 0.3, _LASTING),  # the distance to the mid
        (0.0, 0.3, _LASTING),  # to the bar's average price
        (0.4, 0.3, _LASTING),  # the imbalance of the quote's sizes
        (0.0, 0.1, _LASTING),  # a constant, since prices between ticks are rounded down
    ]
)

_SMALL = 0.3  # ticks: added to every range, since a range of zero only means less than one
_RANGE_PER_DEVIATION = 1.3
_LARGEST_STEP = 20.0  # times the recent range, so that one bad print is soon forgotten
_LARGEST_LOG = 3.0


@helper
def observe(history: Row, path: Row, mid_path: Row) -> None:
    """Take a scored bar."""
    history.count += 1
    count = history.count + history.trust
    most = _most(history) if count > 1 else math.inf
    own_range = min(float(path.high - path.low), most)
    mid_range = min(float(mid_path.high - mid_path.low), most) if mid_path.begun else own_range
    squares = min(path.squares, max(most * most, _LARGEST_STEP**2 * history.squares30))
    history.range6 = averaged(history.range6, own_range, count, 6)
    history.range30 = averaged(history.range30, own_range, count, 30)
    history.range180 = averaged(history.range180, own_range, count, 180)
    history.range1500 = averaged(history.range1500, own_range, count, 1_500)
    history.size6 = averaged(history.size6, min(abs(float(path.last - path.open)), most), count, 6)
    history.mid_range6 = averaged(history.mid_range6, mid_range, count, 6)
    history.squares3 = averaged(history.squares3, squares, count, 3)
    history.squares30 = averaged(history.squares30, squares, count, 30)
    history.ticks30 = averaged(history.ticks30, float(path.ticks), count, 30)
    history.ticks180 = averaged(history.ticks180, float(path.ticks), count, 180)
    history.was_still = own_range == 0.0


@helper
def describe_scale(history: Row, gauge: Row, vol: float, age_in_bars: float) -> None:
    """Set the covariates of the scale and of the zeros. `vol` is the price filter's."""
    if history.count == 0:
        history.range6 = history.range30 = history.range180 = history.range1500 = _RANGE_PER_DEVIATION * vol
        history.mid_range6, history.size6 = history.range6, 0.5 * history.range6
    x = history.covariates
    x[0] = 1.0
    x[1] = _log_ratio(vol, history.range30)
    x[2] = _log_ratio(history.range6, history.range30)
    x[3] = _log_ratio(history.range180, history.range30)
    x[4] = _log_ratio(history.range1500, history.range30)
    x[5] = _log_ratio(history.size6, history.range6)
    x[6] = clipped(math.log((history.ticks30 + 1.0) / (history.ticks180 + 1.0)), _LARGEST_LOG)
    x[7] = math.exp(-gauge.since_gap / 12.0)
    x[8] = gauge.conditions[SETTLING]
    x[9] = _log_ratio(math.sqrt(history.squares3), math.sqrt(history.squares30))
    x[10] = min(math.log1p(age_in_bars), _LARGEST_LOG)
    x[11] = _log_ratio(history.mid_range6, history.range6)
    x[12] = gauge.stillness
    x[ZERO_TERMS] = 1.0
    x[ZERO_TERMS + 1] = math.log((gauge.stillness + 0.02) / (1.02 - gauge.stillness))
    x[ZERO_TERMS + 2] = 1.0 if history.was_still else 0.0


@helper
def describe_location(history: Row, instrument: Row, path: Row, mid_path: Row) -> None:
    to_mid = to_average = imbalance = 0.0
    if mid_path.begun:
        to_mid = mid_path.last - path.last + 0.5 * (instrument.spread % 2)
        if 0.0 < instrument.bid_size < math.inf and 0.0 < instrument.ask_size < math.inf:
            imbalance = (instrument.bid_size - instrument.ask_size) / (
                instrument.bid_size + instrument.ask_size
            )
    if path.ticks:
        to_average = path.total / path.ticks - (path.last - path.open)
    history.covariates[LOCATION_TERMS] = clipped(to_mid, _most(history))
    history.covariates[LOCATION_TERMS + 1] = clipped(to_average, _most(history))
    history.covariates[LOCATION_TERMS + 2] = imbalance
    history.covariates[LOCATION_TERMS + 3] = 1.0


@helper
def log_range(history: Row, steps: int) -> float:
    """What the log scale's covariates are added to."""
    return math.log((history.range30 + _SMALL) * math.sqrt(steps))


@helper
def _most(history: Row) -> float:
    most: float = _LARGEST_STEP * (max(history.range6, history.range30) + 1.0)
    return most


@helper
def _log_ratio(size: float, other: float) -> float:
    return clipped(math.log((size + _SMALL) / (other + _SMALL)), _LARGEST_LOG)
